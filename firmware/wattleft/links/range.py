"""How far a vehicle can still go.

link = Range(WheelSensor(Pin(33, Pin.IN, Pin.PULL_UP), 2180), wh_per_km=12)
link.report(status)
link.likely_m, link.sure_m
"""

import sys

from wattleft._console import Outlet
from wattleft._shim import TYPE_CHECKING, const
from wattleft.links._consumption import UNKNOWN, Consumption
from wattleft.links.telemetry import _Line

if TYPE_CHECKING:
    from typing import Any

    from wattleft.links.status import Status

_LINE_WIDTHS = b"\x09\x03\x09\x09\x09\x09\x01"
_LINE_EVERY_MS = const(1000)
_TRIP_WRAP_M = const(1_000_000_000)
_MOST_STEP_MM = const(1 << 28)


class Range:
    """`source.read_mm()` gives the mm since its last call. `wh_per_km` is a first guess, which fades in 8 min.

    | Result                      | Meaning; -1 while it is not known                                   |
    | mwh_per_km, sure_mwh_per_km | the consumption, net of braking; and a pessimistic one              |
    | likely_m, sure_m            | the usable energy over the first; the sure energy over the second   |
    | trip_m                      | the distance since the boot                                         |
    | source_lost                 | the pack has worked as on a ride for two minutes, with no distance  |

    A reset loses them all. They also go to `stream` as a line, by default on the REPL's port, which `wattleft monitor`
    shows and logs.
    """

    def __init__(self, source: "Any", wh_per_km: "float | None" = None, stream: "Any" = None) -> None:
        if not hasattr(source, "read_mm"):
            raise ValueError("Range needs a source with read_mm(), such as a WheelSensor or a Vesc.")
        if wh_per_km is not None and not (isinstance(wh_per_km, (int, float)) and 0.1 <= wh_per_km <= 10_000):
            raise ValueError("Range's wh_per_km must be a number from 0.1 to 10000.")
        source.read_mm()  # one that is not set up says so now, and not on the road
        self.source = source
        self.mwh_per_km = self.sure_mwh_per_km = self.likely_m = self.sure_m = UNKNOWN
        self.source_lost = False
        self.trip_m = self._trip_mm = 0
        self._consumption = Consumption(round(1000 * (wh_per_km or 0)))
        self._stream, self._outlet = sys.stdout.buffer if stream is None else stream, Outlet()
        self._line, self._line_ms = _Line(b"#WR1", _LINE_WIDTHS, b":"), _LINE_EVERY_MS

    def report(self, status: "Status") -> None:
        moved_mm, gauge = min(max(self.source.read_mm(), 0), _MOST_STEP_MM), status.gauge
        trip_mm = self._trip_mm + moved_mm
        self.trip_m, self._trip_mm = (self.trip_m + trip_mm // 1000) % _TRIP_WRAP_M, trip_mm % 1000
        usable_mwh = gauge.energy_usable_mwh if gauge.ready else UNKNOWN
        if status.measured:
            self._consumption.travel(moved_mm, sum(status.cell_mv), status.current_ma, status.dt_ms, usable_mwh)
        self.mwh_per_km, self.sure_mwh_per_km = self._consumption.likely_per_km(), self._consumption.sure_per_km()
        self.likely_m = self._consumption.likely_reach_m(usable_mwh)
        self.sure_m = self._consumption.sure_reach_m(min(getattr(gauge, "energy_sure_mwh", UNKNOWN), usable_mwh))
        self.source_lost = self._consumption.has_lost_source()
        self._line_ms += status.dt_ms
        if self._line_ms >= _LINE_EVERY_MS:
            self._line_ms = 0
            self._send_line()

    def _send_line(self) -> None:
        values = self._line.values
        values[0], values[1] = self.trip_m, self._trip_mm
        values[2], values[3] = self.mwh_per_km, self.sure_mwh_per_km
        values[4], values[5], values[6] = self.likely_m, self.sure_m, 1 if self.source_lost else 0
        self._outlet.write(self._stream, self._line.sealed())
