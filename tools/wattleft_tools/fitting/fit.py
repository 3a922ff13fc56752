"""The whole fit: legs, a first guess, the solver, and the profile made of its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from wattleft_tools.errors import UserError
from wattleft_tools.fitting import coverage, priors, summaries, uncertainty
from wattleft_tools.fitting.assembly import SIMULATED_CREDIT, Findings, assemble
from wattleft_tools.fitting.chemistries import CHEMISTRIES
from wattleft_tools.fitting.disagreement import disagreements
from wattleft_tools.fitting.evidence import Simulated
from wattleft_tools.fitting.excerpt import MOST_LEGS, around_deepest, without_means
from wattleft_tools.fitting.first_guess import first_guess, from_ratings, with_evident_chemistry
from wattleft_tools.fitting.legs import Leg, legs_of
from wattleft_tools.fitting.model import Response
from wattleft_tools.fitting.other_cell import mismatch
from wattleft_tools.fitting.rated_capacity import check_inferred, far_from_rated, with_counted_capacity
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.fitting.solver import Solution, full_soc, importance, rows_of, solve
from wattleft_tools.profile import OCV_SOC, Profile
from wattleft_tools.recordings import Recording

_BLOCK_ROWS = 50_000
_FLOOR_SOC = 0.05
_POOR_MV = 50
_WILD_STRETCH = 0.3


@dataclass(frozen=True)
class Run:
    """One recording, as the fit understood it."""

    recording: Recording
    soc: np.ndarray  # 0 to 1
    model_v: np.ndarray
    rmse_mv: float


@dataclass(frozen=True)
class Fit:
    profile: Profile
    runs: list[Run]

    def table(self) -> list[list[str]]:
        """Headings, then a row for each recording."""
        rows = [["Recording", "SOC %", "degC", "Voltage RMSE mV"]]
        for run in self.runs:
            spans = (f"{x.min():z.0f} to {x.max():z.0f}" for x in (100 * run.soc, run.recording.require_temperature()))
            rows.append([run.recording.name, *spans, f"{run.rmse_mv:.1f}"])
        return rows


def fit_cell(
    recordings: Sequence[Recording], ratings: Ratings, name: str = "cell", advance: Callable[[], None] = lambda: None
) -> Fit:
    """`advance` is called STEPS times, and as often again if a recording has to be left out."""
    if not recordings:
        return Fit(_from_ratings(ratings, name), [])
    recordings, left_out = without_means(recordings, ratings)
    rated_ah, legs = ratings.capacity_ah, legs_of(recordings, ratings)
    if (counted := with_counted_capacity(legs, ratings)) is not ratings:
        ratings, legs = counted, legs_of(recordings, counted)
    if len(legs) > MOST_LEGS:
        recordings, note = around_deepest(legs, ratings)
        legs, left_out = legs_of(recordings, ratings), [*left_out, note]
    ratings = with_evident_chemistry(legs, ratings)
    with threadpool_limits(1):  # the matrices are too small to share out
        guess = first_guess(legs, ratings)
        solution = solve(legs, ratings, guess, advance)
        unlike = _unlike_the_rest(legs, solution)
        if unlike:
            recordings = [recording for recording in recordings if id(recording) not in unlike]
            legs = [leg for leg in legs if id(leg.signals.recording) not in unlike]
            guess = first_guess(legs, ratings)
            solution = solve(legs, ratings, guess, advance)
        apart = mismatch(legs, ratings, guess, solution)
        check_inferred(solution, ratings)
        left_open = uncertainty.of_fit(legs, ratings, guess, solution)
    if apart:
        left_open = uncertainty.of_two_cells(left_open, apart, ratings, solution)

    socs = [solution.soc(k, leg) for k, leg in enumerate(legs)]
    model_vs, drops_v, surfaces = zip(
        *(_respond(solution, leg, soc) for leg, soc in zip(legs, socs, strict=True)), strict=True
    )
    weights = [importance(leg, ratings) for leg in legs]
    runs = []
    for recording in recordings:
        own = [k for k, leg in enumerate(legs) if leg.signals.recording is recording]
        soc, model_v = (np.concatenate([part[k] for k in own]) for part in (socs, model_vs))
        signals = legs[own[0]].signals
        seconds = signals.dt_s * signals.possible + 1e-9
        rmse_v = np.sqrt(np.average((model_v - signals.volts) ** 2, weights=seconds))
        runs.append(Run(recording, soc, model_v, 1000 * float(rmse_v)))

    ocv_v = np.maximum.accumulate(solution.model.ocv_v)
    if (solution.placement or guess).reaches_empty:
        ocv_v = _with_floor(ocv_v, min(surface.min() for surface in surfaces), ratings)
    ocv_v = ocv_v.clip(0.2, 5.5)
    heats_w = [leg.amps * (leg.volts - np.interp(soc, OCV_SOC, ocv_v)) for leg, soc in zip(legs, socs, strict=True)]
    miss_v = np.concatenate([leg.volts - model_v for leg, model_v in zip(legs, model_vs, strict=True)])
    error_v, error_share = summaries.model_error(miss_v, np.concatenate(drops_v), np.concatenate(weights))
    poor = [f"The model misses {run.recording.name} by {run.rmse_mv:.0f} mV." for run in runs if run.rmse_mv > _POOR_MV]
    poor += [f"{name} is left out: its voltage does not fit the others'. Check its wiring." for name in unlike.values()]
    poor += [f"{apart.note} The profile is as uncertain as that. Fit each cell's files apart."] if apart else []
    amps = np.concatenate([leg.amps[leg.signals.possible[leg.rows]] for leg in legs])
    found = Findings(
        ocv_v,
        summaries.soe_map(legs, socs, ocv_v, ratings),
        left_open,
        (
            *left_out,
            *far_from_rated(solution.capacity_ah, rated_ah),
            *coverage.gaps(legs, ratings, guess, solution),
            *disagreements(legs, ratings, guess, solution),
            *poor,
        ),
        full_soc(legs, ratings, guess, solution),
        summaries.warming(legs, heats_w),
        error_v,
        error_share,
        discharge_a=max(-amps.min(), 0),
        charge_a=max(amps.max(), 0),
    )
    if solution.keeps_curve:  # what the model misses is then that curve's error, which the uncertainty states
        found = replace(found, error_v=Findings.error_v, error_share=Findings.error_share)
    if isinstance(first := recordings[0], Simulated):  # a model survives any current, so its tests show no rating
        warnings = (*coverage.simulated(first.parameter_set, ratings, ocv_v), *poor)
        found = replace(
            found, warnings=warnings, discharge_a=0, charge_a=0, credit=SIMULATED_CREDIT + first.parameter_set
        )
    return Fit(assemble(name, ratings, solution, found), runs)


def _from_ratings(ratings: Ratings, name: str) -> Profile:
    if ratings.typical is None:
        raise UserError(f"Give recordings to fit, or --chemistry with one of: {', '.join(CHEMISTRIES)}.")
    guess = from_ratings(ratings)
    solution = Solution(priors.typical_model(guess, ratings), guess.capacity_ah, guess.tops, guess.tops)
    soe_map = summaries.soe_map([], [], guess.ocv_v, ratings)
    found = Findings(guess.ocv_v, soe_map, uncertainty.of_ratings(ratings), (*coverage.assumed(ratings),))
    return assemble(name, ratings, solution, found)


def _unlike_the_rest(legs: list[Leg], solution: Solution) -> dict[int, str]:
    """The recordings, by id, that only a far different capacity explains; none if they are the majority."""
    every = {id(leg.signals.recording) for leg in legs}
    unlike = {
        id(leg.signals.recording): leg.signals.recording.name
        for leg, stretch in zip(legs, solution.stretches, strict=True)
        if abs(stretch - solution.miscount) > _WILD_STRETCH and leg.depth_ah.max() > 0.3 * solution.capacity_ah
    }
    return unlike if 2 * len(unlike) < len(every) else {}


def _with_floor(ocv_v: np.ndarray, lowest: float, ratings: Ratings) -> np.ndarray:
    """Below all that was recorded the OCV falls steeply: no energy is promised there."""
    last = OCV_SOC[max(int(np.searchsorted(OCV_SOC, lowest)) - 1, 0)]
    steep_v = np.interp(last, OCV_SOC, ocv_v) - (last - OCV_SOC) * ratings.range_v / _FLOOR_SOC
    return np.minimum(ocv_v, np.where(last > OCV_SOC, steep_v, np.inf))


def _respond(solution: Solution, leg: Leg, soc: np.ndarray) -> np.ndarray:
    """The model's voltage, drop and surface SOC for every row of a leg, in bounded memory."""
    found = np.empty((3, len(soc)))
    for start in range(0, len(soc), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        response = Response(solution.model, soc[block], rows_of(leg, solution.capacity_ah, block))
        found[:, block] = response.volts, response.drop_v, response.surface
    return found
