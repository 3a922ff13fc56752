"""A JBD BMS at its UART, after Jiabaida's "General Protocol V4". Plain MicroPython."""

from wattleft_tools.simulation.serial_chip import SerialChip

_READ = 0xA5
_BASICS, _CELLS, _NAME = 3, 4, 5
_AWAKE_MS = 3000  # Version 13 of the document: a BMS that sleeps does not answer the first request


class JbdChip(SerialChip):
    BAUD = 9600
    _asked_ms = -_AWAKE_MS

    def answer(self, request: "bytes | bytearray") -> None:
        if len(request) < 7 or request[0] != 0xDD or request[-1] != 0x77:
            return
        if sum(request) - 0xDD - 0x77 - request[1] + 255 * request[-3] != 0x10000:
            return
        slept = self._bench.elapsed_ms - self._asked_ms >= _AWAKE_MS and not self.current_ma
        self._asked_ms, register = self._bench.elapsed_ms, request[2]
        self.writes += request[1] != _READ
        if slept:
            return
        is_known = request[1] == _READ and _BASICS <= register <= _NAME
        self.put(0xDD00 | register, 2)
        self.put(0 if is_known else 0x8000, 2)
        if is_known:
            self._put_register(register)
        self.reply[3] = self.size - 4
        self.put(-self.sum_from(2), 2)
        self.put(0x77)

    def _put_register(self, register: int) -> None:
        if register == _CELLS:
            for mv in self.cell_mv:
                self.put(mv, 2)
        elif register == _NAME:
            for letter in b"SIMULATED":
                self.put(letter)
        else:
            self.put(sum(self.cell_mv) // 10, 2)
            self.put((self.current_ma + 5) // 10, 2)
            self.put(0, 12)  # capacities, cycles, date and balancing
            is_locked = not (self.charge_enabled and self.discharge_enabled)
            overloads = (self.overload > 0) << 8 | (self.overload < 0) << 9
            self.put(overloads | self.is_over | self.is_under << 1 | self.is_cold << 5 | is_locked << 12, 2)
            self.put(0x1000, 2)  # version 1.0, and its own SOC
            self.put(self.charge_closed | self.discharge_closed << 1)
            self.put(len(self.cell_mv))
            self.put(2)
            self.put(2731 + self.fet_dc, 2)
            self.put(2731 + self.temperature_dc, 2)
