"""The state of packs in parallel, from the state of each. What has no meaning for them all is not known."""

import re
from collections.abc import Sequence
from statistics import fmean

from wattleft_tools.bridging.pack import State

_SUMS = ("energy_usable_wh", "energy_sure_wh", "energy_max_wh", "capacity_ah", "current_a", "power_w")
_GAINS = ("replace_gain_wh", "balance_gain_wh")
_BY_CAPACITY = ("soc_pct", "soc_bound_pct", "display_pct", "soh_capacity_pct", "resistance_pct", "cycles")
_LONGEST_TEXT = 255


def total(states: Sequence[State]) -> State:
    def each(key: str) -> list:
        """Nothing, unless it is known of all."""
        values = [state[key] for state in states]
        return [] if None in values else values

    numbers = {key: sum(each(key)) for key in _SUMS + _GAINS if each(key)}
    numbers |= {key: fmean(each(key), each("capacity_ah")) for key in _BY_CAPACITY if each(key)}
    numbers |= {key: fmean(each(key)) for key in ("voltage_v", "temperature_c") if each(key)}
    numbers |= {key: max(each(key)) for key in ("cell_spread_v",) if each(key)}
    amps = [abs(amps) for amps in each("current_a")]
    for key in ("time_to_empty_min", "time_to_full_min"):  # as one pack ends, the others take over its current
        if each(key) and any(amps):
            numbers[key] = fmean(each(key), amps)
    found: State = {key: None for key in states[0] if not re.match(r"cell_\d", key)}
    found |= {key: round(value, 3) for key, value in numbers.items()}
    for key in ("charge_on", "discharge_on", "problem"):
        found[key] = "ON" if any(state[key] == "ON" for state in states) else "OFF" if each(key) else None
    doubts = dict.fromkeys(text for text in each("doubts") if text != "none")
    return found | {"format": states[0]["format"], "doubts": " ".join(doubts)[:_LONGEST_TEXT] or "none"}
