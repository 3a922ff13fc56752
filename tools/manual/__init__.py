"""Make the parts of the manual that come from the code.

This is a development tool: it runs from a checkout, and is no part of the wheel.
"""
