"""A pack's settings, from its board file and its cell, checked before anything is switched."""

from wattleft._shim import TYPE_CHECKING, const, seldom
from wattleft.gauge.model._tables import ocv

if TYPE_CHECKING:
    from typing import Any

_FORMAT = const(1)
_DAY_S = const(86_400)
_LONGEST_PASS_MS = const(250)  # so that no body diode carries a load for a second
_FLAT_MV = const(100)  # a cell that rises less from 50 to 90 % has a plateau
_DISCHARGE_INSIDE_MV = const(50)  # an inverter's own voltage limit must be safe without the current limit
_COPPER_FLOOR_MV = const(1500)  # below it, a 4 V lithium-ion cell may have dissolved copper from its anode


def ocv_mv(cell: "Any", soc_bp: int) -> int:
    return ocv(cell._MODEL, (soc_bp << 12) // 625) >> 4


class Settings:
    """`make manual` tabulates these, with the default and range in each `_take`. Words stand in for its formulas.

    PACK:
        series: Cells in series
        parallel: Cells in parallel
            most: 2,000 Ah
        charge_ma, discharge_ma: What the wiring and switches bear
        peak_ma: What they bear briefly in discharge
        regen_ma: The same for braking
        peak_s: How long a peak may last
        over_mv: The over-voltage trip
        under_mv: The under-voltage trip
        balance_mv: No cell is bled below this
            default: `v_max` - 200
        floor_mv: A cell below this is never charged
            default: 1,500 for a 4 V cell, else `v_min`/2
            least: `v_min`/2
        trickle_ma: The charge limit under `v_min`
            default: C/20
            most: C/5
        fet_max_dc: The FETs' temperature trip, in 0.1 degC
        precharge_ms: The longest precharge; 0 sets no limit
        shutdown_s: How long an empty pack stays awake; 0 is forever
        absorb_mv: Where a charge ends
            default: OCV(99.5 %) + 70, at most `v_max` - 10
            least: OCV(50 %)
        absorb_s: How long it is held there
        float_mv: The voltage after that
            default: OCV(97 %) + 10
            least: OCV(50 %)
        charger_lag_s: How late a charger may obey
        period_ms: How often the gauge steps and links report
        save_every_s: The time between writes to flash
    """

    @seldom
    def __init__(self, board: "Any", cell: "Any") -> None:
        if getattr(board, "FORMAT", None) != _FORMAT or not isinstance(getattr(board, "PACK", None), dict):
            raise ValueError("A board file needs FORMAT = %d and a dict PACK." % _FORMAT)
        self._unread = dict(board.PACK)
        self.series = self._take("series", None, 1, 192)
        self.parallel = self._take("parallel", 1, 1, 2_000_000 // cell.CAPACITY_MAH)
        self.capacity_mah = cell.CAPACITY_MAH * self.parallel
        self.period_ms = self._take("period_ms", 250, 100, 1000)
        self.save_every_s = self._take("save_every_s", 8 * _DAY_S, 3600, 365 * _DAY_S)
        # The wiring's limits and the cells' both hold.
        self.charge_ma = min(self._take("charge_ma", None, 1, 60_000_000), cell.CHARGE_MAX_MA * self.parallel)
        self.discharge_ma = min(self._take("discharge_ma", None, 1, 60_000_000), cell.DISCHARGE_MAX_MA * self.parallel)
        self.v_min_mv, self.v_max_mv = cell.V_MIN_MV, cell.V_MAX_MV
        self.over_mv = self._take("over_mv", self.v_max_mv + 30, self.v_max_mv, self.v_max_mv + 100)
        self.under_mv = self._take("under_mv", self.v_min_mv - 50, self.v_min_mv - 300, self.v_min_mv)
        self.balance_mv = self._take("balance_mv", max(self.v_max_mv - 200, self.v_min_mv), self.v_min_mv, self.over_mv)
        self.discharge_mv = self.v_min_mv + _DISCHARGE_INSIDE_MV
        self.drop_mv = max(3 * cell._RATED_LOSS_MV, 1)  # of a new cell, under a lasting 1C at 25 degC
        self.plateau_mv = ocv_mv(cell, 9000) if ocv_mv(cell, 9000) - ocv_mv(cell, 5000) < _FLAT_MV else 0
        self.charge_range_dc, self.discharge_range_dc = cell.CHARGE_RANGE_DC, cell.DISCHARGE_RANGE_DC
        self.passes_a_period = -(-self.period_ms // _LONGEST_PASS_MS)
        self.pass_ms = self.period_ms // self.passes_a_period
        self._take_protection()
        self._take_charging(cell)
        self._take_peaks(cell)
        self.estimator = self._unread.pop("estimator", None)
        if self._unread:
            raise ValueError("PACK has no setting named %s." % ", ".join(sorted(map(repr, self._unread))))
        del self._unread

    def _take_protection(self) -> None:
        self.charge_trip_ma, self.discharge_trip_ma = self.charge_ma * 6 // 5, self.discharge_ma * 6 // 5
        self.short_ma = 3 * self.discharge_ma
        self.latches = True  # a monitor that has no switches of its own clears this
        # A sensor's offset goes with its range. Over `flowing_ma` a current has a direction; over `leak_ma` it is real.
        self.leak_ma = max(self.charge_ma // 50, self.discharge_ma // 50, 20)
        self.flowing_ma = min(self.leak_ma // 2, 500)
        self.fet_max_dc = self._take("fet_max_dc", 900, 500, 1200)
        self.precharge_ms = self._take("precharge_ms", 0, 0, 30_000)
        self.shutdown_s = self._take("shutdown_s", _DAY_S, 0, 5 * _DAY_S)
        # LFP, titanate and sodium-ion cells, whose ranges lie lower, stand a deeper discharge.
        least_mv = self.v_min_mv // 2  # the gauge takes no lower reading
        floor_mv = max(least_mv, _COPPER_FLOOR_MV) if self.v_max_mv >= 4000 and self.v_min_mv >= 2400 else least_mv
        self.floor_mv = self._take("floor_mv", floor_mv, least_mv, self.under_mv - 100)
        most_ma = max(min(self.capacity_mah // 5, self.charge_ma), 1)
        self.trickle_ma = self._take("trickle_ma", min(self.capacity_mah // 20, most_ma), 1, most_ma)

    def _take_peaks(self, cell: "Any") -> None:
        self.peak_ma, self.regen_ma = self.discharge_ma, self.charge_ma
        self.peaks: Any = None
        if "peak_ma" in self._unread or "regen_ma" in self._unread or "peak_s" in self._unread:
            from wattleft.peaks import Peaks

            cells = self.parallel
            self.peaks = Peaks(self, self._take, cell.CHARGE_MAX_MA * cells, cell.DISCHARGE_MAX_MA * cells)

    def _take_charging(self, cell: "Any") -> None:
        most_mv = self.v_max_mv - 10  # a charger's own voltage limit must be safe without the current limit
        least_mv = min(ocv_mv(cell, 5000), most_mv)
        self.absorb_mv = self._take("absorb_mv", min(ocv_mv(cell, 9950) + 70, most_mv), least_mv, self.v_max_mv)
        float_mv = min(ocv_mv(cell, 9700) + 10, self.absorb_mv)
        self.float_mv = self._take("float_mv", float_mv, least_mv, self.absorb_mv)
        self.absorb_s = self._take("absorb_s", 1800, 120, _DAY_S)
        self.charger_lag_s = self._take("charger_lag_s", 60, 1, 120)

    def _take(self, name: str, default: "int | None", least: int, most: int) -> int:
        value = self._unread.pop(name, default)
        if type(value) is not int or not least <= value <= most:
            raise ValueError("PACK[%r] must be a whole number from %d to %d, not %r." % (name, least, most, value))
        return value
