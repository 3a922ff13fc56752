"""`replay`, and its result."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from wattleft_tools.caller import worded
from wattleft_tools.errors import UserError
from wattleft_tools.interface.api.arguments import (
    columns_option,
    count,
    estimator_choice,
    file_path,
    number,
    output_path,
    text,
    user_errors,
    wrong_type,
)
from wattleft_tools.interface.api.cell_profile import CellProfile
from wattleft_tools.interface.api.frames import FrameKind, Library
from wattleft_tools.interface.api.reading import Source, kind_for, origin_of
from wattleft_tools.interface.pack_folder import with_folders_pack
from wattleft_tools.kinds import Kind
from wattleft_tools.profile import load_profile
from wattleft_tools.replaying import Replay, Setup, Truth, score
from wattleft_tools.replaying import replay as run_firmware
from wattleft_tools.replaying.columns import results_table
from wattleft_tools.replaying.hosted import Method
from wattleft_tools.replaying.judging import Judgement, judge
from wattleft_tools.replaying.mismatch import find_mismatch, refusal_notes
from wattleft_tools.replaying.plan import Plan, chosen_estimator, percent, read_with_truth

if TYPE_CHECKING:
    from wattleft_tools.interface.report.page import Page

_MOST_SERIES = 192


class ReplayResult:
    """What the gauge made of a recording. It comes from `replay`."""

    def __init__(self, run: Replay, truth: Truth | None, kind: FrameKind | None = None) -> None:
        self._run, self._truth, self._kind = run, truth, kind or FrameKind()

    @cached_property
    def frame(self) -> Any:
        """The columns of `replay --csv`, and any truth, as in `true_soc_pct`.

        The truth needs a reference. `true_soe_pct`, `true_energy_usable_wh` and `true_energy_max_wh` are there where
        the recording tells them.
        """
        recording, true = self._run.recording, self._truth.columns if self._truth else {}
        table = results_table(recording.time_s, self._run.counts).with_columns(
            pl.Series(f"true_{name}", values, nan_to_null=True) for name, values in true.items()
        )
        return self._kind.of(table, recording.frame_rows)

    @property
    def rows(self) -> np.ndarray | None:
        """Each row's place in the frame that was given.

        Places count from 0. It is None for a file or a long table.
        """
        return self._run.recording.frame_rows

    @cached_property
    def cells(self) -> Any:
        """Each cell's results at the last row.

        A frame of its SOC, capacity and resistance, with their bounds. None unless each cell has a column, and the
        gauge ran.
        """
        return self._kind.of(self._run.cells.table(), None) if self._run.cells else None

    @property
    def errors(self) -> dict[str, float]:
        """A dict of the figures that `--max-error` takes.

        It has those that the recording allows, such as `soc_rmse`, and is empty without a reference.
        """
        return score(self._run, self._truth) if self._truth else {}

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, dropped or doubted.

        They tell where the truth came from, and of refused rows, the gauge's doubts, a BMS's own SOC and a weak cell.
        """
        run, of_truth = self._run, self._truth.notes if self._truth else ()
        notes = [*run.recording.notes, *run.notes, *of_truth, *refusal_notes(run), *run.doubt_notes]
        if self._judgement:
            notes.append(self._judgement.verdict)
        if run.cells and run.cells.verdict.needs_action:
            notes.append(run.cells.verdict.advice)
        return tuple(map(worded, notes))

    @cached_property
    def _judgement(self) -> Judgement | None:
        return judge(self._run)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the command's HTML page.

        It is that of `wattleft replay --report`, and works offline. It replaces a report, but no other kind of file.
        """
        from wattleft_tools.interface.report.page import write_page

        with user_errors():
            write_page(output_path(path, Kind.REPORT), self._page())

    def _page(self) -> "Page":
        from wattleft_tools.interface.report.replay_page import replay_page

        return replay_page(self._run, self._truth)

    def __repr__(self) -> str:
        recording = self._run.recording
        errors = "".join(f", {name} {value:.2f}" for name, value in self.errors.items() if name.endswith("rmse"))
        return "\n".join([f"<ReplayResult of {recording.name}: {len(recording.time_s):,} rows{errors}>", *self.notes])


def replay(
    source: Source,
    cell: CellProfile | str | os.PathLike[str],
    *,
    initial_soc_pct: float | None = None,
    reference: bool = False,
    reference_soc_pct: float | str | None = None,
    series: int | None = None,
    parallel: int | None = None,
    estimator: str | Method | None = None,
    on: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    temperature_c: float | None = None,
    library: Library | None = None,
    voltage_only: bool = False,
    dead_band_a: float | None = None,
) -> ReplayResult:
    """Run a recording through the gauge firmware.

    Args:
        source: A file, a frame, or what `read` returned.
        cell: A profile, its file or a built-in name. Or a folder from `wattleft init`, which gives the pack too.
        initial_soc_pct: The state of charge (SOC) to start from. Without it, the gauge goes by the voltage.
        reference: Compare with the charge counted from a full cell.
        reference_soc_pct: The true SOC at the first row, or the name of a column that holds it. Implies `reference`.
        series: Cells in series, if they have no column each.
        parallel: Cells in parallel, which share the current. Without it, the folder's, or 1.
        estimator: Another method in place of the gauge, as for `wattleft replay --estimator`; or your class.
        voltage_only: Go by the voltage alone. The source then needs no current.
        dead_band_a: A smaller current may be logged as 0, as behind a JBD or JK BMS. A board's log states its own.
        on: What runs the firmware, as for `wattleft replay --on`.
        columns: As for `read`, like `temperature_c` and `library`.

    Raises:
        UserError: The input is bad, or the recording cannot be of this cell.
    """
    with user_errors():
        origin, kind = origin_of(source), kind_for(source, library)
        plan = checked_plan(
            cell,
            initial_soc_pct=initial_soc_pct,
            reference=reference,
            reference_soc_pct=reference_soc_pct,
            series=series,
            parallel=parallel,
            on=on,
            columns=columns,
            temperature_c=temperature_c,
            dead_band_a=dead_band_a,
            estimator=estimator,
            voltage_only=voltage_only,
        )
        recording, truth = read_with_truth(origin, plan)
        run = run_firmware(recording, plan.profile, plan.setup)
        if mismatch := find_mismatch(run):
            raise UserError(mismatch)
        return ReplayResult(run, truth, kind)


def checked_plan(cell: Any, *, estimator: Any = None, voltage_only: Any = False, **given: Any) -> Plan:
    """From the arguments of `replay`."""
    path = (
        None if isinstance(cell, CellProfile) else file_path("cell", cell, "a CellProfile, a path or a built-in name")
    )
    profile = cell._profile if path is None else load_profile(path)
    parallel = None if given["parallel"] is None else count("parallel", given["parallel"])
    reference, true_soc = given["reference"], given["reference_soc_pct"]
    if not isinstance(reference, bool | np.bool_):
        raise wrong_type("reference", "True or False (`reference_soc_pct` takes a SOC or a column)", reference)
    if not isinstance(voltage_only, bool | np.bool_):
        raise wrong_type("voltage_only", "True or False", voltage_only)
    if not isinstance(true_soc, str):
        true_soc = percent("--reference-soc", number("reference_soc_pct", true_soc))
    name, own = chosen_estimator(estimator_choice("estimator", estimator))
    setup = Setup(
        text("on", given["on"]),
        name,
        percent("--initial-soc", number("initial_soc_pct", given["initial_soc_pct"])),
        None if given["series"] is None else count("series", given["series"], _MOST_SERIES),
        parallel or 1,
        bool(voltage_only),
        dead_band_a=number("dead_band_a", given["dead_band_a"]),
        own=own,
    )
    reading = columns_option(given["columns"]), number("temperature_c", given["temperature_c"])
    plan = Plan(profile, setup, *reading, bool(reference) or true_soc is not None, true_soc)
    return plan if path is None else with_folders_pack(plan, path, parallel)
