"""The options that give one cell's ratings."""

from typing import Annotated, Any

import typer

PANEL = "One cell, from its datasheet"


def _rating(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=PANEL)


Chemistry = Annotated[str | None, _rating("NAME", "lfp, nmc, nca, lco, lmo, sodium-ion, lipo or li-ion.")]
Capacity = Annotated[float | None, _rating("AH", "One cell's rated capacity.")]
CutOff = Annotated[float | None, _rating("V", "A cell's cut-off voltage.")]
ChargeVoltage = Annotated[float | None, _rating("V", "A cell's charge voltage.")]
DischargeRating = Annotated[
    float | None,
    _rating("A", "A cell's discharge rating. Default: 1C (0.5C with no --chemistry), or the most recorded."),
]
ChargeRating = Annotated[float | None, _rating("A", "A cell's charge rating. Default: 0.5C, or the most recorded.")]
Resistance = Annotated[float | None, _rating("R", "A cell's resistance.")]
