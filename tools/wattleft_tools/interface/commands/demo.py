import sys
from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.errors import UserError
from wattleft_tools.files import check_writable
from wattleft_tools.kinds import Kind


def command(
    report: Annotated[Path | None, typer.Option(metavar="OUT", help="Also write an HTML page of plots.")] = None,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Show a simulated drive, and download nothing.")
    ] = False,
) -> None:
    """Replay a real cell from a wrong start, beside the truth. The first run downloads its recordings."""
    from wattleft_tools.demo import show
    from wattleft_tools.interface.api.replaying import ReplayResult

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
