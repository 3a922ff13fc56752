"""One current in amperes, and one of each other reading, from watts and from modules in parallel.

A bank's current is the sum of its modules', its voltage their median, and its temperature and SOC their mean. Of its
cells, the highest and the lowest are kept.
"""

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
        table.notes.append(f"took the current as {table.current} less {column}")
        net = np.abs(table.values[table.current]) - np.abs(np.nan_to_num(table.values.pop(column)))
        _put_current(table, table.current._replace(sign=1), net)
    modules, column = _modules(table), table.current
    in_amperes = column._replace(role="current", scale=1) if column.role == "power" else column
    if len(modules) > 1:
        bank_v = _merge(table, modules)
        if table.plan["current"]:
            _put_current(table, in_amperes, _added_up(table, modules, bank_v))
    elif column.role == "power":
        _put_current(table, in_amperes, _amperes(table, modules[0], _volts(modules[0])))


def _put_current(table: Table, column: Column, values: np.ndarray) -> None:
    del table.values[table.current]
    table.current, table.plan["current"], table.values[column] = column, [column], values


def _modules(table: Table) -> list[_Module]:
    """Those that are there. A column with no unit has the one that the first module's was found to have."""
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
    return [module for number, module in found.items() if not number or _is_there(module, bool(table.plan["current"]))]


def _is_there(module: _Module, needs_current: bool) -> bool:
    has_volts = bool(module["voltage"] or module["cells"])
    return any(has_volts or np.nan_to_num(one).any() for _, one in module["current"]) if needs_current else has_volts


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


def _merge(table: Table, modules: list[_Module]) -> np.ndarray:
    """Put the bank's readings, but for its current, in the first module's place. Return its voltage."""
    plan, first = table.plan, modules[0]
    # The middle one, since a module whose switches are open has a voltage of its own.
    bank_v = _across([volts for module in modules if (volts := _volts(module)) is not None], np.nanmedian)
    role, how = ("current", f"added up {table.current}") if plan["current"] else ("voltage", "took their median")
    note = f"took {len(modules)} modules to be in parallel, and {how} (--columns {role}=NAME takes one)"
    table.notes.append(f"{note}. --parallel must count the cells of all {len(modules)}")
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
    return bank_v


def _added_up(table: Table, modules: list[_Module], bank_v: np.ndarray) -> np.ndarray:
    currents = np.array([_bridged(_amperes(table, module, bank_v)) for module in modules])
    if unheard := int(np.isnan(currents).any(axis=0).sum()):
        table.notes.append(f"a module gave no current in {counted(unheard)}; left it out of the sum there")
    currents = np.nan_to_num(currents)
    if not table.current.sign:
        _sign(table, modules, currents, fillers.held(bank_v))
    return currents.sum(axis=0)


def _bridged(current_a: np.ndarray) -> np.ndarray:
    rows = np.arange(len(current_a))
    heard = np.maximum.accumulate(np.where(np.isnan(current_a), 0, rows))
    return np.where(rows - heard <= _BLINK_ROWS, current_a[heard], np.nan)


def _sign(table: Table, modules: list[_Module], currents: np.ndarray, volts: np.ndarray) -> None:
    """Give bare magnitudes their signs, in place. Each module has its own state: one can charge from the others."""
    signed, guides = np.zeros(len(modules), bool), []
    for number, module in enumerate(modules):
        for column, states in module["state"]:
            if (signed_a := signed_by_state(currents[number], states, volts)) is not None:
                currents[number], signed[number] = signed_a, True
                guides.append(column)
                break
    if not guides:
        return
    table.notes.append(f"{table.current} has no sign; took it from {guides[0]}{' and its like' * (len(guides) > 1)}")
    discharging = currents[signed].sum(axis=0) < 0
    for module, current_a in zip(modules, currents, strict=True):
        said = np.any([states == 1 for _, states in module["state"]], axis=0)  # to be charging
        if current_a.min() >= 0 and (unsaid := discharging & ~said & (current_a > 0)).any():
            current_a[unsaid] *= -1
            if len(guides) > 1:
                table.notes.append(f"no state gives {module['current'][0][0]} a sign; it follows the other modules")


def _sound(role: str, values: np.ndarray) -> np.ndarray:
    unread = ~np.nan_to_num(values).any() | (role == "temperature" and fillers.in_temperature(values))
    return np.where(unread | (values < physics.TEMPERATURE_RANGE_C[0]), np.nan, values)


def _across(readings: list[np.ndarray], middle: Callable[..., np.ndarray]) -> np.ndarray:
    """NaN in the rows where none has a value."""
    stacked, found = np.array(readings), np.full(len(readings[0]), np.nan)
    known = ~np.isnan(stacked).all(axis=0)
    found[known] = middle(stacked[:, known], axis=0)
    return found
