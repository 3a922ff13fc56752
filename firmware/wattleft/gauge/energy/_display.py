"""The percentage to show a rider. It follows the available SOC without a jump, and seldom upward in a discharge."""

from wattleft._shim import Bytes, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import clamp, fine, of, ratio
from wattleft.gauge._record import kept
from wattleft.gauge._units import ONE, WHOLE, Charge, FineCharge, Share, Soc, Volts
from wattleft.gauge.model._circuit import RC_2_S, RC_16_S
from wattleft.gauge.model._model import Model
from wattleft.gauge.soc._pack import Pack

_POINT = ONE // 100
_STALE = fine(tuning.DISPLAY_STALE)


@part
class Charger:
    """One that is set below the top has done all that it will when it holds a voltage and its current dies away.

    A fading sun also lowers the current, but then the voltage moves, or lies on a plateau where none can be held.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._volts: Volts = 0  # of the mean cell, smoothed; 0 while nothing charges
        self._held_volts = self._held_rate = 0  # when the hold began
        self._stopped_volts = self._last_rate = 0  # at the end of the last charge; and in the last step

    def is_done(self, soc: Soc) -> bool:
        model, rate = self._model, self._model.rate(RC_16_S)
        if not self._volts and (rate < tuning.LOADED or soc < WHOLE - 2 * tuning.KNEE_SOC):
            return False
        if rate < tuning.IDLE or model.rate(RC_2_S) < self._last_rate // 4:  # it has stopped
            # One that holds no voltage is done if it stops near the top, where it did the last time.
            is_same = abs(self._volts - self._stopped_volts) < tuning.SAME_VOLTS and soc > WHOLE - tuning.KNEE_SOC
            self._stopped_volts, self._volts = self._volts or self._stopped_volts, 0
            return (is_same or self._last_rate < min(2 * tuning.TAPER, self._held_rate // 2)) and self._could_hold()
        self._volts, self._last_rate = model.branches.lagged(RC_16_S, self._volts or model.mean, model.mean), rate
        steady = tuning.VOLTAGE_ERROR + of(self._held_rate - rate, tuning.SAME_VOLTS)  # the cables drop some
        if abs(self._volts - self._held_volts) > steady:
            self._held_volts, self._held_rate = self._volts, rate
        return rate < min(tuning.TAPER, self._held_rate // 3) and self._could_hold()

    def _could_hold(self) -> bool:
        soc = self._model.tables.soc_at(self._held_volts - tuning.END_MARGIN) - tuning.SLEPT_SOC
        return self._held_rate > tuning.LOADED and self._model.tables.slope(soc, 0) > tuning.SLOPED

    def keep(self, record: Bytes) -> None:
        self._volts, self._held_volts = kept(record, self._volts, 3), kept(record, self._held_volts, 3)
        self._stopped_volts = kept(record, self._stopped_volts, 3)
        self._held_rate, self._last_rate = kept(record, self._held_rate, 2), kept(record, self._last_rate, 2)


@part
class Display:
    def __init__(self, model: Model, pack: Pack) -> None:
        self._model, self._pack = model, pack
        self._charger = Charger(model)
        self.shown: Share = -ONE  # until it is known
        self._spare: Charge = 0  # the room that this charger leaves unfilled, and some for the SOC to settle by
        self._low_ms = 0  # for which it has shown far too little

    def _goal(self) -> Share:
        pack = self._pack
        if not self._spare or pack.available <= 0:
            return pack.available_soc
        self._spare = clamp(pack.room + tuning.SLEPT_SOC, 0, self._spare)
        return ratio(pack.available, pack.available + pack.room - self._spare)

    def follow(self, moved: FineCharge, is_full: bool, is_drawn: bool, dt_ms: int) -> None:
        model = self._model
        if self._charger.is_done(self._pack.fullest_soc) or is_full:
            self._spare = 0 if is_full else max(self._pack.room, 0) + tuning.SLEPT_SOC
        is_at_cutoff = is_drawn and model.lowest <= model.v_min + tuning.SIGMAS * tuning.VOLTAGE_ERROR
        goal = 0 if is_at_cutoff else ONE if is_full else self._goal()
        # As when a cold cell has warmed. Near empty less is enough: a device that obeys 0 % would stay dead.
        far = 0 if self._low_ms >= tuning.DISPLAY_LOW_MS else min(_STALE + self.shown, 3 * _STALE) // 5
        self._low_ms = min(self._low_ms + dt_ms, tuning.DISPLAY_LOW_MS) if goal - self.shown > far else 0
        # It moves by a few times the charge, and a point in DISPLAY_MS besides.
        reach = _POINT // tuning.DISPLAY_MS * min(dt_ms, tuning.DISPLAY_MS)
        if not 0 < goal < ONE:  # a point a second, once the pack is empty or full
            reach = _POINT // 1000 * min(dt_ms, 1000)
        rise = 0 if is_drawn and self._low_ms < tuning.DISPLAY_LOW_MS else reach + 2 * max(moved, 0)
        self.shown += clamp(goal - self.shown, 4 * clamp(moved, -ONE // 4, 0) - reach, rise)

    def wake(self) -> None:
        gap = self._goal() - self.shown
        is_stale = self.shown < 0 or abs(gap) > _STALE
        self.shown += gap if is_stale else clamp(gap, -_STALE // 4, 0 if gap < _POINT else _POINT)

    def forget(self) -> None:
        self.shown = -ONE

    def keep(self, record: Bytes) -> None:
        self.shown = kept(record, self.shown, 4, 4)
        self._charger.keep(record)
        self._spare, self._low_ms = kept(record, self._spare, 3), kept(record, self._low_ms, 3)
