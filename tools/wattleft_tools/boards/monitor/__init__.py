"""Watching a board: its telemetry, the live view and the log."""
