"""A bridge with no broker, on a simulated clock; and the replay that it must agree with."""

import itertools

import numpy as np
import pytest

from support.home import from_ratings
from wattleft_tools.bridging.bank import Bank
from wattleft_tools.bridging.options import Options
from wattleft_tools.bridging.roles import checked_choices
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying.run import Setup, replay

COMPARED = ("soc_pct", "soc_bound_pct", "display_pct", "energy_usable_wh", "energy_sure_wh", "energy_max_wh")


class Desk:
    def __init__(self, saved=None, columns=None, **options):
        self.said, self.now_s = [], 0
        options = Options(**{"profile": from_ratings(), "choices": checked_choices(columns)} | options)
        self.bank = Bank("Battery", options, saved or {}, self.said.append)

    def hear(self, messages, at_s=None, is_retained=False):
        self.now_s = at_s or self.now_s
        for topic, payload, _ in messages:
            self.bank.hear(topic, payload.encode(), is_retained, self.now_s)
        self.wait(0.2)

    def wait(self, seconds):
        self.now_s += seconds
        self.bank.turn(self.now_s)

    def follow(self, rows, *sides, connects=True):
        """Each of `sides` is an integration, or one with its own rows. Returns the last state."""
        sides = [side if isinstance(side, tuple) else (side, rows) for side in sides]
        for k, row in enumerate(rows):
            for side, own in sides:
                self.hear([*(side.connect(own[k]) if connects and not k else ()), *side.publish(own[k])], row.at_s)
            self.wait(0.5)
        self.wait(2)
        return self.state()

    def state(self, name="Battery"):
        self.bank.store()
        return self.bank.shown(self.now_s)[name].state

    @property
    def text(self):
        return "\n".join(self.said)


def replayed(rows):
    at_s, amps, cell_v, celsius, _ = (np.array(column, float) for column in zip(*rows, strict=True))
    recording = Recording("simulated", at_s - at_s[0], cell_v, amps, celsius)
    final = replay(recording, from_ratings(), Setup(on="cpython", dead_band_a=1)).final
    return {key: final[key] for key in COMPARED}


def metered_wh(rows):
    """Into the pack, and out of it."""
    wh = [sum(row.cell_v) * row.amps * (row.at_s - last.at_s) / 3600 for last, row in itertools.pairwise(rows)]
    return sum(max(one, 0) for one in wh), sum(max(-one, 0) for one in wh)


def check_after_a_restart(state, rows):
    """A restored gauge predicts its cut-off anew, so it is near a replay and not equal to it."""
    right = replayed(rows)
    for key in COMPARED:
        limit = 1 if key == "soc_bound_pct" else 0.1 if key.endswith("pct") else 0.015 * right["energy_max_wh"]
        assert abs(state[key] - right[key]) <= limit, key
    assert (state["charged_wh"], state["discharged_wh"]) == pytest.approx(metered_wh(rows), abs=0.01)
