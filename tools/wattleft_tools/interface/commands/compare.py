import sys
from contextlib import redirect_stdout
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.files import check_writable
from wattleft_tools.interface.commands._board import Cell
from wattleft_tools.interface.commands._output import Json, Report
from wattleft_tools.interface.commands._pack import DeadBand, RecordedParallel, Series
from wattleft_tools.interface.commands._reading import Columns, Temperature
from wattleft_tools.kinds import Kind


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Recordings with a known state of charge, as after a full charge."),
    ],
    cell: Cell,
    estimator: Annotated[
        list[str] | None, typer.Option(metavar="FILE.py:CLASS", help="Add your own class. Repeat it for more.")
    ] = None,
    initial_soc: Annotated[float | None, typer.Option(metavar="PCT", help="As for `replay`.")] = None,
    reference_soc: Annotated[str | None, typer.Option(metavar="PCT|COLUMN", help="As for `replay`.")] = None,
    on: Annotated[
        str,
        typer.Option(metavar="RUNTIME|PORT", help="cpython, native (only the gauge), wasm32, or a board with ulab."),
    ] = "cpython",
    report: Report = None,
    json: Json = False,
    columns: Columns = None,
    temperature: Temperature = None,
    series: Series = None,
    parallel: RecordedParallel = None,
    dead_band: DeadBand = None,
) -> None:
    """Score the gauge beside published estimators, two baselines and your own."""
    from wattleft_tools.interface.pack_folder import with_folders_pack
    from wattleft_tools.profile import load_profile, profile_path
    from wattleft_tools.replaying import Setup
    from wattleft_tools.replaying.comparison import compare
    from wattleft_tools.replaying.plan import Plan, own_estimators, percent, percent_or_column
    from wattleft_tools.terminal import print_rows

    if report:
        check_writable(report, *files, profile_path(cell), kind=Kind.REPORT)
    setup = Setup(on, None, percent("--initial-soc", initial_soc), series, parallel or 1, dead_band_a=dead_band)
    plan = Plan(load_profile(cell), setup, columns, temperature, True, percent_or_column(reference_soc))
    with redirect_stdout(sys.stderr if json else sys.stdout):  # what a user's class prints must not spoil the JSON
        found = compare(files, with_folders_pack(plan, cell, parallel), own_estimators(estimator or []))
    if report:
        from wattleft_tools.interface.report.compare_page import compare_page
        from wattleft_tools.interface.report.page import write_page

        write_page(report, compare_page(found))
    for note in found.notes:
        print(note, file=sys.stderr)
    if json:
        print(dumps(found.as_json(), indent=2))
    else:
        headings, *rows = found.table()
        print_rows([["\n".join(heading.rsplit(" ", 1)) for heading in headings], *rows], found.CAPTION)
