"""The innovation monitor: when the voltage is further off than the covariance admits, reopen what could explain it."""

from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import clamp, coarse, of, ratio, scaled, times
from wattleft.gauge._units import UNITY, WHOLE
from wattleft.gauge.model._circuit import NOW
from wattleft.gauge.model._model import Model
from wattleft.gauge.soc import _filter as kalman
from wattleft.gauge.soc._cell import Cell
from wattleft.gauge.soc._interval import Interval
from wattleft.gauge.soc._observer import Observer


def monitor(model: Model, observer: Observer, interval: Interval, cell: Cell, has_slept: bool) -> None:
    estimate, rate = cell.filter, model.rate(NOW)
    # The misfit is the running mean of the SOC's error that the residual implies, beyond what is usual.
    excess = observer.residual - clamp(observer.residual, -observer.usual, observer.usual)
    implied = clamp(scaled(excess, WHOLE, max(observer.slope, 1)), -kalman.WIDEST, kalman.WIDEST)
    misfit = cell.misfit + times(implied - cell.misfit, ratio(observer.waited_ms, tuning.MEAN_MS))
    if abs(misfit) > tuning.SIGMAS * tuning.SLEPT_SOC:  # charge that moved unseen could explain it
        unseen = of(tuning.INTERVAL_SHARE, coarse(interval.above if misfit > 0 else interval.below))
        estimate.reopen(kalman.SOC, unseen)

    # Outliers in a row that go with the current mean another resistance. Near either end they are the model's own.
    size, way = abs(observer.innovation), 1 if (observer.innovation > 0) == (rate > 0) else -1
    outliers = cell.outliers
    if abs(rate) > tuning.LOADED and cell.soc > 2 * tuning.KNEE_SOC and (rate < 0 or cell.soc < tuning.TOP_SOC):
        outliers = (max(outliers * way, 0) + 1) * way if size > tuning.OUTLIER * observer.gain.deviation else 0
    if abs(outliers) == tuning.OUTLIERS:
        outliers = 0
        estimate.reopen(kalman.GROWTH, kalman.GROWTH_COUNTS)
        estimate.reopen(kalman.CONTACT, size * UNITY // abs(rate) // tuning.SIGMAS * kalman.PER_OHM)
        if has_slept and size > of(tuning.OTHER_CELL, abs(model.circuit.drop)):
            estimate.reopen(kalman.FADE, kalman.FADE_COUNTS)
    cell.note_misfit(misfit, outliers)
