"""Where the cells' SOC comes from after a boot or a sleep, when the past current was not seen."""

from wattleft._shim import Int32s, const, part
from wattleft.gauge._cell import Cell
from wattleft.gauge._filter import CONTACT, CONTACT_PRIOR, ERROR, FADE, FADE_PRIOR, SOC, WIDEST
from wattleft.gauge._fixed import LARGE, clamp
from wattleft.gauge._full import FULL_VARIANCE, TOP_SOC, FullCharge
from wattleft.gauge._leeway import Leeway
from wattleft.gauge._meter import Meter
from wattleft.gauge._model import AS_NEW, LAG_2_MIN, LAG_16_S, NOW, Circuit
from wattleft.gauge._pack import Pack
from wattleft.gauge._polarisation import SIDE_END, Polarisation
from wattleft.gauge._readings import Readings
from wattleft.gauge._tables import HIGHEST_FOUND, LOWEST_FOUND, Tables
from wattleft.gauge._units import Q10, FineRate, Soc, Volts

TURN_MS = const(4096)  # the observer corrects a cell no more often than this

_LOADED = const(838_861)  # 0.05C
_SETTLE_MS = const(400_000)  # after a boot under load, until the lags of the current are known
_BRIEF_MS = const(120_000)
_MEAN_MS = const(100_000)
_BAND = const(240)  # 15 mV: how far the OCV may be from what is inferred at a boot
_UNSEEN_BAND = const(80)  # 5 mV: for what is left of a load that was not seen
_KEPT_BAND = const(160)  # 10 mV: a voltage this near the expected one leaves a kept SOC as sure as it was
_NEAR_FULL = const(1114)  # 1.7 %
_SOC_1 = const(655)
_SOC_3 = const(2048)
_SOC_20 = const(13_107)
_SOC_50 = const(32_768)
_SOC_60 = const(39_322)
_SOC_75 = const(49_152)
_SOC_97 = const(63_570)

_TOLD = const(3277 * 3277)  # the variance of an SOC that the caller gave: 5 %
_BEHIND = const(2000 * 2000)  # 3 %
_SLEPT_SOC = const(655 * 655)  # 1 % each, for a time that was not seen
_SLEPT_FADE = const(1311 * 1311)
_SLEPT_CONTACT = const(640 * 640)  # 5 mV at 1C


