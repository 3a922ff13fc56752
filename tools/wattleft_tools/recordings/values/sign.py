"""Which way the current flows. Charge raises the voltage: at once across the resistance, and slowly as it adds up.

A current with no sign gets one from a state column, from the Ah counters, or from the voltage's steps at each rest.
Failing those, a log whose voltage shows both charge and discharge is refused. A very cold cell that warms can look so.
"""

import numpy as np

from wattleft_tools.recordings.common import fillers, habits, physics
from wattleft_tools.recordings.common.refusals import ColumnError
from wattleft_tools.recordings.rows import TIME_S, Table
from wattleft_tools.recordings.values.states import signed_by_state
from wattleft_tools.recordings.values.turns import runs_both_ways

_GAP_S = 1800
_SKEW_S = 2
_AT_REST = 0.02  # of the peak current
_LEAST_SWING, _CLEAR_SWING = 0.001, 0.01  # of the voltage
_Witnesses = tuple[np.ndarray, np.ndarray, float, float]


def signed_current(table: Table, cell_v: np.ndarray) -> np.ndarray:
    """Positive charges. The sign is from the user, a state, the counters or the voltage. In doubt, a refusal."""
    column, label = table.current, table.current.label
    time_s, current_a = table.values[TIME_S], table.values.pop(column)
    if table.own_log:
        return current_a * (column.sign or 1)
    volts, kept = cell_v.sum(axis=1), f"(--columns 'current=+{label}' keeps it)"
    if column.sign:
        if column.chosen and _is_both_ways(time_s, volts, current_a):
            table.notes.append(f"took all of {column} to flow one way, as told, though the voltage shows both ways")
        return current_a * column.sign
    columns, counters = table.counters()
    guides = {state: table.values[state] for state in table.plan["state"]}
    if len(counters) == 2 and (current_a >= 0).all():
        guides[columns[1]] = _counter_direction(*counters)
    for guide, direction in guides.items():
        signed_a = signed_by_state(current_a, direction, volts)
        # A column that says "discharge" throughout may only tell of a switch.
        if signed_a is not None and (signed_a.max() > 0 or not _is_both_ways(time_s, volts, current_a)):
            table.notes.append(f"{column} has no sign; took it from {guide}")
            current_a = signed_a
            break
    is_unsigned = current_a.min() > -_AT_REST * _peak(current_a)  # never negative, but for noise
    if is_unsigned and (signed_a := _signed_by_voltage(time_s, volts, current_a)) is not None:
        table.notes.append(f"{column} has no sign; took it from the voltage's steps at each rest {kept}")
        return signed_a
    # A state or a counter that says "charge" confirms a current with no sign, and so does the standard's label.
    confirmed = any((direction[current_a > 0] == 1).any() for direction in guides.values())
    confirmed |= bool(habits.STANDARD_CURRENT.fullmatch(label))
    sign, is_clear = _verdict(time_s, volts, current_a, is_unsigned)
    is_negated = current_a.max() <= 0 and _is_both_ways(time_s, volts, -current_a)
    if (is_clear and not sign) or _is_both_ways(time_s, volts, current_a) or (is_negated and sign < 0):
        never = "positive" if is_negated else "negative"
        cause = f"the sign of {column} is missing: it is never {never}, yet the voltage shows charge and discharge"
        tried = "".join(f" {state} does not tell them apart." for state in table.plan["state"] if state.chosen)
        advice = "Name a column that tells them apart with --columns state=NAME, or log the current with its sign."
        raise ColumnError(f"{cause}.{tried} {advice}")
    if is_clear and sign < 0:
        why = f"the voltage falls as {column} rises"
        table.notes.append(f"{why}, so took positive to mean discharge and reversed it {kept}")
        return -current_a
    unshown = not sign and not confirmed and current_a.any()
    # A current that is mostly positive would pass for a charge.
    if sign < 0 or (unshown and np.ptp(volts) and current_a.sum() > 0.3 * np.abs(current_a).sum()):
        advice = f"Say --columns 'current=+{label}' if it charges, or 'current=-{label}' if it discharges."
        advice += " If it does both, its sign is missing, and neither is right: use state=NAME." if is_unsigned else ""
        raise ColumnError(f"the voltage does not settle whether {column} charges or discharges when positive. {advice}")
    if is_negated:  # no refusal: a cold drive can look so too
        doubt = f"{column} is never positive, yet the voltage seems to show a charge too"
        table.notes.append(f"{doubt}; took it all as discharge (if its sign is missing, --columns state=NAME)")
    if unshown:
        table.notes.append(f"nothing shows the sign of {column}; took positive to charge (--columns current=-NAME)")
    return current_a


