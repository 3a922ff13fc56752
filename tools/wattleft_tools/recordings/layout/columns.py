"""Of the columns whose labels fit a role, keep those that the first rows bear out."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np

from wattleft_tools.recordings.common import fillers, names, physics
from wattleft_tools.recordings.common.habits import (
    COUNTERS,
    CYCLE_ANALYST,
    EXTREMES,
    IMPLIED_UNITS,
    OWN_ESTIMATES,
    TIME_ROLES,
    TRAVEL,
    UNITS,
    squash,
)
from wattleft_tools.recordings.common.refusals import (
    MOST_LISTED,
    RATE_HINT,
    VOLTAGE_ONLY_HINT,
    ColumnError,
    FileError,
    listed,
)
from wattleft_tools.recordings.layout import devices, flows, head, labels
from wattleft_tools.recordings.layout.labels import GUESSED, Choices, Column
from wattleft_tools.recordings.layout.timers import choose_timers

MAX_CELLS = 192
_CELL_V = (0.9, 5.0)
_MOST_RIVALS = 8
_LEAD = 1.5  # by which the best pair's correlation must beat that of any pair that reads otherwise


class Layout(head.Head):
    """A head whose columns have their roles: all that is needed to read the rows."""

    def choose_columns(self, choices: Choices, extra: Sequence[str]) -> "Layout":
        """Make the plan, or raise FileError naming what is missing."""
        found = f"(found: {listed(self._by_interest())})"
        self.plan = plan = labels.candidates(self.labels, choices, guessing=True)
        for role, choice in choices.items():
            if role not in labels.NO_COLUMNS and choice.chosen and not choice.is_refused() and not plan[role]:
                raise FileError(f"has no column '{choice.label}' {found}. Correct --columns {choice.role}=.")
        for column in plan["current"]:
            if column.chosen and not column.settled and (unit := labels.foreign_unit(column.label)):
                raise ColumnError(f"{column} is in {unit}, so it is no current. Name a column of amperes or of watts.")
        timers = [column for column in self.in_roles(*TIME_ROLES) if column.rank != GUESSED]
        plan |= choose_timers([] if "rate" in choices else self.in_roles(*TIME_ROLES), self.sample, self.mark)
        plan |= devices.battery_columns(self, plan, choices)
        plan |= flows.stand_ins(self, plan) if labels.wants_current(choices) else {"outflow": []}
        self._settle_battery(labels.wants_current(choices))
        self._settle_others()
        plan["state"] = [] if "state" in choices and not plan["state"] else flows.states(self, plan)
        if not plan["highest"] and set(EXTREMES) & set(choices):
            raise ColumnError("name both the highest and the lowest cell, --columns highest=A,lowest=B.")
        if self.own_log:
            plan["clock"] = []  # the host's, which need not run at the board's pace
        if (missing := labels.missing_role(plan, choices)) == "time" and timers:
            value = listed(self.sample[timers[0].place].drop_nulls().head(1).to_list()) or "nothing"
            advice = "Name a column of seconds, h:mm:ss or dates with times, with --columns time=NAME."
            raise FileError(f"has no times in {timers[0]}, which starts with {value}. {advice} {RATE_HINT}")
        if missing:
            hint = {"current": f" {VOLTAGE_ONLY_HINT}", "time": f" {RATE_HINT}"}.get(missing, "")
            raise FileError(f"has no {missing} column {found}. Name it with --columns {missing}=NAME.{hint}")
        if len(plan["cells"]) > MAX_CELLS:
            raise FileError(f"has {len(plan['cells'])} cells; at most {MAX_CELLS} can be read.")
        if "rate" in choices:
            plan["time"] = [choices["rate"]._replace(place=self.in_roles("voltage", "cells")[0].place)]
            self.notes += [f"went by the given rate, not by {timer}" for timer in timers[:1]]
        plan["extra"] = []
        for name in extra:
            if not (places := labels.places_named(self.labels, name)):
                raise FileError(f"has no column '{name}' {found}.")
            plan["extra"].append(Column(places[0], name, "extra"))
        self._settle_soc()
        self._settle_travel(choices)
        return self

    def in_roles(self, *roles: str) -> list[Column]:
        return [column for role in roles for column in self.plan[role]]

    def _by_interest(self) -> list[str]:
        """The labels. Of more than a message can list, the battery's come first."""
        if len(self.header) <= MOST_LISTED:
            return self.labels
        return sorted(self.labels, key=lambda label: (not names.reading_named(label), names.standing_of(label)))

    def _settle_battery(self, wants_current: bool) -> None:
        """One current, at most one voltage of the pack, and its cells."""
        plan, notes = self.plan, self.notes
        for role in ("voltage", "current"):
            plan[role] = [column for column in plan[role] if not np.isnan(self.typical(column))] or plan[role]
        self._settle_guesses(not wants_current)
        # Where a row holds several readings under the same labels, it is the turn of the first that has a current.
        twins = [column for column in plan["current"] if column.label == plan["current"][0].label]
        turn = int(np.argmax([np.nan_to_num(values).any() for values in self.many(twins)])) if len(twins) > 1 else 0
        for role in ("voltage", "current"):
            filled = plan[role]
            plan[role] = _in_turn(filled, turn)[:1]
            if len(filled) > 1 and filled[1].label == filled[0].label:
                place = plan[role][0].place + 1
                notes.append(f"{filled[0]} heads several columns; took column {place} (--columns {role}=PLACE)")
            elif len(filled) > 1 and filled[1].rank == filled[0].rank:
                notes.append(f"took {filled[0]} as the {role}, not {filled[1]} (--columns {role}=NAME)")
        pack = self._in_volts(plan["voltage"], notes, 1000)
        plan["voltage"], pack_v = list(pack), next(iter(pack.values()), np.nan)
        if plan["cells"] and plan["cells"][0].guessed_family:
            plan["cells"] = self._adding_up(pack_v)
        else:
            self._settle_cells(pack_v, turn)
        self._settle_extremes(pack_v)

    def _settle_others(self) -> None:
        plan = self.plan
        used = {column.place for column in self.in_roles(*TIME_ROLES, "voltage", "cells", "current", *EXTREMES)}
        sensors = [column for column in plan["temperature"] if column.place not in used]
        # A sensor can wake late, so a few are read to the end: first those that show something already.
        plan["temperature"] = sorted(sensors, key=lambda column: not 0 < abs(self.typical(column)) < 400)[:3]
        plan |= {role: plan[role][:1] for role in COUNTERS}

    def _settle_soc(self) -> None:
        """Neither wattleft's own estimate, nor a column that is asked for as the truth."""
        is_own = self.own_log or OWN_ESTIMATES & set(map(squash, self.labels))
        asked = {column.place for column in self.plan["extra"]}
        found = [column for column in self.plan["soc"] if column.chosen or not (is_own or column.place in asked)]
        self.plan["soc"] = found[:1]

    def _settle_travel(self, choices: Choices) -> None:
        """Which of them moves shows only in the whole file, so a few of each role are read."""
        plan, keys = self.plan, [squash(label) for label in self.labels]
        for start in (at for at in range(len(keys)) if keys[at : at + len(CYCLE_ANALYST)] == CYCLE_ANALYST):
            for place, role in enumerate(TRAVEL, start + len(CYCLE_ANALYST) - len(TRAVEL)):
                plan[role] += [] if role in choices else [Column(place, self.labels[place], role)]
        is_named = any(column.chosen for column in self.in_roles(*TRAVEL))
        for role in TRAVEL:
            found = [_with_implied_unit(column) for column in plan[role] if column.chosen or not is_named]
            plan[role] = sorted(found, key=lambda column: column.scale is None)[:2]

    def _settle_guesses(self, is_alone: bool) -> None:
        """`is_alone` says that no current is wanted."""
        plan = self.plan
        guessed = [role for role in ("voltage", "current") if plan[role] and plan[role][0].rank == GUESSED]
        for role in guessed:  # those that say that they are the battery's leave the others no chance
            own = [column for column in plan[role] if names.standing_of(column.label) <= names.BATTERY]
            plan[role] = own or sorted(plan[role], key=lambda column: names.standing_of(column.label))
        rivals = {role: plan[role][: _MOST_RIVALS if role in guessed else 1] for role in ("voltage", "current")}
        voltages, currents = rivals["voltage"] or plan["cells"][:1], rivals["current"]
        if not guessed or not voltages or not (currents or is_alone):
            return
        if is_alone:  # no current can show which of several is the battery's
            pair = (0, 0) if len(voltages) == 1 else None
        else:
            pair = (0, 0) if len(voltages + currents) == 2 else _best_pair(self.many(voltages), self.many(currents))
        if pair is None:
            roles = [role for role in guessed if len(rivals[role]) > 1]
            found = listed([column.label for role in roles for column in rivals[role]])
            advice = f"Name it with --columns {','.join(f'{role}=NAME' for role in roles)}."
            doubt = f"several columns that may be the battery's {' and '.join(roles)} ({found})"
            raise FileError(f"has {doubt}, and their values do not show which. {advice}")
        for role, index in zip(rivals, pair, strict=True):
            if role in guessed:
                plan[role] = [rivals[role][index]]
                self.notes.append(f"took {plan[role][0]} as the {role} (--columns {role}=NAME)")

    def _in_volts(self, columns: list[Column], notes: list[str], most_v: float = 100) -> dict[Column, float]:
        """The columns with their usual voltages. Above `most_v`, those with no unit are taken as mV, with a note."""
        levels = self.levels(columns)
        usual = fillers.median_of_known(np.array([level for level in levels.values() if level > 0.1]))
        if usual > most_v and not any(column.scale for column in columns):
            notes.append(columns[0].assumed("mV"))
            return self.levels([column._replace(scale=1e-3) for column in columns])
        return levels

    def _settle_cells(self, pack_v: float, turn: int) -> None:
        plan, notes = self.plan, self.notes
        levels_v = self._in_volts(plan["cells"], notes)
        plan["cells"] = columns = list(levels_v)
        if not columns or columns[0].chosen:
            return

        def add_up(cells: list[Column]) -> bool:
            return abs(sum(levels_v[cell] for cell in cells if levels_v[cell] > 0.1) - pack_v) <= 0.05 * pack_v

        if len(once := _in_turn(columns, turn)) < len(columns) and not add_up(columns):  # else modules, each from 1
            columns, advice = once, "--columns cells=FIRST..LAST, by place"
            notes.append(f"its cells' labels repeat; took one set of {len(once)} ({advice})")
        wired = [column for column in columns if levels_v[column] > 0.1]
        plan["cells"] = wired or columns
        is_one_cells = len(wired) > 1 and abs(levels_v[wired[0]] - pack_v) < 0.1 * pack_v
        if is_one_cells and all("cell" in squash(one.label) and not one.chosen for one in plan["voltage"] + wired):
            plan["voltage"] = []  # their average
        if plan["voltage"] and not add_up(columns) and not (wired and np.isnan(pack_v)):
            if len(wired) > 1:
                notes.append(f"left out {wired[0]} and its like: they do not add up to the pack's voltage")
            plan["cells"] = []
        elif plan["voltage"] and len(wired) == 1:
            plan["cells"] = []
            if len(columns) > 1 and "cell" in squash(wired[0].label):  # a balance lead carries no current
                notes.append(f"took the voltage from {wired[0]}, its only cell (--columns voltage=NAME)")
                plan["voltage"] = [wired[0]._replace(role="voltage")]
        elif wired and len(wired) < len(columns):
            unused = ", ".join(str(column) for column in columns if column not in wired)
            notes.append(f"left out {unused}: no voltage there (--columns cells=FIRST..LAST)")

    def _adding_up(self, pack_v: float) -> list[Column]:
        """Numbered columns of any name are the cells if each reads like one and together they give the pack."""
        families = defaultdict(list)
        for column in self.plan["cells"]:
            families[column.guessed_family].append(column)
        for members in families.values():
            usual = abs(self.typical(members[0]))
            if len(members) < 2 or not any(_CELL_V[0] < usual * scale < min(_CELL_V[1], pack_v) for scale in (1, 1e-3)):
                continue
            said: list[str] = []
            wired = {cell: volts for cell, volts in self._in_volts(members, said).items() if volts > 0.1}
            alike = len(wired) > 1 and max(wired.values()) < min(1.5 * min(wired.values()), _CELL_V[1])
            if alike and abs(sum(wired.values()) - pack_v) <= 0.02 * pack_v:
                cells = sorted(wired, key=lambda column: column.rank)
                self.notes += [f"took {cells[0]} to {cells[-1]} as the cells: they add up to the pack", *said]
                return cells
        return []

    def _settle_extremes(self, pack_v: float) -> None:
        """The highest and the lowest cell: both, close together, and well below the pack."""
        plan, found = self.plan, []
        chosen = any(column.chosen for column in self.in_roles(*EXTREMES))
        for role in EXTREMES:
            for candidate in plan[role] if chosen or not plan["cells"] else ():
                said: list[str] = []
                column, level_v = self._in_volts([candidate], said).popitem()
                if column.chosen or _CELL_V[0] < level_v < min(_CELL_V[1], pack_v / 1.5):
                    found.append((column, level_v, said))
                    break
            plan[role] = []
        if len(found) == 2 and (chosen or -0.02 < found[0][1] - found[1][1] < 0.7):
            for column, _, said in found:
                plan[column.role] = [column]
                self.notes += said


