"""Run a recording through the firmware, and compare the results with the truth."""

from wattleft_tools.replaying.run import Replay, Setup, replay
from wattleft_tools.replaying.scoring import score
from wattleft_tools.replaying.truth import Truth, find_truth

__all__ = ["Replay", "Setup", "Truth", "find_truth", "replay", "score"]
