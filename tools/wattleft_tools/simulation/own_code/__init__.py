"""Run the user's own MicroPython, a board file and the modules beside it, on a bench inside this process."""
