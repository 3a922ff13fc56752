"""What follows from the model only when it is asked for: its voltage, and the times to empty and to full."""

from wattleft._shim import const, part
from wattleft.gauge._draw import Draw
from wattleft.gauge._filter import OFFSET
from wattleft.gauge._fixed import LARGE, clamp, scaled
from wattleft.gauge._full import FullCharge
from wattleft.gauge._meter import FINE_MS, Meter
from wattleft.gauge._model import BRANCHES, LAG_2_MIN, LAG_16_S, NOW, Circuit
from wattleft.gauge._pack import Pack
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._readings import Readings
from wattleft.gauge._tables import Tables
from wattleft.gauge._units import Charge, FineRate, Rate, Volts

NEVER = const(-1)
_IDLE = const(5)  # 0.005C
_CHARGING = const(20)  # 0.02C
_FAINT = const(83_886)  # 0.005C
_KNOWN_OFFSET = const(1600 * 1600)  # 0.0008C
_FINE_RATE_S = const(921_600)  # the time in which one count of FineRate moves one of Charge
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
        meter: Meter,
        draw: Draw,
    ) -> None:
        self._tables, self._readings, self._polarisation = tables, readings, polarisation
        self._pack, self._full, self._meter, self._draw = pack, full, meter, draw
        self._stated: FineRate = 0  # the mean load that the caller expects
        self._circuit = Circuit(tables)

    def voltage(self) -> Volts:
        """Of the average cell."""
        pack, load = self._pack, self._polarisation.load
        self._circuit.look_up(pack.mean_soc, self._readings.temperature_dc)
        by_contact = load.rates[NOW] * pack.weakest.contact >> 10
        return self._circuit.voltage(load, pack.mean_soc, pack.most_resistance) + by_contact

    def to_empty_s(self) -> int:
        rate, bits = self._stated, 0
        if not rate:
            mean = self._draw.mean
            drawn, time_ms = mean.drawn, mean.time_ms
            if not time_ms or self._meter.isolated or self._polarisation.load.rates[LAG_2_MIN] > _CHARGING:
                return NEVER
            offset = self._known_offset()
            rate = clamp(scaled(drawn, FINE_MS, time_ms), -LARGE, LARGE) + offset
            if rate < -_FAINT:
                return NEVER
            if rate < _FAINT:  # so faint a mean needs more digits, and may be the sensor's noise
                returned = scaled(mean.returned, FINE_MS << 6, time_ms)
                rate, bits = scaled(drawn, FINE_MS << 6, time_ms) + (offset << 6), 6
                if rate <= returned:
                    return NEVER
        return scaled(max(self._pack.available, 0) << bits, _FINE_RATE_S, rate)

    def _known_offset(self) -> FineRate:
        """A light load must not vanish into an offset that is only a guess, nor appear out of one."""
        offset, variance = self._meter.offset - self._meter.assumed, self._pack.cells[0].filter.variance(OFFSET)
        counts = min(abs(offset) >> 5, 1 << 14)  # a quarter of it, in the filter's counts
        return offset if counts * counts > variance and variance <= _KNOWN_OFFSET else 0

    def state(self, rate: FineRate) -> None:
        self._stated = rate

    def to_full_s(self) -> int:
        load, room = self._polarisation.load, self._pack.room
        rate = load.rates[LAG_16_S]
        if rate < _IDLE or load.rates[LAG_2_MIN] < _IDLE:
            return NEVER
        if room <= 0 or self._full.is_reached:
            return 0
        return _rate_seconds(room) // rate if rate <= _END_OF_CHARGE else self._with_taper_s(room, rate)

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
        tau_s = max(circuit.transfer + circuit.resistance_from(NOW) + self._pack.most_contact, 0) * _TOP_S // rise + (
            diffusion * 225 >> 11
        )
        return min(tau_s, _LONGEST_TAU_S) * self._pack.most_resistance >> 10
