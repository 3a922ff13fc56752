"""The cell: its profile, and the equivalent circuit that gives its voltage."""
