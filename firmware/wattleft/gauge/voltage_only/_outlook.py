"""Where the expected load will reach the cut-off voltage, and the energy and the time until then."""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import clamp, fine, of, scaled
from wattleft.gauge._record import kept
from wattleft.gauge._units import FINE, ONE, UNITY, WHOLE, Energy, FineRate, Soc, Volts
from wattleft.gauge.model._circuit import BRANCHES, RC_2_MIN, RC_16_S, Load
from wattleft.gauge.model._model import Model
from wattleft.gauge.voltage_only import _table as table
from wattleft.gauge.voltage_only._load import Usage
from wattleft.gauge.voltage_only._tracker import FASTEST_MS, Tracker

ALL_ENERGY = const(1 << 20)  # as an Energy
_BISECTIONS = const(10)  # to 0.1 points


@part
class Outlook:
    def __init__(self, model: Model, tracker: Tracker, usage: Usage) -> None:
        self._model, self._tracker, self._usage = model, tracker, usage
        self._load = Load()
        self.cutoff = self.worst_cutoff = 0  # SOCs, under the usual peaks and under the heaviest
        self._loss: Volts = 0  # the OCV less the terminal voltage, halfway there
        self._waited_ms = 0

    def follow(self, dt_ms: int) -> None:
        self._waited_ms += min(dt_ms, table.OUTLOOK_MS)
        if self._waited_ms >= table.OUTLOOK_MS:
            self.predict()

    def predict(self) -> None:
        soc, mean, peak = self._tracker.soc, self._usage.mean(), self._usage.peak()
        usual = peak if self._usage.is_stated() else mean + of(table.USUAL_PEAK, (peak - mean) // FINE) * FINE
        steady = self._cutoff_under(mean, mean)
        # Where peaks would end it at once, the cell still carries its mean load, and so is not empty.
        self.cutoff = min(self._cutoff_under(mean, usual), soc - max(soc - steady, 0) // 4 if soc > steady else WHOLE)
        self.worst_cutoff = max(
            self._cutoff_under(mean, min(of(table.SURE_PEAK, peak // FINE) * FINE, ONE)), self.cutoff
        )
        halfway = (soc + self.cutoff) // 2
        loaded = self._voltage_under(mean, mean + (usual - mean) // 2, halfway)
        self._loss, self._waited_ms = clamp(self._model.tables.ocv(halfway) - loaded, 0, self._model.nominal // 2), 0

    def _voltage_under(self, mean: FineRate, peak: FineRate, soc: Soc) -> Volts:
        """A peak lasts some 10 s, so it fills the fast RC branches, half of the next one, and none of the slow."""
        for branch in range(BRANCHES):
            rate = peak if branch < RC_16_S else (peak + mean) // 2 if branch < RC_2_MIN else mean
            self._load.rates[branch] = -rate // FINE
        self._load.hysteresis = -UNITY
        self._model.circuit.look_up(soc, self._model.temperature_dc)
        return self._model.circuit.voltage(self._load, soc, self._tracker.resistance, 0)

    def _cutoff_under(self, mean: FineRate, peak: FineRate) -> Soc:
        soc = 0
        for halving in range(_BISECTIONS):
            higher = soc + (WHOLE // 2 >> halving)
            soc = higher if self._voltage_under(mean, peak, higher) < self._model.v_min else soc
        return soc

    def energy(self, high: Soc, low: Soc) -> Energy:
        """What the load gets from one SOC down to another."""
        model, high = self._model, min(high, WHOLE)
        lost = scaled((high - low) * (ALL_ENERGY // WHOLE), self._loss, model.nominal)
        return max(model.tables.ocv_integral(high) - model.tables.ocv_integral(low) - lost, 0) if high > low else 0

    def seconds_left(self) -> int:
        mean = self._usage.mean()
        if not mean:
            return -1
        return scaled(fine(clamp(self._tracker.soc - self.cutoff, 0, WHOLE)), FASTEST_MS // 1000, mean)

    def keep(self, record: Bytes) -> None:
        self.cutoff, self.worst_cutoff = kept(record, self.cutoff), kept(record, self.worst_cutoff)
        self._loss, self._waited_ms = kept(record, self._loss), kept(record, self._waited_ms)
