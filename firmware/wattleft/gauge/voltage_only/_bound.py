"""How far the true SOC may lie above and below the estimate.

Each edge moves as the estimate itself would, had the voltage been off by all its errors. Where the OCV is steep that
soon ends, a few points away. On a plateau it goes on until the edge has crossed the whole of it.
"""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import clamp, coarse, fine, hypot, of, ratio, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import UNITY, WHOLE, FineCharge, Soc, Volts
from wattleft.gauge.model._circuit import BRANCHES, NOW, RC_2_MIN, RC_16_S, shift_by, tau_ms
from wattleft.gauge.model._model import Model
from wattleft.gauge.voltage_only import _table as table
from wattleft.gauge.voltage_only._tracker import FASTEST_C, FASTEST_MS, Tracker

_SIGMAS = const(2)  # a profile states deviations


@part
class Bound:
    def __init__(self, model: Model, tracker: Tracker) -> None:
        self._model, self._tracker = model, tracker
        self.sensor_error: Volts = table.SENSOR_ERROR
        self._above = self._below = 0  # each a FineCharge

    def state_sensor_error(self, error: Volts) -> None:
        self.sensor_error = error

    def above(self) -> Soc:
        return self._with_curve(coarse(self._above))

    def below(self) -> Soc:
        return self._with_curve(coarse(self._below))

    def _with_curve(self, reach: Soc) -> Soc:
        return hypot(reach, hypot(table.CURVE_ERROR, _SIGMAS * self._model.curve_error))

    def open(self) -> None:
        """For a reading with no past: any load or charger may be behind it."""
        self._above, self._below = self._behind_load(1), self._behind_load(-1)

    def move_by(self, change: Soc) -> None:
        """The estimate moves, and the edges stay."""
        self._above, self._below = max(self._above - fine(change), 0), max(self._below + fine(change), 0)

    def follow(self, moved: FineCharge, dt_ms: int) -> None:
        error = self._error()
        self._above, self._below = self._after(self._above, 1, error, dt_ms), self._after(self._below, -1, error, dt_ms)
        if dt_ms > tau_ms(RC_2_MIN):  # what one lone reading seems to have moved may be the drop of a passing load
            self._above = min(self._above + abs(moved), max(self._behind_load(1), self._above))
            self._below = min(self._below + max(moved, 0), max(self._behind_load(-1), self._below))

    def _error(self) -> Volts:
        """Of the OCV that lies behind the measured voltage."""
        model = self._model
        drop = min(abs(model.lowest - model.tables.ocv(self._tracker.soc)), WHOLE)
        is_lifted = model.rate(RC_2_MIN) > table.CLEAR_LOAD
        drop_error = hypot(table.LIFT_ERROR if is_lifted else table.DROP_ERROR, self._tracker.resistance - UNITY)
        at_rest = of(table.HYSTERESIS_ERROR, model.circuit.hysteresis)
        return hypot(hypot(self.sensor_error, at_rest), of(drop_error, drop))

    def _reach(self, side: int, error: Volts) -> FineCharge:
        """From the estimate to the SOC whose OCV differs by `error`, upward if `side` is 1 and downward if it is -1."""
        tables, soc = self._model.tables, self._tracker.soc
        return fine(clamp(side * (tables.soc_at(tables.ocv(soc) + side * error) - soc), 0, WHOLE))

    def _resistance(self) -> Volts:
        return of(self._tracker.resistance, self._model.circuit.resistance_from(NOW) + self._model.circuit.transfer) + 1

    def _shift(self) -> Soc:
        """Of the electrodes' surface, at 1C."""
        diffusion = 0
        for branch in range(RC_16_S, BRANCHES):
            diffusion += self._model.circuit.diffusions[branch]
        return min(shift_by(diffusion, self._tracker.resistance), WHOLE)

    def _behind_load(self, side: int) -> FineCharge:
        """A load hides charge, so its `side` is 1; a charger feigns it."""
        rate = (
            table.UNSEEN_LOAD if side > 0 else min(table.UNSEEN_LOAD, table.UNSEEN_LIFT * UNITY // self._resistance())
        )
        reach = self._reach(side, self._error() + of(rate, self._resistance())) + fine(of(rate, self._shift()))
        return min(reach, self._reach(side, WHOLE))

    def _after(self, edge: FineCharge, side: int, error: Volts, dt_ms: int) -> FineCharge:
        """The part of `error` that the edge has not yet explained drives a current through the cell's resistance."""
        tables, soc = self._model.tables, self._tracker.soc
        gap, there = self._reach(side, error) - edge, soc + side * coarse(edge)
        unexplained = abs(error - side * (tables.ocv(there) - tables.ocv(soc)))
        resistance = self._resistance() + times(tables.slope(there, 0), fine(self._shift()))
        pull = times(ratio(unexplained, FASTEST_C * resistance), ratio(dt_ms, FASTEST_MS))
        if dt_ms > FASTEST_MS:
            pull = min(pull, fine(WHOLE) // (dt_ms // FASTEST_MS)) * (dt_ms // FASTEST_MS)
        return edge + times(gap, ratio(pull, pull + abs(gap) + 1))

    def keep(self, record: Bytes) -> None:
        self._above, self._below = kept(record, self._above), kept(record, self._below)
