"""A BQ76952's own protections, and its four FET drivers. Plain MicroPython.

Sources: TI's manual SLUUBY2B, chapter 5, and threads of TI's forum E2E.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from wattleft_tools.simulation.bq_memory import Memory
    from wattleft_tools.simulation.bq_meter import Meter

CHG, PCHG, DSG, PDSG = 1, 2, 4, 8  # as in FET Status
_DSG_OFF, _PDSG_OFF, _CHG_OFF, _PCHG_OFF = 1, 2, 4, 8  # as in FET_CONTROL
_SERIES_FETS, _PREDISCHARGE = 0x01, 0x10  # FET Options
_DECIDES_MS = 250  # a FET opens at once, and closes only at the chip's next decision
_SHORT_MV = (10, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500)
_SHORT, _SILENCE = 0x80, 0x02

# The safety status register, the bit there, and the address of the level
_PROTECTIONS = (
    (0, 0x04, 0x9275), (0, 0x08, 0x9278), (0, 0x10, 0x9280), (0, 0x20, 0x9282), (0, _SHORT, 0x9286),
    (1, 0x01, 0x92A6), (1, 0x02, 0x92A9), (1, 0x10, 0x929A), (1, 0x20, 0x929D), (1, 0x80, 0x92A0),
)  # fmt: skip
_CUV, _COV, _OCC, _OCD, _SCD, _UTC, _UTD, _OTC, _OTD, _OTF = range(10)


class Guard:
    """`fets` are the drivers that are on, and `host_off` is the byte of FET_CONTROL."""

    def __init__(self, bench: "Any", memory: "Memory", meter: "Meter", shunt_uohm: int) -> None:
        self.faults = bytearray(3)
        self._bench, self._memory, self._meter, self._shunt_uohm = bench, memory, meter, shunt_uohm
        self._changing_ms = [0] * len(_PROTECTIONS)
        self.reset()

    def reset(self) -> None:
        self.faults[:] = bytes(3)
        self.fets = self.host_off = self._silent_ms = self._decided_ms = self._predischarge_ms = 0
        self.enabled = self._trickling = False

    def heard(self) -> None:
        """Any valid transfer, a read too, ends the host watchdog's fault."""
        self._silent_ms = self.faults[2] = 0

    def tick(self, dt_ms: int) -> None:
        memory = self._memory
        self._silent_ms += dt_ms
        if 0 < 1000 * memory.word(0x92B2) < self._silent_ms:
            self.faults[2] = memory[0x9263] & _SILENCE
        for k in range(len(_PROTECTIONS)):
            status, bit, level = _PROTECTIONS[k]
            tripped = bool(self.faults[status] & bit)
            if memory[0x9261 + status] & bit and self._broken(k, level, tripped) != tripped:
                self._changing_ms[k] += dt_ms
                if self._changing_ms[k] < self._delay_ms(k, level, tripped):
                    continue
                self.faults[status] ^= bit
            self._changing_ms[k] = 0
        self._decided_ms += dt_ms
        self._predischarge_ms = self._predischarge_ms + dt_ms if self.fets & PDSG else 0
        self.drive(self._decided_ms >= _DECIDES_MS)
        self._decided_ms %= _DECIDES_MS

    def _delay_ms(self, protection: int, level: int, tripped: bool) -> int:
        if tripped:
            return 1000 * self._memory[0x9294 if protection == _SCD else 0x92AF]
        if protection > _SCD:
            return 2000
        return (2 + (self._memory.word(level + 1) if protection <= _COV else self._memory[level + 1])) * 33 // 10

    def _broken(self, protection: int, level: int, tripped: bool) -> bool:
        bench, memory, meter = self._bench, self._memory, self._meter
        if protection == _CUV:
            return min(meter.cell_mv) * 10 < (memory[level] + memory[0x927B] * tripped) * 506
        if protection == _COV:
            return max(meter.cell_mv) * 10 > (memory[level] - memory[0x927C] * tripped) * 506
        if protection == _SCD:  # `cuts` trips it, and time alone ends it
            return False
        if protection > _SCD:
            found_dc = (
                meter.fet_dc if protection == _OTF else meter.coldest_dc if protection < _OTC else meter.hottest_dc
            )
            level_dc = memory.celsius_dc(level + 2 * tripped)
            return found_dc <= level_dc if protection < _OTC else found_dc >= level_dc
        if not tripped:  # a comparator starts its delay anew in each trough of a ripple
            trough_ma = bench.sensed_ma(bench.current_ma) * (1 if protection == _OCC else -1) - abs(bench.ripple_ma)
            return trough_ma * (self._shunt_uohm // 10) // 100 > 2000 * memory[level]
        if protection == _OCD:  # as it powers up, this waits for a charge (E2E 1304741)
            return meter.cc1_ma < memory.word(0x928D)
        unplugged = meter.terminal_mv() <= meter.stack_mv() - 10 * memory.word(0x92B0)
        return meter.cc1_ma > memory.word(0x9288) and not unplugged

    def short_circuit(self) -> "tuple[int, int] | None":
        """The level in mA and the delay in us, if that protection is on."""
        memory = self._memory
        if not memory[0x9261] & _SHORT or self._bench.sensed_ma(-1_000_000) != -1_000_000:  # or it cannot see one
            return None
        return 1_000_000 * _SHORT_MV[memory[0x9286] & 15] // self._shunt_uohm, 15 * (memory[0x9287] - 1)

    def cut(self) -> None:
        self.faults[0] |= _SHORT
        self._changing_ms[_SCD] = 0
        self.drive(False)

    def _faulted(self, masks: int) -> bool:
        memory, faults = self._memory, self.faults
        return bool(faults[0] & memory[masks] or faults[1] & memory[masks + 1] or faults[2] & memory[masks + 2])

    def drive(self, may_close: bool) -> None:
        wanted = self._charge_side() | self._discharge_side() if self.enabled else 0
        self.fets = wanted if may_close else self.fets & (wanted | PDSG * bool(wanted & DSG))

    def _spares_diode(self, other_side: int, current_ma: int) -> bool:
        """It closes a FET that a fault has opened, but not one that the host has (E2E 1442791)."""
        memory = self._memory
        return bool(memory[0x9308] & _SERIES_FETS and self.fets & other_side) and current_ma > memory.word(0x9273)

    def _charge_side(self) -> int:
        lowest_mv, memory = min(self._meter.cell_mv), self._memory
        self._trickling = memory.word(0x930A) > 0 and lowest_mv < memory.word(0x930C if self._trickling else 0x930A)
        if not self._spares_diode(DSG | PDSG, -self._bench.sensed_ma(self._bench.current_ma)):
            if self._faulted(0x9265):
                return 0
            if self._trickling:
                return 0 if self.host_off & _PCHG_OFF else PCHG
        return 0 if self.host_off & _CHG_OFF else CHG

    def _discharge_side(self) -> int:
        memory = self._memory
        if self.host_off & _DSG_OFF:
            return 0
        if self._faulted(0x9269) and not self._spares_diode(CHG | PCHG, self._bench.sensed_ma(self._bench.current_ma)):
            return 0
        if self.fets & DSG or not memory[0x9308] & _PREDISCHARGE:
            return DSG
        # Pre-discharge ends on its timeout or on its voltage; a setting of 0 turns either test off.
        short_mv = self._meter.stack_mv() - self._meter.terminal_mv()
        charged = memory[0x930F] and short_mv <= 10 * memory[0x930F]
        if self.fets & PDSG and (charged or 0 < 10 * memory[0x930E] <= self._predischarge_ms):
            return DSG
        return 0 if self.host_off & _PDSG_OFF else PDSG
