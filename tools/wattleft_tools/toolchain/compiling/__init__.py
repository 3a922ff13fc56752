"""From the firmware's source to what a MicroPython imports.

manifest.py uses the linker from a bare Python, so it and the translator need the standard library alone.
"""
