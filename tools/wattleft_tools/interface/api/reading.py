"""`read`, and the sources that every public function takes."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from wattleft_tools.caller import worded
from wattleft_tools.interface.api.arguments import columns_option, file_path, number, user_errors
from wattleft_tools.interface.api.frames import Frame, FrameKind, Library, checked_library, kind_like
from wattleft_tools.recordings import NamedFrame, Origin, Recording, library_of, read_recording
from wattleft_tools.recordings.writing import recording_table

if TYPE_CHECKING:
    from wattleft_tools.interface.report.page import Page


class Reading:
    """A recording as `read` understood it. `fit`, `replay` and `plot` all take it."""

    def __init__(self, recording: Recording, kind: FrameKind) -> None:
        self._recording, self._kind = recording, kind

    @cached_property
    def frame(self) -> Any:
        """The columns that `convert` writes.

        The rows are in time order, in s, V, A and degC. A positive current charges.
        """
        return self._kind.of(recording_table(self._recording), self._recording.frame_rows)

    @property
    def rows(self) -> np.ndarray | None:
        """Each row's place in the frame that was given.

        Places count from 0. It is None for a file or a long table.
        """
        return self._recording.frame_rows

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, dropped or doubted."""
        return tuple(map(worded, self._recording.notes))

    def _page(self) -> "Page":
        from wattleft_tools.interface.report.recording_page import recording_page

        return recording_page(self._recording)

    def __repr__(self) -> str:
        return "\n".join([f"<Reading of {self._recording.name}: {len(self._recording.time_s):,} rows>", *self.notes])


Source: TypeAlias = "str | os.PathLike[str] | Frame | Reading"


def origin_of(source: Any, name: str = "the frame") -> Origin:
    """`name` is for a frame, which has none."""
    if isinstance(source, Reading):
        return source._recording
    if library_of(source):
        return NamedFrame(source, name)
    return file_path("source", source, "a path, a pandas or polars DataFrame, or what `read` returned")


def kind_for(source: Any, library: Any) -> FrameKind:
    """That of `source`, unless a library is named."""
    kind = source._kind if isinstance(source, Reading) else kind_like(source)
    return kind if library is None else replace(kind, library=checked_library(library))


def read(
    source: Source,
    *,
    columns: str | Mapping[str, str] | None = None,
    temperature_c: float | None = None,
    library: Library | None = None,
) -> Reading:
    """Read a recording, as `convert` does.

    It finds the time, voltage, current and temperature, with their units and sign. In a frame:

    - Dates or durations serve as the time. Dates may have a time zone, and count from the first row. Dated parts that
      were joined in the wrong order are sorted.
    - A pandas index that has a name, or holds dates or durations, is read as a further column, after the others.
    - Columns that pandas numbered 0, 1, 2 count as no header. Give them by place, from 1, in `columns`.
    - A row with NaN or null in its time, voltage or current is dropped. A note gives the first one's place, from 0.
    - The rows of a history or another long table are made anew, so the result has a plain index, and `rows` is None.

    The result stays as it was read. To use your changes to its `frame`, pass that frame on.

    Args:
        source: A cycler's export or a logger's table, or a pandas or polars frame (even a lazy one), left unchanged.
        columns: What the reader cannot tell by itself, such as `{"time": "t:ms", "current": "-I:mA"}`.
        temperature_c: The cell's temperature, where none was logged.
        library: "pandas" or "polars", for the result's frame. Without it, that of `source`; for a file, polars.

    Raises:
        UserError: The source cannot be read, or is ambiguous. The message says what would settle it.
    """
    with user_errors():
        origin, kind = origin_of(source), kind_for(source, library)
        return Reading(read_recording(origin, columns_option(columns), number("temperature_c", temperature_c)), kind)
