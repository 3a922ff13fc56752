"""The gauge's results, in the units that their names carry. Each is worked out when it is read, and allocates nothing.

`bp` is 0.01 %, `cw` is 0.01 W and `dc` is 0.1 degC. Cells count from 0.
"""

from array import array

from wattleft._shim import TYPE_CHECKING, const
from wattleft.gauge._energy import between, maximum, soe, usable
from wattleft.gauge._fixed import ratio, scaled, times
from wattleft.gauge._model import look_up, ocv, respond
from wattleft.gauge._pack import soc_of

if TYPE_CHECKING:
    from typing import Any

# Constants of other modules. `make format` writes this block.
_SERIES = const(103)
_CAPACITY_MAH = const(104)
_TOTAL_MV = const(109)
_TEMPERATURE_DC = const(110)
_CYCLES_CENTI = const(247)
_DISPLAY = const(299)
_PEAK_RATE = const(0)
_HELD_RATE = const(2)
_RATING = const(4)
_DISCHARGE_LIMIT = const(133)
_CHARGE_LIMIT = const(141)
_MEAN = const(8)
_EXPECTED = const(203)
_STATED = const(224)
_LOAD = const(79)
_SENSOR_OFFSET = const(85)
_MEAN_LAG = const(3)
_TRANSFER = const(30)
_OHMIC = const(31)
_DIFFUSION = const(36)
_AT_REST = const(1 << 15)
_FULL_SOC = const(124)
_IS_FULL = const(125)
_DEVIATION = const(21)
_CELL_WORDS = const(29)
_WEAKEST = const(111)
_FULLEST = const(113)
_CHARGE = const(117)
_AVAILABLE = const(118)
_ROOM = const(119)
_MEAN_SOC = const(120)
_LEAST_CAPACITY = const(122)
_MOST_RESISTANCE = const(123)
_CELLS = const(300)
_BIAS = const(1 << 29)

_WHOLE_BP = const(10_000)
_IDLE = const(5)  # 0.005C
_END_OF_CHARGE = const(51)  # 0.05C


def _bp(soc: int) -> int:
    return 0 if soc < 0 else _WHOLE_BP if soc > 1 << 16 else soc * 625 + 2048 >> 12


