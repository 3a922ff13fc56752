"""The gauge beside a real home battery's own BMS, judged as `wattleft replay` judges them."""

from pathlib import Path

import numpy as np

from accuracy.pages import Rows, mean_and_worst
from accuracy.sources import read
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.replaying import Setup, replay
from wattleft_tools.replaying.judging import judge

_MODULE, _SERIES = Ratings(50, 2.5, 3.65, chemistry="lfp"), 15
_LOGS = {  # with their modules in parallel
    "A month": ("owners/pylontech_module_month.csv.gz", 1),
    "A day": ("owners/pylontech_bank_2023-08-21.csv.gz", 6),
}


def table(data: Path) -> Rows:
    yield "Mean (worst) SOC error", "Full charges", "wattleft", "Its own BMS"
    profile = fit_cell([], _MODULE).profile
    for label, (file, parallel) in _LOGS.items():
        found = judge(replay(read(data, file), profile, Setup(series=_SERIES, parallel=parallel), keep=["soc_pct"]))
        assert found
        yield label, str(len(found.checkpoints)), *(mean_and_worst(np.abs(errors)) for errors in found.errors_pct)
