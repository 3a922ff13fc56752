"""What the gauge has found of each cell in series, and what would help the pack."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import polars as pl

# The gauge's methods, in the order of `CellState` and of a board's state line
METHODS = (
    "cell_soc_bp", "cell_soc_bound_bp", "cell_capacity_mah", "cell_capacity_bound_mah",
    "cell_resistance_bp", "cell_resistance_bound_bp",
)  # fmt: skip
_PER_UNIT = (100, 100, 1000, 1000, 100, 100)
RESULTS = ("worn_cell", "replace_gain_mwh", "needs_balance", "balance_gain_mwh")  # in the order of `Verdict`


class CellState(NamedTuple):
    soc_pct: float
    soc_bound_pct: float
    capacity_ah: float
    capacity_bound_ah: float
    resistance_pct: float  # with its joint, of the profile's
    resistance_bound_pct: float

    @classmethod
    def from_counts(cls, counts: Sequence[int]) -> "CellState":
        return cls(*(count / per_unit for count, per_unit in zip(counts, _PER_UNIT, strict=True)))


def _wh(energy_mwh: int) -> str:
    """To two figures, which is more than is known."""
    rounded_wh = float(f"{energy_mwh / 1000:.2g}")
    return f"{rounded_wh / 1000:g} kWh" if rounded_wh >= 1000 else f"{rounded_wh:g} Wh"


class Verdict(NamedTuple):
    worn_index: int  # from 0, or -1
    replace_gain_mwh: int
    needs_balance: int
    balance_gain_mwh: int

    @property
    def worn_cell(self) -> int | None:
        """From 1."""
        return self.worn_index + 1 or None

    @property
    def needs_action(self) -> bool:
        return bool(self.worn_cell or self.needs_balance)

    @property
    def advice(self) -> str:
        balance = f"Balancing would add about {_wh(self.balance_gain_mwh)}." if self.needs_balance else ""
        if not self.worn_cell:
            return f"No cell has shown itself weak so far. {balance or 'No need for balancing has shown either.'}"
        weak = f"Cell {self.worn_cell} is weak: a sound one in its place would add about {_wh(self.replace_gain_mwh)}."
        return f"{weak} {balance or 'Balancing would not make up for it.'}"


@dataclass(frozen=True)
class Cells:
    states: list[CellState]
    verdict: Verdict

    @classmethod
    def from_counts(cls, results: Sequence[int], cells: Sequence[Sequence[int]]) -> "Cells":
        return cls([CellState.from_counts(counts) for counts in cells], Verdict(*map(int, results)))

    def table(self) -> "pl.DataFrame":
        import polars as pl  # the monitor starts without it

        return pl.DataFrame(self.states, CellState._fields, orient="row").with_row_index("cell", 1)
