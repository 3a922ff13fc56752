"""`fit`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from wattleft_tools.errors import UserError
from wattleft_tools.fitting import STEPS, Ratings, fit_cell
from wattleft_tools.fitting.estimators import wanted, with_estimators
from wattleft_tools.fitting.evidence import read_as_one_cell
from wattleft_tools.fitting.physics.parameter_set import ParameterSet, as_parameter_set
from wattleft_tools.interface.api.arguments import columns_option, count, file_path, number, text, user_errors
from wattleft_tools.interface.api.cell_profile import CellProfile
from wattleft_tools.interface.api.reading import Source, origin_of
from wattleft_tools.recordings import Recording
from wattleft_tools.terminal import new_progress

if TYPE_CHECKING:
    from pybamm import ParameterValues

_LONGEST_NAME = 200


def fit(
    *sources: "Source | ParameterValues | Sequence[Source] | Iterator[Source]",
    capacity_ah: float | None = None,
    v_min: float | None = None,
    v_max: float | None = None,
    chemistry: str | None = None,
    resistance_mohm: float | None = None,
    discharge_max_a: float | None = None,
    charge_max_a: float | None = None,
    series: int | None = None,
    parallel: int = 1,
    estimator: str | Sequence[str] = (),
    name: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    temperature_c: float | None = None,
) -> CellProfile:
    """Make a `CellProfile` from ratings and recordings, or a parameter set.

    Args:
        sources: Recordings and datasheets' curves, as files, frames or results of `read`, singly or in lists. Or one
            parameter set, which is simulated: a BPX file, a name such as "Chen2020", or a `pybamm.ParameterValues`.
        capacity_ah: One cell's rated capacity. It is required, like `v_min` and `v_max`, unless a parameter set has it.
        v_min: The cut-off voltage.
        v_max: The charge voltage.
        chemistry: "lfp", "nmc", "nca", "lco", "lmo", "sodium-ion", "lipo" or "li-ion". With it, no source is needed.
        resistance_mohm: One cell's resistance, from its datasheet.
        discharge_max_a: The rated discharge current. Without it, 1C (0.5C with no `chemistry`), or the most recorded.
        charge_max_a: The rated charge current. Without it, 0.5C, or the most recorded.
        series: Cells in series, in the pack that was logged.
        parallel: Cells in parallel, likewise.
        estimator: Other methods to fit too, as for `wattleft fit --estimator`.
        name: The cell's name.
        columns: As for `read`, like `temperature_c`.

    Raises:
        UserError: The input is bad, or a parameter set is given without the `pybamm` extra.
    """
    with user_errors(), new_progress() as progress:
        given = [
            one for source in sources for one in (source if isinstance(source, list | tuple | Iterator) else [source])
        ]
        reading = columns_option(columns), number("temperature_c", temperature_c)
        pack = None if series is None else count("series", series), count("parallel", parallel)
        estimators = wanted(
            estimator if isinstance(estimator, list | tuple) else [text("estimator", estimator) or "gauge"]
        )
        parameters = _only_parameter_set(given, has_log_options=(*reading, *pack) != (None, None, None, 1))
        name = text("name", name) or (parameters.name if parameters else "cell")
        milliohms = number("resistance_mohm", resistance_mohm)
        ratings = Ratings(
            _rating("capacity_ah", capacity_ah, parameters),
            _rating("v_min", v_min, parameters),
            _rating("v_max", v_max, parameters),
            number("discharge_max_a", discharge_max_a),
            number("charge_max_a", charge_max_a),
            text("chemistry", chemistry),
            None if milliohms is None else milliohms / 1000,
        )

        recordings: list[Recording] = []
        for k, source in enumerate(progress.track(given, description="Simulating" if parameters else "Reading"), 1):
            if parameters:
                recordings += parameters.simulate(ratings)
            else:
                origin = origin_of(source, f"frame {k}" if len(given) > 1 else "the frame")
                recordings += read_as_one_cell(origin, *reading, ratings, *pack)
        task = progress.add_task("Fitting", total=STEPS)
        found = fit_cell(recordings, ratings, name[:_LONGEST_NAME], lambda: progress.advance(task))
        profile = with_estimators(found, progress.track(estimators, description="Estimators") if estimators else [])
        return CellProfile(
            profile, found.runs, tuple(f"{one.name}: {note}" for one in recordings for note in one.notes)
        )


def _only_parameter_set(sources: list[Any], has_log_options: bool) -> ParameterSet | None:
    sources = [file_path("source", one) if isinstance(one, str | os.PathLike) else one for one in sources]
    found = next(filter(None, map(as_parameter_set, sources)), None)
    if found and len(sources) > 1:
        raise UserError(
            f"{found.name} is a parameter set, and is fitted alone. If you have recordings, fit only those."
        )
    if found and has_log_options:
        raise UserError(
            f"{found.name} is a parameter set of one cell. --series, --parallel, --columns and --temperature "
            "describe recordings: leave them out."
        )
    return found


def _rating(name: str, given: float | None, parameters: ParameterSet | None) -> float:
    if (value := number(name, given)) is not None:
        return value
    if parameters is None:
        raise UserError(f"Give --{name.replace('_', '-')}, from the cell's datasheet.")
    return parameters.rating(name)