class Results:
    _cell: "Any"
    _parallel: int
    _state: array
    _model: array

    def _mwh(self, energy: int) -> int:
        energy = 0 if energy < 0 else 1 << 21 if energy > 1 << 21 else energy
        return times(self._cell._ENERGY_MWH * self._parallel * self._state[_SERIES] << 1, energy << 7)

    @property
    def soc_bp(self) -> int:
        """Charge in the pack over what it holds when full."""
        s = self._state
        charge = s[_CHARGE] + (((1 << 16) - s[_FULL_SOC]) * s[_LEAST_CAPACITY] >> 13)  # a cold charge also ends at 100
        return _bp(ratio(charge, max(charge + s[_ROOM], 1)) >> 12)

    def cell_soc_bp(self, cell: int) -> int:
        s = self._state
        if not 0 <= cell < s[_SERIES]:
            raise IndexError("cell must be from 0 to series - 1")
        return _bp(soc_of(s, _CELLS + cell * _CELL_WORDS) + (1 << 16) - s[_FULL_SOC])

    @property
    def soc_bound_bp(self) -> int:
        """The truth is within this of `soc_bp`, at least 95 % of the time."""
        s = self._state
        deviation = max(s[s[_WEAKEST] + _DEVIATION], s[s[_FULLEST] + _DEVIATION])
        return _bp(2 * deviation + 917)  # 1.4 points for the errors that the filter cannot see

    @property
    def display_bp(self) -> int:
        return _bp(self._state[_DISPLAY] >> 8)

    @property
    def soe_bp(self) -> int:
        return _bp(soe(self._state) << 2)

    @property
    def capacity_mah(self) -> int:
        """Of the smallest cell."""
        return times(self._state[_CAPACITY_MAH] << 1, self._state[_LEAST_CAPACITY] << 14)

    @property
    def energy_max_mwh(self) -> int:
        return self._mwh(maximum(self._state, self._model))

    @property
    def energy_stored_mwh(self) -> int:
        s = self._state
        return self._mwh(between(s, self._model, 0, max(s[_CHARGE], s[_AVAILABLE])))

    @property
    def energy_usable_mwh(self) -> int:
        return self._mwh(usable(self._state, self._model))

    @property
    def balance_gain_mwh(self) -> int:
        """What a perfect balance would add: the pack would then hold as much as its smallest cell."""
        s = self._state
        gain = (s[_FULL_SOC] * s[_LEAST_CAPACITY] >> 13) - s[_CHARGE] - s[_ROOM]
        return self._mwh(gain << 4) if gain > 1 else 0

    @property
    def weakest_cell(self) -> int:
        return (self._state[_WEAKEST] - _CELLS) // _CELL_WORDS

    @property
    def fullest_cell(self) -> int:
        return (self._state[_FULLEST] - _CELLS) // _CELL_WORDS

    @property
    def resistance_bp(self) -> int:
        """Of the worst cell, over the profile's."""
        return self._state[_MOST_RESISTANCE] * 625 + 32 >> 6

    @property
    def soh_capacity_bp(self) -> int:
        return self._state[_LEAST_CAPACITY] * 625 + 256 >> 9

    @property
    def soh_energy_bp(self) -> int:
        """The energy of a C/3 discharge at 25 degC, over the new cell's."""
        nominal_mv, lost_mv = self._cell._NOMINAL_MV, self._cell._RATED_LOSS_MV
        left_mv = max(nominal_mv - (lost_mv * self._state[_MOST_RESISTANCE] >> 10), 0)
        return self.soh_capacity_bp * left_mv // (nominal_mv - lost_mv)

    @property
    def cycles_centi(self) -> int:
        """Hundredths of an equivalent full cycle."""
        return self._state[_CYCLES_CENTI]

    @property
    def current_offset_ma(self) -> int:
        """What the sensor reads at no current."""
        return times(self._state[_CAPACITY_MAH], self._state[_SENSOR_OFFSET] - _BIAS << 4)

    @property
    def model_mv(self) -> int:
        """The voltage that the model gives for the average cell."""
        s = self._state
        look_up(s, self._model, s[_MEAN_SOC], s[_TEMPERATURE_DC] - _AT_REST)
        return respond(s, _LOAD, self._model, s[_MEAN_SOC], s[_MOST_RESISTANCE]) + 8 >> 4

    @property
    def time_to_empty_s(self) -> int:
        """Under the expected load; -1 unless the pack is discharging or a load was stated."""
        s = self._state
        if s[_LOAD + _MEAN_LAG] > _AT_REST - _IDLE and not s[_STATED]:
            return -1
        return max(s[_AVAILABLE], 0) * 225 // (4 * s[_EXPECTED + _MEAN])

    @property
    def time_to_full_s(self) -> int:
        """At the present current and then at the top voltage, down to 0.05C; -1 unless the pack is charging."""
        s = self._state
        rate = s[_LOAD + 2] - _AT_REST
        if rate < _IDLE or s[_LOAD + _MEAN_LAG] < _AT_REST + _IDLE:
            return -1
        if s[_ROOM] <= 0 or s[_IS_FULL]:
            return 0
        if rate <= _END_OF_CHARGE:
            return s[_ROOM] * 225 // (4 * rate)
        return _charging_s(s[_ROOM], rate, _taper_s(s, self._model))

    def _ma(self, limit: int, hold: int) -> int:
        rated_ma = self._cell.CHARGE_MAX_MA if limit == _CHARGE_LIMIT else self._cell.DISCHARGE_MAX_MA
        s, rated_ma = self._state, rated_ma * self._parallel
        if s[limit + hold] >= s[limit + _RATING]:
            return rated_ma
        return min(times(s[_CAPACITY_MAH] << 5, s[limit + hold] << 13), rated_ma)

    def _cw(self, limit: int, hold: int) -> int:
        s = self._state
        end_mv = s[_TOTAL_MV] + (s[_SERIES] * s[limit + hold + 1] >> 4)
        return scaled(self._ma(limit, hold), end_mv if end_mv > 0 else 0, 10_000)

    @property
    def discharge_limit_ma(self) -> int:
        """A `limit` can be held for 10 s, and a `peak` for 1 s. None is ever negative."""
        return self._ma(_DISCHARGE_LIMIT, _HELD_RATE)

    @property
    def discharge_limit_cw(self) -> int:
        return self._cw(_DISCHARGE_LIMIT, _HELD_RATE)

    @property
    def discharge_peak_ma(self) -> int:
        return self._ma(_DISCHARGE_LIMIT, _PEAK_RATE)

    @property
    def discharge_peak_cw(self) -> int:
        return self._cw(_DISCHARGE_LIMIT, _PEAK_RATE)

    @property
    def charge_limit_ma(self) -> int:
        return self._ma(_CHARGE_LIMIT, _HELD_RATE)

    @property
    def charge_limit_cw(self) -> int:
        return self._cw(_CHARGE_LIMIT, _HELD_RATE)

    @property
    def charge_peak_ma(self) -> int:
        return self._ma(_CHARGE_LIMIT, _PEAK_RATE)

    @property
    def charge_peak_cw(self) -> int:
        return self._cw(_CHARGE_LIMIT, _PEAK_RATE)


def _taper_s(s: array, model: array) -> int:
    """The time constant with which the current dies away at the top voltage."""
    look_up(s, model, 60_000, s[_TEMPERATURE_DC] - _AT_REST)
    rise = max(ocv(model, 1 << 16) - ocv(model, 53_248), 16)  # over the top 3/16
    ohmic = s[_TRANSFER] + s[_OHMIC] + s[_OHMIC + 1] + s[_OHMIC + 2] + s[_OHMIC + 3] + s[_OHMIC + 4]
    diffusion = s[_DIFFUSION] + s[_DIFFUSION + 1] + s[_DIFFUSION + 2]
    return min(ohmic * 675 // rise + (diffusion * 225 >> 11), 20_000) * s[_MOST_RESISTANCE] >> 10


def _charging_s(room: int, rate: int, tau_s: int) -> int:
    """A current that dies away as exp(-t / tau) brings in tau times its fall; `rate` brings in the rest."""
    fall = rate - _END_OF_CHARGE
    tau_s = min(tau_s, room * 225 // (4 * fall))
    octaves = 0
    while rate >> octaves >= 2 * _END_OF_CHARGE:
        octaves += 1
    log = 177 * octaves + 177 * ((rate >> octaves) - _END_OF_CHARGE) // _END_OF_CHARGE  # Q8 of ln(rate / end)
    return max(room * 225 // 4 - tau_s * fall, 0) // rate + (tau_s * log >> 8)
