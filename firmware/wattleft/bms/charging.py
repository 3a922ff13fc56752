"""The charge: its current limit and its voltage limit, through bulk, absorption and float.

A charger may act on a limit a minute late, and may obey only one of the two. So each must be safe alone, and must
fall well before the highest cell is full. A rate is a current in 1/1024 C.
"""

from array import array

from wattleft._shim import TYPE_CHECKING, const, seldom
from wattleft.bms._charger import FRAME_MV, Charger
from wattleft.bms.settings import ocv_mv
from wattleft.gauge._fixed import scaled

if TYPE_CHECKING:
    from typing import Any

    from wattleft import Gauge
    from wattleft.bms.settings import Settings
    from wattleft.links.status import Status

# Telemetry sends these numbers, so they never change.
BULK = const(0)
ABSORB = const(1)
FLOAT = const(2)
STAGE_NAMES = ("bulk", "absorb", "float")

_ONE_C = const(1024)
_TAIL = const(51)  # 0.05C
_OVER_MV = const(10)
_NEAR_MV = const(30)
_FAR_DOWN_MV = const(50)  # under the rested voltage at 50 %
_RISE_MS = const(1 << 15)  # the current limit falls at once, and rises with this time constant
_IDLE_EVERY_MS = const(900)
_USED_BP = const(500)  # of SOC, after which a charge starts anew
_CURVE_BP = (0, 5000, 8000, 9000, 9500, 9600, 9700, 9750, 9800, 9850, 9900, 9950, 10_000, 10_200, 10_600)


