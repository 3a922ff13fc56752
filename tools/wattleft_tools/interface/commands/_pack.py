"""The options that say what pack a recording is of."""

from typing import Annotated

import typer

_PANEL = "Pack"

Series = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, max=192, help="Cells in series, if they have no column each.", rich_help_panel=_PANEL
    ),
]
Parallel = Annotated[int, typer.Option(metavar="N", min=1, help="Cells in parallel.", rich_help_panel=_PANEL)]
RecordedParallel = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Cells in parallel. Default: the folder's, or 1.", rich_help_panel=_PANEL),
]
DeadBand = Annotated[
    float | None,
    typer.Option(
        metavar="AMPS",
        help="The BMS logs smaller currents as 0. A board's log states its own.",
        rich_help_panel=_PANEL,
    ),
]
