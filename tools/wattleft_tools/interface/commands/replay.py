from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.interface.commands._board import Cell
from wattleft_tools.interface.commands._reading import Columns, Temperature

_PACK, _OUTPUT, _TRUTH = "Pack", "Output", "Errors against the truth"


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings of a cell or a pack.")],
    cell: Cell,
    initial_soc: Annotated[
        float | None, typer.Option(metavar="PCT", help="The SOC to start from; without it, from the voltage.")
    ] = None,
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="dual-ekf, wavelet-pf or fractional-ekf, in place of the gauge.")
    ] = None,
    voltage_only: Annotated[
        bool, typer.Option("--voltage-only", help="Go by the voltage alone, as a device with no current sensor does.")
    ] = False,
    on: Annotated[
        str | None,
        typer.Option(
            metavar="RUNTIME|PORT",
            help="native (the default, where it can run), cpython, micropython, wasm32, or a board's serial port.",
        ),
    ] = None,
    columns: Columns = None,
    temperature: Temperature = None,
    series: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=192, help="Cells in series, if they have no column each.", rich_help_panel=_PACK
        ),
    ] = None,
    parallel: Annotated[
        int, typer.Option(metavar="N", min=1, help="Cells in parallel, sharing the current.", rich_help_panel=_PACK)
    ] = 1,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="OUT", help="Results for every row; a folder for several files.", rich_help_panel=_OUTPUT),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="OUT", help="An HTML page of plots; a folder for several files.", rich_help_panel=_OUTPUT),
    ] = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print JSON in place of the table.", rich_help_panel=_OUTPUT)
    ] = False,
    reference: Annotated[
        bool,
        typer.Option("--reference", help="Compare with the charge counted from a full cell.", rich_help_panel=_TRUTH),
    ] = False,
    reference_soc: Annotated[
        str | None,
        typer.Option(
            metavar="PCT|COLUMN",
            help="The true SOC at the first row, or a column that holds it. Implies --reference.",
            rich_help_panel=_TRUTH,
        ),
    ] = None,
    max_error: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIGURE=POINTS",
            help="Exit 1 over this limit, e.g. soc_rmse=1,usable_max=5. Implies --reference.",
            rich_help_panel=_TRUTH,
        ),
    ] = None,
) -> None:
    """Run recordings through the gauge firmware."""
    from wattleft_tools.interface.commands import _batch, _summary
    from wattleft_tools.profile import load_profile
    from wattleft_tools.replaying import Setup, scoring
    from wattleft_tools.replaying.plan import Plan, checked_estimator, percent, percent_or_column

    setup = Setup(
        on, checked_estimator(estimator), percent("--initial-soc", initial_soc), series, parallel, voltage_only
    )
    limits = scoring.parse_limits(max_error or [])
    scored = reference or bool(limits) or reference_soc is not None
    plan = Plan(load_profile(cell), setup, columns, temperature, scored, percent_or_column(reference_soc))

    outcomes = _batch.run_jobs(_batch.plan_jobs(files, csv, report, Path(cell)), plan)

    _summary.print_remarks(outcomes, limits)
    (_summary.print_json if json else _summary.print_table)(outcomes, plan, limits)
    if any(outcome.failure for outcome in outcomes):
        raise typer.Exit(2)
    if any(scoring.missed(outcome.errors, limits) for outcome in outcomes):
        raise typer.Exit(1)
