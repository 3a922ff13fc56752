"""Distance from the tachometer in a VESC's Status 5.

link = Vesc(MCP2515Receiver(spi, cs), tachometer=Tachometer(vesc_id=1, circumference_mm=2200, poles=46))
link.read_mm()  # or give the link to Range, as its source

In VESC Tool, add Status 5 to the CAN messages. The CAN driver must receive: drivers.mcp2515_receiver or
drivers.machine_can_receiver. Reversing counts as distance, and a VESC's restart adds none.
"""

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_STATUS_5 = const(27 << 8)
_STEPS_A_POLE = const(3)
_MOST_FRAMES = const(16)  # in a pass, however busy the bus
_HALF = const(1 << 27)  # of the range of the count's low 28 bits, which fit a small integer
_TREMBLE_STEPS = const(6)  # a motor at rest may count to and fro within an electrical turn
_MOST_STEPS = const(1 << 22)  # between two frames: seven minutes at 100 000 electrical rpm
_SCALE = const(1 << 14)
_CHUNK_STEPS = const(1 << 14)  # so that a product stays a small integer
_MOST_MM = const(1 << 29)


def _signed(steps: int) -> int:
    return (steps + _HALF & 2 * _HALF - 1) - _HALF


class Tachometer:
    """`poles` counts the motor's magnets, and `gearing` its turns for one of the wheel, both as in VESC Tool."""

    def __init__(self, vesc_id: int, circumference_mm: float, poles: int, gearing: float = 1) -> None:
        if type(vesc_id) is not int or not 0 <= vesc_id <= 254:
            raise ValueError("A VESC's ID is a whole number from 0 to 254; not %r." % (vesc_id,))
        if not (50 <= circumference_mm <= 10_000 and 2 <= poles <= 254 and not poles % 2 and 0.1 <= gearing <= 500):
            raise ValueError("circumference_mm is 50 to 10000; poles is even, 2 to 254; and gearing is 0.1 to 500.")
        self.vesc_id, self.circumference_mm, self.poles, self.gearing = vesc_id, circumference_mm, poles, gearing
        step_mm, self._step_bits = circumference_mm / (_STEPS_A_POLE * poles * gearing), 0
        while step_mm < _SCALE and self._step_bits < 28:
            step_mm, self._step_bits = 2 * step_mm, self._step_bits + 1
        self._step_size = round(step_mm)  # in mm, with `_step_bits` after the point; so is `_rest`
        self._counted: int | None = None
        self._rest = self._unread_mm = 0

    def attach(self, can: "Any") -> None:
        if not hasattr(can, "listen"):
            raise ValueError("A tachometer needs a CAN driver that receives: MCP2515Receiver or MachineCanReceiver.")
        can.listen(_STATUS_5 | self.vesc_id)
        self._can = can

    def poll(self) -> None:
        can = self._can
        for _ in range(_MOST_FRAMES):
            can_id = can.receive()
            if can_id < 0:
                return
            if can_id == _STATUS_5 | self.vesc_id and can.length >= 4:
                self._count(can.data)

    def read_mm(self) -> int:
        unread_mm, self._unread_mm = self._unread_mm, 0
        return unread_mm

    def _count(self, data: bytearray) -> None:
        """The count is a running total, so a lost frame loses no distance."""
        count = _signed((data[0] & 0x0F) << 24 | data[1] << 16 | data[2] << 8 | data[3])
        if self._counted is None:
            self._counted = count
        steps = abs(_signed(count - self._counted))
        if steps <= _TREMBLE_STEPS:
            return
        self._counted = count
        if data[0] in (0x00, 0xFF):  # a count that is nearer to 0 than to the last one is of a VESC that has restarted
            steps = min(steps, abs(count))
        while 0 < steps <= _MOST_STEPS:
            self._rest += min(steps, _CHUNK_STEPS) * self._step_size
            self._unread_mm = min(self._unread_mm + (self._rest >> self._step_bits), _MOST_MM)
            self._rest &= (1 << self._step_bits) - 1
            steps -= _CHUNK_STEPS
