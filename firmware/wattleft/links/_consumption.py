"""What a vehicle takes for a kilometre, from what it has taken so far. A board and `replay` both run this.

A ride is cut into legs of half a minute's motion, which suits a robot's metres and a car's kilometres alike. Energy is
in joules and distance in millimetres, and every value stays within +-2^30.

The likely consumption is a fading mean of the legs, and a descent takes it no lower than a third of that under power.
The sure one adds a margin that grows with their spread and shrinks as more is seen. It is raised to the consumption of
the last four minutes, and to that under power, and then 10 % is added. The constants were chosen on simulated rides.

In a stop of up to two minutes, what is drawn counts and a charge does not. A longer stop, a dead source, a jump in the
distance and a gap in a log are left out.
"""

from wattleft._shim import const, part

UNKNOWN = const(-1)
PARKED_MS = const(120_000)  # a longer stop is no part of a ride; a red light is
LONGEST_STEP_MS = const(900_000)

_LEG_MS = const(30_000)
_LEG_MM = const(1_000_000)  # this ends one too, as the single step of a coarse odometer
_PAUSE_MS = const(5000)  # after so long with no distance, the vehicle stands
_MEMORY_LEGS = const(64)  # about half an hour: some hills and some streets, and still today's wind
_RECENT_LEGS = const(8)
_FEWEST_LEGS = const(4)  # under power, before anything is said
_START_LEGS = const(16)  # over which a starting figure fades
_FASTEST_MM_A_MS = const(140)  # 500 km/h
_CRAWL = const(16)  # a leg so many times shorter than the usual one is a sensor's jitter
_COASTING = const(4)  # a leg that takes so many times less than expected is not under power
_IDLE_LEGS = const(12_000)  # nor is one of which the pack holds this many: 100 hours
_MOST_GAIN = const(3)  # a descent ends, so it may cut the consumption under power only by this factor
_CHANGE_PCT = const(10)  # by which the road ahead may differ, however much has been seen
_DOUBT_PCT = const(50)  # by which one leg may mislead, even if it was steady
# Two standard errors, in mean deviations: 2, times 1.25, times the root of the 10 legs that a hill or a road lasts.
_DEVIATIONS = const(8)

