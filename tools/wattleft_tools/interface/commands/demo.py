from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.files import check_writable
from wattleft_tools.kinds import Kind


def command(
    report: Annotated[Path | None, typer.Option(metavar="OUT", help="Also write an HTML page of plots.")] = None,
) -> None:
    """Replay a simulated drive from a wrong start, beside the truth."""
    from wattleft_tools.demo import print_demo, run_demo
    from wattleft_tools.interface.api.replaying import ReplayResult

    if report:
        check_writable(report, kind=Kind.REPORT)
    result, truth = run_demo()
    print_demo(result, truth)
    if report:
        ReplayResult(result, truth).write_report(report)
        print(f"\nPlots: open {report} in a browser.")
