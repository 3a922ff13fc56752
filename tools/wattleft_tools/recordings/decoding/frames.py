"""Open a pandas or polars frame as a table of text, so that it is read just as a file is.

pandas is never imported here, and its columns come over through numpy: polars' own bridge needs pyarrow.
"""

import sys
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl

from wattleft_tools.errors import UserError
from wattleft_tools.recordings.decoding import LIBRARY_ERRORS, as_text, text

_UNNAMED_INDEX = {"M": "timestamp", "m": "elapsed time"}  # by numpy's kind


class NamedFrame(NamedTuple):
    frame: Any
    name: str  # stands in messages where a file's name would

    def source(self) -> text.Source:
        labelled = self._pandas_columns() if library_of(self.frame) == "pandas" else self._polars_columns()
        if not labelled:
            raise UserError(f"{self.name} is empty.")
        # Labels may repeat or be no text, so the columns go by their places and the header is written apart.
        table = pl.DataFrame({str(place): _writable(column) for place, (_, column) in enumerate(labelled)})
        is_numbered = all(isinstance(label, int | np.integer) for label, _ in labelled)  # as pandas does with no header
        labels = [" ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label, _ in labelled]
        headings = [label.translate(str.maketrans("\t\r\n", "   ")).strip() or "unnamed" for label in labels]
        header = "" if is_numbered else "\t".join(headings) + "\n"
        return as_text(table.lazy(), header)._replace(header_lines=int(not is_numbered))

    def notes(self) -> tuple[str, ...]:
        if library_of(self.frame) == "pandas" and not self.frame.index.is_unique:
            return ("its index repeats, so `join` would multiply rows; line the result up by its `rows`",)
        return ()

    def _polars_columns(self) -> list[tuple[object, pl.Series]]:
        try:
            return [(column.name, column) for column in self.frame.lazy().collect()]
        except LIBRARY_ERRORS as error:
            cause = str(error).strip().partition("\n")[0]
            raise UserError(f"{self.name} cannot be collected ({cause}). Mend its query.") from error

    def _pandas_columns(self) -> list[tuple[object, pl.Series]]:
        """An index that has a name or holds times comes last, as further columns."""
        found = list(self.frame.items())
        for level in map(self.frame.index.get_level_values, range(self.frame.index.nlevels)):
            label = _UNNAMED_INDEX.get(level.dtype.kind) if level.name is None else level.name
            if label is not None and label not in list(self.frame.columns):
                found.append((label, level.to_series()))
        return [(label, _from_pandas(column)) for label, column in found]


def library_of(value: object) -> Literal["pandas", "polars"] | None:
    """None for what is no frame."""
    if isinstance(value, pl.DataFrame | pl.LazyFrame):
        return "polars"
    pandas = sys.modules.get("pandas")
    return "pandas" if pandas and isinstance(value, pandas.DataFrame) else None


def _writable(column: pl.Series) -> pl.Series:
    """A column that can hold no reading stays as a blank one, so that the others keep their places."""
    kind = column.dtype
    if kind == pl.Duration:  # each value carries its unit, since the label may state another
        return (column.dt.total_microseconds() / 1e6).cast(pl.String) + " s"
    if kind.is_float():
        return column.fill_nan(None)
    if kind in (pl.String, pl.Categorical, pl.Enum):
        return column.cast(pl.String).str.replace_all('"', "", literal=True)  # a stray one would join two rows
    return column if kind.is_numeric() or kind.is_temporal() else pl.Series(dtype=pl.String).clear(len(column))


def _from_pandas(column: Any) -> pl.Series:
    kind = column.dtype.kind
    if kind in "iu" and not column.hasnans:
        return pl.Series(column.to_numpy(f"{kind}8"))
    if kind in "iuf":
        is_narrow = kind == "f" and getattr(column.dtype, "itemsize", 8) < 8  # widening would add digits of noise
        return pl.Series(column.to_numpy("f4" if is_narrow else "f8", na_value=np.nan))
    if kind in "mM":
        times = pl.Series(column.to_numpy(f"{kind}8[us]", na_value=np.dtype(f"{kind}8[us]").type("NaT", "us")))
        if zone := getattr(column.dtype, "tz", None):
            times = times.dt.replace_time_zone("UTC")
            with suppress(pl.exceptions.PolarsError):  # pandas knows more kinds of zone
                times = times.dt.convert_time_zone(str(zone))
        return times
    words = (None if blank else str(one) for one, blank in zip(column, column.isna(), strict=True))
    return pl.Series([word and word.encode(errors="replace").decode() for word in words], dtype=pl.String)
