"""Give a table back as the kind of frame that the caller works with."""

import importlib.util
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, cast, get_args

import numpy as np
import polars as pl

from wattleft_tools.errors import UserError
from wattleft_tools.interface.api.arguments import wrong_type
from wattleft_tools.recordings import library_of

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = "pl.DataFrame | pl.LazyFrame | pd.DataFrame"
Library = Literal["pandas", "polars"]


@dataclass(frozen=True)
class FrameKind:
    library: Library = "polars"
    index: Any = None  # of the pandas frame that was given

    def of(self, table: pl.DataFrame, rows: np.ndarray | None) -> Any:
        """`rows` are the places that the table's rows had in the frame that was given."""
        if self.library == "polars":
            return table
        import pandas as pd

        columns = {
            column.name: pd.array(column.to_numpy(), "Int32") if column.dtype.is_integer() else column.to_numpy()
            for column in table
        }
        return pd.DataFrame(columns, None if self.index is None or rows is None else self.index.take(rows))


def kind_like(source: Any) -> FrameKind:
    """A file gives polars."""
    return FrameKind("pandas", source.index) if library_of(source) == "pandas" else FrameKind()


def checked_library(library: Any) -> Library:
    if not (isinstance(library, str) and library in get_args(Library)):
        raise wrong_type("library", "'pandas' or 'polars'", library)
    if not importlib.util.find_spec(library):
        raise UserError(f"{library} is not installed. Run: pip install {library}")
    return cast(Library, library)
