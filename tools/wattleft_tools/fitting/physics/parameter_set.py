"""A cell's electrochemical parameters as evidence for a fit: its ratings, and simulated tests of it."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wattleft_tools.errors import UserError
from wattleft_tools.fitting.chemistries import UNDER_FULL_V
from wattleft_tools.fitting.evidence import Simulated
from wattleft_tools.fitting.physics.bpx_file import is_bpx, read_bpx
from wattleft_tools.fitting.physics.cycler import Cycler
from wattleft_tools.fitting.physics.library import load_pybamm, quietly
from wattleft_tools.fitting.ratings import Ratings

RATINGS = {
    "capacity_ah": "Nominal cell capacity [A.h]",
    "v_min": "Lower voltage cut-off [V]",
    "v_max": "Upper voltage cut-off [V]",
}
_ROOM_K = 298.15
_ELECTRODES = ("negative", "positive")
_NEAR_CUTOFF_V = 0.1


@dataclass(frozen=True)
class ParameterSet:
    name: str
    values: Any  # PyBaMM's `ParameterValues`; never changed, since it may be the caller's

    def rating(self, name: str) -> float:
        """One of RATINGS."""
        with quietly(f"{self.name} does not state its '{RATINGS[name]}' as a number"):
            return float(self.values[RATINGS[name]])

    def simulate(self, ratings: Ratings) -> list[Simulated]:
        """At 25 degC throughout, between the voltages of `ratings`, and scaled to its capacity."""
        scale = ratings.capacity_ah / self.rating("capacity_ah")
        with quietly(f"PyBaMM cannot simulate {self.name} from {ratings.v_min:g} to {ratings.v_max:g} V"):
            cycler = Cycler(self._under_test(ratings), self._model_options())
            tests = {name: cycler.rows(solution).T for name, solution in cycler.characterise().items()}
        if (last_v := next(iter(tests.values()))[1, -1]) > ratings.v_min + _NEAR_CUTOFF_V:
            raise UserError(
                f"A slow discharge of {self.name} stops at {last_v:.2f} V, short of {ratings.v_min:g} V. "
                "Check its nominal capacity, or give a higher --v-min."
            )
        origin = self.name if scale == 1 else f"{self.name}, scaled from {self.rating('capacity_ah'):g} Ah"
        return [
            Simulated(
                f"simulated {name}",
                time_s,
                volts[:, None],
                scale * amps,
                celsius,
                -scale * drawn_ah,
                parameter_set=origin,
            )
            for name, (time_s, volts, amps, celsius, drawn_ah) in tests.items()
        ]

    def _under_test(self, ratings: Ratings) -> Any:
        values = self.values.copy()
        for key, value in (
            (RATINGS["v_min"], ratings.v_min),
            (RATINGS["v_max"], ratings.v_max),
            ("Open-circuit voltage at 0% SOC [V]", ratings.v_min),
            ("Open-circuit voltage at 100% SOC [V]", ratings.v_max - UNDER_FULL_V),
            ("Ambient temperature [K]", _ROOM_K),
            ("Initial temperature [K]", _ROOM_K),
        ):
            values[key] = value
        return values

    def _model_options(self) -> dict[str, Any]:
        """PyBaMM passes over a blended electrode's second material, and a contact resistance, unless it is told."""
        blended = [f"Secondary: Maximum concentration in {side} electrode [mol.m-3]" for side in _ELECTRODES]
        return {
            "particle phases": tuple("2" if key in self.values else "1" for key in blended),
            "contact resistance": "true" if self.values.get("Contact resistance [Ohm]") else "false",
        }


def as_parameter_set(source: object) -> ParameterSet | None:
    """From PyBaMM's own object, a BPX file, or a bare name that is no file. None for any other source."""
    if (pybamm := sys.modules.get("pybamm")) and isinstance(source, pybamm.ParameterValues):
        return ParameterSet("PyBaMM parameters", source)
    if not isinstance(source, Path):
        return None
    if re.fullmatch(r"\w+", str(source)) and not source.exists():
        return _named(str(source))
    return ParameterSet(source.name, read_bpx(source)) if is_bpx(source) else None


def _named(name: str) -> ParameterSet:
    try:
        pybamm = load_pybamm()
    except UserError as error:
        raise UserError(f"The file {name} does not exist. If that is the name of a parameter set: {error}") from None
    if name not in pybamm.parameter_sets:
        sets = ", ".join(sorted(pybamm.parameter_sets))
        raise UserError(f"The file {name} does not exist, and PyBaMM has no such parameter set. It has: {sets}.")
    with quietly(f"PyBaMM cannot load {name}"):
        return ParameterSet(name, pybamm.ParameterValues(name))
