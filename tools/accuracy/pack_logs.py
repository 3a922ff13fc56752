"""Vehicles' own logs. None runs empty, so the gauge can only be compared with the vehicle's own."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from accuracy.fits import Fitted, fitted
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


class Agreement(NamedTuple):
    fitted_ah: float
    voltage_rmse_mv: list[float]  # of one cell, in each fitted log
    span_pct: tuple[float, float]  # the gauge's SOC at the first row, and where the vehicle's own is lowest
    own_span_pct: tuple[float, float]
    outside_pct: float  # of the samples, in which the vehicle's own SOC is outside the bound
    median_bound: float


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
    "The same, as another chemistry": Vehicle(_usual("nmc", 60), 96, _TRIPS, _TRIPS, "SoC [%]"),
    "Fleet car, 91 cells: 45 hours, fitted and replayed": Vehicle(_usual("nmc", 150), 91, _DAYS, _DAYS, "bcell_soc"),
}


def fit_of(data: Path, vehicle: Vehicle) -> Fitted:
    evidence = [one_cell(read(data, file), vehicle.ratings, vehicle.series, 1) for file in vehicle.fitted_to]
    return fitted(evidence, vehicle.ratings)


def agreement(data: Path, vehicle: Vehicle) -> Agreement:
    fit = fit_of(data, vehicle)
    logs = [read(data, file, extra=(vehicle.own_soc,)) for file in vehicle.replayed]
    results = [results_of(log, fit.profile, Setup(series=vehicle.series)) for log in logs]
    soc_pct, bound_pct = (np.concatenate([one[name] for one in results]) for name in ("soc_pct", "soc_bound_pct"))
    own_pct = np.concatenate([log.extra[vehicle.own_soc] for log in logs])
    lowest_row = np.flatnonzero(own_pct == np.nanmin(own_pct))[-1]
    return Agreement(
        fit.profile.capacity_ah,
        fit.voltage_rmse_mv,
        (soc_pct[0], soc_pct[lowest_row]),
        (own_pct[0], own_pct[lowest_row]),
        100 * float(np.mean(np.abs(soc_pct - own_pct) > bound_pct)),
        float(np.median(bound_pct)),
    )
