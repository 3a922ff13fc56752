"""Recordings: the one reader that every command uses."""

from wattleft_tools.recordings._frames import NamedFrame, library_of
from wattleft_tools.recordings._read import Origin, read_evidence, read_recording
from wattleft_tools.recordings.curve import Curve
from wattleft_tools.recordings.recording import Recording

__all__ = ["Curve", "NamedFrame", "Origin", "Recording", "library_of", "read_evidence", "read_recording"]