_MOST = const(1 << 29)
_MOST_A_LEG = const(_MOST // _MEMORY_LEGS)
_MOST_MWH_PER_KM = const(50_000_000)
_J_PER_MM = const(277_778)  # in mWh a km


def _scaled(value: int, by: int, over: int) -> int:
    """`value` times `by` over `over`, to 1 part in 5000. None is negative, and it stops at `_MOST`."""
    shift = 0
    while value >> 15:
        value, shift = value + (value & 2) // 2 >> 1, shift + 1
    while by >> 15:
        by, shift = by + (by & 2) // 2 >> 1, shift + 1
    over = max(over, 1)
    whole = value * by // over
    rest = value * by - whole * over
    while shift and whole < _MOST:  # long division, a bit at a time
        whole, shift = 2 * whole, shift - 1
        if rest >= over - rest:
            whole, rest = whole + 1, rest - (over - rest)
        else:
            rest += rest
    return min(whole, _MOST - 1) + (1 if rest >= over - rest else 0)


def _faded(total: int, legs: int) -> int:
    return total - (total + legs // 2) // legs


def _square_root(value: int) -> int:
    found = 1
    while (found + 1) * (found + 1) <= value:
        found += 1
    return found


@part
class Legs:
    """Sums in which the older legs weigh less."""

    def __init__(self) -> None:
        self.sum_j = self.sum_mm = 0

    def add_leg(self, leg_j: int, leg_mm: int, memory_legs: int) -> None:
        self.sum_j = _faded(self.sum_j, memory_legs) + leg_j
        self.sum_mm = _faded(self.sum_mm, memory_legs) + leg_mm

    def raise_to(self, mwh_per_km: int) -> None:
        self.sum_j = max(self.sum_j, _scaled(mwh_per_km, self.sum_mm, _J_PER_MM))

    def mean_mwh_per_km(self) -> int:
        return min(_scaled(max(self.sum_j, 0), _J_PER_MM, self.sum_mm), _MOST_MWH_PER_KM)


@part
class Consumption:
    """With every field at 0 it has seen nothing, and stands parked."""

    def __init__(self, start_mwh_per_km: int) -> None:
        self._start_mwh_per_km = start_mwh_per_km  # 0 for none
        self._likely_mwh_per_km = self._sure_mwh_per_km = 0  # 0 while they are unknown
        self._all, self._recent, self._powered = Legs(), Legs(), Legs()
        self._deviations_j = 0  # of the legs from what was expected, faded as `_all` is
        self._legs = self._powered_legs = 0
        self._leg_j = self._leg_mm = self._leg_ms = 0
        self._waiting_j = self._waiting_mj = self._waiting_ms = 0  # since the last distance came
        self._is_riding = self._is_source_lost = 0

    def likely_per_km(self) -> int:
        """In mWh, as is `sure_per_km`."""
        return self._likely_mwh_per_km or self._start_mwh_per_km or UNKNOWN

    def sure_per_km(self) -> int:
        start = self._start_mwh_per_km
        return self._sure_mwh_per_km or start + _scaled(start, _CHANGE_PCT + _DOUBT_PCT, 100) or UNKNOWN

    def likely_reach_m(self, usable_mwh: int) -> int:
        return _reach_m(usable_mwh, self.likely_per_km())

    def sure_reach_m(self, sure_mwh: int) -> int:
        return _reach_m(sure_mwh, self.sure_per_km())

    def has_lost_source(self) -> bool:
        return self._is_source_lost != 0

    def travel(self, moved_mm: int, pack_mv: int, current_ma: int, dt_ms: int, usable_mwh: int) -> None:
        """One step. Energy waits for its distance, so that neither is ever counted without the other."""
        if not 0 < dt_ms <= LONGEST_STEP_MS:
            return
        self._draw(_scaled(max(pack_mv, 0), abs(current_ma), 1000), 1 if current_ma < 0 else -1, dt_ms)
        if moved_mm <= 0:
            self._waiting_ms += dt_ms
            if self._waiting_ms > PARKED_MS:
                self._park()
            return
        if self._is_riding and moved_mm <= _FASTEST_MM_A_MS * (self._waiting_ms + max(dt_ms, 1000)):
            # What came in while it stood was a charger's.
            self._leg_j += max(self._waiting_j, 0) if self._waiting_ms > _PAUSE_MS else self._waiting_j
            self._leg_mm += moved_mm
            self._leg_ms += dt_ms + min(self._waiting_ms, _PAUSE_MS)
        self._waiting_j = self._waiting_ms = self._is_source_lost = 0
        self._is_riding = 1
        if self._leg_ms >= _LEG_MS or self._leg_mm >= _LEG_MM or abs(self._leg_j) > _MOST_A_LEG:
            self._end_leg(usable_mwh)

    def _draw(self, power_mw: int, sign: int, dt_ms: int) -> None:
        watts, seconds = power_mw // 1000, dt_ms // 1000
        power_mw, dt_ms = power_mw - 1000 * watts, dt_ms - 1000 * seconds
        energy_mj = self._waiting_mj + sign * (watts * dt_ms + power_mw * seconds + (power_mw * dt_ms + 500) // 1000)
        energy_j = energy_mj // 1000
        self._waiting_j += sign * watts * seconds + energy_j
        self._waiting_mj = energy_mj - 1000 * energy_j

    def _park(self) -> None:
        """A vehicle that seems to stand, and draws three quarters of a ride's power, may have lost its sensor."""
        riding_j = _scaled(max(self._all.sum_j, 0), self._waiting_ms, _LEG_MS * max(self._legs, 1))
        self._is_source_lost = 1 if self._likely_mwh_per_km and self._waiting_j > riding_j - riding_j // 4 else 0
        self._waiting_j = self._waiting_ms = self._is_riding = 0

    def _end_leg(self, usable_mwh: int) -> None:
        leg_j, leg_mm = self._leg_j, self._leg_mm
        self._leg_j = self._leg_mm = self._leg_ms = 0
        while max(abs(leg_j), leg_mm) >= _MOST_A_LEG:
            leg_j, leg_mm = leg_j // 2, leg_mm // 2
        if leg_mm < self._all.sum_mm // (_CRAWL * max(self._legs, 1)):
            return
        expected_j = min(_scaled(self._likely_mwh_per_km, leg_mm, _J_PER_MM), _MOST_A_LEG)
        if leg_j > max(expected_j // _COASTING, _scaled(max(usable_mwh, 0), 36, 10 * _IDLE_LEGS)):
            self._powered.add_leg(leg_j, leg_mm, _MEMORY_LEGS)
            self._powered_legs = min(self._powered_legs + 1, _START_LEGS)
        if self._powered_legs:  # a ride that begins downhill has shown nothing yet
            self._learn(leg_j, leg_mm)

    def _learn(self, leg_j: int, leg_mm: int) -> None:
        usual_j = min(_scaled(self._all.mean_mwh_per_km(), leg_mm, _J_PER_MM), _MOST_A_LEG) if self._legs else leg_j
        self._deviations_j = _faded(self._deviations_j, _MEMORY_LEGS) + min(abs(leg_j - usual_j), _MOST_A_LEG)
        self._legs = min(self._legs + 1, _MEMORY_LEGS)
        self._all.add_leg(leg_j, leg_mm, _MEMORY_LEGS)
        self._recent.add_leg(leg_j, leg_mm, _RECENT_LEGS)
        self._all.raise_to(self._powered.mean_mwh_per_km() // _MOST_GAIN)
        if self._start_mwh_per_km or self._powered_legs >= _FEWEST_LEGS:
            self._predict()

    def _predict(self) -> None:
        likely, start = max(self._all.mean_mwh_per_km(), 1), self._start_mwh_per_km
        if start:
            likely = (likely * self._powered_legs + start * (_START_LEGS - self._powered_legs)) // _START_LEGS
        deviation = min(_scaled(self._deviations_j, _J_PER_MM, self._all.sum_mm), _MOST_MWH_PER_KM)
        doubt = _scaled(likely, _DOUBT_PCT, 100) + _DEVIATIONS * deviation
        sure = likely + _scaled(doubt, 16, _square_root(256 * self._legs))
        # The road may also go on as it has just been, or never go down again.
        sure = max(sure, max(self._recent.mean_mwh_per_km(), self._powered.mean_mwh_per_km()))
        self._likely_mwh_per_km, self._sure_mwh_per_km = likely, sure + _scaled(likely, _CHANGE_PCT, 100)


def _reach_m(energy_mwh: int, mwh_per_km: int) -> int:
    return UNKNOWN if min(energy_mwh, mwh_per_km) < 0 else _scaled(energy_mwh, 1000, mwh_per_km)
