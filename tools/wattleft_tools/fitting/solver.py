"""Fit the model and each leg's SOC together, by robust Levenberg-Marquardt.

scipy's least_squares cannot reweight between steps, and its sparse solver needs minutes for this problem.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from wattleft_tools.fitting import priors
from wattleft_tools.fitting.counted import COLD_C, GENTLE_C, anchor, whole_runs
from wattleft_tools.fitting.evidence import Typed
from wattleft_tools.fitting.first_guess import Guess, from_ratings
from wattleft_tools.fitting.legs import FEW_STEPS, Leg, count_error, current_steps
from wattleft_tools.fitting.model import HYSTERESIS, INDEX, SIZE, TABLES, Model, Response, Rows
from wattleft_tools.fitting.placement import RATING_ERROR, Placement, Stretch, is_flat, place
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.profile import OCV_SOC, TABLE_C

STEPS = 36
_RESCALE_AFTER = (8, 16, 24, 32)
_ROWS = 40_000  # drawn from all legs together
_LEG_WEIGHT = 300  # errors are correlated: a whole leg tells about as much as this many independent readings
_TYPED_TRUST = 0.2
_RATING_STANDS = 0.03  # what a fast discharge leaves in the cell is known no better than this
_COUNT_ERROR = 0.005  # runs that agree this well are better than any one of them
_SLOW_C = 0.05
_STEADY_C = 0.1  # the spread of the currents
_UNSEEN = 0.025  # of the capacity: the most that is assumed to lie below the deepest discharge


@dataclass(frozen=True)
class Solution:
    model: Model
    capacity_ah: float
    tops: np.ndarray  # each leg's highest SOC
    stretches: np.ndarray  # logarithm of the capacity over each leg's own: cells age, and counters err
    curvature: sparse.csc_array | None = None  # of the cost: by the model, the tops, the stretches and what they share
    placement: Placement | None = None  # where no whole run fixed the ends of the SOC
    miscount: float = 0.0  # the part of every stretch that is put down to a coarse count
    keeps_curve: bool = False  # the chemistry's, since the recordings cannot better it
    assumed_v: float = 0.0  # the error of a hysteresis that no recording shows

    def soc(self, k: int, leg: Leg) -> np.ndarray:
        return self.tops[k] - leg.depth_ah * (np.exp(self.stretches[k]) / self.capacity_ah)


def rows_of(leg: Leg, capacity_ah: float, chosen: np.ndarray | slice = slice(None)) -> Rows:
    lagged_a, side = leg.signals.lagged_a[leg.rows], leg.signals.side[leg.rows]
    return Rows(leg.amps[chosen] / capacity_ah, lagged_a[chosen] / capacity_ah, side[chosen], leg.temperature_c[chosen])


def importance(leg: Leg, ratings: Ratings) -> np.ndarray:
    """Each row's share of what a leg tells: by charge, by time and by voltage travelled, not by the logging rate."""
    dt_s = leg.signals.dt_s[leg.rows]
    jump_c = np.abs(np.diff(leg.amps, prepend=leg.amps[0])) / ratings.capacity_ah
    since_jump_s = np.cumsum(dt_s) - np.maximum.accumulate(np.where(jump_c > 0.2, np.cumsum(dt_s) - dt_s, -1))
    settled = since_jump_s > 0.8  # the model has nothing faster
    travel_v = np.abs(np.diff(leg.volts, prepend=leg.volts[0])) * (jump_c < 0.05)
    sagging = (leg.volts < ratings.v_min + 0.25 * ratings.range_v) & (leg.amps < 0)  # these rows set the cut-off
    moved = np.abs(leg.amps) * dt_s
    parts = (moved, 0.5), (dt_s, 0.2), (travel_v, 0.15), (moved * sagging, 0.15)
    usable = leg.signals.possible[leg.rows] & settled
    share = sum(weight * part * usable / max((part * usable).sum(), 1e-9) for part, weight in parts)
    extent = np.clip(np.abs(leg.amps) @ dt_s / 3600 / ratings.capacity_ah, 0.02, 1)
    trust = _TYPED_TRUST if isinstance(leg.signals.recording, Typed) else 0.3 if leg.charges else 1
    return share * extent * np.where(leg.held(ratings), 0.1, 1) * trust


