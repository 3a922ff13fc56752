"""What a user touches: the commands, the Python functions and the HTML reports."""
