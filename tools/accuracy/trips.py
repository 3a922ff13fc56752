"""Predicted Wh a kilometre, beside what the rest of each of the BMW's trips took.

The truth is the net energy over the distance from that point to the last movement. The last two columns cover all the
distance that has a prediction, but the last tenth. The constants were chosen on simulated rides.
"""

from pathlib import Path

import numpy as np

from accuracy.pack_logs import BMW, fit_of
from accuracy.pages import Rows
from accuracy.scores import results_of
from accuracy.sources import read
from wattleft_tools.replaying import Setup
from wattleft_tools.replaying.ranging import rest_wh_per_km

_SHARES = (0.2, 0.4, 0.6, 0.8)  # of a trip's distance


def table(data: Path) -> Rows:
    yield (
        "Trip",
        *(f"At {100 * share:.0f} %: {what} Wh/km" for share in _SHARES for what in ("predicted", "sure", "true")),
        "Mean error, Wh/km",
        "% of the distance in which the sure figure held",
    )
    profile = fit_of(data, BMW).profile
    for file in BMW.replayed:
        found = results_of(log := read(data, file), profile, Setup(series=BMW.series), ())
        assert log.distance_m is not None
        likely, sure, rest = found["wh_per_km"], found["sure_wh_per_km"], rest_wh_per_km(log)
        rows = np.searchsorted(log.distance_m, np.multiply(_SHARES, log.distance_m[-1]))
        scored = np.isfinite(likely + rest)
        steps_m = np.diff(log.distance_m, prepend=0)[scored]
        yield (
            f"{log.name.removesuffix('.csv.gz').rpartition('_')[2]}, {log.distance_m[-1] / 1000:.1f} km",
            *(f"{column[row]:.0f}" for row in rows for column in (likely, sure, rest)),
            f"{np.average(np.abs(likely - rest)[scored], weights=steps_m):.0f}",
            f"{100 * np.average((sure >= rest)[scored], weights=steps_m):.0f}",
        )
