"""The reader's steps, in order: open the file, find its table, read the rows, make sense of them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.recordings._choices import Choice, parse_choices
from wattleft_tools.recordings._curves import curves
from wattleft_tools.recordings._frames import NamedFrame, frame_source
from wattleft_tools.recordings._interpret import TEMPERATURE_RANGE_C, interpret
from wattleft_tools.recordings._layout import Layout, find_layout
from wattleft_tools.recordings._memory import out_of_memory
from wattleft_tools.recordings._rows import Rows
from wattleft_tools.recordings._sources import Source, open_sources
from wattleft_tools.recordings._table import Table
from wattleft_tools.recordings._typed import typed_table
from wattleft_tools.recordings.curve import Curve
from wattleft_tools.recordings.recording import Recording

Origin = str | Path | NamedFrame | Recording  # the last has been read before


def read_recording(
    origin: Origin, columns: str | None = None, temperature_c: float | None = None, *, extra: Sequence[str] = ()
) -> Recording:
    """Read a cycler's export or a logger's table, or raise UserError naming what stands in the way.

    `columns` is as `--columns`. `temperature_c` serves where the file logs none. `extra` names more columns to read.
    """
    found = _read(origin, columns, temperature_c, extra)
    if isinstance(found, list):
        raise UserError(
            f"{_path(origin)} has no time column: it is a discharge curve, not a recording. Give it to `wattleft fit`."
        )
    return found


def read_evidence(
    origin: Origin, columns: str | None = None, temperature_c: float | None = None
) -> Recording | list[Curve]:
    """Read a recording, or the discharge curves in a table of charge against voltage that has no time column."""
    return _read(origin, columns, temperature_c, ())


def _path(origin: Origin) -> Path:
    """What messages call it."""
    return Path(origin.name if isinstance(origin, NamedFrame | Recording) else origin)


def _read(
    origin: Origin, columns: str | None, temperature_c: float | None, extra: Sequence[str]
) -> Recording | list[Curve]:
    choices = parse_choices(columns)
    low_c, high_c = TEMPERATURE_RANGE_C
    if temperature_c is not None and not low_c <= temperature_c <= high_c:
        raise UserError(f"--temperature is in degC and must be from {low_c} to {high_c}, not {temperature_c:g}.")
    if isinstance(origin, Recording):
        return _as_it_was_read(origin, temperature_c, extra)
    try:
        return _evidence(origin, choices, temperature_c, extra)
    except MemoryError:
        raise out_of_memory(_path(origin)) from None


def _as_it_was_read(recording: Recording, temperature_c: float | None, extra: Sequence[str]) -> Recording:
    """Its columns are settled, so any choice of them is meant for the files beside it."""
    if extra:
        raise UserError(f"`read` did not keep the column '{extra[0]}' of {recording.name}. Give the source itself.")
    if temperature_c is None or recording.temperature_c is not None:
        return recording
    return replace(recording, temperature_c=np.full(len(recording.time_s), temperature_c), ambient=True)


def _evidence(
    origin: str | Path | NamedFrame, choices: dict[str, Choice], temperature_c: float | None, extra: Sequence[str]
) -> Recording | list[Curve]:
    path = _path(origin)
    sources = _sheets(path, [frame_source(origin)] if isinstance(origin, NamedFrame) else open_sources(path), choices)
    try:
        tables = _tables(path, sources, choices, extra)
    except UserError:
        if found := _typed_curves(path, sources, choices, temperature_c):
            return found
        raise
    return _recording(path, tables, choices, temperature_c)


def _typed_curves(
    path: Path, sources: list[Source], choices: dict[str, Choice], temperature_c: float | None
) -> list[Curve]:
    found = []
    for source in sources:
        if table := typed_table(path, source):
            sheet = f" [{source.sheet}]" if len(sources) > 1 else ""
            table = table._replace(head=[*table.head, source.sheet])
            found += [replace(curve, name=curve.name + sheet) for curve in curves(path, table, choices, temperature_c)]
    return found


def _recording(
    path: Path, tables: list[tuple[Source, Layout]], choices: dict[str, Choice], temperature_c: float | None
) -> Recording:
    layout = tables[0][1]
    notes = list(layout.notes)
    rows = Rows(path, layout, tables[0][0].header_lines)
    seams = {}
    for source, part in tables:
        seams[source.sheet] = rows.count
        rows.read(source, part.first_line)
    values = rows.finish(notes)
    if len(seams) > 1:
        for timer in layout.plan["time"]:
            time = values[timer]
            if any(0 < seam < len(time) and time[seam] < time[seam - 1] for seam in seams.values()):
                raise UserError(
                    f"{path} holds several tests, on the sheets {', '.join(seams)}. Pick one with --columns sheet=NAME."
                )
        notes.append(f"joined the sheets {', '.join(seams)}")
    sign = choices["current"].sign if "current" in choices else 0
    return interpret(Table(path, layout, values, notes), sign, temperature_c)


def _sheets(path: Path, sources: list[Source], choices: dict[str, Choice]) -> list[Source]:
    if "sheet" in choices:
        wanted = choices["sheet"].name
        sheets = ", ".join(source.sheet for source in sources) or "none"
        if not (sources := [source for source in sources if source.sheet.casefold() == wanted.casefold()]):
            raise UserError(f"{path} has no sheet '{wanted}' (found: {sheets}). Correct --columns sheet=.")
    return sources


def _tables(
    path: Path, sources: list[Source], choices: dict[str, Choice], extra: Sequence[str]
) -> list[tuple[Source, Layout]]:
    """The file's largest table, in its parts: a workbook has summaries too, and carries a long test over sheets."""
    found, errors = [], []
    for source in sources:
        try:
            found.append((source, find_layout(path, source, choices, extra)))
        except UserError as error:
            errors.append((source.size_bytes, error))
    if not found:
        raise max(errors, key=lambda failure: failure[0])[1] if errors else UserError(f"{path} is empty.")
    largest = max(found, key=lambda table: table[0].size_bytes)[1]
    return [(source, layout) for source, layout in found if layout.labels == largest.labels]
