"""How far the pack's SOC may be from its estimate, for charge that was never counted.

A covariance cannot say this. On a plateau the truth may be anywhere along the flat part, and no more likely near the
estimate than at its far end. So this is an interval: a sleep opens it, and each voltage cuts off what it rules out.
"""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import clamp
from wattleft.gauge._model import CHARGED_SIDE, Circuit
from wattleft.gauge._polarisation import SIDE_END, Polarisation
from wattleft.gauge._record import kept
from wattleft.gauge._tables import Tables
from wattleft.gauge._uncertainty import Uncertainty
from wattleft.gauge._units import Q10, Q24, FineCharge, Soc, Volts

_ALL = const(1 << 28)
_CLOSED = const(5 << 20)  # 2 %: the covariance's bound covers this much
_FRESH_MS = const(600_000)  # a load from before the boot may show for this long, so no cut is final
# Off a plateau the covariance is a true account. That of a kept SOC is narrow, and takes over only a narrow leeway.
_SLOPED = const(10)  # Soc for each count of Volts: 4 mV a point
_NARROW = const(1 << 24)  # 6 %
_WIDE_BAND = const(2400)  # 150 mV: with a resistance so unknown, the curve is not straight over what is possible
_LEAST_BAND = const(80)  # 5 mV: the sensor's error, and the OCV's
_SIDE_BAND = const(80)  # Q8 of the hysteresis


@part
class Leeway:
    def __init__(self, tables: Tables, polarisation: Polarisation, uncertainty: Uncertainty) -> None:
        self._tables, self._polarisation, self._uncertainty = tables, polarisation, uncertainty
        self.below: FineCharge = 0  # negative once the voltage has ruled the estimate out
        self.above: FineCharge = 0
        self.fresh_ms = 0
        self._is_kept = True  # the SOC is from before the sleep
        # The hysteresis is as unknown as the charge, until enough has flowed one way.
        self.lowest_side: Q24 = 0
        self.highest_side: Q24 = 0

    @property
    def is_open(self) -> bool:
        return self.below > _CLOSED or self.above > _CLOSED or self.fresh_ms > 0

    @property
    def is_after_sleep(self) -> bool:
        return self.lowest_side != self.highest_side

    def open(self, is_kept: bool) -> None:
        self._is_kept = is_kept
        self._set(_ALL, _ALL, _FRESH_MS, -SIDE_END, SIDE_END)

    def close(self) -> None:
        self._set(0, 0, 0, 0, 0)

    def _set(self, below: FineCharge, above: FineCharge, fresh_ms: int, lowest: Q24, highest: Q24) -> None:
        self.below, self.above, self.fresh_ms = below, above, fresh_ms
        self.lowest_side, self.highest_side = lowest, highest

    def follow(self, moved: FineCharge, dt_ms: int) -> None:
        self.fresh_ms = max(self.fresh_ms - dt_ms, 0)
        if self.lowest_side != self.highest_side:
            self.lowest_side = clamp(self.lowest_side + moved * 2, -SIDE_END, SIDE_END)
            self.highest_side = clamp(self.highest_side + moved * 2, -SIDE_END, SIDE_END)

    def allow_for(self, uncounted: FineCharge) -> None:
        if uncounted < 0:
            self.below = min(self.below - uncounted, _ALL)
        else:
            self.above = min(self.above + uncounted, _ALL)

    def allow_for_no_more(self, uncounted: FineCharge) -> None:
        if uncounted < 0:
            self.below = max(self.below + uncounted, 0)
        else:
            self.above = max(self.above - uncounted, 0)

    def keep_ends(self, moved: FineCharge) -> None:
        """The estimate was moved, and the truth was not."""
        self.below, self.above = clamp(self.below + moved, 0, _ALL), clamp(self.above - moved, 0, _ALL)

    def narrow(self, circuit: Circuit, surface: Soc, rested: Volts, band: Volts, weight: Q10) -> None:
        """One cell is estimated at `surface`, and its voltage implies an OCV within `band` of `rested`."""
        side, tables = self._polarisation.load.side, self._tables
        band += _LEAST_BAND + (circuit.hysteresis * _SIDE_BAND >> 8)
        low, high = rested - band, rested + band
        if self.lowest_side != self.highest_side:
            low -= circuit.by_side(min(self.highest_side >> 14, CHARGED_SIDE) - side)
            high += circuit.by_side(side - (self.lowest_side >> 14))
        if self.fresh_ms or tables.ocv(surface - (self.below >> 12)) < low:
            self.below = _toward_end(self.below, surface - tables.soc_at(low), weight)
        if self.fresh_ms or tables.ocv(surface + (self.above >> 12)) > high:
            self.above = _toward_end(self.above, tables.soc_at(high) - surface, weight)
        widest = max(max(self.below, self.above), _NARROW)
        if (
            not self.fresh_ms
            and (band < _WIDE_BAND or not self._uncertainty.growth)
            and min(self.below, self.above) > 0
            and (widest == _NARROW or not self._is_kept)
        ):
            middle, reach = tables.ocv(surface), widest >> 12
            if min(tables.ocv(surface + reach) - middle, middle - tables.ocv(surface - reach)) > reach // _SLOPED:
                self.below = self.above = 0

    def keep(self, record: Bytes) -> None:
        self.below = kept(record, self.below)
        self.above = kept(record, self.above)
        self.fresh_ms = kept(record, self.fresh_ms, 3)
        self.lowest_side = kept(record, self.lowest_side, 3, 2)
        self.highest_side = kept(record, self.highest_side, 3, 2)


def _toward_end(end: FineCharge, found: Soc, weight: Q10) -> FineCharge:
    return end + ((clamp(found, -(1 << 16), 1 << 16) << 12) - end >> 10) * weight
