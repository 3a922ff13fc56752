"""One pack's gauge, fed with whole readings, and the state that a board would publish for it."""

import json
from array import array
from collections.abc import Callable
from typing import Any, Literal

from wattleft import Gauge
from wattleft.gauge import BAD_CURRENT, BAD_VOLTAGE, DOUBT_REVERSED
from wattleft.gauge.checks._readings import HUGE
from wattleft.links._home_assistant import Device
from wattleft.links.status import Status
from wattleft_tools.boards.monitor.publisher import EVERY_S
from wattleft_tools.bridging.options import Options
from wattleft_tools.bridging.saved import SavedPack
from wattleft_tools.bridging.sign import SignEvidence
from wattleft_tools.bridging.source import Reading
from wattleft_tools.replaying.dead_band import DeadBand
from wattleft_tools.replaying.readings import FIRST_STEP_MS

State = dict[str, Any]  # by the keys of the entities
NJ_PER_MWH = 3_600_000_000
_SIGNS: dict[int, Literal["+", "-"]] = {1: "+", -1: "-"}
_METERED_GAP_MS = 300_000  # counts at the power that follows it; over a longer one, the energy is not known
_UNKNOWN = ("charge_limit_a", "charge_limit_v", "discharge_limit_a", "trips", "charge_on", "discharge_on")
_UNSETTLED = "The current's sign is not settled: positive is taken for charging. Wait for some use, or give --positive."


class _Meter(Device):
    """A device whose totals go on from an earlier run's."""

    def __init__(self, totals_nj: tuple[int, int]) -> None:
        super().__init__("", EVERY_S)
        self.totals_nj = totals_nj

    @property
    def totals_nj(self) -> tuple[int, int]:
        return self._charged_nj, self._discharged_nj

    @totals_nj.setter
    def totals_nj(self, totals_nj: tuple[int, int]) -> None:
        self._charged_nj, self._discharged_nj = totals_nj


