import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.errors import UserError, from_os_error
from wattleft_tools.files import check_writable
from wattleft_tools.interface.commands._board import Cell
from wattleft_tools.interface.commands._pack import DeadBand, RecordedParallel, Series
from wattleft_tools.interface.commands._reading import Columns, Temperature
from wattleft_tools.kinds import Kind

_OUTPUT, _TRUTH = "Output", "Errors against the truth"


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Recordings of a cell or a pack.\n\nSeveral run at once, on all cores."),
    ],
    cell: Cell,
    initial_soc: Annotated[
        float | None,
        typer.Option(metavar="PCT", help="The state of charge (SOC) to start from. Default: by the voltage."),
    ] = None,
    estimator: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Run zheng-2016, dual-ekf, wavelet-pf, fractional-ekf or FILE.py:CLASS in place of the gauge.",
        ),
    ] = None,
    voltage_only: Annotated[bool, typer.Option("--voltage-only", help="Run the gauge that needs no current.")] = False,
    on: Annotated[
        str | None,
        typer.Option(
            metavar="RUNTIME|PORT",
            help="native (default where possible), cpython, micropython, wasm32, or a board's port.",
        ),
    ] = None,
    columns: Columns = None,
    temperature: Temperature = None,
    series: Series = None,
    parallel: RecordedParallel = None,
    dead_band: DeadBand = None,
    csv: Annotated[
        str | None,
        typer.Option(
            metavar="OUT", help="Write every row's results. For several files, name a folder.", rich_help_panel=_OUTPUT
        ),
    ] = None,
    report: Annotated[
        str | None,
        typer.Option(
            metavar="OUT", help="Write a page of plots. For several files, name a folder.", rich_help_panel=_OUTPUT
        ),
    ] = None,
    junit: Annotated[
        Path | None,
        typer.Option(metavar="OUT.xml", help="Write a JUnit test for each file and limit.", rich_help_panel=_OUTPUT),
    ] = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print JSON in place of the table.", rich_help_panel=_OUTPUT)
    ] = False,
    reference: Annotated[
        bool,
        typer.Option("--reference", help="Score against the charge counted from a full cell.", rich_help_panel=_TRUTH),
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
            metavar="FIGURE=LIMIT",
            help="Exit with 1 over a limit, as in soc_rmse=1,held_back=5. "
            "Any but a power limit's figure implies --reference.",
            rich_help_panel=_TRUTH,
        ),
    ] = None,
) -> None:
    """Run recordings through the gauge firmware."""
    from wattleft_tools.interface.commands import _batch, _summary
    from wattleft_tools.interface.commands._junit import write_junit
    from wattleft_tools.interface.pack_folder import with_folders_pack
    from wattleft_tools.profile import load_profile, profile_path
    from wattleft_tools.replaying import Setup, scoring
    from wattleft_tools.replaying.plan import Plan, chosen_estimator, percent, percent_or_column
    from wattleft_tools.replaying.power_limits import POWER_FIGURES

    if junit:
        check_writable(junit, profile_path(cell), *files, kind=Kind.JUNIT)
    limits: dict[str, float] = {}
    try:
        with redirect_stdout(sys.stderr if json else sys.stdout):  # what a user's class prints must not spoil the JSON
            limits = scoring.parse_limits(max_error or [])
            name, own = chosen_estimator(estimator)
            told_pct, true_soc = percent("--initial-soc", initial_soc), percent_or_column(reference_soc)
            setup = Setup(on, name, told_pct, series, parallel or 1, voltage_only, dead_band_a=dead_band, own=own)
            scored = reference or true_soc is not None or bool(limits.keys() - POWER_FIGURES)
            plan = Plan(load_profile(cell), setup, columns, temperature, scored, true_soc, judges_power=bool(limits))
            plan = with_folders_pack(plan, cell, parallel)
            outcomes = _batch.run_jobs(_batch.plan_jobs(files, csv, report, profile_path(cell), junit), plan)
    except (UserError, OSError) as error:
        if junit:  # or CI would show an earlier run's results
            failure = str(from_os_error(error) if isinstance(error, OSError) else error)
            write_junit(junit, [_batch.Outcome(file, failure) for file in files], limits)
        raise
    if junit:
        write_junit(junit, outcomes, limits)

    _summary.print_remarks(outcomes, limits)
    (_summary.print_json if json else _summary.print_table)(outcomes, plan, limits)
    if any(outcome.failure for outcome in outcomes):
        raise typer.Exit(2)
    if any(scoring.missed(outcome.errors, limits) for outcome in outcomes):
        raise typer.Exit(1)
