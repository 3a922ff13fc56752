"""Say what the recordings did not cover."""

import numpy as np

from wattleft_tools.fitting.first_guess import Guess
from wattleft_tools.fitting.legs import FEW_STEPS, Leg, current_steps
from wattleft_tools.fitting.placement import is_flat
from wattleft_tools.fitting.ratings import USUAL_CHARGE_C, Ratings
from wattleft_tools.fitting.solver import Solution

_LARGE_AH = 100  # common only for LFP; a small pouch has as many mAh


def assumed(ratings: Ratings) -> list[str]:
    """For a profile made from ratings alone."""
    found = [f"Nothing was measured: this is a typical {ratings.chemistry} cell of the rated capacity."]
    if ratings.chemistry != "lfp" and (size := ratings.capacity_ah) >= _LARGE_AH:
        found.append(f"{size:g} Ah is a very large cell. If its label says {size:g} mAh, give {size / 1000:g}.")
    return found + _about_limits(ratings) + _about_currents(ratings)


def simulated(parameter_set: str, ratings: Ratings, ocv_v: np.ndarray) -> list[str]:
    """For a profile fitted to simulated tests."""
    found = [
        f"Nothing was measured: this is a simulated cell, from {parameter_set}.",
        "It was simulated at 25 degC, without hysteresis. For those effects a typical cell is assumed.",
    ]
    if is_flat(ocv_v):
        found.append(
            "Its curve is so flat that a model's usual error can put the SOC far outside its bound. "
            "For a real cell, prefer one measured cycle, or --chemistry lfp with no parameter set."
        )
    return found + _about_currents(ratings)


def _about_currents(ratings: Ratings) -> list[str]:
    found = []
    if ratings.discharge_max_a is None:
        found.append(f"Without --i-discharge-max, the discharge rating is {ratings.usual_discharge_c:g}C.")
    if ratings.charge_max_a is None:
        found.append(f"Without --i-charge-max, the charge rating is {USUAL_CHARGE_C:g}C.")
    if max(ratings.discharge_max_a or 0, ratings.charge_max_a or 0) > 30 * ratings.capacity_ah:
        found.append("A rating is lowered to 30C, the most that the gauge supports.")
    return found


def _about_limits(ratings: Ratings) -> list[str]:
    typical = ratings.typical
    if typical is None or (share := typical.share_between(ratings.v_min, ratings.v_max)) > 0.95:
        return []
    return [
        f"--capacity-ah is taken to lie between {ratings.v_min:g} and {ratings.v_max:g} V. If it is rated from "
        f"{typical.v_min:g} to {typical.v_max:g} V, these limits leave about {share * ratings.capacity_ah:.3g} Ah."
    ]


def gaps(legs: list[Leg], ratings: Ratings, guess: Guess, solution: Solution) -> list[str]:
    rate_c = np.concatenate([leg.amps for leg in legs]) / solution.capacity_ah
    temperature_c = np.concatenate([leg.temperature_c for leg in legs])
    coldest, hottest = np.percentile(temperature_c, [0.5, 99.5])
    found = [f"The voltages are those of {ratings.evident}, so it is assumed."] if ratings.evident else []
    unseen = f"that of a typical {ratings.typical.name} cell" if ratings.typical else "a guess"
    if not guess.from_full.any():
        found.append(f"No recording shows the cell full: the top of the SOC scale is {unseen}.")
    if not guess.reaches_empty:
        capacity = "inferred from the voltage" if ratings.typical else "the rated one"
        found.append(f"No recording reaches the cut-off: the capacity is {capacity}, and the low end is {unseen}.")
        found += _about_limits(ratings)
    if solution.keeps_curve:
        found.append(f"Partial cycles on a plateau, or at one steady load, cannot show the curve: it is {unseen}.")
    if coldest > 5 or hottest < 35:
        span = f"span {coldest:.0f} to {hottest:.0f}" if hottest - coldest >= 1 else f"are all at {coldest:.0f}"
        found.append(f"The recordings {span} degC. Beyond that a typical cell is assumed.")
    if current_steps(legs, ratings) < FEW_STEPS:
        found.append("There are few steps of current: add pulses or a drive before relying on the power limits.")
    if not any(leg.charges for leg in legs) and rate_c.max() < 0.1:
        found.append("There is no charging: hysteresis and the charge limits are guesses.")
    for word, rated_a, seen_c, option in (
        ("discharge", ratings.discharge_max_a, -rate_c.min(), "--i-discharge-max"),
        ("charge", ratings.charge_max_a, rate_c.max(), "--i-charge-max"),
    ):
        seen_a = max(seen_c, 0) * solution.capacity_ah
        if rated_a is None:
            least_c = ratings.usual_discharge_c if word == "discharge" else USUAL_CHARGE_C
            found.append(f"Without {option}, the {word} rating is the most recorded, or {least_c:g}C if that is more.")
        elif rated_a > 30 * solution.capacity_ah:
            found.append(f"The {word} rating is lowered to 30C, the most that the gauge supports.")
        elif seen_a < 0.5 * rated_a:
            found.append(
                f"The {word} current reaches {seen_a:.3g} A of the rated {rated_a:g} A: the rest is extrapolated."
            )
    return found
