"""Measure the gauge on public recordings, and write the results into the manual. docs/accuracy.md has the method.

This is a development tool: it runs from a checkout, and is no part of the wheel.
"""
