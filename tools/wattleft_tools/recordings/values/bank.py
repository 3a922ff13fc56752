"""One current in amperes, and one of each other reading, from watts and from modules in parallel."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from wattleft_tools.recordings.common import fillers, physics
from wattleft_tools.recordings.common.habits import EXTREMES
from wattleft_tools.recordings.common.refusals import ColumnError, counted
from wattleft_tools.recordings.layout.labels import Column
from wattleft_tools.recordings.rows import Table
from wattleft_tools.recordings.values.states import signed_by_state

_Module = dict[str, list[tuple[Column, np.ndarray]]]  # by role
_LEAST_PACK_V, _LEAST_PACK_A, _MOST_A = 10, 0.5, 2000  # outside these, a power with no unit is hardly in W
_BLINK_ROWS = 3  # for which a module that is not heard keeps its current


def combine(table: Table) -> None:
    """Leave the table with the columns of one battery."""
    for column in table.plan["outflow"]:
        table.values[table.current] = np.abs(table.values[table.current]) - np.abs(
            np.nan_to_num(table.values.pop(column))
        )
        table.notes.append(f"took the current as {table.current} less {column}")
        _put_current(table, table.values[table.current], sign=1)
    modules = _modules(table)
    if len(modules) > 1:
        _add_up(table, modules)
    elif table.current.role == "power":
        _put_current(table, _amperes(table, modules[0], _volts(modules[0])), role="current", scale=1)


def _put_current(table: Table, current_a: np.ndarray, **changes: str | float) -> None:
    del table.values[table.current]
    table.current = table.current._replace(**changes)  # type: ignore[arg-type]
    table.plan["current"], table.values[table.current] = [table.current], current_a


def _modules(table: Table) -> list[_Module]:
    """Those that were heard at all. A column with no unit has the one that the first module's was found to have."""
    found: dict[int, _Module] = defaultdict(lambda: defaultdict(list))
    for role in ("current", "voltage", "cells", "state", "soc", "temperature", *EXTREMES):
        found[0][role] = [(column, table.values[column]) for column in table.plan[role] if column in table.values]
    for column in table.plan.pop("modules"):
        role, values = "current" if column.role == "power" else column.role, table.values.pop(column)
        if column.scale is None and found[0][role] and role != "temperature":
            values = values * (found[0][role][0][0].scale or 1)
        if role == "current":
            values[fillers.in_current(values, column.scale or 1)] = np.nan
        elif role in ("voltage", "cells", *EXTREMES):
            values = fillers.unflagged(values)
            values[fillers.in_voltage(values, column.scale or 1) | (values <= 0)] = np.nan
        if not np.isnan(values).all():
            found[column.module][role].append((column, values))
    needed = ("current",) if table.plan["current"] else ("voltage", "cells")
    return [module for number, module in found.items() if not number or any(module[role] for role in needed)]


def _volts(module: _Module) -> np.ndarray | None:
    parts = [values for _, values in module["voltage"][:1] or module["cells"]]
    return np.sum(parts, axis=0) if parts else None


def _amperes(table: Table, module: _Module, volts: np.ndarray | None) -> np.ndarray:
    column, values = module["current"][0]
    if column.role != "power":
        return values
    assert volts is not None
    volts = fillers.held(np.where(volts > 0, volts, np.nan))
    current_a = values / volts
    if not column.module:
        peak_a, is_whole = np.nanmax(np.abs(current_a), initial=0), (values == values.round()).all()
        is_small = peak_a < _LEAST_PACK_A and np.median(volts) > _LEAST_PACK_V and not is_whole
        if column.scale is None and (is_small or peak_a > _MOST_A):
            advice = f"Say which: --columns 'power={column.label}:UNIT'."
            raise ColumnError(f"{column} has no unit, and may be in W or {'kW' if is_small else 'mW'}. {advice}")
        unit = ", and that to be in W (--columns power=NAME:UNIT)" if column.scale is None else ""
        table.notes.append(f"took the current from the voltage and {column}{unit}")
    return current_a


def _add_up(table: Table, modules: list[_Module]) -> None:
    plan, first = table.plan, modules[0]
    levels = [volts for module in modules if (volts := _volts(module)) is not None]
    # The middle one, since a module whose switches are open has a voltage of its own.
    bank_v = _across(levels, np.nanmedian)
    if plan["current"]:
        currents = [_signed(table, module, first, bank_v) for module in modules]
        if unheard := int(np.isnan(currents).any(axis=0).sum()):
            table.notes.append(f"a module gave no current in {counted(unheard)}; left it out of the sum there")
        changes = {"role": "current", "scale": 1} if table.current.role == "power" else {}
        _put_current(table, np.nansum(currents, axis=0), **changes)  # type: ignore[arg-type]
        how = f"added up {table.current} (--columns current=NAME takes one module)"
    else:
        how = "took their middle voltage (--columns voltage=NAME takes one module)"
    table.notes.append(f"took {len(modules)} modules to be in parallel, and {how}")
    for role in ("soc", "temperature"):
        for column, values in first[role][:1]:
            readings = [values] + [module[role][0][1] for module in modules[1:] if module[role]]
            table.values[column] = _across([_sound(role, one) for one in readings], np.nanmean)
    ends = [[values for _, values in module["cells"] or module["highest"] + module["lowest"]] for module in modules]
    level = (plan["voltage"] or plan["cells"])[0]._replace(role="voltage")
    for role in ("voltage", "cells", *EXTREMES):
        for column in plan[role]:
            del table.values[column]
        plan[role] = []
    table.cells = plan["voltage"] = [level]
    table.values[level] = bank_v
    if all(len(cells) > 1 for cells in ends):
        for role, pick in zip(EXTREMES, (np.fmax, np.fmin), strict=True):
            plan[role] = [column := Column(-1, f"{role} cell", role, scale=1)]
            table.values[column] = pick.reduce([pick.reduce(cells) for cells in ends])


def _signed(table: Table, module: _Module, first: _Module, bank_v: np.ndarray) -> np.ndarray:
    """Each module has its own direction: one can charge from the others."""
    current_a, volts = _amperes(table, module, bank_v), fillers.held(bank_v)
    heard = np.maximum.accumulate(np.where(np.isnan(current_a), 0, np.arange(len(current_a))))
    current_a = np.where(np.arange(len(heard)) - heard <= _BLINK_ROWS, current_a[heard], np.nan)
    for column, states in () if table.current.sign else (module["state"] or first["state"])[:1]:
        if (signed_a := signed_by_state(np.nan_to_num(current_a), states, volts)) is not None:
            if module is first:
                table.notes.append(f"{table.current} has no sign; took it from {column} and its like")
            return np.where(np.isnan(current_a), np.nan, signed_a)
    return current_a


def _sound(role: str, values: np.ndarray) -> np.ndarray:
    if role == "soc":
        return values
    is_dead = not np.nan_to_num(values).any()
    return np.where(
        fillers.in_temperature(values) | is_dead | (values < physics.TEMPERATURE_RANGE_C[0]), np.nan, values
    )


def _across(readings: list[np.ndarray], middle: Callable[..., np.ndarray]) -> np.ndarray:
    """NaN in the rows where none has a value."""
    stacked, found = np.array(readings), np.full(len(readings[0]), np.nan)
    known = ~np.isnan(stacked).all(axis=0)
    found[known] = middle(stacked[:, known], axis=0)
    return found
