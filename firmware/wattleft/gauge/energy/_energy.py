"""Stored, maximum, usable and sure energy. Usable energy is the SOE times the maximum energy.

The model predicts the maximum, as in Quade et al. (2023): the OCV's integral down to the cut-off, less the losses. The
moving window measures it, and takes over as it sees more of the discharge.
"""

from wattleft._shim import Anything, Bytes, const, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import by_capacity, clamp, hypot, of, ratio, scaled, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import AS_RATED, ONE, UNITY, WHOLE, Charge, Energy, Share, Soc
from wattleft.gauge.energy._cutoff import Cutoff
from wattleft.gauge.energy._load_statistics import LoadStatistics
from wattleft.gauge.energy._moving_window import Q26, Q26_ONE, MovingWindow
from wattleft.gauge.energy._soe_map import SoeMap
from wattleft.gauge.model._model import Model
from wattleft.gauge.soc._pack import Pack

FULL_ENERGY = const(1 << 20)
_PER_CHARGE = FULL_ENERGY // WHOLE
_UNTRIMMED = const(1 << 14)


@part
class Energies:
    def __init__(self, cell: Anything, model: Model, pack: Pack, loads: LoadStatistics, cutoff: Cutoff) -> None:
        self._model, self._pack, self._loads, self._cutoff = model, pack, loads, cutoff
        self._map, self._window = SoeMap(cell), MovingWindow()
        self._trim = _UNTRIMMED  # what whole discharges delivered, over what was said halfway through them
        self._is_from_full = False  # this discharge began at full...
        self._drawn: Q26 = 0  # ...and has given this much
        self._foretold: Energy = 0

    def soe(self) -> Share:
        return self._map.soe(self._pack.available_soc) if self._pack.available > 0 else 0

    def stored(self) -> Energy:
        return self._ocv_integral(0, max(self._pack.charge, self._pack.available))

    def maximum(self) -> Energy:
        return scaled(self._untrimmed(), _UNTRIMMED if self._loads.stated else self._trim, _UNTRIMMED)

    def usable(self) -> Energy:
        return times(self.maximum(), self.soe())

    def sure(self, soc_error: Soc) -> Energy:
        """With the heaviest load, the least capacity that the evidence allows, and an SOC lower by `soc_error`."""
        pack, cutoff, cell = self._pack, self._cutoff, self._pack.weakest
        lost = min(hypot(soc_error, max(cutoff.worst_soc - cutoff.soc, 0)), WHOLE)  # the two are independent
        available = pack.available - by_capacity(lost, cell.capacity)
        soe = min(self._map.soe(ratio(available, pack.available + pack.room)), self.soe()) if available > 0 else 0
        return scaled(times(self.maximum(), soe), cell.stretch, cell.stretch + cell.fade_margin)

    def _ocv_integral(self, above: Charge, below: Charge) -> Energy:
        """What the average cell gives up at its OCV, from a charge `above` the present one to one `below` it."""
        tables, soc, capacity = self._model.tables, self._pack.mean_soc, self._pack.mean_capacity
        high, low = soc + above * AS_RATED // capacity, soc - below * AS_RATED // capacity
        return scaled(tables.ocv_integral(high) - tables.ocv_integral(low), capacity, AS_RATED)

    def _delivered(self, above: Charge) -> Energy:
        """By the model: from a charge `above` the present one down to the cut-off."""
        available = self._pack.available
        lost = scaled((above + available) * _PER_CHARGE, self._cutoff.loss, self._model.nominal)
        return self._ocv_integral(above, available) - lost if above + available > 0 else 0

    def _untrimmed(self) -> Energy:
        """The window speaks for the part of the discharge that it has seen, and the model for the rest."""
        pack, gone = self._pack, ONE - self.soe()
        seen = 0 if self._loads.stated else min(self._window.seen * (ONE // Q26_ONE), gone)
        measured = scaled(max(pack.available + pack.room, 0) * _PER_CHARGE, self._window.level, Q26_ONE)
        return self._delivered(0) + times(measured, seen) + times(self._delivered(pack.room), gone - seen)

    def integrate(self, charge: Charge, dt_ms: int, is_full: bool) -> None:
        """Energy is V dq, and the change of SOE is the map's slope times dq."""
        model, pack = self._model, self._pack
        energy: Q26 = -charge * min((model.mean * UNITY + model.nominal // 2) // model.nominal, 2 * UNITY)
        self._window.integrate(energy, -charge * self._map.slope(pack.available_soc), dt_ms)
        if self._is_from_full:
            self._drawn = clamp(self._drawn + energy, 0, ONE)
            if pack.available_soc < ONE // 2:
                self._learn_trim()
        if is_full:
            self._is_from_full, self._drawn, self._foretold = True, 0, 0

    def _learn_trim(self) -> None:
        """A steady discharge from full to the cut-off is the one window whose change of SOE is known exactly."""
        self._foretold = self._foretold or max(self._untrimmed(), 1)
        if self._model.lowest < self._model.v_min + tuning.FAR_VOLTS:
            found = scaled(self._drawn // (Q26_ONE // FULL_ENERGY), _UNTRIMMED, self._foretold)
            is_steady = not (self._loads.varies or self._loads.stated)
            if is_steady and abs(found - _UNTRIMMED) < of(tuning.MOST_TRIM, _UNTRIMMED):
                self._trim += of(tuning.TRIM_WEIGHT, found - self._trim)
            self._is_from_full = False

    def restart(self) -> None:
        """What follows is another discharge, unless this one has hardly begun."""
        self._window.restart()
        if max(self._pack.room, self._drawn // (Q26_ONE // WHOLE)) > tuning.RECHARGED:
            self._is_from_full = False

    def keep(self, record: Bytes) -> None:
        self._trim = kept(record, self._trim) or _UNTRIMMED
        self._window.keep(record)
        self._is_from_full = kept(record, self._is_from_full, 1) > 0
        self._drawn, self._foretold = kept(record, self._drawn), kept(record, self._foretold)
