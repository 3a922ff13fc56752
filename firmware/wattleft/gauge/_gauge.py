"""One step of the whole chain: check, count, observe, walk, limit."""

from array import array

from wattleft._shim import TYPE_CHECKING, const, micropython, ptr32
from wattleft.gauge._checks import BAD_TIME, check_pack, faults_of, whole
from wattleft.gauge._display import follow, wake_display
from wattleft.gauge._energy import account, interrupt, prepare_energy, seed_window
from wattleft.gauge._limiter import prepare_limiter, update_limits, zero_limits
from wattleft.gauge._load import prepare_load, refresh_load, state_load, unstate_load
from wattleft.gauge._meter import count, fine_rate, prepare_meter, watch_idle
from wattleft.gauge._model import ocv
from wattleft.gauge._observer import observe, prepare_observer
from wattleft.gauge._pack import survey
from wattleft.gauge._results import Results
from wattleft.gauge._saved import from_bytes, to_bytes
from wattleft.gauge._state import new_state
from wattleft.gauge._waking import tell_soc, wake
from wattleft.gauge._walk import begin_walk, prepare_walk, walk_on, warm

if TYPE_CHECKING:
    from typing import Any

# Constants of other modules. `make format` writes this block.
_SERIES = const(103)
_CAPACITY_MAH = const(104)
_LOWEST_MV = const(107)
_TEMPERATURE_DC = const(110)
_GAP_MS = const(1800000)
_RECOVERY_MS = const(1 << 13)
_LOAD = const(79)
_ISOLATED = const(97)
_QUIET_MS = const(100)
_QUIET_PEAK = const(335544)
_STILL = const(1 << 29)
_MEAN_LAG = const(3)
_AT_REST = const(1 << 15)
_SETTLING_MS = const(129)
_KNOWN = const(130)
_RESUMING = const(131)
_CELL_WORDS = const(29)
_WEAKEST_SOC = const(112)
_AVAILABLE_SOC = const(116)
_GAUGE_BLOCK = const(298)
_CELLS = const(300)
_BIAS = const(1 << 29)
_RISE_NOW = const(170)
_WALKING = const(176)

# State
_PATIENCE_MS = const(_GAUGE_BLOCK)  # a longer step is a sleep: _GAP_MS, less the time lost to bad readings
_DISPLAY = const(_PATIENCE_MS + 1)  # Q24; -1 until it is known
_GAUGE_END = const(_DISPLAY + 1)

_SLOW_STEP_MS = const(2048)
_DRAWING = const(_AT_REST - 4)
_NEARLY_FULL = const(15_900)  # 97 % of the available SOC