def _is_both_ways(time_s: np.ndarray, volts: np.ndarray, current_a: np.ndarray) -> bool:
    """Whether it is a bare magnitude of both charge and discharge."""
    if current_a.min() < 0:
        return False
    steps_s = np.diff(time_s, prepend=time_s[0])
    return runs_both_ways(np.minimum(steps_s, _GAP_S), steps_s > _GAP_S, volts, current_a)


def _counter_direction(charged_ah: np.ndarray, discharged_ah: np.ndarray) -> np.ndarray:
    """Which of two counters rises at each row. A step's first row, where neither has yet, follows the next."""
    direction = np.sign(physics.rises(charged_ah) - physics.rises(discharged_ah))
    if np.count_nonzero(direction < 0) < 3:  # a range switch leaves a blip in the wrong counter
        return np.ones(len(direction))
    return fillers.held(np.where(direction, direction, np.nan)[::-1])[::-1]


def _peak(current_a: np.ndarray) -> float:
    return float(np.quantile(np.abs(current_a), 0.999, method="higher"))


def _signed_by_voltage(time_s: np.ndarray, volts: np.ndarray, current_a: np.ndarray) -> np.ndarray | None:
    """A sign for each stretch between rests, from the voltage's steps at its ends. None unless there are both
    charges and discharges, and all the rest of the log then agrees.
    """
    loaded = current_a > _AT_REST * _peak(current_a)
    edges = np.flatnonzero(np.diff(loaded, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2] - 1
    last = len(volts) - 1
    inside = np.minimum(2, (ends - starts) // 2)  # a row on an edge can hold one value from each side
    onsets_v = (volts[starts + inside] - volts[np.maximum(starts - 2, 0)]) * (starts > 0)
    releases_v = (volts[ends - inside] - volts[np.minimum(ends + 2, last)]) * (ends < last)
    onsets, releases = (np.sign(x) * (np.abs(x) > 1e-3 * abs(np.median(volts))) for x in (onsets_v, releases_v))
    signs = np.sign(onsets + releases) * (ends - starts >= 3)
    moved = np.add.reduceat(current_a * np.minimum(np.diff(time_s, prepend=time_s[0]), _GAP_S), starts)
    unknown, charged, discharged = (moved[signs == sign].sum() / (moved.sum() or 1) for sign in (0, 1, -1))
    if unknown > 0.002 or min(charged, discharged) < 0.002:
        return None
    direction = np.full(len(volts), np.nan)
    direction[starts] = np.where(signs, signs, np.nan)
    signed_a = current_a * fillers.held(direction)
    _, clear, _, against = _witnesses(time_s, volts, signed_a)
    # A turn with no rest in between shows as a step of the voltage, against the stretch's sign, that the current lacks.
    turned = -np.diff(volts) * np.sign(signed_a[1:]) > np.median(np.abs(onsets_v + releases_v)) / 2
    turned &= (np.abs(np.diff(signed_a)) < 0.2 * np.abs(signed_a[1:])) & loaded[1:]
    return signed_a if against < 0.01 and (clear < 0).sum() <= 0.05 * len(clear) and not turned.any() else None


def _verdict(time_s: np.ndarray, volts: np.ndarray, current_a: np.ndarray, is_unsigned: bool) -> tuple[int, bool]:
    """1 if positive charges, -1 if it discharges, else 0; and whether that is clear. A clear 0 means both ways.

    First from whole steps and long drifts, as in a test; else from the small changes of a log in service.
    """
    if not _peak(current_a) or len(volts) < 3:
        return 0, False
    votes, clear, along, against = _witnesses(time_s, volts, current_a)
    fewer = min((clear > 0).sum(), (clear < 0).sum())
    # Steps up make the voltage both rise and fall. But so does a BMS that chatters at the end of a steady charge.
    steady = max(along, against)
    torn = len(clear) >= 8 and fewer > max(2, len(clear) * (0.25 if steady > 0.3 else 0.08)) and steady < 0.7
    contradicted = max(along * (clear.sum() < 0), against * (clear.sum() > 0)) > 0.25
    if is_unsigned and (torn or contradicted or min(along, against) > 0.05):
        return 0, True
    total, cast = int(votes.sum()), len(votes)
    if abs(total) >= max(0.6 * cast, 3 * np.sqrt(cast), 1):  # more than noise would give
        return int(np.sign(total)), True
    if abs(along - against) > 0.3 and (along - against) * total >= 0:
        return 1 if along > against else -1, True
    answer = physics.Response(volts, current_a)
    charge = np.cumsum(current_a * np.minimum(np.diff(time_s, prepend=time_s[0]), _GAP_S))
    swing = answer.swing(charge)
    slow = int(np.sign(swing)) if abs(swing) > _LEAST_SWING else 0
    if abs(total) == cast >= 2 and not along and not against and (slow * total >= 0 or len(clear) >= 2):
        return int(np.sign(total)), True
    fast = int(np.sign(answer.correlation)) if abs(answer.correlation) > 0.3 else 0
    if fast and (fast == slow or (answer.clear and abs(answer.correlation) > (0.8 if slow else 0.5))):
        return fast, True
    late = slice(len(volts) // 2, None)  # a voltage that only settles after an earlier load has stopped by then
    lasting = physics.Response(volts[late], current_a[late]).swing(charge[late]) * slow > 0.15 * abs(swing)
    if abs(swing) > _CLEAR_SWING and lasting and not answer.clear:
        return slow, True
    signs = {slow, fast, int(np.sign(clear.sum()))} - {0}
    # A weak answer to the current, with no drift to back it, is too little to call a log a charge.
    return signs.pop() if len(signs) == 1 and (slow or fast < 0) else 0, False


def _witnesses(time_s: np.ndarray, volts: np.ndarray, current_a: np.ndarray) -> _Witnesses:
    """A vote from each step of the current, those among them that are beyond doubt, and the shares of `_drifts`."""
    peak_a, level_v = _peak(current_a), abs(float(np.median(volts)))
    jumps_a, jumps_v = np.diff(current_a), np.diff(volts)
    stepped = np.abs(jumps_a) > 0.2 * peak_a
    gap = np.diff(time_s) > _GAP_S
    rows = np.flatnonzero(stepped & ~gap & (np.abs(jumps_v) > 2e-4 * level_v))
    votes = np.sign(jumps_a[rows] * jumps_v[rows])
    # Telemetry can read the two a second apart, so a brief spike may seem to go the wrong way. A true step lasts.
    before = np.minimum(np.searchsorted(time_s, time_s[rows] - _SKEW_S), rows)
    after = np.maximum(np.searchsorted(time_s, time_s[rows + 1] + _SKEW_S, "right") - 1, rows + 1)
    lasting_a, lasting_v = current_a[after] - current_a[before], volts[after] - volts[before]
    lasts = (np.abs(lasting_a) > 0.2 * peak_a) & (np.sign(lasting_a * lasting_v) == votes)
    clear = votes[lasts & (np.abs(jumps_v[rows]) > 3e-3 * level_v)]
    breaks = stepped | gap | (np.abs(jumps_v) > 0.02 * level_v)
    del jumps_a, jumps_v
    return votes, clear, *_drifts(time_s, volts / (level_v or 1), current_a / peak_a, breaks)


def _drifts(time_s: np.ndarray, level: np.ndarray, load: np.ndarray, breaks: np.ndarray) -> tuple[float, float]:
    """The shares of all charge that flow steadily while the voltage drifts along with the current, and against it.

    `level` and `load` are the voltage and the current, each over its usual size.
    """
    starts = np.flatnonzero(np.concatenate([[True], breaks]))
    lengths = np.diff(starts, append=len(load))
    steady = load[starts + (lengths > 1)]  # a step's first row can be on its edge
    strayed = np.abs(load - np.repeat(steady, lengths)) > 0.1
    strayed[starts] = False
    strays = np.append(np.flatnonzero(strayed), len(load))
    ends = np.minimum(starts + lengths, strays[np.searchsorted(strays, starts)]) - 1
    moved = steady * (time_s[ends] - time_s[starts])
    drift, late = level[ends] - level[starts], level[ends] - level[(starts + ends) // 2]
    lasting = (np.abs(drift) > 0.01) & (late * np.sign(drift) > 0.1 * np.abs(drift))  # not just settling
    verdicts = np.sign(drift * moved) * (lasting & (ends - starts >= 4) & (np.abs(steady) > 0.02))
    whole = np.abs(load[1:]) @ np.minimum(np.diff(time_s), _GAP_S) or 1
    along, against = (float(np.abs(moved[verdicts == sign]).sum() / whole) for sign in (1, -1))
    return along, against
