"""Stage 5: from a table with its time to a recording. Voltages, counter and temperature are each checked.

A voltage that is missing for up to a minute is taken from the row before or after; for longer, its rows are dropped.
A missing temperature holds the last one.
"""

import numpy as np

from wattleft_tools.recordings.common import fillers, habits, physics
from wattleft_tools.recordings.common.refusals import ColumnError, FileError, counted
from wattleft_tools.recordings.recording import Recording
from wattleft_tools.recordings.rows import FRAME_ROW, TIME_S, Table
from wattleft_tools.recordings.values.bank import combine
from wattleft_tools.recordings.values.sign import signed_current
from wattleft_tools.recordings.values.travel import travelled_m

__all__ = ["assemble", "combine"]

_MAX_PACK_V = 1500
_NO_WHOLE_ROW = "has no row with every cell's voltage. Name the cells: --columns cells=A..B."
_MOST_SOC_PCT = 110  # a counter may run a little past full
_LONGEST_S = 60  # for which a neighbour's voltage may stand in


def assemble(name: str, table: Table, temperature_c: float | None) -> Recording:
    _bridge_dropouts(table)
    cell_v = np.column_stack([table.values.pop(column) for column in table.cells])
    column, usual_v = table.cells[0], abs(float(np.median(cell_v[:, 0])))
    if not column.settled and (usual_v > _MAX_PACK_V or (column.scale == 1e-3 and 0 < usual_v < 0.005)):
        named = f"{column.label}..{table.cells[-1].label}" if len(table.cells) > 1 else column.label
        advice = f"State its unit, such as V, mV, 10mV or uV, with --columns '{column.role}={named}:UNIT'."
        raise ColumnError(f"{column} reads about {usual_v:g} V, which is no battery's voltage. {advice}")
    highest_v, lowest_v = _extremes(table, cell_v)
    current_a = signed_current(table, cell_v) + 0.0  # no negative zeros
    temperatures_c, ambient = _temperature(table, len(cell_v), temperature_c)
    distance_m = travelled_m(table)
    return Recording(
        name=name,
        time_s=table.values[TIME_S],
        cell_v=cell_v,
        current_a=current_a,
        temperature_c=temperatures_c,
        charge_ah=_net_charge(table, current_a),
        notes=tuple(table.notes),
        pack_v=table.filled("voltage") if table.plan["cells"] else None,
        ambient=ambient,
        extra={column.label: table.values[column] for column in table.plan["extra"]},
        highest_v=highest_v,
        lowest_v=lowest_v,
        frame_rows=table.values.get(FRAME_ROW),
        distance_m=distance_m,
        bms_soc_pct=_bms_soc(table),
        dead_band_a=max((float(np.nanmax(table.values[one], initial=0)) for one in table.plan["dead_band"]), default=0),
    )


def _bridge_dropouts(table: Table) -> None:
    """Leave no cell without a voltage. Short runs of NaN are filled, so that their rows' charge still counts."""
    time_s, current_a, notes = table.values[TIME_S], table.values[table.current], table.notes
    lacking = [table.values[column] for column in table.cells if np.isnan(table.values[column]).any()]
    if not lacking:
        return
    kept, unread = np.ones(len(time_s), bool), np.zeros(len(time_s), np.int16)  # how many cells, in each row
    for volts in lacking:
        rows, known = np.flatnonzero(np.isnan(volts)), np.flatnonzero(~np.isnan(volts))
        if not len(known):
            raise FileError(_NO_WHOLE_ROW)
        following = np.searchsorted(known, rows)
        before, after = known[np.maximum(following - 1, 0)], known[np.minimum(following, len(known) - 1)]
        first, last = np.append(-1, known)[following] + 1, np.append(known, len(volts))[following] - 1
        like_after = np.abs(current_a[after] - current_a[rows]) < np.abs(current_a[before] - current_a[rows])
        volts[rows] = volts[np.where(like_after, after, before)]
        unread[rows] += 1
        kept[rows[time_s[last] - time_s[first] > _LONGEST_S]] = False
    heard = (unread < len(table.cells)) | (current_a != 0)  # a link that is down gives no current either
    first, last = np.flatnonzero(heard)[[0, -1]]
    kept[first:last] &= heard[first:last]
    if not kept.any():
        raise FileError(_NO_WHOLE_ROW)
    if bridged := int(np.count_nonzero(unread[kept])):
        notes.append(f"a voltage was not read in {counted(bridged)}; took it from the row before or after")
    if dropped := int((~kept).sum()):
        notes.append(f"dropped {counted(dropped)}: a voltage was not read (first at {time_s[np.argmin(kept)]:.10g} s)")
    table.keep(kept)