class _Problem:
    def __init__(self, legs: list[Leg], ratings: Ratings, guess: Guess) -> None:
        self.legs, self.ratings, self.guess = legs, ratings, guess
        self.size = SIZE + 2 * len(legs) + 1
        self.chosen, weights = [], []
        count = int(np.clip(_ROWS // len(legs), 100, 4000))
        for leg in legs:
            total = np.cumsum(importance(leg, ratings))
            marks = (np.arange(count) + 0.5) * (total[-1] / count)
            rows, times = np.unique(np.searchsorted(total, marks), return_counts=True)
            self.chosen.append(rows)
            weights.append(np.minimum(times * (total[-1] / count) * _LEG_WEIGHT, 3))
        self.weight = np.concatenate(weights)
        self.leg = np.repeat(np.arange(len(legs)), [len(rows) for rows in self.chosen])
        self.volts = np.concatenate([leg.volts[rows] for leg, rows in zip(legs, self.chosen, strict=True)])
        self.depth_ah = np.concatenate([leg.depth_ah[rows] for leg, rows in zip(legs, self.chosen, strict=True)])
        parts = [vars(rows_of(leg, 1, rows)).values() for leg, rows in zip(legs, self.chosen, strict=True)]
        self.in_amps = Rows(*map(np.concatenate, zip(*parts, strict=True)))
        rate_c = self.in_amps.rate_c / ratings.capacity_ah
        is_steady = np.ptp(np.percentile(rate_c, [5, 95])) < _STEADY_C
        self.hides_level = bool(is_steady and abs(np.median(rate_c)) > GENTLE_C)  # the whole drop is a guess
        self.is_light = bool(np.percentile(np.abs(rate_c), 95) < GENTLE_C)  # on LFP, hysteresis then passes for drop
        self.tables = priors.table_penalties(self.size, ratings, is_steady)
        self.bends_v = np.diff(guess.ocv_v, 2) * bool(ratings.typical)
        if ratings.typical:
            self.tables = sparse.vstack([self.tables, priors.curve_penalties(ratings, self.size)], format="csr")
        self.typical = np.concatenate([priors.typical_model(guess, ratings).flat(), np.zeros(self.size - SIZE)])
        runs = whole_runs(legs, ratings, guess.from_full)
        self.counted, self.has_whole_run = anchor(runs), bool(runs)
        # Unless a gentle discharge has shown where empty is, the chemistry's curve measures the capacity.
        self.infers_capacity = bool(ratings.typical) and not any(run.is_gentle for run in runs)
        if self.infers_capacity:
            self.tables = sparse.vstack([self.tables, priors.slow_penalties(self.size)], format="csr")
        self.is_partial = self.infers_capacity and not any(run.is_warm for run in runs)
        # Three rates are the fewest that show how the drop bends.
        rates = {round(np.log2(run.rate_c)) for run in runs}
        is_rate_test = len(rates) >= 3 and current_steps(legs, ratings) < FEW_STEPS and is_flat(guess.ocv_v)
        self.starts_quick = is_rate_test and bool(ratings.typical) and not any(leg.charges for leg in legs)
        if self.starts_quick:
            self.tables = sparse.vstack([self.tables, priors.hysteresis_penalties(self.size)], format="csr")
        self.placement: Placement | None = None
        self.count_error = count_error(legs) if ratings.typical else 0.0
        self.ends_ah = [(leg.start_ah, leg.depth_ah[-1]) for leg in legs]

    def respond(self, at: Solution) -> tuple[Response, np.ndarray]:
        depth = self.depth_ah * np.exp(at.stretches)[self.leg] / at.capacity_ah
        amps = self.in_amps
        rows = replace(amps, rate_c=amps.rate_c / at.capacity_ah, lagged_c=amps.lagged_c / at.capacity_ah)
        return Response(at.model, at.tops[self.leg] - depth, rows), depth

    def leg_penalties(self, at: Solution) -> tuple[sparse.csr_array, np.ndarray]:
        """Legs start where the guess put them, join up, and have the cell's capacity; a flawed one may stray far."""
        count = len(self.legs)
        rows, targets = sparse.lil_array((3 * count + 2, self.size)), np.zeros(3 * count + 2)
        rows[-1, -1] = 1e4
        if self.is_partial:  # left to slide, they would go where the priors are slackest; `rescale` places them
            if not self.guess.from_full.any():
                rows[-2, SIZE : SIZE + count], targets[-2] = 1e4 / count, 1e4 * self.guess.tops.mean()
        elif self.infers_capacity:
            aged = np.log(at.capacity_ah / self.ratings.capacity_ah)
            rows[-1, -1] = weight = 1 / np.hypot(np.hypot(RATING_ERROR, self.count_error), aged / 2)
            targets[-1] = weight * aged
        for k, leg in enumerate(self.legs):
            top, stretch = SIZE + k, SIZE + count + k
            full = self.guess.from_full[k]
            strayed = at.tops[k] - self.guess.tops[k]
            weight = 1 / (np.hypot(0.001, strayed / 8) if full and not leg.charges else np.hypot(0.02, strayed / 2))
            if self.ratings.typical and not full:  # the curve places it, and the guess would only repeat that
                weight /= 2
            rows[k, top], targets[k] = weight, weight * self.guess.tops[k]
            usual, tail = (0.01, 2) if leg.charges else (0.002, 20)
            rows[count + k, [stretch, -1]] = np.array([1, -1]) / np.hypot(usual, at.stretches[k] / tail)
            if self.guess.goes_on[k]:
                before, after = self.ends_ah[k - 1][1] / at.capacity_ah, self.ends_ah[k][0] / at.capacity_ah
                apart = (
                    at.tops[k] - after * np.exp(at.stretches[k]) - at.tops[k - 1] + before * np.exp(at.stretches[k - 1])
                )
                weight = 1 / np.hypot(0.002 if leg.follows else 0.004, apart / 2)
                rows[2 * count + k, [top, stretch, top - 1, stretch - 1]] = weight * np.array([1, -after, -1, before])
                targets[2 * count + k] = weight * (after - before)
        return rows.tocsr(), targets

    def step(self, at: Solution, damping: float, looseness: float) -> tuple[Solution, float]:
        """One step downhill, and the damping for the next. `looseness` widens the errors that still count as usual."""
        response, depth = self.respond(at)
        miss_v = self.volts - response.volts
        sigma_v = looseness * np.sqrt(0.004**2 + (0.04 * response.drop_v) ** 2 + (0.002 * response.slope_v) ** 2)
        scale = np.sqrt(self.weight / (sigma_v**2 + miss_v**2 / 6))
        count, places = len(self.legs), (np.arange(len(miss_v)), self.leg)
        by_leg = [
            sparse.csr_array((by, places), (len(miss_v), count)) for by in (response.by_soc, -response.by_soc * depth)
        ]
        by_shared = sparse.csr_array((len(miss_v), 1))
        jacobian = sparse.diags_array(scale) @ sparse.hstack([response.jacobian(), *by_leg, by_shared], format="csr")

        ocv_rows, ocv_targets = priors.ocv_penalties(at.model.ocv_v, self.bends_v, self.size)
        leg_rows, leg_targets = self.leg_penalties(at)
        ceiling_rows, ceiling_targets = priors.ceiling_penalties(at.model.tables, self.size)
        penalties = sparse.vstack([self.tables, ocv_rows, leg_rows, ceiling_rows], format="csr")
        targets = np.concatenate([self.tables @ self.typical, ocv_targets, leg_targets, ceiling_targets])

        def cost(flat: np.ndarray, errors_v: np.ndarray) -> float:
            return float(np.sum((scale * errors_v) ** 2) + np.sum((targets - penalties @ flat) ** 2))

        start = np.concatenate([at.model.flat(), at.tops, at.stretches, [0]])
        curvature = (jacobian.T @ jacobian + penalties.T @ penalties).tocsc()
        downhill = jacobian.T @ (scale * miss_v) + penalties.T @ (targets - penalties @ start)
        stiffness = np.ones(self.size)
        stiffness[INDEX.ocv_v], stiffness[SIZE:] = 1 / 0.1**2, 1 / 0.01**2
        for _ in range(8):
            damped = curvature + sparse.diags_array(damping * stiffness)
            flat = start + spsolve(damped, downhill, permc_spec="MMD_AT_PLUS_A")  # the order for a symmetric matrix
            tops, stretches = flat[SIZE:-1].reshape(2, -1)
            trial = Solution(Model.of(flat), at.capacity_ah, tops, stretches, curvature)
            if cost(flat, self.volts - self.respond(trial)[0].volts) < cost(start, miss_v):
                return _without(trial, flat[-1]), max(damping / 3, 0.003)
            damping *= 5
        return replace(at, curvature=curvature), 1.0

    def _lowest_shown(self, at: Solution, warm_c: float) -> float:
        """The lowest SOC that may be called empty: capacity that no discharge came near is not claimed."""
        ends = [(at.soc(k, leg).min(), leg.temperature_c.mean()) for k, leg in enumerate(self.legs) if not leg.charges]
        deepest = min(soc for soc, _ in ends)
        warm = min((soc for soc, celsius in ends if abs(celsius - warm_c) < 10), default=deepest)
        return min(warm - _UNSEEN, deepest + _UNSEEN / 2)

    def _rating_if_it_stands(self, at: Solution) -> float:
        """The capacity nearest the rated one that the recordings allow."""
        deepest_ah = max(leg.depth_ah.max() for leg in self.legs if not leg.charges)
        least_ah = max(at.capacity_ah * (1 - _RATING_STANDS), min(deepest_ah, at.capacity_ah))
        return float(np.clip(self.ratings.capacity_ah, least_ah, at.capacity_ah * (1 + _RATING_STANDS)))

    def _seen(self, at: Solution, full: float) -> Stretch:
        socs = [at.soc(k, leg) for k, leg in enumerate(self.legs)]
        deepest = int(np.argmin([soc.min() for soc in socs]))
        return Stretch(
            at.model.ocv_v,
            at.capacity_ah,
            socs[deepest].min(),
            max(soc.max() for soc in socs),
            full if self.guess.from_full.any() else None,
            self.guess.reaches_empty and self.legs[deepest].temperature_c.mean() > COLD_C,
            abs(float(np.median(self.respond(at)[0].drop_v))) * self.hides_level,
            self.count_error,
        )

    def rescale(self, at: Solution, is_last: bool) -> Solution:
        """Stretch the SOC axis so that 1 is a full charge, and 0 the end of a slow discharge in the warm."""
        full = full_soc(self.legs, self.ratings, self.guess, at).max() if self.guess.from_full.any() else 1.0
        empty = 0.0
        if self.is_partial:
            self.placement = place(self._seen(at, full), self.ratings)
            empty, full = self.placement.empty, self.placement.full
        elif self.infers_capacity:
            empty = min([0.0, *(at.soc(k, leg).min() for k, leg in enumerate(self.legs) if not leg.charges)])
            if is_last and self.has_whole_run:
                empty, self.infers_capacity = full - self._rating_if_it_stands(at) / at.capacity_ah, False
        elif self.guess.reaches_empty and not all(leg.charges for leg in self.legs):
            soc = np.linspace(-0.06, 0.3, 721)
            warm_c = np.clip(25, self.in_amps.temperature_c.min(), self.in_amps.temperature_c.max())
            slow = Rows(soc * 0 - _SLOW_C, np.full((len(soc), 4), -_SLOW_C), soc * 0 - 1, soc * 0 + warm_c)
            empty = np.interp(self.ratings.v_min, np.maximum.accumulate(Response(at.model, soc, slow).volts), soc)
            empty = max(empty, self._lowest_shown(at, warm_c))
        span = full - empty
        old_soc = empty + OCV_SOC * span
        ocv_v, rise_v = at.model.ocv_v, np.diff(at.model.ocv_v) * 128
        beyond = old_soc - old_soc.clip(OCV_SOC[0], OCV_SOC[-1])
        ocv_v = np.interp(old_soc, OCV_SOC, ocv_v) + beyond * np.where(beyond < 0, rise_v[0], rise_v[-1])
        tops = (at.tops - empty) / span
        self.guess = replace(self.guess, tops=np.where(self.guess.from_full, 1, (self.guess.tops - empty) / span))
        long = [not leg.charges and leg.depth_ah.max() > 0.3 * at.capacity_ah for leg in self.legs]
        shared = np.median(at.stretches[long]) if any(long) else 0.0
        if self.counted and abs(at.stretches[self.counted.leg] - shared) > _COUNT_ERROR:
            shared = at.stretches[self.counted.leg]
        return _without(Solution(replace(at.model, ocv_v=ocv_v), at.capacity_ah * span, tops, at.stretches), shared)


def _with_rating(at: Solution, error: float, ratings: Ratings) -> Solution:
    """The capacity moves towards the rating as far as its count is the less sure. Voltages and SOCs stay the same."""
    apart = np.log(ratings.capacity_ah / at.capacity_ah)
    moved = apart * error**2 / (error**2 + RATING_ERROR**2 + max(abs(apart) - 3 * error, 0) ** 2)
    tables = at.model.tables + moved * (np.arange(TABLES) != HYSTERESIS)[:, None, None]
    model = replace(at.model, tables=tables, shifts=at.model.shifts + moved)
    return _without(replace(at, model=model, miscount=moved), -moved)


def _without(at: Solution, shared: float) -> Solution:
    """A stretch that all legs share is the capacity's."""
    return replace(at, capacity_ah=at.capacity_ah / np.exp(shared), stretches=at.stretches - shared)


def full_soc(legs: list[Leg], ratings: Ratings, guess: Guess, at: Solution) -> np.ndarray:
    """Where a charge ends at each of the tables' temperatures. In the cold it stops short."""
    charged = np.array([leg.ends_full(ratings) for leg in legs])
    charged[1:] |= charged[:-1] & np.array([leg.follows for leg in legs])[1:]
    if not guess.from_full.any():
        return np.ones(len(TABLE_C))
    highest = np.percentile(at.tops[guess.from_full], 75)
    full = guess.from_full & (charged | (at.tops > highest - 0.02))
    top_c = np.array([leg.temperature_c[np.argmin(leg.depth_ah)] for leg in legs])[full]
    trust = np.array([0.1 if leg.charges else 1 for leg in legs])[full]
    apart_c = TABLE_C.clip(top_c.min(), top_c.max())[:, None] - top_c
    weights = trust / (1 + (apart_c / 5) ** 4)
    return weights @ at.tops[full] / weights.sum(axis=1)


def solve(legs: list[Leg], ratings: Ratings, guess: Guess, advance: Callable[[], None]) -> Solution:
    problem = _Problem(legs, ratings, guess)
    start = priors.typical_model(guess, ratings)
    start = priors.with_quick_drop(start) if problem.starts_quick else start
    at = Solution(start, guess.capacity_ah, guess.tops, np.zeros(len(legs)))
    damping = 10.0
    for done in range(STEPS):
        if done in _RESCALE_AFTER:
            at = problem.rescale(at, done == _RESCALE_AFTER[-1])
        at, damping = problem.step(at, damping, looseness=1 + 8 * 0.6**done)
        advance()
    assumed_v = float(np.exp(start.tables[HYSTERESIS]).mean()) / 2 if problem.starts_quick else 0.0
    at = replace(at, placement=problem.placement, assumed_v=assumed_v)
    if problem.is_partial and not guess.is_whole and (problem.hides_level or is_flat(guess.ocv_v)):
        # Some millivolts of hysteresis or of drop are many points of SOC here, so the chemistry's curve is kept. A free
        # one has served to keep that curve's errors out of the resistance, which a steady load does not show at all.
        typical = priors.typical_model(from_ratings(ratings), ratings)
        shows_drop = not (problem.hides_level or problem.is_light)
        model = replace(typical, tables=at.model.tables, bend=at.model.bend) if shows_drop else typical
        at = replace(at, model=model, keeps_curve=True)
    return _with_rating(at, problem.count_error, ratings) if problem.count_error else at
