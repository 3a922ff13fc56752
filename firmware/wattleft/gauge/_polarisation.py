"""The past current, as the model's RC branches and its hysteresis remember it."""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import approach, clamp, ratio, times
from wattleft.gauge._model import BRANCHES, LAG_2_MIN, LAG_2_S, LAG_17_MIN, NOW, Load, tau_ms
from wattleft.gauge._record import kept
from wattleft.gauge._units import Q24, FineCharge, FineRate, Rate, Share

SIDE_END = const(1 << 24)
_UNSEEN_MS = const(30_000)  # a load met at boot is taken to have flowed for this long already


def _rounded(rate: FineRate) -> Rate:
    return rate + 8192 >> 14


@part
class Lag:
    """The current as one RC branch feels it."""

    def __init__(self) -> None:
        self.rate: FineRate = 0
        self.share: Share = 0  # of the way that it goes in one step

    def follow(self, rate: FineRate) -> None:
        gap = rate - self.rate
        step = times(gap, self.share)
        if gap and not step:  # too small to round to a count, and it must still arrive
            step = 1 if gap > 0 else -1
        self.rate += step

    def set_share(self, share: Share) -> None:
        self.share = share

    def set_rate(self, rate: FineRate) -> None:
        self.rate = rate


@part
class Polarisation:
    def __init__(self) -> None:
        self.load = Load()  # the present one
        self.side: Q24 = 0
        self._lags = [Lag() for _ in range(LAG_2_S, BRANCHES)]
        self._step_ms = 0  # that the lags' shares are for
        self._loaded_ms = 0  # since a boot under load; 0 once that no longer matters

    def lag(self, branch: int) -> Lag:
        return self._lags[branch - LAG_2_S]

    def set_step(self, dt_ms: int) -> None:
        if dt_ms != self._step_ms:
            self._find_shares(dt_ms)

    def _find_shares(self, dt_ms: int) -> None:
        loaded_ms = self._loaded_ms
        for branch in range(LAG_2_S, BRANCHES):
            share = approach(dt_ms, tau_ms(branch))
            if loaded_ms:  # each lag starts as the mean so far
                share = max(share, ratio(dt_ms, loaded_ms + dt_ms + (_UNSEEN_MS if branch >= LAG_2_MIN else 0)))
            self.lag(branch).set_share(share)
        self._step_ms = 0 if loaded_ms else dt_ms
        self._loaded_ms = loaded_ms + dt_ms if 0 < loaded_ms < tau_ms(LAG_17_MIN) else 0

    def follow(self, rate: FineRate, moved: FineCharge) -> None:
        self.load.rates[NOW] = _rounded(rate)
        for branch in range(LAG_2_S, BRANCHES):
            lag = self.lag(branch)
            lag.follow(rate)
            self.load.rates[branch] = _rounded(lag.rate)
        self.side = clamp(self.side + moved * 2, -SIDE_END, SIDE_END)  # 1/16 of the capacity crosses over
        self.load.side = self.side >> 14

    def restart(self, loaded: bool) -> None:
        """Forget the past current. If `loaded`, it is guessed from the current that follows."""
        for lag in self._lags:
            lag.set_rate(0)
        self._loaded_ms, self._step_ms = 1 if loaded else 0, 0

    def set_side(self, side: Q24) -> None:
        self.side = side
        self.load.side = side >> 14

    def keep(self, record: Bytes) -> None:
        for branch in range(LAG_2_S, BRANCHES):
            lag = self.lag(branch)
            lag.set_rate(kept(record, lag.rate))
            self.load.rates[branch] = _rounded(lag.rate)
        self.set_side(kept(record, self.side))
