"""python -m accuracy [DATA [SECTION ...]]"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

from accuracy import each_recording, estimator_tables, parameter_sets, tables, trips, voltage_only
from accuracy.pages import Rows, markdown, pages_with, write_table
from accuracy.picture import draw
from accuracy.tuning import mechanisms
from wattleft_tools.errors import UserError

ROOT = Path(__file__).resolve().parents[2]
PICTURE, WITHOUT_DATA = "picture", "leaf"
TABLES: dict[str, Callable[[Path], Rows]] = {
    "headline": tables.headline,
    WITHOUT_DATA: tables.leaf,
    "soc": tables.soc,
    "bound": tables.bound,
    "energy": tables.energy,
    "sure-energy": tables.sure_energy,
    "mishaps": tables.mishaps,
    "habits": tables.habits,
    "ageing": tables.ageing,
    "power": tables.power,
    "datasheet": tables.datasheet,
    "left-out": tables.each_left_out,
    "vehicles": tables.vehicles,
    "range": trips.table,
    "untuned": tables.untuned,
    "each-recording": each_recording.table,
    "voltage-only": voltage_only.table,
    "mechanisms": mechanisms.table,
    "sources": tables.sources,
    "side-by-side": estimator_tables.side_by_side,
    "papers": estimator_tables.papers,
    "parameter-sets": parameter_sets.table,
}


def _make(section: str, data: Path, root: Path) -> list[Path]:
    """Returns the files that it wrote."""
    if section == PICTURE:
        draw(data, path := root / "docs/wrong-start.png")
        return [path]
    pages = pages_with(root, section)
    table = markdown(TABLES[section](data))
    print(table, flush=True)
    for page in pages:
        write_table(page, section, table)
    return pages


def main(words: list[str], root: Path = ROOT) -> int:
    """A section that lacks a file is left as it was, and the others are still made."""
    sections = [*TABLES, PICTURE]
    parser = argparse.ArgumentParser("python -m accuracy", description="Measure the manual's tables, and rewrite them.")
    about_data = f"the folder that docs/public-data.md describes; without it, only {WITHOUT_DATA} is measured"
    parser.add_argument("data", nargs="?", type=Path, metavar="DATA", help=about_data)
    parser.add_argument("only", nargs="*", metavar="SECTION", help=f"some of: {', '.join(sections)}; else all")
    given = parser.parse_args(words)
    if unknown := [name for name in given.only if name not in sections]:
        parser.error(f"there is no section {unknown[0]}. Choose from: {', '.join(sections)}.")
    if given.data is None:
        given.data, given.only = Path(), [WITHOUT_DATA]
    if not given.data.is_dir():
        parser.error(f"{given.data} is not a folder. docs/public-data.md says how to make it from public data.")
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
