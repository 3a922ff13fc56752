"""What follows from the model only when it is asked for: its voltage, and the times to empty and to full."""

from wattleft._shim import const, part, rare
from wattleft.gauge._demand import Demand
from wattleft.gauge._full import FullCharge
from wattleft.gauge._model import BRANCHES, LAG_2_MIN, LAG_16_S, NOW, Circuit
from wattleft.gauge._pack import Pack
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._readings import Readings
from wattleft.gauge._tables import Tables
from wattleft.gauge._units import Charge, Rate, Volts

NEVER = const(-1)
_IDLE = const(5)  # 0.005C
_END_OF_CHARGE = const(51)  # 0.05C
_TAPER_SOC = const(60_000)  # 92 %
_TOP_FROM = const(13 << 12)  # the OCV's slope in a taper is that of the top 3/16...
_TOP_S = const(675)  # ...which 1C crosses in this time
_LONGEST_TAU_S = const(20_000)
_LN_2 = const(177)  # Q8


def _rate_seconds(charge: Charge) -> int:
    """The time in which one count of Rate moves it."""
    return charge * 225 // 4


@part
class Forecast:
    def __init__(
        self,
        tables: Tables,
        readings: Readings,
        polarisation: Polarisation,
        pack: Pack,
        full: FullCharge,
        demand: Demand,
    ) -> None:
        self._tables, self._readings, self._polarisation = tables, readings, polarisation
        self._pack, self._full, self._demand = pack, full, demand
        self._circuit = Circuit(tables)

    def voltage(self) -> Volts:
        """Of the average cell."""
        self._circuit.look_up(self._pack.mean_soc, self._readings.temperature_dc)
        return self._circuit.voltage(self._polarisation.load, self._pack.mean_soc, self._pack.most_resistance)

    def to_empty_s(self) -> int:
        if self._polarisation.load.rates[LAG_2_MIN] > -_IDLE and not self._demand.is_stated:
            return NEVER
        return _rate_seconds(max(self._pack.available, 0)) // self._demand.expected.mean

    def to_full_s(self) -> int:
        load, room = self._polarisation.load, self._pack.room
        rate = load.rates[LAG_16_S]
        if rate < _IDLE or load.rates[LAG_2_MIN] < _IDLE:
            return NEVER
        if room <= 0 or self._full.is_reached:
            return 0
        return _rate_seconds(room) // rate if rate <= _END_OF_CHARGE else self._with_taper_s(room, rate)

    @rare
    def _with_taper_s(self, room: Charge, rate: Rate) -> int:
        """A current that dies away as exp(-t / tau) brings in tau times its fall; `rate` brings in the rest."""
        fall, octaves = rate - _END_OF_CHARGE, 0
        tau_s = min(self._taper_tau_s(), _rate_seconds(room) // fall)
        while rate >> octaves >= 2 * _END_OF_CHARGE:
            octaves += 1
        log = _LN_2 * octaves + _LN_2 * ((rate >> octaves) - _END_OF_CHARGE) // _END_OF_CHARGE  # Q8 of ln(rate / end)
        return max(_rate_seconds(room) - tau_s * fall, 0) // rate + (tau_s * log >> 8)

    def _taper_tau_s(self) -> int:
        """The time constant with which the current dies away at the top voltage."""
        circuit, diffusion = self._circuit, 0
        circuit.look_up(_TAPER_SOC, self._readings.temperature_dc)
        for branch in range(LAG_16_S, BRANCHES):
            diffusion += circuit.diffusions[branch]
        rise = max(self._tables.ocv(1 << 16) - self._tables.ocv(_TOP_FROM), 16)
        tau_s = (circuit.transfer + circuit.resistance_from(NOW)) * _TOP_S // rise + (diffusion * 225 >> 11)
        return min(tau_s, _LONGEST_TAU_S) * self._pack.most_resistance >> 10
