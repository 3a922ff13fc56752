"""What a caller sees of the gauge. _chain.py has the step itself."""

from array import array

from wattleft._shim import TYPE_CHECKING, const, seldom, shortcut
from wattleft.gauge._chain import Chain
from wattleft.gauge._display import UNKNOWN
from wattleft.gauge._meter import fine_rate
from wattleft.gauge._readings import MOST_C, check_pack, check_series, check_whole
from wattleft.gauge._record import BLANK, record_of
from wattleft.gauge._results import Results
from wattleft.gauge._saved import from_bytes, to_bytes

if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

_HUGE = const((1 << 30) - 1)
_LEAST_RATE = const(2)


def _whole(name: str, value: "Any") -> int:
    """Machine code would wrap a huge reading, perhaps into a possible one."""
    if type(value) is not int:
        try:
            value = int(value | 0)
        except TypeError:
            raise TypeError("%s must be a whole number, not %r." % (name, value))
    return value if -_HUGE < value < _HUGE else _HUGE if value > 0 else -_HUGE


def _copy(cell_mv: "Sequence[int]", into: array) -> None:
    check_series(cell_mv, len(into))
    try:
        for cell in range(len(into)):
            mv = cell_mv[cell]
            into[cell] = mv if 0 < mv < _HUGE else _whole("Each of cell_mv", mv)
    except TypeError:
        _whole("Each of cell_mv", cell_mv[cell])
        raise


class Gauge(Results):
    """A pack of `series` groups of `parallel` cells. `cell` is a module written by `wattleft export`."""

    @seldom
    def __init__(self, cell: "Any", series: int = 1, parallel: int = 1, soc_bp: "int | None" = None) -> None:
        check_pack(cell, series, parallel, soc_bp)
        self._identity, self._cell_mv = (series, parallel, cell.CHECKSUM), array("i", bytes(4 * series))
        self._chain = Chain(cell, series, parallel)
        if soc_bp is not None:
            self._chain.waking.tell((soc_bp << 12) // 625)
        self._chain.survey()

    @shortcut(Chain.step)
    def step(self, cell_mv: "Sequence[int]", current_ma: int, temperature_dc: int, dt_ms: int) -> int:
        """Take in the readings at the end of `dt_ms`. Returns 0, or the BAD_ bits of those that are impossible.

        A flagged step changes no estimate. After a bad sensor reading the limits are 0.
        """
        _copy(cell_mv, self._cell_mv)
        current_ma, temperature_dc = _whole("current_ma", current_ma), _whole("temperature_dc", temperature_dc)
        return self._chain.step(self._cell_mv, current_ma, temperature_dc, _whole("dt_ms", dt_ms))

    def set_isolated(self, isolated: bool) -> None:
        """Say whether the switches are open. While they are, nothing is counted and the sensor's offset is learned."""
        self._chain.meter.set_isolated(bool(isolated))

    def allow_for(self, uncounted_mah: int) -> None:
        """Say that up to this much may have flowed unmeasured, either way. The bound widens until the voltage tells."""
        check_whole("uncounted_mah", uncounted_mah, 0, _HUGE)
        capacity_mah = self._chain.ratings.capacity_mah
        self._chain.allow_for(fine_rate(min(uncounted_mah, capacity_mah), capacity_mah) << 4)

    def expect_load(self, mean_ma: "int | None", peak_ma: "int | None" = None) -> None:
        """Give energy and time to empty for a discharge of `mean_ma`, with 10 s peaks of `peak_ma`; both positive.

        None goes back to the load seen lately. This call walks the whole model, which takes a few steps' time.
        """
        if mean_ma is None:
            self._chain.demand.state(0, 0)
            self._chain.forecast.state(0)
        else:
            capacity_mah = self._chain.ratings.capacity_mah
            check_whole("mean_ma", mean_ma, 1, MOST_C * capacity_mah)
            peak_ma = mean_ma if peak_ma is None else peak_ma
            check_whole("peak_ma", peak_ma, mean_ma, MOST_C * capacity_mah)
            self._chain.forecast.state(fine_rate(mean_ma, capacity_mah))
            mean, peak = fine_rate(mean_ma, capacity_mah) >> 14, fine_rate(peak_ma, capacity_mah) >> 14
            self._chain.demand.state(max(mean, _LEAST_RATE), max(peak, _LEAST_RATE))
        if self.ready:
            self._chain.walk_all()

    def forget(self) -> None:
        """Drop all that was learned, the doubts and the count of cycles: for new cells, or wiring that was mended."""
        self._chain.forget(record_of(0, BLANK))
        self._chain.survey()
        if self.ready:
            self._chain.walk_all()

    def save(self) -> bytes:
        """SOC, all that was learned, and the counters."""
        if not (self.ready or self._chain.waking.knows_soc):
            raise ValueError("There is nothing to save before the first good step.")
        return to_bytes(self._chain, self._identity)

    @seldom
    def restore(self, data: bytes, recent: bool = True) -> None:
        """Go on from `save`, before the first step. That step drops the SOC if the voltage contradicts it.

        If the pack may have been used since, `recent` is False: the SOC then comes from the voltage alone.
        Under another profile of much the same cells, the SOC and the cycles stay and their ageing is learned anew.
        Raises ValueError, and changes nothing, if `data` is damaged or from another kind of cell or pack.
        """
        if self.ready:
            raise ValueError("restore must come before the first step.")
        from_bytes(self._chain, self._identity, data)
        self._chain.restore(bool(recent))
        if not recent:
            self._chain.display.restore(UNKNOWN)
        self._chain.survey()
