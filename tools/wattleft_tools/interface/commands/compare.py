import sys
from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.files import check_writable
from wattleft_tools.interface.commands._board import Cell
from wattleft_tools.interface.commands._reading import Columns, Temperature
from wattleft_tools.kinds import Kind


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings that hold a truth.")],
    cell: Cell,
    initial_soc: Annotated[float | None, typer.Option(metavar="PCT", help="What every method is told.")] = None,
    reference_soc: Annotated[str | None, typer.Option(metavar="PCT|COLUMN", help="As for `replay`.")] = None,
    on: Annotated[str, typer.Option(metavar="RUNTIME|PORT", help="cpython, wasm32, or a port with ulab.")] = "cpython",
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Also write an HTML page of plots.")] = None,
    columns: Columns = None,
    temperature: Temperature = None,
) -> None:
    """Run the gauge, the other estimators and two plain baselines side by side."""
    from wattleft_tools.profile import load_profile
    from wattleft_tools.replaying import Setup
    from wattleft_tools.replaying.comparison import compare
    from wattleft_tools.replaying.plan import Plan, percent, percent_or_column
    from wattleft_tools.terminal import print_rows

    if report:
        check_writable(report, *files, Path(cell), kind=Kind.REPORT)
    setup = Setup(on, initial_soc_pct=percent("--initial-soc", initial_soc))
    found = compare(
        files, Plan(load_profile(cell), setup, columns, temperature, True, percent_or_column(reference_soc))
    )
    if report:
        from wattleft_tools.interface.report.compare_page import write_compare_report

        write_compare_report(report, found)
    for note in found.notes:
        print(note, file=sys.stderr)
    print_rows(found.table(), found.CAPTION)
