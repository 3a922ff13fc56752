"""What a caller sees of the gauge. _chain.py has the step itself."""

from array import array

from wattleft._shim import TYPE_CHECKING, Anything, seldom, shortcut
from wattleft.gauge._chain import Chain
from wattleft.gauge._record import BLANK, record_of
from wattleft.gauge._results import Results
from wattleft.gauge._saved import from_bytes, to_bytes
from wattleft.gauge._units import WHOLE
from wattleft.gauge.checks._readings import HUGE, MOST_C, as_whole, check_pack, check_whole, copy_voltages
from wattleft.gauge.soc._counter import fine_rate

if TYPE_CHECKING:
    from collections.abc import Sequence


class Gauge(Results):
    """`series` groups of `parallel` cells of an exported `cell`. With `voltage_only` it is a `VoltageGauge`.

    `soc_bp` is the SOC to start from, if it is known. The first step keeps it unless the voltage contradicts it.
    """

    def __new__(cls, *given: Anything, **named: Anything) -> Anything:
        if named.pop("voltage_only", False):
            from wattleft.gauge.voltage_only import VoltageGauge

            return VoltageGauge(*given, **named)
        return object.__new__(cls)

    @seldom
    def __init__(
        self,
        cell: Anything,
        series: int = 1,
        parallel: int = 1,
        soc_bp: "int | None" = None,
        *,
        voltage_only: bool = False,
    ) -> None:
        check_pack(cell, series, parallel, soc_bp)
        self._identity, self._cell_mv = (series, parallel, cell.CHECKSUM), array("i", bytes(4 * series))
        self._chain = Chain(cell, series, parallel)
        if soc_bp is not None:
            self._chain.tell(soc_bp * WHOLE // 10_000)
        self._chain.survey()

    @shortcut(Chain.step)
    def step(self, cell_mv: "Sequence[int]", current_ma: int, temperature_dc: int, dt_ms: int) -> int:
        """Take in the readings at the end of `dt_ms`. Returns 0, or the BAD_ bits of those that are impossible.

        It goes on with the readings that are good. After a bad sensor reading the limits are 0. `cell_mv` is any
        sequence of whole numbers. An array("i") is the quickest, and neither that nor an array("H") allocates.
        """
        copy_voltages(cell_mv, self._cell_mv)
        current_ma, temperature_dc = as_whole("current_ma", current_ma), as_whole("temperature_dc", temperature_dc)
        return self._chain.step(self._cell_mv, current_ma, temperature_dc, as_whole("dt_ms", dt_ms))

    def set_isolated(self, isolated: bool) -> None:
        """Say whether the switches are open. While they are, nothing is counted and the sensor's offset is learned."""
        self._chain.counter.set_isolated(bool(isolated))

    def allow_for(self, uncounted_mah: int) -> None:
        """Say that up to this much may have flowed unmeasured, either way. The bound widens until the voltage tells.

        Give it in lots of about 0.1 % of the capacity. Over 2 % at once means that a real load was missed, and the
        voltage then corrects nothing for 400 s.
        """
        check_whole("uncounted_mah", uncounted_mah, 0, HUGE)
        self._chain.allow_for(uncounted_mah)

    def expect_load(self, mean_ma: "int | None", peak_ma: "int | None" = None) -> None:
        """Give energy and time to empty for a discharge of `mean_ma`, with 10 s peaks of `peak_ma`; both positive.

        Each may be up to 30C. None goes back to the load seen lately. This call predicts a whole discharge, which takes
        a few steps' time.
        """
        capacity_mah, mean, peak = self._chain.model.capacity_mah, 0, 0
        if mean_ma is not None:
            check_whole("mean_ma", mean_ma, 1, MOST_C * capacity_mah)
            peak_ma = mean_ma if peak_ma is None else peak_ma
            check_whole("peak_ma", peak_ma, mean_ma, MOST_C * capacity_mah)
            mean, peak = fine_rate(mean_ma, capacity_mah), fine_rate(peak_ma, capacity_mah)
        self._chain.loads.state(mean, peak)
        if self.ready:
            self._chain.predict_all()

    def forget(self) -> None:
        """Drop all that was learned, the doubts and the count of cycles: for new cells, or wiring that was mended."""
        self._chain.forget(record_of(0, BLANK))
        if self.ready:
            self._chain.predict_all()

    def save(self) -> bytes:
        """SOC, all that was learned, and the counters. Raises ValueError while the gauge knows no SOC."""
        if not (self.ready or self._chain.start_up.knows_soc):
            raise ValueError("There is nothing to save before the first good step.")
        return to_bytes(self._chain, self._identity)

    @seldom
    def restore(self, data: bytes, recent: bool = True) -> None:
        """Go on from `save`, before the first step. That step drops the SOC if the voltage contradicts it.

        Give that step the time since `save`.
        If the pack may have been used since, `recent` is False: the SOC then comes from the voltage alone.
        Under another profile of much the same cells, the SOC and the cycles stay and their ageing is learned anew.
        Raises ValueError, and changes nothing, if `data` is damaged or from another kind of cell or pack.
        """
        if self.ready:
            raise ValueError("restore must come before the first step.")
        from_bytes(self._chain, self._identity, data)
        self._chain.restore(bool(recent))
        if not recent:
            self._chain.display.forget()
