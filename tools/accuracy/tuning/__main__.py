"""python -m accuracy.tuning DATA"""

import argparse
import multiprocessing
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from accuracy.cells import profile_of
from accuracy.pages import Rows, markdown, write_csv
from accuracy.sources import source_of
from accuracy.tuning.goals import GOALS, Figure
from accuracy.tuning.mechanisms import in_words
from accuracy.tuning.search import Measure, Values, figures_with, search, write_entries
from wattleft_tools.errors import UserError

ROOT, SECTION = Path(__file__).resolve().parents[3], "tuning"


def left_out_table(measure: Measure, shipped: Values) -> Rows:
    """Each cell's figures, with the entries that the other cells chose."""
    yield (
        "Cell left out",
        "What the others chose differently",
        "Goals met: as shipped",
        "Goals met: left out",
        "Missed, left out",
    )
    for folder in dict.fromkeys(goal.cell.folder for goal in GOALS):
        values = search(measure, [folder])
        both = [[one for one in found if one.goal.cell.folder == folder] for found in measure([shipped, values])]
        others = (f"{name} {value:g}" for name, value in values.items() if value != shipped[name])
        met = (f"{sum(one.share <= 1 for one in found)} of {len(found)}" for found in both)
        missed = (f"{in_words(one)} {one.value:.1f} (goal {one.most:g})" for one in both[1] if one.share > 1)
        yield source_of(f"recordings/{folder}/").what, ", ".join(others), *met, ". ".join(missed)


def tune(data: Path) -> None:
    for goal in GOALS:  # the workers then find each fit in the cache
        profile_of(data, goal.cell)
    known: dict[str, list[Figure]] = {}
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:

        def measure(tries: Sequence[Values]) -> list[list[Figure]]:
            new = {repr(values): values for values in tries if repr(values) not in known}
            known.update(zip(new, pool.map(partial(figures_with, data), new.values()), strict=True))
            return [known[repr(values)] for values in tries]

        shipped = search(measure)
        rows = list(left_out_table(measure, shipped))
    write_entries(shipped)
    print(markdown(rows))
    write_csv(ROOT, SECTION, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m accuracy.tuning", description="Choose the gauge's tuned entries.")
    parser.add_argument("data", type=Path, metavar="DATA", help="the folder of public data")
    try:
        tune(parser.parse_args().data)
    except UserError as error:
        sys.exit(str(error))