@part
class Waking:
    def __init__(
        self,
        tables: Tables,
        readings: Readings,
        polarisation: Polarisation,
        meter: Meter,
        pack: Pack,
        full: FullCharge,
        leeway: Leeway,
    ) -> None:
        self._tables, self._readings, self._polarisation = tables, readings, polarisation
        self._meter, self._pack, self._full, self._leeway = meter, pack, full, leeway
        self._circuit = Circuit(tables)
        self.settling_ms = 0  # left, after a boot under load
        self.knows_soc = False  # the cells have one from before this boot
        self._is_told = False  # by the caller, who then answers for the time before

    def tell(self, soc: Soc) -> None:
        """Start every cell at the SOC that the caller gave."""
        for cell in self._pack.cells:
            cell.place(soc, _TOLD)
        self.knows_soc = self._is_told = True

    def restore(self, recent: bool) -> None:
        self.knows_soc, self._is_told = recent, False

    def wake(self, cell_mv: Int32s, measured: FineRate, was_cut_off: bool) -> None:
        """An SOC from before stays if the voltage allows it, unless the pack was evidently in use all along."""
        pack, leeway, polarisation = self._pack, self._leeway, self._polarisation
        was_in_use = abs(polarisation.lag(LAG_2_MIN).rate) > _LOADED
        at_top = self._guess_the_past(measured)
        self._full.leave()
        may_keep = self.knows_soc and not (was_in_use and self.settling_ms)
        believed = self._possible_cells(cell_mv) if may_keep else 0
        side = polarisation.load.side  # with which they were believed
        if at_top or not believed:
            draws = self.settling_ms and polarisation.load.rates[NOW] < 0
            polarisation.set_side(SIDE_END if at_top else -SIDE_END if draws else 0)
        is_unseen = believed < pack.series or not (self._is_told or was_cut_off)
        if is_unseen:
            leeway.open(believed > 0)
        full_cells, are_all_kept = 0, believed == pack.series and polarisation.load.side == side
        for index in range(pack.series):
            cell, volts = pack.cells[index], cell_mv[index] << 4
            cell.set_mean_ocv(0)
            cell.filter.widen(CONTACT, _SLEPT_CONTACT, CONTACT_PRIOR)
            if are_all_kept or (believed and self._is_possible(cell, volts)):
                self._keep(cell, volts)
            else:
                full_cells += 1 if self._place_anew(cell, volts, at_top) else 0
            if is_unseen:
                self._narrow(cell, self._inferred_ocv(cell, volts, cell.soc), 1024 // (index + 1))
        if full_cells == pack.series:
            leeway.close()
        self.knows_soc, self._is_told = True, False

    def resume(self, cell_mv: Int32s, dt_ms: int) -> bool:
        """Go on from saved state, once the time since has been counted. Returns whether the voltages allow that."""
        self.settling_ms = _SETTLE_MS  # the lags are right after a quick reset, and else have died away by then
        if self._possible_cells(cell_mv) < self._pack.series:
            return False
        cell = self._pack.weakest
        rested = self._inferred_ocv(cell, cell_mv[self._pack.weakest_index] << 4, cell.soc)
        miss = rested - self._tables.ocv(cell.soc + self._circuit.shift) - (cell.filter.states[ERROR] >> 16)
        band = _KEPT_BAND + abs(self._circuit.drop)
        if dt_ms < _BRIEF_MS and abs(miss) > band:  # it was off for longer than it knows
            self._leeway.open(True)
        if dt_ms >= TURN_MS:  # the caller knows how long it slept
            self.settling_ms = 0
        return True

    def lose_track(self) -> None:
        """The SOC stays, and no voltage corrects it until the lags of the current are known again."""
        self.settling_ms = _SETTLE_MS
        self._leeway.open(True)
        for cell in self._pack.cells:
            cell.set_mean_ocv(0)

    def _possible_cells(self, cell_mv: Int32s) -> int:
        count = 0
        for index in range(self._pack.series):
            count += 1 if self._is_possible(self._pack.cells[index], cell_mv[index] << 4) else 0
        return count

    def _narrow(self, cell: Cell, rested: Volts, weight: Q10) -> None:
        circuit = self._circuit
        band = _UNSEEN_BAND + 2 * self._pack.uncertainty.ocv + (abs(circuit.drop) >> 1 if self.settling_ms else 0)
        self._leeway.narrow(circuit, cell.soc + circuit.shift, rested, band, weight)

    def wait(self, dt_ms: int) -> None:
        self.settling_ms = max(self.settling_ms - dt_ms, 0)

    def settle(self, cell: Cell, volts: Volts) -> None:
        """A cell's turn while the lags are still guesses: its SOC comes from the mean of the inferred OCV."""
        waited_ms = cell.waited_ms
        cell.catch_up(self._meter.counting)
        cell.show()
        rested = self._inferred_ocv(cell, volts, cell.soc)
        if cell.mean_ocv:
            over_ms = min(_SETTLE_MS - self.settling_ms + waited_ms, _MEAN_MS)
            miss = rested - cell.mean_ocv
            cell.set_mean_ocv(cell.mean_ocv + miss * (min(waited_ms, over_ms) >> 6) // (over_ms >> 6))
            behind: Soc = self._polarisation.load.rates[LAG_2_MIN] * (over_ms >> 7) // 540  # is the mean, by now
            self._place_by(cell, cell.mean_ocv, behind)
        if self._leeway.fresh_ms:
            self._narrow(cell, rested, min(waited_ms >> 6, 1024) // self._pack.series)

    def _guess_the_past(self, measured: FineRate) -> bool:
        """Set the lags and the hysteresis. Returns whether the pack is near the top."""
        meter, circuit, load = self._meter, self._circuit, self._polarisation.load
        rate = meter.true_rate(measured)
        self._polarisation.restart(False)
        meter.count(measured, 1)
        circuit.look_up(_SOC_97, self._readings.temperature_dc)
        top = circuit.voltage(load, TOP_SOC, AS_NEW) - circuit.by_side(load.side) + circuit.hysteresis
        top -= abs(circuit.drop) * (self._pack.uncertainty.growth >> 5) >> 10
        # So near the top, there was no room for an earlier discharge.
        at_top = rate < 6 * _LOADED and self._readings.mean_mv << 4 > max(top, self._tables.ocv(_SOC_60))
        loaded = abs(rate) > _LOADED and not at_top
        self._full.guess_soc()
        self._polarisation.restart(loaded)
        meter.count(measured, 1)
        self.settling_ms = _SETTLE_MS if loaded else 0
        return at_top

    def _inferred_ocv(self, cell: Cell, volts: Volts, soc: Soc) -> Volts:
        circuit, load = self._circuit, self._polarisation.load
        if self.settling_ms:  # resistance soars at both ends, and would drag a rough SOC further out
            soc = clamp(soc, _SOC_20, _SOC_75)
        circuit.look_up(soc, self._readings.temperature_dc)
        circuit.voltage(load, soc, AS_NEW)
        return (
            volts
            - (circuit.drop * cell.resistance >> 10)
            - (cell.contact * load.rates[NOW] >> 10)
            - circuit.by_side(load.side)
        )

    def _is_possible(self, cell: Cell, volts: Volts) -> bool:
        circuit, tables, soc = self._circuit, self._tables, cell.soc
        rested = self._inferred_ocv(cell, volts, soc)
        band = 2 * (_BAND + self._pack.uncertainty.ocv) + circuit.hysteresis + abs(volts - rested) // 2
        if self.settling_ms:  # allow for the slow branches, after an unseen 1C
            band += circuit.resistance_from(LAG_16_S) + abs(volts - rested) // 2
        reach = _SOC_1 + abs(circuit.shift)
        low, high = soc - reach, soc + reach
        return tables.soc_at(rested - band, high, high) <= high and tables.soc_at(rested + band, low, low) >= low

    def _keep(self, cell: Cell, volts: Volts) -> None:
        """The further its voltage is from what was expected, the more readily the observer will move it."""
        cell.catch_up(self._meter.counting)
        rested, tables = self._inferred_ocv(cell, volts, cell.soc), self._tables
        soc = cell.soc + self._circuit.shift
        band = _KEPT_BAND + self._pack.uncertainty.ocv + (abs(self._circuit.drop) >> 1)
        low, high = tables.soc_at(rested - band, soc), tables.soc_at(rested + band, LOWEST_FOUND, soc)
        off = clamp(max(low - soc, soc - high), 0, _SOC_20)
        cell.filter.widen(SOC, _SLEPT_SOC + off * off, WIDEST)
        cell.filter.widen(FADE, _SLEPT_FADE, FADE_PRIOR)
        cell.set_waited(TURN_MS)
        cell.show()

    def _place_anew(self, cell: Cell, volts: Volts, at_top: bool) -> bool:
        """Returns whether it is taken to be about full."""
        soc, rested = _SOC_97 if at_top else _SOC_50, -LARGE
        for _ in range(3):
            rested, last = self._inferred_ocv(cell, volts, soc), rested
            if rested == last:
                break
            soc = self._tables.soc_at(rested)
        cell.set_waited(0)
        short = max(self._full.soc - _NEAR_FULL + 1 - soc, 0)  # a borrowed curve's top may be the cause
        if at_top and short <= self._pack.uncertainty.curve * 3 >> 1:  # far more cells rest at full than just below it
            cell.place(self._full.soc - (short >> 2), FULL_VARIANCE + short * short)
        elif at_top and volts + _BAND < self._readings.mean_volts and self._tables.soc_at(rested + _BAND) > _SOC_97:
            cell.place(self._full.soc - _NEAR_FULL, _BEHIND)  # beside full cells, it is at the end of its plateau
        else:
            cell.set_mean_ocv(max(rested, 1))
            self._place_by(cell, rested, 0)
            return False
        return True

    def _place_by(self, cell: Cell, rested: Volts, since: Soc) -> None:
        """On a plateau many SOCs have this OCV: take their middle, and show their spread."""
        circuit, tables = self._circuit, self._tables
        band = _BAND + self._pack.uncertainty.ocv + circuit.hysteresis // 2
        low, high = tables.soc_at(rested - band), tables.soc_at(rested + band)
        soc = (low + high + 2 * tables.soc_at(rested) >> 2) + since - circuit.shift
        cell.place(clamp(soc, LOWEST_FOUND, HIGHEST_FOUND), WIDEST)
        unseen = _SOC_3 + abs(circuit.drop) // 2 if self.settling_ms else 0
        cell.show_deviation((high - low >> 1) + unseen)
