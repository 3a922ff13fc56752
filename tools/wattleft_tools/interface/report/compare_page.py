"""What a comparison's report shows."""

from pathlib import Path

from wattleft_tools.interface.report.page import COLOURS, Line, Page, Plot, write_page
from wattleft_tools.interface.report.replay_page import time_axis
from wattleft_tools.replaying.comparison import Comparison


def write_compare_report(path: Path, found: Comparison) -> None:
    colours, plots = dict(zip(found.figures, COLOURS, strict=False)), []
    for (name, column), (time_s, by_method) in sorted(found.errors.items()):
        x, x_title = time_axis(time_s)
        lines = [Line(method, x, error, colours[method]) for method, error in by_method.items()]
        plots.append(Plot(f"{name}: {column[:3].upper()} error", "points", x_title, lines, name, (-10, 10)))
    write_page(
        path, Page(f"Estimators on {found.cell}", found.CAPTION, notes=found.notes, table=found.table(), plots=plots)
    )