class Pack:
    """Until the current's sign is settled there is a gauge for each sign, so the right one has missed nothing."""

    def __init__(self, options: Options, series: int, saved: SavedPack, say: Callable[[str], None]) -> None:
        self.series, self.sign = series, saved.sign
        self.meter = _Meter((saved.charged_nj, saved.discharged_nj))
        self._options, self._say, self._read_at_ms = options, say, saved.read_at_ms
        self._evidence = SignEvidence(options.profile, options.capacity_ah, saved.votes)
        self._dead_band = DeadBand(options.dead_band_a, options.capacity_ah)
        self._dead_band.missed_mas = saved.missed_mas
        self._gauges = {sign: self._gauge(saved, sign) for sign in _SIGNS if saved.sign in (0, sign)}
        self._temperature_dc: int | None = None
        self._has_flowed = bool(saved.charged_nj or saved.discharged_nj)
        self.status = Status(self._gauges[self.sign or 1], array("i", [0] * series), 0, 0)
        self.status.temperature_dc = saved.temperature_dc
        if options.sign and options.sign != self.sign:
            self._evidence.votes = 0
            self._settle(options.sign)

    def _gauge(self, saved: SavedPack, sign: int) -> Gauge:
        gauge = self._options.new_gauge(self.series)
        try:
            if _SIGNS[sign] in saved.gauges:
                gauge.restore(saved.gauges[_SIGNS[sign]])
                return gauge
        except ValueError as error:
            self._say(f"{error} The gauge starts afresh, and the totals go on.")
        self._read_at_ms = None
        return gauge

    def _settle(self, sign: int) -> None:
        gauge = self._gauges.get(sign)
        if not gauge:  # it has counted the wrong way, since nobody knows when
            gauge = self._gauges[-sign]
            gauge.allow_for(HUGE)
        elif sign < 0:
            charged_nj, discharged_nj = self.meter.totals_nj
            self.meter.totals_nj = discharged_nj, charged_nj
        self.sign, self._gauges, self.status.gauge = sign, {sign: gauge}, gauge

    @property
    def _is_contested(self) -> bool:
        """The evidence has turned against a sign that was settled or given."""
        return self._evidence.verdict * self.sign < 0 if self._options.sign else self._evidence.votes * self.sign < 0

    def step(self, reading: Reading, gap_s: float) -> None:
        """After more than `gap_s`, readings have been missed."""
        at_ms, status = round(1000 * reading.at_s), self.status
        dt_ms = FIRST_STEP_MS if self._read_at_ms is None else at_ms - self._read_at_ms
        dt_ms = HUGE if dt_ms < 0 else min(dt_ms or 1, HUGE)  # a clock that went back tells nothing of the time away
        is_gap = dt_ms > 1000 * gap_s
        if is_gap:  # any current may have flowed, and the gauge counts the new one for all that time
            uncounted_mah = min(int((self._options.most_ma + abs(reading.current_ma)) * dt_ms / 3_600_000), HUGE)
        else:
            uncounted_mah = int(self._dead_band.uncounted_mah([reading.current_ma], [dt_ms])[0])
        self._read_at_ms, self._temperature_dc = at_ms, reading.temperature_dc
        if reading.temperature_dc is not None:
            status.temperature_dc = reading.temperature_dc
        for sign, gauge in self._gauges.items():
            if uncounted_mah:
                gauge.allow_for(uncounted_mah)
            gauge.step(reading.cell_mv, sign * reading.current_ma, status.temperature_dc, dt_ms)
        status.measured = not status.gauge.faults & (BAD_VOLTAGE | BAD_CURRENT)
        if is_gap or not status.measured:
            self._evidence.interrupt()
        if status.measured:
            self._weigh(reading, dt_ms)
            status.cell_mv, status.current_ma = array("i", reading.cell_mv), (self.sign or 1) * reading.current_ma
        status.doubts = status.gauge.doubts | DOUBT_REVERSED * self._is_contested
        status.dt_ms = 0 if (is_gap and dt_ms > _METERED_GAP_MS) or self._is_contested else dt_ms
        self.meter.follow(status)

    def _weigh(self, reading: Reading, dt_ms: int) -> None:
        self._has_flowed = self._has_flowed or reading.current_ma != 0
        self._evidence.add(reading, dt_ms)
        verdict = self._evidence.verdict
        if verdict and verdict != self.sign and not self._options.sign:
            self._settle(verdict)
            self._say(f"Its readings show that a positive current is {'charging' if verdict > 0 else 'discharging'}.")

    def state(self) -> State:
        """A board's, less what only the BMS or a board could know."""
        state: State = json.loads(self.meter.state(self.status)) | dict.fromkeys(_UNKNOWN)
        if self._temperature_dc is None:
            state["temperature_c"] = None
        if self._is_contested:
            state |= {"soc_bound_pct": 100, "energy_sure_wh": 0}
        if not self.sign and self._has_flowed:
            taken, other = self._gauges[1], self._gauges[-1]
            bound_bp = max(taken.soc_bound_bp, abs(other.soc_bp - taken.soc_bp) + other.soc_bound_bp)
            state["soc_bound_pct"] = min(bound_bp / 100, 100)
            state["energy_sure_wh"] = min(taken.energy_sure_mwh, other.energy_sure_mwh) / 1000
            state |= {"doubts": _UNSETTLED, "problem": "ON", "time_to_empty_min": None, "time_to_full_min": None}
        return state

    def store(self, saved: SavedPack) -> None:
        saved.series, saved.read_at_ms, saved.missed_mas = self.series, self._read_at_ms, self._dead_band.missed_mas
        saved.sign, saved.votes, saved.temperature_dc = self.sign, self._evidence.votes, self.status.temperature_dc
        saved.charged_nj, saved.discharged_nj = self.meter.totals_nj
        saved.gauges = {_SIGNS[sign]: gauge.save() for sign, gauge in self._gauges.items()}