class Gauge(Results):
    """A pack of `series` groups of `parallel` cells. `cell` is a module written by `wattleft export`."""

    def __init__(self, cell: "Any", series: int = 1, parallel: int = 1, soc_bp: "int | None" = None) -> None:
        check_pack(cell, series, parallel, soc_bp)
        self.ready = False  # until the first good step, results mean nothing
        self.faults = 0
        self._cell, self._model, self._parallel = cell, cell._MODEL, parallel
        s = self._state = new_state(cell, series, parallel, _CELLS + series * _CELL_WORDS)
        s[_TEMPERATURE_DC], s[_DISPLAY] = _AT_REST + 250, -1
        prepare_meter(s)
        prepare_observer(s, cell._MODEL)
        prepare_limiter(s, cell)
        prepare_walk(s, cell)
        prepare_load(s)
        prepare_energy(s, cell)
        if soc_bp is not None:
            tell_soc(s, (soc_bp << 12) // 625)
        survey(s, 0, 0)

    def step(self, cell_mv: array, current_ma: int, temperature_dc: int, dt_ms: int) -> int:
        """Take in the readings at the end of `dt_ms`. Returns 0, or the BAD_ bits of those that are impossible.

        A flagged step changes no estimate. After a bad sensor reading the limits are 0.
        """
        # One more local, and MicroPython would search the heap for this call's frame.
        self.faults = faults_of(self._state, cell_mv, current_ma, temperature_dc, dt_ms)
        if self.faults:
            self._refuse(dt_ms)
        elif dt_ms > self._state[_PATIENCE_MS]:
            self._wake(cell_mv, current_ma, temperature_dc)
        else:
            self._advance(cell_mv, current_ma, temperature_dc, dt_ms)
        return self.faults

    def _refuse(self, dt_ms: int) -> None:
        s = self._state
        if dt_ms > 0:  # the next good current is the best guess for this time too
            s[_PATIENCE_MS] -= min(dt_ms, s[_PATIENCE_MS])
        if self.faults != BAD_TIME:
            zero_limits(s)

    def _wake(self, cell_mv: array, current_ma: int, temperature_dc: int) -> None:
        s, model = self._state, self._model
        s[_TEMPERATURE_DC], s[_PATIENCE_MS], s[_RISE_NOW] = _AT_REST + temperature_dc, _GAP_MS, 0
        wake(s, model, cell_mv, fine_rate(current_ma, s[_CAPACITY_MAH]))
        # A board that only ever sleeps long must still be corrected. Under load it has to settle first, as at a boot.
        if self.ready and not s[_SETTLING_MS]:
            observe(s, model, cell_mv, _GAP_MS)
        survey(s, 0, 0)
        if s[_AVAILABLE_SOC] < _NEARLY_FULL:
            interrupt(s)
        _walk_all(s, model)
        wake_display(s)
        update_limits(s, model, _RECOVERY_MS)
        self.ready = True

    @micropython.viper
    def _advance(self, cell_mv: object, current_ma: int, temperature_dc: int, step_ms: int) -> object:
        state = self._state
        model = self._model
        s = ptr32(state)
        dt_ms = step_ms + _GAP_MS - s[_PATIENCE_MS]
        s[_PATIENCE_MS] = _GAP_MS
        s[_TEMPERATURE_DC] = temperature_dc + _AT_REST

        measured = int(fine_rate(current_ma, s[_CAPACITY_MAH]))
        moved = count(state, measured, dt_ms)
        if not -_QUIET_PEAK < measured < _QUIET_PEAK:
            s[_QUIET_MS] = 0
        elif s[_QUIET_MS] != _STILL:
            watch_idle(state, dt_ms)
        survey(state, moved, dt_ms)
        observe(state, model, cell_mv, dt_ms)
        if dt_ms > _SLOW_STEP_MS:  # otherwise the correction can wait for the next step to show
            survey(state, 0, 0)
        account(state, moved, dt_ms)

        loss = (s[_LOWEST_MV] << 4) - int(ocv(model, s[_WEAKEST_SOC] - _BIAS))
        warm(state, _RISE_NOW, s[_LOAD] - _AT_REST, loss, dt_ms)  # how much of the temperature is the cell's own doing
        drawing = s[_LOAD] < _DRAWING or (s[_LOAD + 2] < _DRAWING and s[_LOAD + _MEAN_LAG] < _DRAWING)
        pieces = dt_ms >> 10 if drawing and dt_ms > _SLOW_STEP_MS else 1  # about one a second, so that no step is slow
        if s[_WALKING] == 0:
            _start_walk(state, model)
            pieces -= 1
        while pieces and s[_WALKING]:
            walk_on(state, model)
            pieces -= 1

        follow(state, moved, dt_ms, drawing)
        update_limits(state, model, step_ms)

    def set_isolated(self, isolated: bool) -> None:
        """Say whether the switches are open. While they are, nothing is counted and the sensor's offset is learned."""
        self._state[_ISOLATED] = 1 if isolated else 0

    def expect_load(self, mean_ma: "int | None", peak_ma: "int | None" = None) -> None:
        """Give energy and time to empty for a discharge of `mean_ma`, with 10 s peaks of `peak_ma`; both positive.

        None goes back to the load seen lately. This call walks the whole model, which takes a few steps' time.
        """
        s = self._state
        if mean_ma is None:
            unstate_load(s)
        else:
            capacity_mah = s[_CAPACITY_MAH]
            whole("mean_ma", mean_ma, 1, 30 * capacity_mah)
            peak_ma = mean_ma if peak_ma is None else peak_ma
            whole("peak_ma", peak_ma, mean_ma, 30 * capacity_mah)
            mean, peak = fine_rate(mean_ma, capacity_mah) >> 14, fine_rate(peak_ma, capacity_mah) >> 14
            state_load(s, max(mean, 2), max(peak, 2))
        if self.ready:
            _walk_all(s, self._model)

    def _identity(self) -> tuple:
        return self._state[_SERIES], self._parallel, self._cell.CHECKSUM

    def save(self) -> bytes:
        """SOC, all that was learned, and the counters."""
        if not self._state[_KNOWN]:
            raise ValueError("There is nothing to save before the first good step.")
        return to_bytes(self._state, self._identity())

    def restore(self, data: bytes, recent: bool = True) -> None:
        """Go on from `save`, before the first step. That step drops the SOC if the voltage contradicts it.

        If the pack may have been used since, `recent` is False: the SOC then comes from the voltage alone.
        Raises ValueError, and changes nothing, if `data` is damaged or from another cell profile or pack.
        """
        if self.ready:
            raise ValueError("restore must come before the first step.")
        s = self._state
        from_bytes(s, self._identity(), data)
        s[_KNOWN] = s[_RESUMING] = 1 if recent else 0
        if not recent:
            s[_DISPLAY] = -1
        survey(s, 0, 0)


def _start_walk(s: array, model: array) -> None:
    seed_window(s, model)
    refresh_load(s)
    begin_walk(s)


def _walk_all(s: array, model: array) -> None:
    for _ in range(3):  # a walk that starts below the cut-off only learns that it is higher
        _start_walk(s, model)
        while s[_WALKING]:
            walk_on(s, model)
        survey(s, 0, 0)
        if s[_AVAILABLE_SOC]:
            break
    seed_window(s, model)
