"""From a table's columns to a recording: units, time, sign, counter and temperature, each checked."""

import re

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.recordings import _charge, _fillers, _habits
from wattleft_tools.recordings._columns import FRAME_ROW, Column
from wattleft_tools.recordings._direction import signed_current
from wattleft_tools.recordings._dropouts import blank_fillers, bridged, extremes
from wattleft_tools.recordings._rows import counted
from wattleft_tools.recordings._table import Table
from wattleft_tools.recordings._timeline import held
from wattleft_tools.recordings._timing import time_axis
from wattleft_tools.recordings.recording import Recording

TEMPERATURE_RANGE_C = (-80, 200)
_MAX_PACK_V = 1500


def interpret(table: Table, sign: int, temperature_c: float | None) -> Recording:
    """`sign` is that of a charging current, if the user said."""
    if not table.layout.own_log:  # there a cell at 0 V is what the board saw
        blank_fillers(table)
    time_s = bridged(table, time_axis(table))
    cell_v = np.empty((len(time_s), len(table.cells)))
    for index, column in enumerate(table.cells):
        cell_v[:, index] = table.values.pop(column)
    _check_voltage(table, table.cells[0], cell_v[:, 0])
    highest_v, lowest_v = extremes(table, cell_v)
    current_a = signed_current(table, time_s, cell_v, sign)
    temperatures_c, ambient = _temperature(table, len(time_s), temperature_c)
    return Recording(
        name=table.path.name,
        time_s=time_s,
        cell_v=cell_v,
        current_a=current_a,
        temperature_c=temperatures_c,
        charge_ah=_net_charge(table, time_s, current_a),
        notes=tuple(table.notes),
        pack_v=table.filled("voltage") if table.plan["cells"] else None,
        ambient=ambient,
        extra={column.label: table.values[column] for column in table.plan["extra"]},
        highest_v=highest_v,
        lowest_v=lowest_v,
        frame_rows=table.values.get(FRAME_ROW),
    )


def _check_voltage(table: Table, column: Column, volts: np.ndarray) -> None:
    usual_v = abs(float(np.median(volts)))
    if not column.settled and (usual_v > _MAX_PACK_V or (column.scale == 1e-3 and 0 < usual_v < 0.005)):
        raise UserError(
            f"{table.path}: '{column.label}' reads about {usual_v:g} V, which is no battery's voltage. State its "
            f"unit, as in --columns '{column.role}={column.label}:{'mV' if usual_v > 1 else 'V'}'."
        )


def _net_charge(table: Table, time_s: np.ndarray, current_a: np.ndarray) -> np.ndarray | None:
    columns, counters = table.counters()
    if not columns:
        return None
    if len(counters) == 1 and np.sign(np.diff(counters[0])) @ current_a[1:] < -0.5 * np.abs(current_a).sum():
        counters = [0.0 - counters[0]]  # it counts discharge as positive
    if _habits.squash(columns[0].label) == _habits.STANDARD_COUNTER:
        return counters[0]
    charge_ah, stray_ah = _charge.net_charge(time_s, current_a, counters)
    moved_ah = np.abs(current_a[1:]) @ np.diff(time_s) / 3600
    if stray_ah <= 0.05 * moved_ah or columns[0].chosen:
        return charge_ah
    if charge_ah.any():
        table.notes.append(
            f"left out the counter '{columns[0].label}': it strays {stray_ah:.3g} Ah from the {moved_ah:.3g} Ah "
            "that the logged current moves, so it is coarse or rows are missing (--columns counter=NAME keeps it)"
        )
    return None


def _temperature(table: Table, rows: int, given_c: float | None) -> tuple[np.ndarray | None, bool]:
    """The best sensor that works, and whether it is the surroundings' rather than the cell's."""
    low_c, high_c = TEMPERATURE_RANGE_C
    dead = []
    for column in sorted(table.plan["temperature"], key=lambda column: column.rank):
        values = table.values.pop(column)
        stated = column.chosen or re.fullmatch(_habits.STANDARD_TEMPERATURE, _habits.squash(column.label))
        if column.scale is None and 2 * ((values > 230) & (values < 360)).sum() > rows:
            raise UserError(
                f"{table.path}: '{column.label}' has no unit and reads about {np.nanmedian(values):.0f}. Say if "
                f"that is kelvin or tenths of a degree: --columns 'temperature={column.label}:K' or ':0.1C'."
            )
        if not table.layout.own_log:
            values[_fillers.temperatures(values)] = np.nan
        sound = (values >= low_c) & (values <= high_c)
        zeros = not values[sound].any()  # as an input with no sensor reads, but so does a test at 0 degC
        if 2 * sound.sum() < max(np.isfinite(values).sum(), 1) or (zeros and (given_c is not None or not stated)):
            dead.append(column.label)
            continue
        if zeros and not column.chosen:
            table.notes.append(f"'{column.label}' is 0 throughout; if no sensor was fitted, give --temperature")
        if given_c is not None:
            table.notes.append(f"used its own '{column.label}', not --temperature")
        elif len(table.plan["temperature"]) > 1 and not stated:
            table.notes.append(f"took the temperature from '{column.label}' (--columns temperature=NAME)")
        values = values if stated else np.where(sound, values, np.nan)
        if blanks := int(np.isnan(values).sum()):
            table.notes.append(f"held the last temperature over {counted(blanks)} without a sound one")
        return held(values), column.rank == _habits.AMBIENT_RANK
    if dead and given_c is None:
        table.notes.append(f"left out '{dead[0]}': it reads as if no sensor were fitted")
    return None if given_c is None else np.full(rows, float(given_c)), True
