"""The cell profile: what `fit` writes, and every other command reads.

It is a JSON object with the fields of `Profile`. One that is unknown or out of range is refused by name. The letters
in the comments are those of the cell model in docs/how-it-works.md.
"""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from wattleft_tools.errors import UserError
from wattleft_tools.files import replacing
from wattleft_tools.kinds import decoded

FORMAT = 2  # it adds `uncertainty`, and a profile without that is still written as 1
TAUS_S = (2.048, 16.384, 131.072, 1048.576)  # of the RC branches; powers of two in ms
BUILT_IN = Path(__file__).with_name("fitting") / "cells"
CELL_FILE = "cell.json"  # in a pack's folder

# The nodes of the firmware's tables. A fit solves on the same ones, so that exporting loses nothing.
OCV_SOC = np.arange(-8, 137) / 128
TABLE_SOC = np.concatenate([np.arange(8) / 32, np.arange(4, 17) / 16])  # finer where resistance soars
TABLE_C = -40 + 12.8 * np.arange(11)

_LARGEST_MB = 20
_Percent = TypeVar("_Percent", float, np.ndarray)

Table = tuple[tuple[Annotated[float, Field(ge=0)], ...], ...]  # a row per temperature, a column per `table_soc_pct`
Curve = tuple[float, ...]


