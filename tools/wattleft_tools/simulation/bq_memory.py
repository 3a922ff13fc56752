"""The BQ76952's data memory, with its values at power-on (TI's manual SLUUBY2B, chapter 13). Plain MicroPython."""

START, END = 0x9180, 0x9380

# Address, value and size
_DEFAULTS = (
    (0x91A8, 0x40EF41F2, 4),  # current gain
    (0x9261, 0x88, 1),  # protections that are on: over-voltage and short circuit
    (0x9265, 0x98, 1), (0x9266, 0xD5, 1), (0x9267, 0x56, 1),  # those that open the charge FET
    (0x9269, 0xE4, 1), (0x926A, 0xE6, 1), (0x926B, 0xE2, 1),  # those that open the discharge FET
    (0x926D, 0xF800, 2),  # the alarms that are enabled
    (0x9273, 50, 2),  # body-diode threshold, mA
    (0x9275, 50, 1), (0x9276, 74, 2), (0x927B, 2, 1),  # under-voltage: level, delay, hysteresis
    (0x9278, 86, 1), (0x9279, 74, 2), (0x927C, 2, 1),  # over-voltage
    (0x9280, 2, 1), (0x9281, 4, 1), (0x9288, -200 & 0xFFFF, 2),  # charge over-current: level, delay, recovery in mA
    (0x9282, 4, 1), (0x9283, 1, 1), (0x928D, 200, 2),  # discharge over-current
    (0x9287, 2, 1), (0x9294, 5, 1),  # short circuit: delay, and seconds to recover
    (0x92A0, 80, 1), (0x92A2, 65, 1),  # FET temperature: level and recovery
    (0x92AF, 3, 1),  # seconds for the others to recover
    (0x92B0, 200, 2),  # a PACK pin this far below the stack, in 10 mV, ends a charge over-current
    (0x92B2, 60, 2),  # host watchdog, s
    (0x92FD, 0x07, 1),  # TS1 is a cell thermistor
    (0x9303, 0x05, 1),  # units
    (0x9308, 0x0D, 1),  # FET options
    (0x930E, 5, 1), (0x930F, 50, 1),  # pre-discharge: timeout in 10 ms, and stop delta in 10 mV
    (0x9314, 5, 1),  # seconds between open-wire checks
    (0x9339, 20, 1), (0x933A, 1, 1),  # balancing: interval, and cells at once
)  # fmt: skip


class Memory:
    def __init__(self) -> None:
        self.data = bytearray(END - START)

    def reset(self) -> None:
        self.data[:] = bytes(END - START)
        for address, value, size in _DEFAULTS:
            self.data[address - START : address - START + size] = value.to_bytes(size, "little")

    def __getitem__(self, address: int) -> int:
        return self.data[address - START]

    def word(self, address: int) -> int:
        """Signed."""
        return ((self[address] | self[address + 1] << 8) ^ 0x8000) - 0x8000

    def celsius_dc(self, address: int) -> int:
        return 10 * ((self[address] ^ 0x80) - 0x80)
