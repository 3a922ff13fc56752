"""`compare`, and its result."""

import json
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import polars as pl

from wattleft_tools.caller import worded
from wattleft_tools.errors import UserError
from wattleft_tools.interface.api.arguments import estimator_choice, output_path, user_errors, wrong_type
from wattleft_tools.interface.api.cell_profile import CellProfile
from wattleft_tools.interface.api.frames import FrameKind, Library
from wattleft_tools.interface.api.reading import Source, kind_for, origin_of
from wattleft_tools.interface.api.replaying import checked_plan
from wattleft_tools.kinds import Kind
from wattleft_tools.replaying import comparison
from wattleft_tools.replaying.hosted import Method
from wattleft_tools.replaying.plan import own_estimators

if TYPE_CHECKING:
    from wattleft_tools.interface.report.page import Page


class CompareResult:
    """Each method's errors. It comes from `compare`."""

    def __init__(self, found: comparison.Comparison, kind: FrameKind) -> None:
        found.notes[:] = map(worded, found.notes)
        self._found, self._kind = found, kind

    @cached_property
    def frame(self) -> Any:
        """Each method's errors and step time.

        A row has `method`, the figures of `ReplayResult.errors` over all the recordings, and `step_us`.
        """
        return self._frame_of(self._found.by_method())

    @cached_property
    def by_file(self) -> Any:
        """The same for each file."""
        return self._frame_of(self._found.by_file())

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, dropped or doubted.

        They tell where the truth came from, and which methods are left out.
        """
        return tuple(self._found.notes)

    def to_json(self) -> str:
        """What `compare --json` prints."""
        return json.dumps(self._found.as_json(), indent=2)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the command's HTML page.

        It is that of `wattleft compare --report`, and works offline. It replaces a report, but no other kind of file.
        """
        from wattleft_tools.interface.report.page import write_page

        with user_errors():
            write_page(output_path(path, Kind.REPORT), self._page())

    def _page(self) -> "Page":
        from wattleft_tools.interface.report.compare_page import compare_page

        return compare_page(self._found)

    def _frame_of(self, rows: list[dict[str, Any]]) -> Any:
        schema = {name: pl.String if name in ("file", "method") else pl.Float64 for name in rows[0]}
        return self._kind.of(pl.DataFrame(rows, schema), None)

    def __repr__(self) -> str:
        rows = self._found.table()
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows)
        return "\n".join([f"<CompareResult on {self._found.cell}>", *lines, *self.notes])


def compare(
    sources: "Source | Sequence[Source]",
    cell: CellProfile | str | os.PathLike[str],
    *,
    estimators: Method | str | Sequence[Method | str] | Mapping[str, Method | str] = (),
    initial_soc_pct: float | None = None,
    reference_soc_pct: float | str | None = None,
    series: int | None = None,
    parallel: int | None = None,
    on: str | None = "cpython",
    columns: str | Mapping[str, str] | None = None,
    temperature_c: float | None = None,
    library: Library | None = None,
    dead_band_a: float | None = None,
) -> CompareResult:
    """Score the gauge beside other estimators.

    Your own and the built-in ones get the same readings, and are scored against the same truth.

    Args:
        sources: A file, a frame or what `read` returned; or a list of them.
        cell: As for `replay`, like the other options.
        estimators: Your classes, or "FILE.py:CLASS": one, a list, or a dict by name. `functools.partial` can give a
            class further arguments. docs/reference/recordings.md says what a class needs.

    Raises:
        UserError: The input is bad, or one of your classes failed. Its own exception is then the cause.
    """
    with user_errors():
        given = list(sources) if isinstance(sources, list | tuple) else [sources]
        if not given:
            raise UserError("`sources` is empty. Give at least one recording.")
        origins = [origin_of(one, f"frame {k}" if len(given) > 1 else "the frame") for k, one in enumerate(given, 1)]
        kind = kind_for(given[0], library)
        plan = checked_plan(
            cell,
            initial_soc_pct=initial_soc_pct,
            reference=True,
            reference_soc_pct=reference_soc_pct,
            series=series,
            parallel=parallel,
            on=on,
            columns=columns,
            temperature_c=temperature_c,
            dead_band_a=dead_band_a,
        )
        return CompareResult(comparison.compare(origins, plan, _named(estimators)), kind)


def _named(estimators: Any) -> list[tuple[str, Method]]:
    if not isinstance(estimators, Mapping):
        listed = estimators if isinstance(estimators, list | tuple) else [estimators]
        return own_estimators([estimator_choice("estimators", one) for one in listed])
    named = []
    for name, one in estimators.items():
        if not (isinstance(name, str) and name):
            raise wrong_type("estimators", "keyed by names", name)
        named += [(name, method) for _, method in own_estimators([estimator_choice("estimators", one)])]
    return named