class _Checked(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class SoeMap(_Checked):
    """SOE = a SOC^2 + b SOC + c, both in percent."""

    a: float = Field(ge=-0.008, le=0.008)
    b: float = Field(ge=0.2, le=1.8)
    c: float = Field(ge=-10, le=10)

    def soe_pct(self, soc_pct: _Percent) -> _Percent:
        return (self.a * soc_pct + self.b) * soc_pct + self.c


class Uncertainty(_Checked):
    """Standard deviations, as shares of the capacity and of the resistance."""

    curve: float = Field(ge=0, le=0.06)  # how far along the SOC the OCV may lie
    capacity: float = Field(ge=0, le=0.1)
    resistance: float = Field(ge=0, le=0.45)


class Profile(_Checked):
    """The bounds are those of the firmware's integer formats."""

    format: Literal[1, 2] = 1
    name: str = Field(max_length=200)
    credit: str = ""
    capacity_ah: float = Field(ge=0.1, le=2000)  # this and the energy are what a slow discharge gives
    energy_wh: float = Field(gt=0)
    v_min: float = Field(ge=1, le=5)  # the cut-off
    v_max: float = Field(ge=1, le=5)  # the charge voltage
    # The rated currents, and the temperature range of each direction. These four are safe to edit.
    discharge_max_a: float = Field(gt=0)
    charge_max_a: float = Field(gt=0)
    charge_c: tuple[float, float] = (0, 45)
    discharge_c: tuple[float, float] = (-25, 60)
    soe_map: SoeMap
    soc_pct: Curve
    ocv_v: tuple[Annotated[float, Field(ge=0.2, le=5.5)], ...]  # the open-circuit voltage at each of `soc_pct`
    temperatures_c: Curve
    table_soc_pct: Curve
    hysteresis_v: Table  # M
    ohmic_ohm: Table  # R0
    transfer_ohm: Table  # Rct
    branch_ohm: tuple[Table, Table, Table, Table]  # Rk
    transfer_v: float = Field(ge=0.01, le=1)  # A
    diffusion_s: Table  # Dk: a row per temperature, a column for each of the three slower branches
    full_pct: tuple[Annotated[float, Field(ge=75, le=100)], ...]  # where a CC-CV charge ends, by temperature
    warming_k_per_w: float = Field(ge=0)  # how far a watt of loss warms the cell
    warming_s: float = Field(ge=60, le=30000)  # the time constant of that
    error_v: float = Field(ge=0, le=0.25)  # the fit's voltage error at rest
    error_share: float = Field(ge=0, le=0.5)  # its error under load, as a share of the voltage drop
    tested_a: float = Field(ge=0)  # the highest current in the recordings
    uncertainty: Uncertainty | None = None  # None: as little as a laboratory's tests leave
    warnings: tuple[str, ...] = ()  # what the fit's data did not cover
    estimators: dict[str, Any] = {}  # each other estimator's data, with its own `format`

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.v_max < self.v_min + 0.1:
            raise ValueError("v_max must be at least 0.1 V above v_min")
        for name in ("soc_pct", "temperatures_c", "table_soc_pct", "charge_c", "discharge_c"):
            axis = getattr(self, name)
            if not axis or np.any(np.diff(axis) <= 0):
                raise ValueError(f"{name} must rise from each value to the next")
        if not all(-40 <= value <= 85 for value in self.charge_c + self.discharge_c):
            raise ValueError("charge_c and discharge_c must lie within -40 to 85 degC")
        if len(self.ocv_v) != len(self.soc_pct) or self.soc_pct[0] > 0 or self.soc_pct[-1] < 100:
            raise ValueError("ocv_v needs a value for each of soc_pct, which must span 0 to 100")
        if np.any(np.diff(self.ocv_v) < 0) or self.ocv_v[-1] == self.ocv_v[0]:
            raise ValueError("ocv_v must rise with SOC")
        if len(self.full_pct) != len(self.temperatures_c):
            raise ValueError("full_pct needs a value for each of temperatures_c")
        for name in ("discharge_max_a", "charge_max_a"):
            if not 0.01 <= getattr(self, name) / self.capacity_ah <= 30:
                raise ValueError(f"{name} must be from 0.01C to 30C")
        if self.warming_k_per_w * self.capacity_ah > 1000:
            raise ValueError("warming_k_per_w times capacity_ah must be at most 1000")
        self._check_tables()
        return self

    def _check_tables(self) -> None:
        columns, most_ohm = len(self.table_soc_pct), 2 / self.capacity_ah
        tables = {
            "hysteresis_v": (self.hysteresis_v, columns, 0.5),
            "ohmic_ohm": (self.ohmic_ohm, columns, most_ohm),
            "transfer_ohm": (self.transfer_ohm, columns, most_ohm),
            **{f"branch_ohm[{k}]": (table, columns, most_ohm) for k, table in enumerate(self.branch_ohm)},
            "diffusion_s": (self.diffusion_s, len(TAUS_S) - 1, 3600),
        }
        for name, (table, width, most) in tables.items():
            if len(table) != len(self.temperatures_c) or any(len(row) != width for row in table):
                raise ValueError(f"{name} needs {len(self.temperatures_c)} rows of {width} values")
            if np.max(table) > most:
                raise ValueError(f"{name} reaches {np.max(table):.4g}, and the firmware holds at most {most:.4g}")


def reason(error: ValidationError) -> str:
    """The first thing wrong with a profile, in a few words."""
    first = error.errors()[0]
    where = ".".join(map(str, first["loc"]))
    message = first["msg"].removeprefix("Value error, ")
    return f"{where}: {message}" if where else message


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.json"))


def steady_ohm(profile: Profile) -> np.ndarray:
    """The resistance to a current that has lasted: a row for each temperature, a column for each SOC."""
    return np.sum([profile.ohmic_ohm, profile.transfer_ohm, *profile.branch_ohm], axis=0)


def profile_path(cell: str | Path) -> Path:
    """`cell` is a file, the name of a built-in profile, or a folder from `init`; in that order."""
    path = Path(cell)
    if not path.is_file() and str(cell) in built_in_names():
        return BUILT_IN / f"{cell}.json"
    return path / CELL_FILE if path.is_dir() else path


def load_profile(cell: str | Path) -> Profile:
    """`cell` is as for `profile_path`."""
    path = profile_path(cell)
    if not path.exists():
        raise UserError(
            f"There is no profile {path}. Name a file from `fit`, a folder from `init`, "
            f"or one of: {', '.join(built_in_names())}."
        )
    if path == Path(cell, CELL_FILE):
        cell = path  # errors then name the file
    with path.open("rb") as file:
        text = file.read(_LARGEST_MB * 10**6)
        if file.read(1):
            raise UserError(
                f"{cell} is larger than {_LARGEST_MB} MB, the limit for a cell profile. Name a file from `fit`."
            )
    try:
        fields = json.loads(decoded(text))
    except (ValueError, RecursionError) as error:
        raise UserError(f"{cell} is not a cell profile: it is not JSON ({error}).") from error
    if not isinstance(fields, dict) or "format" not in fields:
        raise UserError(f"{cell} is not a cell profile: it has no format number.")
    if fields["format"] not in range(1, FORMAT + 1):
        raise UserError(
            f"{cell} has format {fields['format']!r}; this wattleft reads up to format {FORMAT}. Upgrade it."
        )
    try:
        return Profile.model_validate(fields)
    except ValidationError as error:
        raise UserError(f"{cell} is not a usable profile. {reason(error)}.") from error


def save_profile(profile: Profile, path: Path) -> None:
    """One field to a line, so that a profile is easy to edit and to compare."""
    fields = profile.model_dump(exclude_none=True) | {"format": FORMAT if profile.uncertainty else 1}
    lines = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items()]
    with replacing(path) as draft:
        draft.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
