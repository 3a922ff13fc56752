"""From a board file and a cell profile to checked, compiled firmware."""
