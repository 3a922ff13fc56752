"""A vehicle's consumption and range, over the distance gone."""

import numpy as np

from wattleft_tools.interface.report.page import BLUE, INK, ORANGE, Line, Plot, thinned
from wattleft_tools.interface.report.units import amount
from wattleft_tools.replaying import Replay
from wattleft_tools.replaying.ranging import rest_wh_per_km

_FIGURES = {
    "distance_km": ("Distance", "km"),
    "wh_per_km": ("Consumption at the end", "Wh/km"),
    "likely_range_km": ("Likely range at the end", "km"),
    "sure_range_km": ("Sure range at the end", "km"),
}
_X_TITLE = "Distance, km"


def range_figures(result: Replay) -> list[tuple[str, str]]:
    known = [(label, result.final[name], unit) for name, (label, unit) in _FIGURES.items()]
    return [(label, f"{amount(value, 10 * value)} {unit}") for label, value, unit in known if value is not None]


def range_plots(result: Replay) -> list[Plot]:
    """None for a trip that was too short to predict anything."""
    distance_m = result.recording.distance_m
    if distance_m is None or result.final["wh_per_km"] is None:
        return []
    moved = np.flatnonzero(np.diff(distance_m, prepend=-np.inf) > 0)

    def line(name: str, y: np.ndarray | None, colour: str) -> list[Line]:
        if y is None or np.isnan(y[moved]).all():
            return []
        rows = moved[thinned(y[moved])]
        return [Line(name, distance_m[rows] / 1000, y[rows], colour, dashed=colour == INK)]

    consumption = [
        *line("Predicted", result.column("wh_per_km"), BLUE),
        *line("For the sure range", result.column("sure_wh_per_km"), ORANGE),
        *line("The rest of the trip took", rest_wh_per_km(result.recording), INK),
    ]
    reach = line("Likely", result.column("likely_range_km"), BLUE) + line(
        "Sure", result.column("sure_range_km"), ORANGE
    )
    caption = "Net of braking, and without parking. A prediction uses only the road behind it."
    return [
        Plot("Consumption", "Wh/km", _X_TITLE, consumption, "distance", caption=caption),
        Plot("Range", "km", _X_TITLE, reach, "distance"),
    ]
