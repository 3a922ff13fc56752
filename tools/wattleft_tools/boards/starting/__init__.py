"""`wattleft init`: from a datasheet's ratings to a folder with a cell profile and a board file."""
