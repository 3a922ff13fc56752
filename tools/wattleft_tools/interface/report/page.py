"""One page that works offline: a few figures, the warnings, then plots that zoom together."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from wattleft_tools.files import replacing

BLUE, ORANGE, GREEN, PURPLE, GREY, INK = "#1f6fc5", "#d9730d", "#1d9a6c", "#8a5cd0", "#8b949e", "#24292f"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#c93c55", "#0f9bb0", "#8c6d1f", GREY)

_BUCKETS = 4000


@dataclass(frozen=True)
class Line:
    name: str
    x: np.ndarray
    y: np.ndarray
    colour: str = BLUE
    dashed: bool = False
    spread: np.ndarray | None = None  # drawn as a band either side
    floor: np.ndarray | None = None  # drawn as a band down to it


@dataclass(frozen=True)
class Plot:
    title: str
    unit: str
    x_title: str
    lines: Sequence[Line]
    group: str = ""  # plots of one group share their x axis
    y_range: tuple[float, float] | None = None


@dataclass
class Page:
    title: str
    subtitle: str
    figures: list[tuple[str, str]] = field(default_factory=list)  # label, value
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()  # the first row is its headings
    plots: list[Plot] = field(default_factory=list)


def thinned(values: np.ndarray, buckets: int = _BUCKETS) -> np.ndarray:
    """The rows to draw: each stretch's lowest and highest, so that no peak is lost."""
    if len(values) <= 2 * buckets:
        return np.arange(len(values))
    width = -(-len(values) // buckets)
    starts = np.arange(0, len(values), width)
    stretches = np.pad(values, (0, len(starts) * width - len(values)), "edge").reshape(-1, width)
    blank = np.isnan(stretches)
    lows, highs = np.where(blank, np.inf, stretches).argmin(1), np.where(blank, -np.inf, stretches).argmax(1)
    return np.unique(np.concatenate([[0, len(values) - 1], starts + lows, starts + highs]).clip(0, len(values) - 1))


def _numbers(values: np.ndarray, digits: int) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values.tolist()]


def _faint(colour: str) -> str:
    return "rgba({},{},{},0.18)".format(*bytes.fromhex(colour[1:]))


def traces(line: Line) -> list[dict[str, Any]]:
    rows = thinned(line.y)
    name = escape(line.name, quote=False)  # plotly reads tags in names
    shared = {"x": _numbers(line.x[rows], 8), "mode": "lines", "legendgroup": name}
    style = {"color": line.colour, "width": 1.4, "dash": "dot" if line.dashed else "solid"}
    found: list[dict[str, Any]] = [{**shared, "y": _numbers(line.y[rows], 5), "name": name, "line": style}]
    band = None if line.floor is None else (line.floor, line.y)
    band = band if line.spread is None else (line.y - line.spread, line.y + line.spread)
    if band:
        edge = {**shared, "line": {"width": 0}, "showlegend": False, "hoverinfo": "skip"}
        low, high = ({**edge, "y": _numbers(y[rows], 4)} for y in band)
        found = [low, {**high, "fill": "tonexty", "fillcolor": _faint(line.colour)}, *found]
    return found


def _items(kind: str, heading: str, items: Sequence[str]) -> str:
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<section class="{kind}"><h2>{heading}</h2><ul>{listed}</ul></section>' if items else ""


def _table(rows: Sequence[Sequence[str]]) -> str:
    tags = ["th"] + ["td"] * len(rows)
    cells = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in zip(tags, rows, strict=False))
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>" if rows else ""


def write_page(path: Path, page: Page) -> None:
    plots = [plot for plot in page.plots if plot.lines]
    data = [
        {"group": plot.group, "x": plot.x_title, "y": plot.unit, "range": plot.y_range}
        | {"traces": [trace for line in plot.lines for trace in traces(line)]}
        for plot in plots
    ]
    html = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).substitute(
        title=escape(page.title),
        subtitle=escape(page.subtitle),
        figures="".join(f"<div><b>{escape(value)}</b>{escape(label)}</div>" for label, value in page.figures),
        warnings=_items("warnings", "Mind", page.warnings),
        table=_table(page.table),
        plots="".join(f'<h2>{escape(plot.title)}</h2><div class="plot"></div>' for plot in plots),
        notes=_items("notes", "Notes", page.notes),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
    )
    with replacing(path) as draft:
        draft.write_text(html, encoding="utf-8", errors="replace")
