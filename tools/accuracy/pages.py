"""Put a table or a list into the manual, in place of the one under the line `<!-- make TARGET: NAME -->`.

A table that few readers need goes into a CSV file instead.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.files import write_all

Rows = Iterable[Sequence[str]]  # the headings come first


def figure(value: float | None) -> str:
    """Empty where there is none."""
    if value is None or np.isnan(value):
        return ""
    return f"{value:.{2 if 0.005 < value < 0.095 else 1 if value < 99.95 else 0}f}"


def mean_and_worst(values: Sequence[float] | np.ndarray) -> str:
    mean, worst = figure(float(np.mean(values))), figure(float(np.max(values)))
    return f"{mean} ({worst})" if mean and len(values) > 1 else mean


def markdown(rows: Rows) -> str:
    headings, *body = ("|" + "".join(f" {cell} |" if cell else " |" for cell in row) + "\n" for row in rows)
    return "".join([headings, "|---" * (headings.count("|") - 1) + "|\n", *body])


def _place(name: str, target: str = "accuracy") -> re.Pattern[str]:
    return re.compile(rf"(?m)^(<!-- make {target}: {re.escape(name)} -->\n)\n?(?:(?:\||- ).*\n)*")


def pages_with(root: Path, name: str) -> list[Path]:
    pages = sorted([*root.glob("*.md"), *root.glob("docs/*.md")])
    found = [page for page in pages if _place(name).search(page.read_text(encoding="utf-8"))]
    if not found:
        raise UserError(f"No page in {root} has the line <!-- make accuracy: {name} -->, under which its table goes.")
    return found


def with_block(text: str, name: str, block: str, target: str = "accuracy") -> str:
    """`block` is a table or a list."""
    return _place(name, target).sub(lambda found: f"{found[1]}\n{block}", text)


def write_table(page: Path, name: str, table: str) -> None:
    write_all(page.parent, {page.name: with_block(page.read_text(encoding="utf-8"), name, table).encode()})


def write_csv(root: Path, name: str, rows: Rows) -> Path:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    write_all(root, {(file := f"docs/figures/{name}.csv"): text.getvalue().encode()})
    return root / file