def _with_implied_unit(column: Column) -> Column:
    for pattern, unit in IMPLIED_UNITS.items():
        if column.scale is None and re.fullmatch(pattern, squash(column.label)):
            return column._replace(unit=unit, scale=UNITS[column.role].get(unit))
    return column


def _best_pair(voltages: list[np.ndarray], currents: list[np.ndarray]) -> tuple[int, int] | None:
    """The places in the two lists of the pair that behaves like one battery, or None if the values cannot tell."""
    voltages = [np.where(fillers.in_voltage(volts), np.nan, volts) for volts in voltages]
    currents = [np.where(fillers.in_current(current), np.nan, current) for current in currents]
    scores = {}
    for (v, volts), (i, current) in product(enumerate(voltages), enumerate(currents)):
        rows = ~np.isnan(volts + current)
        if rows.any() and (current[rows].any() or not any(np.nan_to_num(other).any() for other in currents)):
            answer = physics.Response(volts[rows], current[rows])
            scores[v, i] = abs(answer.correlation) * answer.clear
    best = max(scores, key=lambda pair: scores[pair], default=(0, 0))
    close = [pair for pair, score in scores.items() if _LEAD * score >= scores[best]]
    if not all(_agree(voltages[v], voltages[best[0]]) and _agree(currents[i], currents[best[1]]) for v, i in close):
        return None
    # Of readings that agree, a smoothed one blurs each step and a single sample is noisy: take the middle one.
    twins = [i for v, i in scores if v == best[0] and _agree(currents[i], currents[best[1]])]
    return best[0], min(twins, key=lambda i: sum(np.nansum(abs(currents[i] - currents[k])) for k in twins), default=0)


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two columns are one quantity, as a raw and a smoothed reading are."""
    rows = ~np.isnan(one + other)
    return bool(np.abs(one - other)[rows].sum() <= 0.05 * np.abs(other[rows]).sum())


def _in_turn(columns: list[Column], turn: int) -> list[Column]:
    """One column for each label, and for each cell's number."""
    twins = defaultdict(list)
    for column in columns:
        twins[column.rank if column.role == "cells" else column.label].append(column)
    return [same[min(turn, len(same) - 1)] for same in twins.values()]
