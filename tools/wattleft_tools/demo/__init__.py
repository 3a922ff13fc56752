"""The first thing to try: the replay of a real cell, or of a simulated drive where that cannot be downloaded."""

from pathlib import Path

RECORDING = Path(__file__).with_name("simulated_dst.csv.gz")  # made by record.py, as is the profile
