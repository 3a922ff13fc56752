"""Modules, each with a plan of its own: whether they are in parallel, and the plan of their bank."""

from itertools import takewhile

import numpy as np

from wattleft_tools.recordings.common import fillers
from wattleft_tools.recordings.common.habits import EXTREMES
from wattleft_tools.recordings.layout.head import Head
from wattleft_tools.recordings.layout.labels import Choices, Column, Plan, wants_current

# Modules in parallel share a voltage, but for their sensors' errors. Those in series share a current instead.
_SAME_VOLTAGE, _SURELY_SAME_VOLTAGE, _SAME_CURRENT = 0.02, 0.005, 0.01


def usual_v(head: Head, module: Plan) -> float:
    """NaN if it has no voltage in the first rows."""
    return fillers.median_of_known(_volts(head, module))


def is_heard(head: Head, module: Plan) -> bool:
    """A logger has blanks or zeros for the modules that are not there."""
    return usual_v(head, module) > 0 or bool(np.nan_to_num(head.many(module["current"] + module["power"])).any())


def blanks(head: Head, module: Plan) -> int:
    return int(np.isnan(head.many(module["current"] + module["power"])).any(axis=0).sum())


def _volts(head: Head, module: Plan) -> np.ndarray:
    parts = [volts for volts in head.many(module["voltage"][:1] or module["cells"]) if (volts > 0).any()]
    wired = [fillers.held(np.where(fillers.in_voltage(volts) | (volts <= 0), np.nan, volts)) for volts in parts]
    return np.sum(wired, axis=0) if wired else np.full(1, np.nan)


def are_in_parallel(head: Head, modules: list[Plan]) -> bool:
    volts = [_volts(head, module) for module in modules]
    apart = np.nan_to_num([fillers.median_of_known(np.abs(one / volts[0] - 1)) for one in volts]).max()
    if apart <= _SURELY_SAME_VOLTAGE or not all(module["current"] for module in modules):
        return bool(apart <= _SAME_VOLTAGE)
    first, *others = map(fillers.held, head.many([module["current"][0] for module in modules]))
    is_one_current = all(np.abs(other - first).sum() < _SAME_CURRENT * np.abs(first).sum() for other in others)
    return bool(apart <= _SAME_VOLTAGE and not is_one_current)


def as_bank(modules: list[Plan], choices: Choices) -> Plan:
    """The first module's current, and under "modules" all the others' columns.

    That current gets a label that names them all, so that advice about it keeps the bank whole.
    """
    choice = choices.get("current")
    better, worse = ("power", "current") if choice and choice.role == "power" else ("current", "power")
    flows = [(module[better] or module[worse])[: wants_current(choices)] for module in modules]
    others = []
    for number, module in enumerate(modules[1:], 1):
        own = [column for role in ("voltage", "temperature", "soc", "state", *EXTREMES) for column in module[role][:1]]
        others += [column._replace(module=number) for column in flows[number] + module["cells"] + own]
    if not flows[0]:
        return {"modules": others}
    first = flows[0][0]._replace(label=pattern([flow[0] for flow in flows]))
    if choice:
        first = first._replace(chosen=True, sign=choice.sign)
        first = first._replace(unit=choice.unit, scale=choice.scale, settled=True) if choice.settled else first
    return {"current": [first], "modules": others}


def pattern(columns: list[Column]) -> str:
    """What their labels share at each end, around a `*`."""
    start = _shared_start([column.label for column in columns])
    return f"{start}*{_shared_start([column.label[len(start) :][::-1] for column in columns])[::-1]}"


def _shared_start(texts: list[str]) -> str:
    return "".join(same[0] for same in takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False)))
