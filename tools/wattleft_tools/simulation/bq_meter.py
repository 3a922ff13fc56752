"""What a BQ76952 measures, and when. Plain MicroPython.

Sources: TI's datasheet SLUSE13B (voltage measurement schedule), manual SLUUBY2B, and application note SLUAAQ5.
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from wattleft_tools.simulation.bq_memory import Memory

# In the order of their settings from 0x92FA, and of their readings from 0x6A
PINS = ("CFETOFF", "DFETOFF", "ALERT", "TS1", "TS2", "TS3", "HDQ", "DCHG", "DDSG")
_CELL_THERMISTOR, _REPORTED_THERMISTOR, _FET_THERMISTOR = 0x07, 0x0B, 0x0F
_SLOT_MS = 3  # of one voltage, and of one CC2 current
_CC1_MS = 250
_OPEN_DC = -700  # a pull-up with nothing on it
_CHECK_MV = 375  # the open-wire check draws 55 uA for 3 ms from a pin's two 220 nF filter capacitors


class Meter:
    """`inputs` has a bit for each input that has a cell. `cell_mv` is the mean voltage at the pins."""

    def __init__(self, bench: "Any", memory: "Memory", inputs: int) -> None:
        self.cell_mv = array("i", bench.cell_mv)
        self.cc1_ma = 0
        self.pin_dc = array("i", [0] * len(PINS))
        self.coldest_dc = self.hottest_dc = self.fet_dc = 250
        self._bench, self._memory, self._inputs = bench, memory, inputs
        self._window_ms = self._window_ma_ms = self._check_ms = 0
        self._held_mv: int | None = None
        self._loop_ms = 18 * _SLOT_MS

    def restart(self) -> None:
        """A loop has 18 slots, and one more for each of up to three pins that it measures."""
        self._loop_ms = _SLOT_MS * (18 + min(sum(self._memory[0x92FA + k] & 3 == 3 for k in range(len(PINS))), 3))
        self.cc1_ma = self._window_ms = self._window_ma_ms = 0

    def tick(self, dt_ms: int) -> None:
        if self._bench.is_frozen:
            return
        self._integrate(dt_ms)
        self._follow_cells(dt_ms)
        self._follow_thermistors()

    def _integrate(self, dt_ms: int) -> None:
        """CC1 is the mean of each 250 ms, and is ready at their end."""
        bench = self._bench
        start_ms = bench.elapsed_ms - dt_ms
        while dt_ms:
            part_ms = min(dt_ms, _CC1_MS - self._window_ms)
            self._window_ma_ms += self._sensed_ma(start_ms, start_ms + part_ms) * part_ms
            self._window_ms += part_ms
            start_ms, dt_ms = start_ms + part_ms, dt_ms - part_ms
            if self._window_ms == _CC1_MS:
                self.cc1_ma = (self._window_ma_ms + _CC1_MS // 2) // _CC1_MS
                self._window_ms = self._window_ma_ms = 0

    def _sensed_ma(self, start_ms: int, end_ms: int) -> int:
        bench = self._bench
        return bench.sensed_ma(bench.current_ma + bench.offset_ma + bench.ripple(bench.ripple_ma, start_ms, end_ms))

    def cc2_ma(self) -> int:
        """CC2 is the mean of the last slot."""
        end_ms = self._bench.elapsed_ms // _SLOT_MS * _SLOT_MS
        return self._sensed_ma(end_ms - _SLOT_MS, end_ms)

    def _follow_cells(self, dt_ms: int) -> None:
        """Behind a broken wire a pin keeps its voltage, until the open-wire check drains it."""
        bench, cell_mv, cell = self._bench, self.cell_mv, self._bench.open_wire
        for k in range(len(cell_mv)):
            cell_mv[k] = bench.cell_mv[k]
        if cell < 0:
            self._held_mv = None
            return
        held_mv = cell_mv[cell] if self._held_mv is None else self._held_mv
        self._check_ms += dt_ms
        if 0 < 1000 * self._memory[0x9314] <= self._check_ms:
            self._check_ms, held_mv = 0, max(held_mv - _CHECK_MV, -200)
        if cell + 1 < len(cell_mv):
            cell_mv[cell + 1] = min(cell_mv[cell + 1] + cell_mv[cell] - held_mv, 5500)
        cell_mv[cell] = self._held_mv = held_mv

    def _follow_thermistors(self) -> None:
        self.coldest_dc, self.hottest_dc, self.fet_dc = 2000, _OPEN_DC, _OPEN_DC
        for k in range(len(PINS)):
            use = self._memory[0x92FA + k]
            if not _CELL_THERMISTOR <= use <= _FET_THERMISTOR:
                self.pin_dc[k] = -2732
                continue
            found_dc = self._bench.thermistor_dc(PINS[k])
            self.pin_dc[k] = found_dc = _OPEN_DC if found_dc is None else found_dc
            if use == _FET_THERMISTOR:
                self.fet_dc = max(self.fet_dc, found_dc)
            elif use != _REPORTED_THERMISTOR:
                self.coldest_dc, self.hottest_dc = min(self.coldest_dc, found_dc), max(self.hottest_dc, found_dc)

    def put_cells(self, registers: bytearray) -> None:
        """Each input has its own slot of the loop, and so its own part of a ripple."""
        bench, cell = self._bench, 0
        for k in range(16):
            mv = 3
            if self._inputs >> k & 1:
                mv, cell = self.cell_mv[cell], cell + 1
                if bench.ripple_mv:
                    end_ms = bench.elapsed_ms - (bench.elapsed_ms - _SLOT_MS * (k + 1)) % self._loop_ms
                    mv += bench.ripple(bench.ripple_mv, end_ms - _SLOT_MS, end_ms)
            registers[0x14 + 2 * k], registers[0x15 + 2 * k] = mv & 0xFF, mv >> 8 & 0xFF

    def stack_mv(self) -> int:
        top_open = self._bench.open_wire == len(self.cell_mv) - 1
        return sum(self.cell_mv if top_open else self._bench.cell_mv)

    def terminal_mv(self) -> int:
        """At the PACK and LD pins."""
        return self.stack_mv() if self._bench.terminal_mv is None else self._bench.terminal_mv
