"""One line of text a pass, with all that is needed to watch a board and to replay what it saw.

link = Telemetry()  # on the REPL's port; or Telemetry(UART(1, 115200))
link.report(status)

docs/reference/formats.md gives the `$WL1` line. A `#WS1` line goes before it every 2 s, when its first three fields or
the doubts change, and when the display value has fallen 0.25 points. Its fields are:

    1       the state, as bms/states.py numbers it
    2       the charge stage: 0 for bulk, 1 for absorb, 2 for float
    3       the causes of trips, as all the bits of `Fault`
    4       the charge voltage limit, in mV
    5-7     the coldest cell, the hottest cell and the switches, in 0.1 degC; the last is -999 with no sensor
    8, 9    `energy_sure_mwh` and `doubts`. Earlier firmware sends neither, nor those below
    10      the dead band of the BMS that the readings come from, in mA, or 0
    11-13   the weak cell, from 1, or 0; `replace_gain_mwh`; `balance_gain_mwh`, or 0 unless the pack needs balancing
    14      the cell whose turn it is, from 1. If it is 0, fields 11 to 20 mean nothing
    15-20   that cell's SOC, capacity and resistance, each followed by its bound, in the gauge's units
"""

import sys
from array import array

from wattleft import Gauge
from wattleft._console import Outlet
from wattleft._shim import TYPE_CHECKING, Bytes, Int32s, const, fast
from wattleft.links.status import copy_cell

if TYPE_CHECKING:
    from typing import Any

    from wattleft.links.status import Status

# Fields have fixed widths, so that one buffer is written whole: a slice of it would allocate.
_WIDTHS = b"\x09\x03\x02\x04\x04\x05\x09\x04\x05\x05\x05\x09\x09\x09\x07\x05\x05\x07\x07\x07\x08\x08"
_FIELDS = const(22)
_FIRST_RESULT = const(8)
_RESULTS = (
    "soc_bp", "soc_bound_bp", "display_bp", "energy_usable_mwh", "energy_stored_mwh", "energy_max_mwh",
    "capacity_mah", "soh_capacity_bp", "resistance_bp", "cycles_centi", "time_to_empty_s", "time_to_full_s",
)  # fmt: skip
_CELL_WIDTH = b"\x04"
_UPTIME_WRAP_S = const(1_000_000_000)
_START = const(4)  # after "$WL1" or "#WS1"
_STATE_WIDTHS = b"\x01\x01\x09\x06\x04\x04\x04\x09\x04\x05\x03\x09\x09\x03\x05\x05\x07\x07\x05\x05"
_STATE_EVERY_MS = const(2000)
_STALE_BP = const(25)
_NO_FET_DC = const(-999)

_SPACE = const(32)
_MINUS = const(45)
_ZERO = const(48)
_NINE = const(57)


@fast
def _render(line: Bytes, values: Int32s, shown: Int32s, widths: Bytes, count: int) -> int:
    """Write each changed value right-aligned behind its comma; one too long reads as nines. Return the end."""
    end = _START
    for field in range(count):
        start = end + 1
        end = start + widths[field]
        if values[field] == shown[field]:
            continue
        shown[field] = values[field]
        value, negative = abs(values[field]), values[field] < 0
        first = start + 1 if negative else start
        at = end
        while at > first and (value != 0 or at == end):
            at -= 1
            rest = value // 10
            line[at] = _ZERO + value - rest * 10
            value = rest
        if value:
            for digit in range(first, end):
                line[digit] = _NINE
        if negative:
            at -= 1
            line[at] = _MINUS
        while at > start:
            at -= 1
            line[at] = _SPACE
    return end


@fast
def _seal(line: Bytes, end: int, hex_digits: Bytes) -> int:
    """Write the CRC-16/CCITT-FALSE of the line behind the mark at `end`, and return it."""
    crc = 0xFFFF
    for at in range(end):
        top = (crc >> 8) ^ line[at]
        top ^= top >> 4
        crc = ((crc << 8) ^ (top << 12) ^ (top << 5) ^ top) & 0xFFFF
    for digit in range(4):
        line[end + 4 - digit] = hex_digits[(crc >> (4 * digit)) & 15]
    return crc


@fast
def _add_cells(values: Int32s, cell_mv: Int32s, series: int) -> None:
    for cell in range(series):
        values[_FIELDS + cell] = cell_mv[cell]


