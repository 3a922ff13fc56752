"""Replay files from disk to disk, several at once."""

import os
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wattleft_tools.cells import Cells
from wattleft_tools.errors import UserError
from wattleft_tools.files import check_writable, replacing
from wattleft_tools.interface.api.replaying import ReplayResult
from wattleft_tools.kinds import Kind
from wattleft_tools.replaying.judging import Judgement
from wattleft_tools.replaying.mismatch import find_mismatch
from wattleft_tools.replaying.plan import Plan, read_with_truth
from wattleft_tools.replaying.power_limits import POWER_COLUMNS, judge_power
from wattleft_tools.replaying.run import NATIVE, replay
from wattleft_tools.replaying.scoring import SCORED, SCORED_COLUMNS
from wattleft_tools.replaying.threads import in_threads
from wattleft_tools.terminal import new_progress
from wattleft_tools.toolchain.runtimes import LOCAL


@dataclass(frozen=True)
class Job:
    source: Path
    csv: Path | None = None
    report: Path | None = None


@dataclass(frozen=True)
class Outcome:
    """The little that is kept of one file's replay."""

    source: Path
    failure: str | None = None  # why there is no result, or none that means anything
    rows: int = 0
    flagged_rows: int = 0
    final: dict[str, float | None] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    bms: Judgement | None = None  # of the BMS's own SOC, where the log has it
    cells: Cells | None = None


def plan_jobs(sources: list[Path], csv: str | None, report: str | None, cell: Path, junit: Path | None) -> list[Job]:
    """Settle where each file's output goes, and refuse what cannot work before anything is replayed."""
    for source in sources:
        if not source.exists():
            raise UserError(f"{source} does not exist.")
    jobs = [
        Job(source, _target(csv, source, ".csv", len(sources)), _target(report, source, ".html", len(sources)))
        for source in sources
    ]
    targets = [junit, *(target for job in jobs for target in (job.csv, job.report))]
    for target, count in Counter(target.resolve() for target in targets if target).items():
        if count > 1:
            raise UserError(f"{count} outputs would be written to {target}. Give them different names.")
    for job in jobs:
        for output, kind in ((job.csv, Kind.RESULTS), (job.report, Kind.REPORT)):
            if output:
                check_writable(output, cell, *sources, kind=kind)
    return jobs


def _target(given: str | None, source: Path, suffix: str, files: int) -> Path | None:
    """`given` is text, since a path would lose the slash that marks a new folder."""
    if given is None:
        return None
    path = Path(given)
    is_meant_as_folder = given.endswith(("/", os.sep)) or (files > 1 and path.suffix.lower() not in (".csv", ".html"))
    if path.is_dir() or (is_meant_as_folder and not path.exists()):
        return path / (Path(source.name.removesuffix(".gz")).stem + suffix)
    if files > 1:
        raise UserError(f"{path} is not a folder. With several files, --csv and --report each take a folder.")
    return path


def run_jobs(jobs: list[Job], plan: Plan) -> list[Outcome]:
    """One outcome for each job."""
    progress = new_progress()
    task = progress.add_task(jobs[0].source.name if len(jobs) == 1 else f"{len(jobs)} files", total=len(jobs))
    stopping = threading.Event()

    def advance(share: float) -> None:
        if stopping.is_set():
            raise CancelledError
        progress.advance(task, share)

    def attempt(job: Job) -> Outcome:
        advance(0)
        try:
            return _run_job(job, plan, advance)
        except UserError as error:
            if len(jobs) == 1:
                raise
            return Outcome(job.source, failure=str(error))

    with progress:
        # A board does one thing at a time, and must be left in order. A user's class may not be safe in threads.
        if plan.setup.runtime not in (NATIVE, *LOCAL) or plan.setup.own:
            return [attempt(job) for job in jobs]
        return in_threads(attempt, jobs, stopping, progress.stop)


def _run_job(job: Job, plan: Plan, advance: Callable[[float], None]) -> Outcome:
    recording, truth = read_with_truth(job.source, plan)
    rows = len(recording.time_s)
    advance(0)
    keep = {"faults", "doubts", *(SCORED_COLUMNS if truth else POWER_COLUMNS if plan.judges_power else ())}
    if recording.bms_soc_pct is not None:
        keep.add("soc_pct")
    if job.report:
        from wattleft_tools.interface.report.replay_page import REPLAY_COLUMNS

        keep.update(SCORED.values(), REPLAY_COLUMNS)
    with ExitStack() as stack:  # the CSV appears only once the report has
        csv = stack.enter_context(stack.enter_context(replacing(job.csv)).open("wb")) if job.csv else None
        # The public `replay` keeps every column in memory; here they go to the CSV as they come.
        run = replay(recording, plan.profile, plan.setup, lambda done: advance(done / rows), keep=keep, csv=csv)
        result = ReplayResult(run, truth)
        if job.report:
            result.write_report(job.report)
    flagged = int(np.count_nonzero(run.counts["faults"]))
    if mismatch := find_mismatch(run):  # the CSV and the report stay: they show where it goes wrong
        return Outcome(job.source, mismatch, rows, flagged, notes=result.notes)
    errors = judge_power(run) if plan.judges_power and not truth else result.errors
    return Outcome(job.source, None, rows, flagged, run.final, errors, result.notes, result._judgement, run.cells)
