"""What the monitor says in one pass, whichever of the optional members it has; and the mean of several passes."""

from array import array

from wattleft._console import say
from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, busy, const, seldom
from wattleft.bms._cross_check import CrossCheck
from wattleft.links.status import Status

if TYPE_CHECKING:
    from wattleft import Gauge
    from wattleft.bms.settings import Settings
    from wattleft.interfaces import Monitor

_UNWIRED_MV = const(250)  # no cell reads this low
_BEYOND_MV = const(1000)  # nor this far over its range
_LEAST_DC = const(-400)
_MOST_DC = const(850)
_MOST_FET_DC = const(1500)
_MOST_RATE = const(30)  # in C
_CHARGER_MV = const(100)  # with the gain error of two dividers, well under a body diode's drop
_VOLTAGE_RULES = Fault.OVER_VOLTAGE | Fault.UNDER_VOLTAGE
_CURRENT_RULES = Fault.CHARGE_CURRENT | Fault.DISCHARGE_CURRENT
_HEAT_RULES = ~(_VOLTAGE_RULES | _CURRENT_RULES)


class Readings:
    """`answered`: the monitor gave readings. `trusted`: a pack that may be used could have given them."""

    @seldom
    def __init__(self, settings: "Settings", monitor: "Monitor", gauge: "Gauge") -> None:
        self.cell_mv = array("i", [0] * settings.series)
        self.lowest_mv = self.highest_mv = self.total_mv = self.current_ma = 0
        self.temperature_dc = self.coldest_dc = self.hottest_dc = 0
        self.fet_dc: int | None = None
        self.flow_ma = 0  # the newest and roughest current, less the sensor's zero: it tells the direction
        self.zero_ma = 0
        self.faults = 0  # Fault's bits, for what the monitor has cut off itself
        self.impossible = 0  # the same, for why the readings are not trusted
        self.unjudged = 0  # the same, for the limits whose own sensor has no good reading
        self.answered = self.trusted = self.sees_charger = self._complained = False
        self._settings, self._monitor = settings, monitor
        # Only a monitor with a quick current reads both sensors at nearly the same time.
        self._check = CrossCheck(settings, gauge) if hasattr(monitor, "recent_ma") else None

    @busy
    def take(self, dt_ms: int) -> None:
        monitor = self._monitor
        try:
            monitor.read(self.cell_mv)
        except OSError as error:
            self.complain(error)
            self.answered = self.trusted = self.sees_charger = False
            self.impossible, self.unjudged, self.faults = Fault.SENSOR, -1, 0
            return
        self.answered = True
        self.lowest_mv, self.highest_mv, self.total_mv = min(self.cell_mv), max(self.cell_mv), sum(self.cell_mv)
        self.current_ma, self.temperature_dc = monitor.current_ma, monitor.temperature_dc
        self.coldest_dc = getattr(monitor, "coldest_dc", self.temperature_dc)
        self.hottest_dc = getattr(monitor, "hottest_dc", self.temperature_dc)
        self.fet_dc = getattr(monitor, "fet_dc", None)
        self.flow_ma = getattr(monitor, "recent_ma", self.current_ma) - self.zero_ma
        self.faults = getattr(monitor, "faults", Fault.CHIP if monitor.alarm else 0) | monitor.overloads
        raised_mv = getattr(monitor, "terminal_mv", 0) - self.total_mv
        self.sees_charger = self.flow_ma > self._settings.flowing_ma or raised_mv > _CHARGER_MV + (self.total_mv >> 7)
        self._judge()
        check = self._check
        if check and not self.unjudged & _VOLTAGE_RULES:
            check.step(self, monitor.isolated, dt_ms)
            if check.is_frozen:
                self.unjudged |= _VOLTAGE_RULES
            if check.disagree:
                self.impossible |= Fault.SENSOR
        if self.unjudged:
            self.impossible |= Fault.SENSOR
        self.trusted = not self.impossible
        self._complained = self._complained and not self.trusted

    def _judge(self) -> None:
        settings, impossible = self._settings, 0
        if self.lowest_mv < settings.under_mv and self.highest_mv > settings.over_mv:
            impossible = Fault.OPEN_WIRE  # what one cell loses by a floating pin, its neighbour gains
        elif self.lowest_mv < _UNWIRED_MV or self.highest_mv > settings.v_max_mv + _BEYOND_MV:
            impossible = Fault.SENSOR
        elif self.lowest_mv < settings.floor_mv:
            impossible = Fault.DEAD_CELL
        self.impossible, self.unjudged = impossible, _VOLTAGE_RULES if impossible else 0
        if abs(self.current_ma) > _MOST_RATE * settings.capacity_mah:
            self.unjudged |= _CURRENT_RULES
        sound = self.coldest_dc >= _LEAST_DC and self.hottest_dc <= _MOST_DC
        if not (sound and (self.fet_dc is None or _LEAST_DC <= self.fet_dc <= _MOST_FET_DC)):
            self.unjudged |= _HEAT_RULES

    def complain(self, error: OSError) -> None:
        """An error with no cause is from a monitor that waits for its first reading."""
        if error.args and not self._complained:
            say("The monitor chip does not answer rightly: %s" % error)
            self._complained = True


class Means:
    """Of the passes since the last report. Protection cannot wait for a long period, but the gauge can."""

    def __init__(self, series: int) -> None:
        self._sum_mv = array("i", [0] * series)
        self._sum_ma = self._count = 0

    def add(self, readings: Readings) -> None:
        sum_mv, cell_mv = self._sum_mv, readings.cell_mv
        for cell in range(len(sum_mv)):
            sum_mv[cell] += cell_mv[cell]
        self._sum_ma += readings.current_ma
        self._count += 1

    def move_to(self, status: Status, newest: Readings) -> None:
        """If the newest readings are not trusted, they are passed on as they are, for a person to look at."""
        count = self._count + 1 if newest.trusted else 1
        mean_mv, sum_mv, newest_mv = status.cell_mv, self._sum_mv, newest.cell_mv
        for cell in range(0 if mean_mv is newest_mv else len(mean_mv)):
            mean_mv[cell] = newest_mv[cell] if count == 1 else (sum_mv[cell] + newest_mv[cell] + (count >> 1)) // count
            sum_mv[cell] = 0
        status.current_ma = (self._sum_ma * (count > 1) + newest.current_ma + (count >> 1)) // count
        self._sum_ma = self._count = 0
