import sys
from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.errors import UserError
from wattleft_tools.files import check_writable
from wattleft_tools.interface.commands._output import Report
from wattleft_tools.kinds import Kind


def command(
    report: Report = None,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Show a simulated drive, and download nothing.")
    ] = False,
    files: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Only copy the real cell's cycler files into this folder.")
    ] = None,
) -> None:
    """Replay a real cell from a wrong start, beside the truth. The first run downloads its recordings."""
    from wattleft_tools.demo import leaf, show
    from wattleft_tools.interface.api.replaying import ReplayResult

    if files:
        if report or simulated:
            raise UserError("--files only copies the real recordings. Give --report or --simulated without it.")
        copies = leaf.copy_to(files)
        print(f"{files} holds these recordings of a Nissan Leaf cell, measured by {leaf.CREDIT}:")
        print(*(f"  {path.name}" for path in copies), sep="\n")
        return
    if report:
        check_writable(report, kind=Kind.REPORT)
    try:
        demo = show.simulated() if simulated else show.real()
    except UserError as error:
        print(error, "A simulated drive is shown instead.", file=sys.stderr)
        demo = show.simulated()
    result, truth = show.show(demo)
    if report:
        ReplayResult(result, truth).write_report(report)
        print(f"\nPlots: open {report} in a browser.")
