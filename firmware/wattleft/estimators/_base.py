"""What the estimators share: the gauge's `step` and its checks, and the profile in floats.

They follow one cell, the lowest, and take the others to be like it. A `rate` is in C and positive in charge; SOC and
SOE run from 0 to 1. Only the results that a method estimates are attributes.
"""

from array import array

from wattleft._shim import TYPE_CHECKING
from wattleft.gauge.checks._readings import GAP_MS, Readings, check_pack, check_series
from wattleft.gauge.model._circuit import NOW
from wattleft.gauge.model._model import Model

if TYPE_CHECKING:
    from typing import Any


def clip(value: float, lowest: float, highest: float) -> float:
    return lowest if value < lowest else highest if value > highest else value


class Estimator:
    NAME = ""  # of its part of the profile, if it needs one

    def __init__(self, cell: "Any", series: int = 1, parallel: int = 1, soc_bp: "int | None" = None) -> None:
        check_pack(cell, series, parallel, soc_bp)
        if self.NAME and self.NAME not in cell._ESTIMATORS:
            raise ValueError("The cell has no data for %s. Fit and export it with --estimator %s." % ((self.NAME,) * 2))
        self.ready, self.faults = False, 0
        self._cell, self._series = cell, series
        self._data = cell._ESTIMATORS.get(self.NAME)
        self._capacity_mah = cell.CAPACITY_MAH * parallel
        self._told = None if soc_bp is None else soc_bp / 10_000
        self._profile = Model(cell, series, parallel)
        self._readings = Readings(self._profile)

    def step(self, cell_mv: array, current_ma: int, temperature_dc: int, dt_ms: int) -> int:
        check_series(cell_mv, self._series)
        self.faults = self._readings.take(cell_mv, current_ma, temperature_dc, dt_ms)
        if self.faults:
            self._refuse()
            return self.faults
        volts, rate, celsius = min(cell_mv) / 1000, current_ma / self._capacity_mah, temperature_dc / 10
        if not self.ready:
            self._start(volts, rate, celsius)
            self.ready = True
        self._update(volts, rate, celsius, 0.01 if dt_ms > GAP_MS else dt_ms / 1000)
        return 0

    def _start(self, volts: float, rate: float, celsius: float) -> None:
        raise NotImplementedError

    def _update(self, volts: float, rate: float, celsius: float, dt_s: float) -> None:
        raise NotImplementedError

    def _refuse(self) -> None:
        pass

    def _ocv(self, soc: float) -> float:
        return self._profile.tables.ocv(round(soc * 65536)) / 16_000

    def _elements(self, soc: float, celsius: float) -> tuple:
        """The hysteresis, and the drop at a steady 1C."""
        circuit = self._profile.circuit
        circuit.look_up(round(soc * 65536), round(celsius * 10))
        return circuit.hysteresis / 16_000, (circuit.transfer + circuit.resistance_from(NOW)) / 16_000

    def _soc_with_ocv(self, volts: float) -> float:
        return clip(self._profile.tables.soc_at(round(volts * 16_000)) / 65536, 0, 1)

    def _first_soc(self, volts: float) -> float:
        """What the caller said, or else the SOC that has this OCV."""
        return self._soc_with_ocv(volts) if self._told is None else self._told

    def _soe(self, soc: float) -> float:
        a, b, c = self._cell._SOE_MAP
        return ((a * soc + b) * soc + c) / 16384

    def _mwh(self, volts: float) -> int:
        """The pack's energy, for a cell that delivers its capacity at `volts`."""
        return round(max(volts, 0) * self._capacity_mah * self._series)

    @staticmethod
    def _bp(share: float) -> int:
        return round(10_000 * clip(share, 0, 1))
