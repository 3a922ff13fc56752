"""Compile the firmware, and run it on CPython, a MicroPython or a board."""
