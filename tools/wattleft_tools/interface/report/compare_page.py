"""What a comparison's report shows."""

from wattleft_tools.interface.report.page import COLOURS, Line, Page, Plot
from wattleft_tools.interface.report.units import TimeAxis
from wattleft_tools.replaying.comparison import Comparison


def compare_page(found: Comparison) -> Page:
    # Once the colours run out they come again, dotted.
    styles = {method: (COLOURS[k % len(COLOURS)], k >= len(COLOURS)) for k, method in enumerate(found.figures)}
    plots = []
    for (name, column), (time_s, by_method) in sorted(found.errors.items()):
        axis = TimeAxis(time_s)
        x = axis.at(time_s)
        lines = [Line(method, x, error, *styles[method]) for method, error in by_method.items()]
        plots.append(Plot(f"{name}: {column[:3].upper()} error", "points", axis.title, lines, name))
    return Page(f"Estimators on {found.cell}", found.CAPTION, notes=found.notes, table=found.table(), plots=plots)
