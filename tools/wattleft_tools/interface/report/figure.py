"""A page's plots as one plotly figure, one above the other."""

from html import escape
from typing import Any

from plotly.graph_objects import Figure

from wattleft_tools.interface.report.page import Page, traces

_PLOT_PX = 170
_HEAD_PX = 55  # above each plot, for its title and legend
_FOOT_PX = 50  # below it, for the axis
_TITLE_PX = 50
_PLAIN = {"exponentformat": "none"}


def as_figure(page: Page) -> Figure:
    plots = [plot for plot in page.plots if plot.lines]
    pitch_px = _HEAD_PX + _PLOT_PX + _FOOT_PX
    height_px = len(plots) * pitch_px
    layout: dict[str, Any] = {
        "title": escape(page.title, quote=False),  # plotly reads tags in all text
        "template": "plotly_white",
        "height": height_px + _TITLE_PX,
        "margin": {"l": 60, "r": 10, "t": _TITLE_PX, "b": 0},
        "hovermode": "x unified",
        "showlegend": True,
        "modebar": {"remove": ["sendChartToCloud"]},
    }
    data = []
    leaders: dict[str, str] = {}  # the axis that the others of a group follow
    for k, plot in enumerate(plots):
        n = str(k + 1) if k else ""  # plotly numbers its axes and legends from the second
        top = 1 - (k * pitch_px + _HEAD_PX) / height_px
        layout[f"xaxis{n}"] = {"anchor": f"y{n}", "title": {"text": plot.x_title, "standoff": 4}, **_PLAIN}
        layout[f"xaxis{n}"]["dtick"] = plot.x_step
        if plot.group and (leader := leaders.setdefault(plot.group, f"x{n}")) != f"x{n}":
            layout[f"xaxis{n}"]["matches"] = leader
        layout[f"yaxis{n}"] = {"anchor": f"x{n}", "domain": (top - _PLOT_PX / height_px, top)}
        layout[f"yaxis{n}"] |= {"title": plot.unit, "range": plot.y_range, **_PLAIN}
        title = {"text": f"<b>{escape(plot.title, quote=False)}</b>", "side": "top"}
        place = {"orientation": "h", "x": 0, "y": top, "yanchor": "bottom", "traceorder": "normal"}
        layout[f"legend{n}"] = {"title": title, **place}
        own = {"type": "scatter", "xaxis": f"x{n}", "yaxis": f"y{n}", "legend": f"legend{n}"}
        data += [
            trace | own | {"legendgroup": f"{k} {trace['legendgroup']}"}
            for line in plot.lines
            for trace in traces(line)
        ]
    return Figure(data, layout)
