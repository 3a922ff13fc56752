"""python -m accuracy [DATA [SECTION ...]]"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

from accuracy import (
    cases,
    each_recording,
    estimator_tables,
    heap,
    pack_logs,
    parameter_sets,
    solar_home,
    sources,
    tables,
    trips,
    voltage_only,
)
from accuracy.pages import Rows, markdown, pages_with, write_csv, write_table
from accuracy.picture import draw
from accuracy.tuning import mechanisms
from wattleft_tools.errors import UserError

ROOT = Path(__file__).resolve().parents[2]
TABLES: dict[str, Callable[[Path], Rows]] = {  # each under its marker in a page
    "headline": tables.headline,
    "soc": tables.soc,
    "energy": tables.energy,
    "power": tables.power,
    "ratings": tables.ratings,
    "solar-home": solar_home.table,
    "voltage-only": voltage_only.summary,
    "estimators": estimator_tables.side_by_side,
    "heap": heap.table,
}
FILES: dict[str, Callable[[Path], Rows]] = {  # each in docs/figures/NAME.csv
    "leaf": cases.leaf,
    "each-recording": each_recording.table,
    "other-cases": cases.others,
    "ageing": tables.ageing,
    "ratings": cases.each_left_out,
    "parameter-sets": parameter_sets.table,
    "vehicles": pack_logs.table,
    "range": trips.table,
    "voltage-only": voltage_only.table,
    "papers": estimator_tables.papers,
    "mechanisms": mechanisms.table,
}
CREDITS, PICTURE, WITHOUT_DATA = "credits", "picture", ("leaf", "heap")


def _make(section: str, data: Path, root: Path) -> list[Path]:
    """Returns the files that it wrote."""
    if section == PICTURE:
        draw(data, path := root / "docs/pictures/wrong-start.png")
        return [path]
    written = []
    if section in FILES:
        print(markdown(rows := list(FILES[section](data))), flush=True)
        written.append(write_csv(root, section, rows))
    if section in (*TABLES, CREDITS):
        pages = pages_with(root, section)
        print(block := sources.credits() if section == CREDITS else markdown(TABLES[section](data)), flush=True)
        for page in pages:
            write_table(page, section, block)
        written += pages
    return written


def main(words: list[str], root: Path = ROOT) -> int:
    """A section that lacks a file is left as it was, and the others are still made."""
    sections = [*(TABLES | FILES), CREDITS, PICTURE]
    parser = argparse.ArgumentParser("python -m accuracy", description="Measure the manual's tables, and rewrite them.")
    about_data = f"the folder of public data; without it, only {' and '.join(WITHOUT_DATA)} are measured"
    parser.add_argument("data", nargs="?", type=Path, metavar="DATA", help=about_data)
    parser.add_argument("only", nargs="*", metavar="SECTION", help=f"some of: {', '.join(sections)}; else all")
    parser.add_argument("--files", action="store_true", help="only say how to prepare DATA")
    given = parser.parse_args(words)
    if given.files:
        print(sources.how_to_prepare())
        return 0
    if unknown := [name for name in given.only if name not in sections]:
        parser.error(f"there is no section {unknown[0]}. Choose from: {', '.join(sections)}.")
    if given.data is None:
        given.data, given.only = Path(), WITHOUT_DATA
    if not given.data.is_dir():
        parser.error(f"{given.data} is not a folder. {sources.SEE_FILES}")
    status = 0
    for section in given.only or sections:
        started_s = time.perf_counter()
        try:
            written = ", ".join(path.name for path in _make(section, given.data, root))
            print(f"{section}: wrote {written} in {time.perf_counter() - started_s:.0f} s.\n", file=sys.stderr)
        except UserError as error:
            print(f"{section}: not written. {error}\n", file=sys.stderr)
            status = 2
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
