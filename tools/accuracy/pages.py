"""Put a table into the manual, in place of the one under the line `<!-- make accuracy: NAME -->`."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from wattleft_tools.errors import UserError
from wattleft_tools.files import write_all

Rows = Iterable[Sequence[str]]  # the headings come first


def markdown(rows: Rows) -> str:
    headings, *body = ("|" + "".join(f" {cell} |" if cell else " |" for cell in row) + "\n" for row in rows)
    return "".join([headings, "|---" * (headings.count("|") - 1) + "|\n", *body])


def _place(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?m)^(<!-- make accuracy: {re.escape(name)} -->\n)\n?(?:\|.*\n)*")


def pages_with(root: Path, name: str) -> list[Path]:
    pages = sorted([*root.glob("*.md"), *root.glob("docs/*.md")])
    found = [page for page in pages if _place(name).search(page.read_text(encoding="utf-8"))]
    if not found:
        raise UserError(f"No page in {root} has the line <!-- make accuracy: {name} -->, under which its table goes.")
    return found


def write_table(page: Path, name: str, table: str) -> None:
    text = _place(name).sub(lambda found: f"{found[1]}\n{table}", page.read_text(encoding="utf-8"))
    write_all(page.parent, {page.name: text.encode()})
