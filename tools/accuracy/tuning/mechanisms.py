"""What each of the gauge's mechanisms is worth: the figure that suffers most when it alone is taken out.

It replays the runs that the gauge is tuned on, and takes the figure that rises most as a share of its goal.
"""

from pathlib import Path

from accuracy.pages import Rows
from accuracy.tuning.adjustable import AdjustableGauge, Changes
from accuracy.tuning.goals import LIMITER, Figure, figures
from wattleft.gauge._units import percent

MECHANISMS: dict[str, Changes] = {
    "Hypotheses of a new and an aged cell": {"probability_of_new": 1},
    "Capacity and resistance age together": {"AGEING_CORRELATION": 0},
    "Wider errors for a cell that looks aged": {"HIDDEN_AGE": 0},
    "A borrowed curve is not taken for fade": {"CURVE_FADE": 0},
    "Bias from the hysteresis": {"BIAS_OF_HYSTERESIS": 0},
    "Bias from fade": {"BIAS_OF_FADE": 0},
    "Bias that lasts at rest, and on a borrowed curve": {"BIAS_REST": 1},
    "Noise from the drop": {"DROP_NOISE": 0},
    "Noise from the shift": {"SHIFT_NOISE": 0},
    "Larger errors in the cold": {"COLD_ERROR": 0},
    "Larger errors in a charge": {"CHARGE_ERROR": 0},
    "Huber's weight": {"HUBER": percent(390)},
    "Close readings share a weight": {"NOISE_MS": 1},
    "Bounds on the states": {"Filter._project": 1},
    "The fit's error in the bound": {"LASTING_ERROR": 0},
    "Innovation monitor": {"monitor": 1},
    "Interval": {"Interval.open": 1},
    "Settling after a boot under load": {"SETTLE_MS": 0},
    "A boot near full is taken for full": {"NEAR_FULL": 0},
    "Full charge": {"FullCharge.watch": 1},
    "Earlier discharges, and a change of load": {"LoadTotals.is_like": 1},
    "Rare peaks count for less": {"HIGH_PEAK_WEIGHT": percent(100)},
    "A peak is not due at once": {"PEAK_WAIT": 0},
    "Peaks rise as the voltage falls": {"POWER_SHARE": 0},
    "The heaviest peak is remembered": {"PEAK_FADE": percent(100)},
    "Peaks not yet seen": {"UNSEEN_PEAK": 0},
    "Warming": {"Warming.follow": 1},
    "An earlier cut-off in the cold": {"COLD_KNEE": 0},
    "Moving window": {"MovingWindow._average": 1},
    "Trim by whole discharges": {"TRIM_WEIGHT": 0},
    "Margin for an untested current": {"UNTESTED_SOC": 0},
}
WORDS = {
    "soc_rmse": "SOC RMSE",
    "soc_worst": "worst SOC error",
    "outside_pct": "% outside the bound",
    "median_bound": "median bound",
    "soe_rmse": "SOE RMSE",
    "soe_worst": "worst SOE error",
    "usable_rmse": "usable energy RMSE",
    "maximum_energy": "maximum energy",
    "overpromised_pct": "% with sure energy too high",
    "held_back": "sure energy's margin",
    "doubted_pct": "% with a false doubt",
    "life_mean": "mean error",
    "life_95th": "95th percentile",
    "allowed": "unsafe pulses allowed",
    "timid_pct": "% of pulses limited too much",
    "stranded": "% of the energy left at 0 %",
}


def in_words(figure: Figure) -> str:
    return f"{figure.goal.label}: {WORDS[figure.name]}"


def table(data: Path) -> Rows:
    gauge = AdjustableGauge([LIMITER, *(name for changes in MECHANISMS.values() for name in changes)])
    whole = figures(data, gauge, {})
    yield "Mechanism", "The figure that suffers most", "With it", "Without"
    for label, changes in MECHANISMS.items():
        pairs = zip(whole, figures(data, gauge, changes), strict=True)
        kept, lost = max(pairs, key=lambda pair: pair[1].share - pair[0].share)
        yield label, in_words(kept), f"{kept.value:.1f}", f"{lost.value:.1f}"
