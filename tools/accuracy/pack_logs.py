"""Vehicles' own logs. None runs empty, so the gauge can only be compared with the vehicle's own."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from accuracy.fits import Fitted, fitted
from accuracy.pages import Rows, figure
from accuracy.scores import results_of
from accuracy.sources import read
from wattleft_tools.fitting import CHEMISTRIES, Ratings
from wattleft_tools.fitting.evidence import one_cell
from wattleft_tools.replaying import Setup


class Vehicle(NamedTuple):
    ratings: Ratings
    series: int
    fitted_to: list[str]
    replayed: list[str]  # each from a boot with no saved state
    own_soc: str  # the column of its own gauge


def _usual(chemistry: str, capacity_ah: float) -> Ratings:
    """The cars' logs come with no datasheet, so their cells get their chemistry's usual voltages."""
    return Ratings(capacity_ah, CHEMISTRIES[chemistry].v_min, CHEMISTRIES[chemistry].v_max, chemistry=chemistry)


_FLIGHTS = [f"field/dji_airdata/flight_{number}.csv.gz" for number in range(1, 8)]
_TRIPS = [f"field/bmw_i3_TripB{number}.csv.gz" for number in (27, 28)]
_DAYS = ["field/ev_fleet_car_91s.xlsx"]
BMW = Vehicle(_usual("lmo", 60), 96, _TRIPS, _TRIPS, "SoC [%]")
VEHICLES = {
    "Drone, 6 cells: fitted to six flights, replayed on the seventh": Vehicle(
        Ratings(5.88, 3, 4.2, chemistry="nmc"), 6, _FLIGHTS[:6], _FLIGHTS[6:], "battery_percent"
    ),
    "BMW i3, 96 cells: two winter trips, fitted and replayed": BMW,
    "The same BMW trips, as another chemistry": Vehicle(_usual("nmc", 60), 96, _TRIPS, _TRIPS, "SoC [%]"),
    "Fleet car, 91 cells: 45 hours, fitted and replayed": Vehicle(_usual("nmc", 150), 91, _DAYS, _DAYS, "bcell_soc"),
}


def fit_of(data: Path, vehicle: Vehicle) -> Fitted:
    evidence = [one_cell(read(data, file), vehicle.ratings, vehicle.series, 1) for file in vehicle.fitted_to]
    return fitted(evidence, vehicle.ratings)


def _agreement(data: Path, vehicle: Vehicle) -> dict[str, float]:
    fit = fit_of(data, vehicle)
    logs = [read(data, file, extra=(vehicle.own_soc,)) for file in vehicle.replayed]
    results = [results_of(log, fit.profile, Setup(series=vehicle.series)) for log in logs]
    soc_pct, bound_pct = (np.concatenate([one[name] for one in results]) for name in ("soc_pct", "soc_bound_pct"))
    own_pct = np.concatenate([log.extra[vehicle.own_soc] for log in logs])
    lowest_row = np.flatnonzero(own_pct == np.nanmin(own_pct))[-1]
    return {
        "Rated Ah": vehicle.ratings.capacity_ah,
        "Fitted Ah": fit.profile.capacity_ah,
        "A cell's voltage RMSE in the worst log, mV": max(fit.voltage_rmse_mv),
        "First SOC: wattleft": soc_pct[0],
        "First SOC: the vehicle's own": own_pct[0],
        "Lowest SOC of the vehicle's own": own_pct[lowest_row],
        "wattleft's SOC there": soc_pct[lowest_row],
        "% of samples in which they differ by more than the bound": 100 * np.mean(abs(soc_pct - own_pct) > bound_pct),
        "Median bound": float(np.median(bound_pct)),
    }


def table(data: Path) -> Rows:
    for place, (label, vehicle) in enumerate(VEHICLES.items()):
        found = _agreement(data, vehicle)
        if not place:
            yield "Logs", "Chemistry", *found
        yield label, str(vehicle.ratings.chemistry), *map(figure, found.values())