def _extremes(table: Table, cell_v: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Where the highest or the lowest cell was not read, it keeps its share of the pack's voltage."""
    if not (columns := table.plan["highest"] + table.plan["lowest"]):
        return None, None
    highest_v, lowest_v = (table.values.pop(column) for column in columns)
    missing = np.isnan(highest_v + lowest_v)
    labels = f"{columns[0]} and {columns[1]}"
    if missing.all():
        table.notes.append(f"left out {labels}: no row has both")
        return None, None
    if 2 * (highest_v < lowest_v).sum() > (~missing).sum():
        raise ColumnError(f"of {labels}, the highest cell reads lower. Swap them in --columns.")
    if missing.any():
        table.notes.append(f"{labels} lack a reading in {counted(int(missing.sum()))}; followed the pack there")
        pack_v = np.maximum(cell_v.sum(axis=1), 1e-9)
        for volts in (highest_v, lowest_v):
            volts[np.isnan(volts)] = (fillers.held(volts / pack_v) * pack_v).round(4)[np.isnan(volts)]
    return highest_v, lowest_v


def _net_charge(table: Table, current_a: np.ndarray) -> np.ndarray | None:
    """A net counter from one counter of any habit, or from a pair, unless it strays from the current."""
    columns, counters = table.counters()
    if not columns:
        return None
    counter, time_s = counters[0], table.values[TIME_S]
    if len(counters) == 1 and np.sign(np.diff(counter)) @ current_a[1:] < -0.5 * np.abs(current_a).sum():
        counter = 0.0 - counter  # it counts discharge as positive
    if habits.squash(columns[0].label) == habits.STANDARD_COUNTER:
        return counter
    moved_ah = np.abs(current_a[1:]) @ np.diff(time_s) / 3600
    expected_ah = current_a * np.diff(time_s, prepend=time_s[0]) / 3600
    if len(counters) == 2:
        readings = [physics.rises(counter) - physics.rises(counters[1])]
    else:
        steps_ah = np.diff(counter, prepend=counter[0])
        reset = np.abs(counter - expected_ah) < 0.5 * np.abs(steps_ah - expected_ah)
        flowing = fillers.held(np.where(current_a == 0, np.nan, np.sign(current_a))) if current_a.any() else 0
        readings = [np.where(reset, counter, steps_ah), physics.rises(counter) * flowing]
    strays_ah = [float(np.abs(np.cumsum(steps_ah - expected_ah)).max()) for steps_ah in readings]
    best = int(np.argmin(strays_ah)) if current_a.any() else 0
    charge_ah = np.cumsum(readings[best])
    if strays_ah[best] <= 0.05 * moved_ah or columns[0].chosen:
        return charge_ah
    if charge_ah.any():
        table.notes.append(
            f"left out the counter {columns[0]}: it strays {strays_ah[best]:.3g} Ah from the {moved_ah:.3g} Ah "
            "that the logged current moves, so it is coarse or rows are missing (--columns counter=NAME keeps it)"
        )
    return None


def _bms_soc(table: Table) -> np.ndarray | None:
    """In percent, whether it was logged so or as a share of 1."""
    if not table.plan["soc"]:
        return None
    values = table.values.pop(column := table.plan["soc"][0])
    sound, known = (values >= 0) & (values <= _MOST_SOC_PCT), np.isfinite(values).sum()
    if 2 * sound.sum() <= known or not values[sound].any():
        if known and np.nanmax(values) > 0:
            advice = f"if one count is 0.1 %, say --columns 'soc={column.label}:0.1%', and so on"
            table.notes.append(f"left out {column}: it is no SOC in percent ({advice})")
        return None
    values[~sound] = np.nan
    if column.scale is None and "%" not in column.label and np.nanmax(values) <= _MOST_SOC_PCT / 100:
        table.notes.append(column.assumed("shares of 1 (--columns soc=NAME:%)"))
        return (100 * values).round(9)
    return values


def _temperature(table: Table, rows: int, given_c: float | None) -> tuple[np.ndarray | None, bool]:
    """The best sensor that works, and whether it is the surroundings' rather than the cell's."""
    low_c, high_c = physics.TEMPERATURE_RANGE_C
    for column in (sensors := sorted(table.plan["temperature"], key=lambda column: column.rank)):
        values = table.values.pop(column)
        stated = column.chosen or habits.STANDARD_TEMPERATURE.fullmatch(habits.squash(column.label))
        is_large = 2 * ((np.abs(values) >= 5000) & (np.abs(values) < 60_000)).sum() > rows
        if column.scale is None and table.cells[0].scale == 1e-3 and is_large:
            table.notes.append(column.assumed("thousandths of a degree, like the voltage"))
            values /= 1000
        if column.scale is None and 2 * ((values > 230) & (values < 360)).sum() > rows:
            advice = f"Say if that is kelvin or tenths of a degree: --columns 'temperature={column.label}:K' or ':0.1C'"
            raise ColumnError(f"{column} has no unit and reads about {np.nanmedian(values):.0f}. {advice}.")
        if not table.own_log:
            values[fillers.in_temperature(values)] = np.nan
        sound = (values >= low_c) & (values <= high_c)
        zeros = not values[sound].any()  # as an input with no sensor reads, but so does a test at 0 degC
        if 2 * sound.sum() < max(np.isfinite(values).sum(), 1) or (zeros and (given_c is not None or not stated)):
            continue  # it is dead
        if zeros and not column.chosen:
            table.notes.append(f"{column} is 0 throughout; if no sensor was fitted, give --temperature")
        if given_c is not None:
            table.notes.append(f"used its own {column}, not --temperature")
        elif len(sensors) > 1 and not stated:
            table.notes.append(f"took the temperature from {column} (--columns temperature=NAME)")
        values = values if stated else np.where(sound, values, np.nan)
        if blanks := int(np.isnan(values).sum()):
            table.notes.append(f"held the last temperature over {counted(blanks)} without a sound one")
        return fillers.held(values), column.rank == habits.AMBIENT_RANK
    if sensors and given_c is None:
        table.notes.append(f"left out {sensors[0]}: it reads as if no sensor were fitted")
    return None if given_c is None else np.full(rows, float(given_c)), True
