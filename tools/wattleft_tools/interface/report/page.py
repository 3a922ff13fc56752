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
RED = "#c93c55"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, "#0f9bb0", "#8c6d1f", GREY)

_BUCKETS = 4000
_FEW_TICKS = 8
_FEW_MARKS = 32  # more are drawn smaller


@dataclass(frozen=True)
class Line:
    name: str
    x: np.ndarray  # numbers, or dates
    y: np.ndarray
    colour: str = BLUE
    dashed: bool = False
    spread: np.ndarray | None = None  # drawn as a band either side
    floor: np.ndarray | None = None  # drawn as a band down to it
    marker: str = ""  # plotly's name of a symbol: the points stand alone, and `spread` is a bar on each


@dataclass(frozen=True)
class Plot:
    title: str
    unit: str
    x_title: str
    lines: Sequence[Line]
    group: str = ""  # plots of one group share their x axis
    y_range: tuple[float, float] | None = None
    caption: str = ""
    table: Sequence[Sequence[str]] = ()  # its numbers, folded away below it

    @property
    def x_step(self) -> int | None:
        """Left to itself, plotly would tick a short count in halves."""
        is_count = all(np.issubdtype(line.x.dtype, np.integer) and line.x.max() <= _FEW_TICKS for line in self.lines)
        return 1 if is_count else None


@dataclass
class Page:
    title: str
    subtitle: str
    figures: list[tuple[str, str]] = field(default_factory=list)  # label, value
    findings: Sequence[str] = ()  # the answers that a reader came for
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()  # the first row is its headings
    plots: list[Plot] = field(default_factory=list)


def thinned(values: np.ndarray, buckets: int = _BUCKETS) -> np.ndarray:
    """The rows to draw: each stretch's lowest and highest, so that no peak is lost."""
    if len(values) <= 3 * buckets:  # so a line that has been thinned is left as it is
        return np.arange(len(values))
    width = -(-len(values) // buckets)
    starts = np.arange(0, len(values), width)
    stretches = np.pad(values, (0, len(starts) * width - len(values)), "edge").reshape(-1, width)
    blank = np.isnan(stretches)
    lows, highs = np.where(blank, np.inf, stretches).argmin(1), np.where(blank, -np.inf, stretches).argmax(1)
    return np.unique(np.concatenate([[0, len(values) - 1], starts + lows, starts + highs]).clip(0, len(values) - 1))


def spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` of the places below `count`, evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _numbers(values: np.ndarray, digits: int) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values.tolist()]


def _places(x: np.ndarray) -> list[Any]:
    """Dates go as text: plotly would move numbers into the reader's time zone."""
    if not np.issubdtype(x.dtype, np.datetime64):
        return _numbers(x, 8)
    return [date.removesuffix(".000") for date in np.datetime_as_string(x, "ms").tolist()]


def _faint(colour: str, opacity: float = 0.18) -> str:
    return "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), opacity)


def _closed(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """plotly fills a band across its blanks, so there it is given no width."""
    blank = np.isnan(low + high)
    middle = (
        np.interp(np.arange(len(low)), np.flatnonzero(~blank), (low + high)[~blank] / 2) if not blank.all() else low
    )
    return np.where(blank, middle, low), np.where(blank, middle, high)


def traces(line: Line) -> list[dict[str, Any]]:
    rows = thinned(line.y)
    name = escape(line.name, quote=False)  # plotly reads tags in names
    shared = {"x": _places(line.x[rows]), "mode": "markers" if line.marker else "lines", "legendgroup": name}
    drawn: dict[str, Any] = {**shared, "y": _numbers(line.y[rows], 5), "name": name}
    if line.marker:
        is_few = len(rows) <= _FEW_MARKS
        drawn["marker"] = {"color": line.colour, "symbol": line.marker, "size": 8 if is_few else 4}
        if line.spread is not None:
            bar = {"color": _faint(line.colour, 0.5 if is_few else 0.25), "thickness": 1.5, "width": 0}
            drawn["error_y"] = {"array": _numbers(line.spread[rows], 3), **bar}
        return [drawn]
    style = {"color": line.colour, "width": 1.4, "dash": "dot" if line.dashed else "solid"}
    found: list[dict[str, Any]] = [{**drawn, "line": style}]
    band = None if line.floor is None else (line.floor, line.y)
    band = band if line.spread is None else (line.y - line.spread, line.y + line.spread)
    if band:
        edge = {**shared, "line": {"width": 0}, "showlegend": False, "hoverinfo": "skip"}
        low, high = ({**edge, "y": _numbers(y, 4)} for y in _closed(*(y[rows] for y in band)))
        found = [low, {**high, "fill": "tonexty", "fillcolor": _faint(line.colour)}, *found]
    return found


def _items(kind: str, heading: str, items: Sequence[str]) -> str:
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<section class="{kind}"><h2>{heading}</h2><ul>{listed}</ul></section>' if items else ""


def _table(rows: Sequence[Sequence[str]]) -> str:
    tags = ["th"] + ["td"] * len(rows)
    cells = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in zip(tags, rows, strict=False))
    body = "".join(f"<tr>{row}</tr>" for row in cells)
    return f'<div class="table"><table>{body}</table></div>' if rows else ""


def _plot(plot: Plot) -> str:
    caption = f'<p class="caption">{escape(plot.caption)}</p>' if plot.caption else ""
    table = f"<details><summary>As a table</summary>{_table(plot.table)}</details>" if plot.table else ""
    return f'<h2>{escape(plot.title)}</h2>{caption}<div class="plot"></div>{table}'


def write_page(path: Path, page: Page) -> None:
    plots = [plot for plot in page.plots if plot.lines]
    data = [
        {"group": plot.group, "x": plot.x_title, "step": plot.x_step, "y": plot.unit, "range": plot.y_range}
        | {"traces": [trace for line in plot.lines for trace in traces(line)]}
        for plot in plots
    ]
    html = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).substitute(
        title=escape(page.title),
        subtitle=escape(page.subtitle),
        figures="".join(f"<div><b>{escape(value)}</b>{escape(label)}</div>" for label, value in page.figures),
        findings="".join(f'<p class="finding">{escape(finding)}</p>' for finding in page.findings),
        warnings=_items("warnings", "Mind", page.warnings),
        table=_table(page.table),
        plots="".join(map(_plot, plots)),
        notes=_items("notes", "Notes", page.notes),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
    )
    with replacing(path) as draft:
        draft.write_text(html, encoding="utf-8", errors="replace")
