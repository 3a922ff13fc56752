"""The past current, as the RC branches and the hysteresis remember it."""

from wattleft._shim import Bytes, busy, const, integers, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import approach, clamp, ratio, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import FINE, UNITY, FineCharge, FineRate
from wattleft.gauge.model._circuit import BRANCHES, NOW, RC_2_MIN, RC_2_S, RC_17_MIN, Load, tau_ms

FineHysteresis = int  # h in Q24
CHARGED = const(1 << 24)


def hysteresis_after(state: FineHysteresis, moved: FineCharge) -> FineHysteresis:
    """As the fit has it, h crosses from -1 to 1 while 1/16 of the capacity flows."""
    return clamp(state + 2 * moved, -CHARGED, CHARGED)


@part
class Branches:
    def __init__(self) -> None:
        self.load = Load()  # the present one
        self.fine_rates = integers(BRANCHES)  # its Ik, each a FineRate
        self._hysteresis: FineHysteresis = 0
        self._shares = integers(BRANCHES)  # 1 - exp(-dt / tau)...
        self._step_ms = 0  # ...for this dt
        self._loaded_ms = 0  # since a boot under load; 0 once that no longer matters

    def set_step(self, dt_ms: int) -> None:
        if dt_ms == self._step_ms:
            return
        loaded_ms = self._loaded_ms
        for branch in range(RC_2_S, BRANCHES):
            share = approach(dt_ms, tau_ms(branch))
            if loaded_ms:  # each Ik starts as the mean current so far
                share = max(share, ratio(dt_ms, loaded_ms + dt_ms + (tuning.UNSEEN_MS if branch >= RC_2_MIN else 0)))
            self._shares[branch] = share
        self._step_ms = 0 if loaded_ms else dt_ms
        self._loaded_ms = loaded_ms + dt_ms if 0 < loaded_ms < tau_ms(RC_17_MIN) else 0

    @busy
    def lagged(self, branch: int, state: int, goal: int) -> int:
        """state + (goal - state) (1 - exp(-dt / tau)). A step too small to round to a count must still be taken."""
        return state + (times(goal - state, self._shares[branch]) or (goal > state) - (goal < state))

    @busy
    def follow(self, rate: FineRate, moved: FineCharge) -> None:
        self._set_rate(NOW, rate)
        for branch in range(RC_2_S, BRANCHES):
            self._set_rate(branch, self.lagged(branch, self.fine_rates[branch], rate))
        self.set_hysteresis(hysteresis_after(self._hysteresis, moved))

    def _set_rate(self, branch: int, rate: FineRate) -> None:
        self.fine_rates[branch] = rate
        self.load.rates[branch] = (rate + FINE // 2) // FINE

    def set_hysteresis(self, state: FineHysteresis) -> None:
        self._hysteresis = state
        self.load.hysteresis = state // (CHARGED // UNITY)

    def restart(self, is_loaded: bool) -> None:
        """Forget the past current. If `is_loaded`, it is guessed from the current that follows."""
        for branch in range(RC_2_S, BRANCHES):
            self._set_rate(branch, 0)
        self._loaded_ms, self._step_ms = 1 if is_loaded else 0, 0

    def keep(self, record: Bytes) -> None:
        for branch in range(RC_2_S, BRANCHES):
            self._set_rate(branch, kept(record, self.fine_rates[branch]))
        self.set_hysteresis(kept(record, self._hysteresis))
