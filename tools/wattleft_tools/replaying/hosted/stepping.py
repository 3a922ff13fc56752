"""Step a plain Python class through the gauge's readings, one row at a time, and check each result that it gives."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from wattleft.gauge.checks._readings import BAD_TEMPERATURE, GAP_MS, Readings, check_pack
from wattleft.gauge.model._model import Model
from wattleft_tools.errors import UserError
from wattleft_tools.export import cell_module
from wattleft_tools.profile import Profile
from wattleft_tools.replaying.columns import COLUMNS
from wattleft_tools.replaying.hosted.battery import Battery
from wattleft_tools.replaying.hosted.loading import (
    FAILURES,
    Method,
    described,
    name_of,
    place,
    place_of_error,
    source_of,
)
from wattleft_tools.replaying.stepper import BLANK

_ESTIMATES = ("soc_pct", "soe_pct", "energy_usable_wh", "energy_max_wh")
RESULTS = (*_ESTIMATES, "soc_bound_pct", "energy_sure_wh", "discharge_limit_a", "charge_limit_a")
_SHAPE = "It needs __init__(self, battery) and step(self, cell_v, current_a, temperature_c, dt_s)."


class HostedEstimator:
    """It takes the place of a gauge in `replay`. Rows that the gauge would refuse are kept from the class too."""

    description = "CPython"
    rows_a_chunk = 2000

    def __init__(self, method: Method, profile: Profile, series: int, parallel: int, soc_bp: int | None) -> None:
        cell = cell_module(profile)
        try:
            check_pack(cell, series, parallel, soc_bp)
        except ValueError as error:
            raise UserError(str(error)) from error
        self._method, self._profile, self._pack, self._soc_bp = method, profile, (series, parallel), soc_bp
        self._model = Model(cell, series, parallel)
        self._readings = Readings(self._model)
        self._estimator: Any = None
        self._results: dict[str, float] = {}  # of the last step
        self._elapsed_ms = self._waited_ms = 0  # since the first row, and since the last step

    def run(self, readings: np.ndarray, wanted: Sequence[str], where: str, *_: object) -> dict[str, np.ndarray]:
        """The gauge's other inputs, such as the charge that a dead band may hide, are not for it."""
        faults, rows = [], []
        for current_ma, temperature_dc, dt_ms, *cell_mv in readings.tolist():
            faults.append(self._readings.take(cell_mv, current_ma, temperature_dc, dt_ms))
            self._elapsed_ms += dt_ms
            self._waited_ms += dt_ms
            if not faults[-1] & ~BAD_TEMPERATURE:  # the last good temperature stands in for a bad one
                self._step([mv / 1000 for mv in cell_mv], current_ma / 1000, where)
            elif dt_ms > GAP_MS:  # the next row's current says nothing of it
                self._waited_ms = 0
            rows.append(self._results)
        counts = {name: np.full(len(rows), BLANK, np.int32) for name in wanted}
        for name in self._results.keys() & counts.keys():
            values = np.array([row.get(name, np.nan) for row in rows]).clip(BLANK, -BLANK) * COLUMNS[name].per_unit
            counts[name] = np.nan_to_num(values.round().clip(BLANK + 1, -BLANK), nan=BLANK).astype(np.int32)
        return counts | {"faults": np.array(faults, np.int32)}

    def _step(self, cell_v: list[float], current_a: float, where: str) -> None:
        dt_s, self._waited_ms = self._waited_ms / 1000, 0
        try:
            if self._estimator is None:
                self._estimator = self._method(self._battery(min(cell_v)))
            self._estimator.step(cell_v, current_a, self._model.temperature_dc / 10, dt_s)
            found = {}
            for name in RESULTS:  # with a default, `getattr` would hide an AttributeError inside a property
                is_declared = isinstance(getattr(type(self._estimator), name, None), property)
                value = getattr(self._estimator, name) if is_declared else getattr(self._estimator, name, None)
                if value is not None:
                    found[name] = value
        except FAILURES as error:
            is_in_call = error.__traceback__ is not None and error.__traceback__.tb_next is None
            at = place_of_error(error, *source_of(self._method))
            raise self._failure(f"raised {described(error)}", where, _SHAPE if is_in_call else "", at) from error
        self._results = self._checked(found, where)

    def _battery(self, first_v: float) -> Battery:
        by_voltage_pct = float(np.interp(first_v, self._profile.ocv_v, self._profile.soc_pct).clip(0, 100))
        return Battery(self._profile, *self._pack, by_voltage_pct if self._soc_bp is None else self._soc_bp / 100)

    def _checked(self, found: dict[str, Any], where: str) -> dict[str, float]:
        for name, value in found.items():
            if not _is_finite(value):
                raise self._failure(f"gave {name} = {value!r:.60}", where, "A result must be one finite number.")
        if self._results and (changed := found.keys() ^ self._results.keys()):
            name = min(changed)
            what = f"began to give {name} only" if name in found else f"stopped giving {name}"
            raise self._failure(what, where, "Every row is scored, so give your best guess from the first step on.")
        if found.keys().isdisjoint(_ESTIMATES):
            advice = f"Its step must set one or more of: {', '.join(f'self.{name}' for name in _ESTIMATES)}."
            raise self._failure("gave no result", where, advice)
        return {name: float(value) for name, value in found.items()}

    def _failure(self, what: str, where: str, advice: str, at: str | None = None) -> UserError:
        when = f"{self._elapsed_ms // 100 / 10:.10g} s after the first row"
        at = at or place(*source_of(self._method))
        return UserError(f"{at}: {name_of(self._method)} {what}, {when} ({where}). {advice}".rstrip())


def _is_finite(value: Any) -> bool:
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:  # of a whole number beyond any float
        return False
