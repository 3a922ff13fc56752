"""Recordings: the one reader that every command uses.

A file goes through these stages in order, and none imports from a later one. Each one's docstring says how it decides.

    decoding  bytes, or a frame, to lines of delimited text
    layout    where the table starts, and which column is which
    rows      an array for each column; a long table is made wide here
    timing    seconds that never run backwards, with the units of time and current checked
    values    voltages, a current with its sign, temperature and charge
    curves    in place of the last three, for a datasheet's table with no time

`common/habits.py` has the labels and units that are known, and `common/refusals.py` the limits of size. The stages are
private: other packages use only `__all__` and `writing`.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.recordings import curves, decoding, layout, rows, timing, values
from wattleft_tools.recordings.common import physics, refusals
from wattleft_tools.recordings.common.names import reading_named
from wattleft_tools.recordings.decoding.frames import NamedFrame, library_of
from wattleft_tools.recordings.layout.labels import NO_CURRENT, Choices, parse_choices, wants_current
from wattleft_tools.recordings.layout.long import find_long
from wattleft_tools.recordings.recording import Curve, Recording
from wattleft_tools.recordings.rows.history import means_until_s
from wattleft_tools.recordings.rows.pivot import read_long
from wattleft_tools.recordings.values.travel import logging_gaps

__all__ = [
    "Curve",
    "NamedFrame",
    "Origin",
    "Recording",
    "library_of",
    "logging_gaps",
    "read_evidence",
    "read_recording",
    "reading_named",
]

Origin = str | Path | NamedFrame | Recording  # the last has been read before
Evidence = Recording | list[Curve]


def read_recording(
    origin: Origin,
    columns: str | None = None,
    temperature_c: float | None = None,
    *,
    extra: Sequence[str] = (),
    with_current: bool = True,
) -> Recording:
    """Read a cycler's export or a logger's table, or raise UserError naming what stands in the way.

    `columns` is as `--columns`. `temperature_c` serves where the file logs none. `extra` names more columns to read.
    Without `with_current`, a file needs no current and none is read from it: the recording's is 0.
    """
    if isinstance(found := read_evidence(origin, columns, temperature_c, extra=extra, with_current=with_current), list):
        advice = f"Give it to `wattleft fit`. {refusals.RATE_HINT} {refusals.VOLTAGE_ONLY_HINT}"
        raise UserError(f"{_path(origin)} has no time column: it is a discharge curve, not a recording. {advice}")
    return found


def read_evidence(
    origin: Origin,
    columns: str | None = None,
    temperature_c: float | None = None,
    *,
    extra: Sequence[str] = (),
    with_current: bool = True,
) -> Evidence:
    """Read a recording, or the discharge curves in a table of charge against voltage that has no time column."""
    choices, (low_c, high_c) = parse_choices(columns), physics.TEMPERATURE_RANGE_C
    if temperature_c is not None and not low_c <= temperature_c <= high_c:
        raise UserError(f"--temperature is in degC and must be from {low_c} to {high_c}, not {temperature_c:g}.")
    if isinstance(origin, Recording):  # its columns are settled, so any choice of them is for the files beside it
        if extra:
            raise UserError(f"`read` did not keep the column '{extra[0]}' of {origin.name}. Give the source itself.")
        if temperature_c is None or origin.temperature_c is not None:
            return origin
        return replace(origin, temperature_c=np.full(len(origin.time_s), temperature_c), ambient=True)
    try:
        return _stages(origin, choices if with_current else choices | {"current": NO_CURRENT}, temperature_c, extra)
    except refusals.FileError as error:
        colon = ":" if isinstance(error, refusals.ColumnError) else ""
        raise UserError(f"{_path(origin)}{colon} {error}") from error.__cause__
    except MemoryError:
        raise UserError(f"{_path(origin)} {refusals.too_large('the memory that is free')}") from None


def _stages(origin: Origin, choices: Choices, given_c: float | None, extra: Sequence[str]) -> Evidence:
    path = _path(origin)
    sources = [origin.source()] if isinstance(origin, NamedFrame) else decoding.open_file(path)
    sources = decoding.pick_sheet(sources, choices["sheet"].label) if "sheet" in choices else sources
    if long := find_long(sources, choices):
        table = read_long(path.name, long, choices, extra)
    else:
        try:
            parts = layout.find_table(sources, choices, extra)
        except refusals.FileError:
            if wants_current(choices) and (found := list(curves.find_curves(path.name, sources, choices, given_c))):
                return found
            raise
        table = rows.read_rows(path.name, parts, choices)
    values.combine(table)
    timing.settle_time(table)
    if isinstance(origin, NamedFrame) and rows.FRAME_ROW in table.values:
        table.notes += origin.notes()
    recording = values.assemble(path.name, table, given_c)
    return replace(recording, started=timing.started(table), means_until_s=means_until_s(table))


def _path(origin: Origin) -> Path:
    """What messages call it."""
    return Path(origin.name if isinstance(origin, NamedFrame | Recording) else origin)