class _Line:
    def __init__(self, opening: bytes, widths: bytes, mark: bytes) -> None:
        self.values, self._widths = array("i", [0] * len(widths)), widths
        self._shown = array("i", self.values)
        zeros = b"".join([b"," + b" " * (width - 1) + b"0" for width in widths])
        self._text = bytearray(opening + zeros + mark + b"0000\r\n")

    def sealed(self) -> bytearray:
        end = _render(self._text, self.values, self._shown, self._widths, len(self.values))
        _seal(self._text, end, b"0123456789ABCDEF")
        return self._text


class Telemetry:
    """Writes telemetry version 1 to `stream`. `errors` counts the lines that it refused, or that were dropped.

    `states` adds the lines that tell the state of the BMS. They are on by default only on the REPL's port.
    """

    def __init__(self, stream: "Any" = None, states: "bool | None" = None) -> None:
        self.errors = 0
        self._stream, self._outlet = sys.stdout.buffer if stream is None else stream, Outlet()
        self._uptime_s = self._uptime_ms = 0
        self._line: _Line | None = None
        self._words_mv: array | None = None  # the cells' voltages, if they are an array that machine code can read
        self._state_line = _Line(b"#WS1", _STATE_WIDTHS, b":") if states or (states is stream is None) else None
        self._state_ms = _STATE_EVERY_MS
        self._stale_bp = 0  # below this display, the sure energy that was told last is too old

    def report(self, status: "Status") -> None:
        """Send one line. Only the first call allocates."""
        cell_mv, gauge = status.cell_mv, status.gauge
        if not self._line:
            self._line = _Line(b"$WL1", _WIDTHS + _CELL_WIDTH * len(cell_mv), b"*")
            if repr(cell_mv).startswith("array('i'"):
                self._words_mv = cell_mv
        elapsed_ms = self._uptime_ms + status.dt_ms
        self._uptime_s = (self._uptime_s + elapsed_ms // 1000) % _UPTIME_WRAP_S
        self._uptime_ms = elapsed_ms % 1000

        values = self._line.values
        values[0] = self._uptime_s
        values[1] = self._uptime_ms
        values[2] = (
            (1 if status.charge_on else 0)
            | (2 if status.discharge_on else 0)
            | (4 if status.measured else 0)
            | (8 if gauge.ready else 0)
            | (0 if status.inverter_heard is None else 48 if status.inverter_heard else 16)
        )
        values[3] = status.trips
        values[4] = status.warnings
        values[5] = status.balancing & 0xFFFF
        values[6] = status.current_ma
        values[7] = status.temperature_dc
        if type(gauge) is Gauge:
            gauge._copy_results(values, _FIRST_RESULT)
        else:
            for k in range(len(_RESULTS)):
                values[_FIRST_RESULT + k] = getattr(gauge, _RESULTS[k])
        values[20] = status.charge_limit_ma if status.charge_on else 0
        values[21] = status.discharge_limit_ma if status.discharge_on else 0
        if cell_mv is self._words_mv:
            _add_cells(values, cell_mv, len(values) - _FIELDS)
        else:
            for cell in range(len(cell_mv)):
                values[_FIELDS + cell] = cell_mv[cell]

        if self._state_line and status.state is not None:
            self._report_state(self._state_line, status, status.state, values[_FIRST_RESULT + 2])
        self._send(self._line)

    def _report_state(self, line: _Line, status: "Status", state: int, display_bp: int) -> None:
        """When it changes, and every two seconds with another cell."""
        values = line.values
        self._state_ms += status.dt_ms
        same = values[0] == state and values[1] == status.charge_stage and values[2] == status.causes
        same = same and values[8] == status.doubts and display_bp >= self._stale_bp
        if same and self._state_ms < _STATE_EVERY_MS:
            return
        self._state_ms, self._stale_bp = 0, display_bp - _STALE_BP
        values[0], values[1], values[2] = state, status.charge_stage, status.causes
        values[3], values[4], values[5] = status.charge_mv, status.coldest_dc, status.hottest_dc
        values[6] = _NO_FET_DC if status.fet_dc is None else status.fet_dc
        gauge = status.gauge
        values[7], values[8], values[9] = getattr(gauge, "energy_sure_mwh", 0), status.doubts, status.dead_band_ma
        worn = getattr(gauge, "worn_cell", None)
        if worn is not None:
            values[10], values[11] = worn + 1, gauge.replace_gain_mwh
            values[12] = gauge.balance_gain_mwh * gauge.needs_balance
            cell = values[13] % len(status.cell_mv)  # they take turns
            values[13] = cell + 1
            copy_cell(gauge, cell, values, 14)
        self._send(line)

    def _send(self, line: _Line) -> None:
        try:
            if self._outlet.write(self._stream, line.sealed()):
                return
        except OSError:
            pass
        self.errors += 1
