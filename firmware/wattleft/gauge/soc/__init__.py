"""The state of charge: counted, and corrected by a Luenberger observer for each cell."""
