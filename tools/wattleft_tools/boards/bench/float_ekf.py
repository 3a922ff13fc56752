"""The yardstick: a plain 2-RC extended Kalman filter in floats, for one cell's SOC and nothing else."""

from math import exp

_OCV_V = (3.0, 3.45, 3.55, 3.61, 3.67, 3.74, 3.82, 3.9, 3.98, 4.08, 4.19)
_AMP_SECONDS, _OHMIC, _FAST_OHM, _SLOW_OHM, _FAST_S, _SLOW_S = 10_800.0, 0.03, 0.01, 0.015, 10.0, 200.0


class FloatEkf:
    def __init__(self) -> None:
        self.state = [0.5, 0.0, 0.0, 0.1, 0.0, 0.0, 1e-4, 0.0, 1e-4]  # SOC, both RC voltages, their covariances

    def step(self, volts: float, amps: float, dt_s: float) -> None:
        soc, fast, slow, ss, sf, sl, ff, fl, ll = self.state
        keep_f, keep_l = exp(-dt_s / _FAST_S), exp(-dt_s / _SLOW_S)
        soc += amps * dt_s / _AMP_SECONDS
        fast = keep_f * fast + (1 - keep_f) * _FAST_OHM * amps
        slow = keep_l * slow + (1 - keep_l) * _SLOW_OHM * amps
        ss, sf, sl = ss + 1e-9, sf * keep_f, sl * keep_l
        ff, fl, ll = ff * keep_f * keep_f + 1e-7, fl * keep_f * keep_l, ll * keep_l * keep_l + 1e-7
        place = 10 * soc
        node = 0 if place < 0 else 9 if place > 9 else int(place)
        rise = _OCV_V[node + 1] - _OCV_V[node]
        miss, slope = volts - _OCV_V[node] - rise * (place - node) - _OHMIC * amps - fast - slow, 10 * rise
        by_s, by_f, by_l = ss * slope + sf + sl, sf * slope + ff + fl, sl * slope + fl + ll
        spread = by_s * slope + by_f + by_l + 1e-3
        k_s, k_f, k_l = by_s / spread, by_f / spread, by_l / spread
        self.state = [
            soc + k_s * miss, fast + k_f * miss, slow + k_l * miss,
            ss - k_s * by_s, sf - k_s * by_f, sl - k_s * by_l, ff - k_f * by_f, fl - k_f * by_l, ll - k_l * by_l,
        ]  # fmt: skip
