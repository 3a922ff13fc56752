"""A simulated home's month on a simulated bank of prismatic LFP cells, from which no profile here was made."""

import numpy as np

from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.pack import VirtualPack

DAYS = 30
# Made up in the likeness of such a cell: flatter plateaus than the A123's, a later step, and a sharper top.
_OCV = {
    -1: 2.0, 0: 2.5, 1: 2.8, 2: 2.92, 3: 3.0, 5: 3.11, 8: 3.19, 10: 3.205, 15: 3.22, 20: 3.245, 25: 3.262, 30: 3.278,
    35: 3.286, 40: 3.288, 50: 3.29, 55: 3.293, 60: 3.305, 65: 3.325, 70: 3.328, 80: 3.33, 90: 3.331, 95: 3.333,
    98: 3.34, 99: 3.36, 99.5: 3.4, 100: 3.48, 100.5: 3.7, 102: 4.3,
}  # fmt: skip
_GRID_BELOW, _GRID_UNTIL = 0.12, 0.2  # the SOC between which the house runs from the grid
_CHARGER_C_PER_V = 0.4  # its gain in each step, low enough not to ring on the steep top
_STEP_S, _TOP_STEP_S = 150, 15


def bank(series, rated_ah, chance):
    def row(*values):
        return (values,)

    per_ah = 1 / rated_ah
    cell = load_profile("a123_26650").model_copy(
        update={
            "capacity_ah": rated_ah, "soc_pct": tuple(_OCV), "ocv_v": tuple(_OCV.values()), "temperatures_c": (25,),
            "table_soc_pct": (5, 30, 95), "hysteresis_v": row(0.03, 0.011, 0.007), "diffusion_s": row(40, 90, 0),
            "ohmic_ohm": row(0.08 * per_ah, 0.07 * per_ah, 0.07 * per_ah),
            "transfer_ohm": row(0.1 * per_ah, 0.05 * per_ah, 0.06 * per_ah),
            "branch_ohm": (row(0, 0, 0), row(0.09 * per_ah, 0.05 * per_ah, 0.06 * per_ah), row(0, 0, 0), row(0, 0, 0)),
        }
    )  # fmt: skip
    return VirtualPack(
        cell,
        series,
        soc=chance.uniform(0.35, 0.7) + chance.uniform(-0.01, 0.01, series),
        capacity=(1 + chance.choice([-1, 1]) * chance.uniform(0.03, 0.06))
        * (1 + chance.uniform(-0.015, 0.015, series)),
        resistance=chance.uniform(0.7, 1.4) * (1 + chance.uniform(-0.1, 0.1, series)),
    )


def _soc(pack):
    charge, room = (np.min(share * pack.capacity) for share in (pack.soc, 1 - pack.soc))
    return float(np.clip(charge / (charge + room), 0, 1))


def _weather(chance):
    """Each day's share of a clear day's sun. One spell of cloud is in the middle, and the month ends in another."""
    sun = np.where(chance.random(DAYS) < 0.7, chance.uniform(0.8, 1, DAYS), chance.uniform(0.15, 0.5, DAYS))
    start = chance.integers(6, 14)
    for spell in (slice(start, start + 6), slice(-4, None)):
        sun[spell] = chance.uniform(0.25, 0.5, len(sun[spell]))
    return sun


def month(settings, seed, standby_c=None):
    """Rows for a FastGauge, and the true SOC in % at each. The charger keeps to the board's `settings`.

    With `standby_c` it is a cabin: that is all its load but for a few hours, and after two clear days the panel
    lies under snow, with nobody there, for as long as the bank lasts or ten days.
    """
    chance, series, rated_ah = np.random.default_rng(seed), settings.series, settings.capacity_mah / 1000
    pack, sun = bank(series, rated_ah, chance), _weather(chance)
    clouds = chance.uniform(0.7, 1.1, DAYS * 96)  # for each quarter of an hour
    house_c = 0.009 + chance.exponential(0.004, DAYS * 96) + 0.2 * (chance.random(DAYS * 96) < 0.03)
    away = ()
    if standby_c:
        house_c = np.where(house_c > 0.02, house_c, standby_c * chance.uniform(0.8, 1.2, DAYS * 96))
        sun *= 0.8
        away = range(start := chance.integers(8, 15), start + min(10, int(0.75 / 24 / standby_c)))
        sun[start - 2 : start] = 1
    log, seconds, absorbed_s, on_grid = [], 0, 0, False
    while seconds < DAYS * 86_400:
        day, hour, quarter, soc = seconds // 86_400, seconds / 3600 % 24, seconds // 900, _soc(pack)
        on_grid = soc < (_GRID_UNTIL if on_grid else _GRID_BELOW)
        absorbed_s *= soc > 0.95
        solar_c = 0.16 * sun[day] * clouds[quarter] * max(np.sin((hour - 6) / 12 * np.pi), 0)
        load_c = 0 if on_grid else house_c[quarter] + 0.025 * (18 <= hour < 22)
        if day in away:
            solar_c, load_c = 0, min(load_c, standby_c)
        amps = np.clip((solar_c - load_c) * rated_ah, -settings.discharge_ma / 1000, settings.charge_ma / 1000)
        dt_s, highest_v = _STEP_S, pack.cell_v.max()
        if amps > 0 and soc > 0.97:  # the highest cell is held to the absorption voltage, and then to the float
            absorbing = absorbed_s < settings.absorb_s
            top_v = (settings.absorb_mv if absorbing else settings.float_mv) / 1000
            amps = np.clip(max(pack.current_a, 0) + (top_v - highest_v) * _CHARGER_C_PER_V * rated_ah, 0, amps)
            dt_s = _TOP_STEP_S if amps > 0.002 * rated_ah else _STEP_S
            absorbed_s += dt_s * (highest_v > top_v - 0.03 and amps < 0.05 * rated_ah)
        pack.ambient_c = 19 + 4 * np.sin((hour - 9) / 12 * np.pi) + 4 * np.sin(day / 5)
        pack.step(amps, dt_s)
        seconds += dt_s
        log.append([100 * _soc(pack), 1000 * amps, 10 * pack.temperature_c, 1000 * dt_s, *(1000 * pack.cell_v)])
    true_pct, rows = np.array(log)[:, 0], np.array(log)[:, 1:]
    offset_ma = chance.choice([-1, 1]) * rated_ah  # 0.1 % of 1C
    rows[:, 0] = rows[:, 0] * chance.uniform(0.99, 1.01) + offset_ma + chance.normal(0, 30, len(rows))
    rows[:, 3:] += chance.uniform(-3, 3, series) + chance.normal(0, 0.7, (len(rows), series))
    return rows, true_pct