class Charging:
    """`limit_ma` and `charger.limit_mv` are the two limits."""

    @seldom
    def __init__(self, cell: "Any", settings: "Settings", gauge: "Gauge") -> None:
        self.stage, self.limit_ma = BULK, 0
        self.charger = Charger(settings)
        self._pack_mv = self.charger.limit_mv  # the most that the pack should have
        self._settings, self._gauge = settings, gauge
        self._curve_mv = array("h", [ocv_mv(cell, soc_bp) for soc_bp in _CURVE_BP])
        # How far 1C lifts a nearly full cell, in the time that the charger takes to act
        self._climb_mv = (ocv_mv(cell, 10_000) - ocv_mv(cell, 9800)) * settings.charger_lag_s // 72
        self._target_mv = self._target_bp = 0
        self._lagged = 0  # the rate as the cells' polarisation has followed it, times 256
        self._waited_ms = self._held_ms = self._top_bp = 0

    def step(self, status: "Status", most_ma: int) -> None:
        """While no charge flows, nothing here changes quickly."""
        self._waited_ms += status.dt_ms
        if status.current_ma > 0 or self._waited_ms >= _IDLE_EVERY_MS or most_ma < self.limit_ma:
            self._steer(status, most_ma, self._waited_ms)
            self._waited_ms = 0

    def _steer(self, status: "Status", most_ma: int, dt_ms: int) -> None:
        settings, highest_mv, total_mv = self._settings, max(status.cell_mv), sum(status.cell_mv)
        capacity_mah = settings.capacity_mah
        target_mv = settings.float_mv if self.stage == FLOAT else settings.absorb_mv
        if target_mv != self._target_mv:  # another BMS's limits may move it at any time
            self._target_mv, self._target_bp = target_mv, self._soc_bp(target_mv)
        rate = scaled(_ONE_C, max(status.current_ma, 0), capacity_mah)
        drop_mv = self._drop_mv(status.coldest_dc)
        self._lagged += ((rate << 8) - self._lagged) // (_RISE_MS // min(dt_ms, _RISE_MS))
        rested_mv = highest_mv - ((self._lagged >> 8) * drop_mv >> 11)  # only half the drop comes within a minute
        allowed = self._allowed(rate, highest_mv, rested_mv, drop_mv)

        limit_ma = min(scaled(capacity_mah, allowed, _ONE_C), most_ma)
        if limit_ma > self.limit_ma:
            limit_ma = self.limit_ma + (limit_ma - self.limit_ma) // (_RISE_MS // min(dt_ms, _RISE_MS)) + 1
        self.limit_ma = limit_ma

        current_ma, is_overfull = status.current_ma, highest_mv > settings.absorb_mv
        self.charger.watch(current_ma, limit_ma, total_mv, is_overfull, dt_ms)
        top_mv = settings.series * target_mv
        self._pack_mv = min(self._pack_mv, top_mv) if self._top_bp else top_mv
        if self._top_bp or self._is_tapering(rate, allowed):
            self._steer_voltage(highest_mv, total_mv, rate, allowed, rested_mv, drop_mv)
            self._follow_stage(status, highest_mv, total_mv, rate, dt_ms)
        lasting_mv = scaled(drop_mv * settings.series, abs(current_ma), capacity_mah)
        self.charger.ask(self._pack_mv if most_ma else 0, lasting_mv, current_ma, is_overfull)

    def _is_tapering(self, rate: int, allowed: int) -> bool:
        """On a plateau the voltages do not show yet where a charge will end. On a slope they do, much sooner."""
        return allowed < max(rate, _ONE_C >> 2 if self._settings.plateau_mv else _ONE_C >> 1)

    def _drop_mv(self, coldest_dc: int) -> int:
        """Of the worst cell, at 1C. It about doubles with each 20 K of cold."""
        cold_dc = max(250 - coldest_dc, 0)
        drop_mv = self._settings.drop_mv * self._gauge.resistance_bp // 10_000
        return max((drop_mv << cold_dc // 200) * (200 + cold_dc % 200) // 200, 1)

    def _soc_bp(self, rested_mv: int) -> int:
        curve_mv = self._curve_mv
        for node in range(1, len(curve_mv)):
            if rested_mv < curve_mv[node]:
                share = max(rested_mv - curve_mv[node - 1], 0) * 256 // max(curve_mv[node] - curve_mv[node - 1], 1)
                return _CURVE_BP[node - 1] + ((_CURVE_BP[node] - _CURVE_BP[node - 1]) * share >> 8)
        return _CURVE_BP[-1]

    def _allowed(self, rate: int, highest_mv: int, rested_mv: int, drop_mv: int) -> int:
        """The rate that the highest cell can take, from its voltage: on a plateau no SOC tells cells apart."""
        # The room that its voltage shows must last two and a half lags, or the delay would make it overshoot.
        by_room = (self._target_bp - self._soc_bp(rested_mv)) * 147 // self._settings.charger_lag_s
        # Its voltage a lag from now must be the target. Going half of the way there keeps the loop from ringing.
        headroom_mv = self._target_mv - highest_mv - (rate * self._climb_mv >> 10)
        by_voltage = rate + headroom_mv * _ONE_C // (2 * drop_mv + self._climb_mv)
        return max(min(by_room, by_voltage, 30 * _ONE_C), 0)

    def _end_mv(self, highest_mv: int, rested_mv: int, total_mv: int) -> int:
        """The pack's voltage when the highest cell gets to the target."""
        series, plateau_mv = self._settings.series, self._settings.plateau_mv
        behind_mv = series * highest_mv - total_mv
        if plateau_mv:  # off a plateau each cell rises in proportion to how far it has left it
            left_mv = max(rested_mv - plateau_mv, _NEAR_MV)
            behind_mv = behind_mv * max(self._target_mv - plateau_mv, left_mv) // left_mv
        return series * self._target_mv - behind_mv

    def _steer_voltage(
        self, highest_mv: int, total_mv: int, rate: int, allowed: int, rested_mv: int, drop_mv: int
    ) -> None:
        """It falls as soon as it must. It rises only once a charger has long been held by it, with room to spare."""
        settings, pack_mv = self._settings, self._pack_mv
        end_mv = self._end_mv(highest_mv, rested_mv, total_mv)
        # What gives the allowed rate
        driving_mv = total_mv + ((allowed - min(rate, self._lagged >> 8)) * drop_mv >> 11) * settings.series
        if rate and highest_mv > self._target_mv + _OVER_MV:
            pack_mv = min(pack_mv, driving_mv // FRAME_MV * FRAME_MV)
        elif self._is_tapering(rate, allowed):
            wanted_mv = max(end_mv, driving_mv) if settings.plateau_mv else end_mv
            # Rounded up where the cells have room for that, so that a charge can finish.
            slack_mv = min(settings.series * (settings.v_max_mv - self._target_mv), FRAME_MV - 1)
            pack_mv = min(pack_mv, (wanted_mv + slack_mv) // FRAME_MV * FRAME_MV)
        held = self.charger.unchanged_ms > 2000 * settings.charger_lag_s and self._is_held(total_mv)
        if pack_mv == self._pack_mv and held and rate < allowed >> 1:
            safe_mv = max(min(end_mv, driving_mv + FRAME_MV), total_mv + self._target_mv - highest_mv)
            pack_mv = max(pack_mv, min(safe_mv // FRAME_MV * FRAME_MV, settings.series * self._target_mv))
        rest_mv = total_mv - (rate * drop_mv >> 10) * settings.series
        self._pack_mv = max(pack_mv, min((rest_mv // FRAME_MV - 1) * FRAME_MV, self._pack_mv))  # none lower is of use

    def _is_held(self, total_mv: int) -> bool:
        return total_mv > min(self._pack_mv, self.charger.limit_mv) - FRAME_MV - (FRAME_MV >> 1)

    def _follow_stage(self, status: "Status", highest_mv: int, total_mv: int, rate: int, dt_ms: int) -> None:
        settings, soc_bp = self._settings, self._gauge.soc_bp
        self._top_bp = max(self._top_bp, soc_bp, 1)
        at_limit = highest_mv > settings.float_mv and self._is_held(total_mv)
        far_down = highest_mv < self._curve_mv[1] - _FAR_DOWN_MV and status.current_ma > -settings.capacity_mah // 10
        if far_down or soc_bp < self._top_bp - _USED_BP:
            self.stage, self._pack_mv = BULK, settings.series * settings.absorb_mv
            self._held_ms = self._top_bp = 0
        elif self.stage != FLOAT and (at_limit or highest_mv > settings.absorb_mv - _NEAR_MV):
            self.stage = ABSORB
            if rate < _TAIL:  # balancing needs the top, and gets four times as long
                self._held_ms += dt_ms >> 2 if status.balancing else dt_ms
            if self._held_ms > 1000 * settings.absorb_s:
                self.stage = FLOAT
