"""The laboratory cells: their ratings, and the recordings that each profile is fitted to."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from accuracy.cutting import CYCLE, cycles_of, first_discharge, rows_of
from accuracy.fits import fitted
from accuracy.sources import read
from wattleft.estimators import NAMES
from wattleft_tools.demo import leaf
from wattleft_tools.fitting import Ratings
from wattleft_tools.fitting.evidence import one_cell
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Recording, read_recording

NEW_CYCLES = 2, 3  # of a whole life; the first may not start full
_LOG_EVERY_S = 5


@dataclass(frozen=True)
class Cell:
    folder: str  # under `recordings`
    ratings: Ratings
    measured_ah: float  # by its slowest test
    fitted_to: tuple[str, ...] = ()
    life: str | None = None  # the file of its whole life, whose NEW_CYCLES are fitted
    pack: tuple[int, int] | None = None  # series and parallel, where the fit sees only such a pack's log
    estimators: tuple[str, ...] = ()  # the others that are fitted too

    def from_ratings(self, chemistry: str) -> "Cell":
        return type(self)(self.folder, replace(self.ratings, chemistry=chemistry), self.measured_ah)

    def recording(self, data: Path, name: str) -> Recording:
        return read(data, f"recordings/{self.folder}/{name}.csv.gz", extra=(CYCLE,) if name == self.life else ())

    def discharge(self, data: Path, name: str | int) -> Recording:
        """From full to its end. `name` is a recording's, or the number of a cycle of the cell's life."""
        if isinstance(name, str):
            return first_discharge(self.recording(data, name), self.measured_ah, with_rest=True)
        assert self.life
        return first_discharge(cycles_of(self.recording(data, self.life), name), self.measured_ah, with_rest=False)

    def was_fitted_to(self, name: str | int) -> bool:
        return name in (NEW_CYCLES if self.life else self.fitted_to)


class _Downloaded(Cell):
    """The Nissan Leaf cell in its cycler's own files, for which `data` is `leaf.leaf_folder()`."""

    def recording(self, data: Path, name: str) -> Recording:
        files = {f"hppc_{celsius}C": (file, celsius) for celsius, file in leaf.PULSE_TESTS.items()}
        files |= {f"cc_{rate_c}c_25C": (file, leaf.ROOM_C) for rate_c, file in leaf.DISCHARGES.items()}
        file, celsius = files[name]
        return read_recording(data / file, None, celsius)

    def discharge(self, data: Path, name: str | int) -> Recording:
        """Each file has several: `cc_1c_25C#2` is the second that follows a charge."""
        file, number = str(name).split("#")
        return first_discharge(self.recording(data, file), self.measured_ah, with_rest=True, skipped=int(number) - 1)

    def was_fitted_to(self, name: str | int) -> bool:
        return str(name).partition("#")[0] in self.fitted_to


def at(celsius: tuple[int, ...], *tests: str) -> tuple[str, ...]:
    """The names of these tests' recordings, at each temperature."""
    return tuple(f"{test}_{degrees}C" for degrees in celsius for test in tests)


NCA = Cell(
    "panasonic_18650pf",
    Ratings(2.9, 2.5, 4.2, 25, 10),
    2.997,
    ("ocv_c20_25C", "cc_1c_new_25C", *at((25, 10, -10, -20), "hppc", "mixed1")),
    estimators=NAMES,
)
LFP = Cell(
    "a123_26650",
    Ratings(2.3, 2.0, 3.6, 50, 10),
    2.06,
    at((-15, 5, 25, 45), "ocv_c30_discharge", "ocv_c30_charge", "dynamic"),
    estimators=("wavelet-pf",),
)
LFP_18650 = Cell("ae_lfp_18650", Ratings(2.0, 2.0, 3.65, 10, 4), 2.07, at((25,), "ocv_c20", "cc_0p5c", "cc_2c"))
NMC = Cell(
    "calce_inr18650_20r",
    Ratings(2.0, 2.5, 4.2, 22, 4),
    2.02,
    at((0, 25, 45), "dst_from80"),
    estimators=("fractional-ekf",),
)
NMC811 = Cell("lg_m50", Ratings(5.0, 2.5, 4.2, 15, 5), 4.95, at((0, 10, 25, 45), "cc_0p1c", "cc_1c"))
LMO = Cell("nissan_leaf_2013", Ratings(33.1, 3.0, 4.2, 150, 60), 31.0, ("ocv_c15_24C", *at((10, 25, 40), "hppc")))
LEAF = _Downloaded(LMO.folder, LMO.ratings, LMO.measured_ah, at((10, 25, 40), "hppc"))
NASA = Cell("nasa_b0005", Ratings(2.0, 2.7, 4.2, 10, 4), 1.87, life="ageing_24C")
LCO = Cell("calce_cs2_35", Ratings(1.1, 2.7, 4.2, 10, 4), 1.15, life="ageing_25C")
NCA_PACK = Cell(
    NCA.folder, Ratings(2.9, 2.5, 4.2, chemistry="nca"), NCA.measured_ah, ("drives_and_charges_new_25C",), pack=(14, 4)
)


@functools.cache
def profile_of(data: Path, cell: Cell) -> Profile:
    evidence = [cell.recording(data, name) for name in cell.fitted_to]
    if cell.life:
        evidence.append(cycles_of(cell.recording(data, cell.life), *NEW_CYCLES))
    if cell.pack:
        evidence = [one_cell(_pack_log(one, *cell.pack), cell.ratings, *cell.pack) for one in evidence]
    return fitted(evidence, cell.ratings, cell.estimators).profile


def _pack_log(recording: Recording, series: int, parallel: int) -> Recording:
    """As a plain monitor would log a pack of this cell: seldom, to 10 mV, 0.1 A and 1 degC, and with no Ah counter."""
    log = rows_of(recording, np.flatnonzero(np.diff(recording.time_s // _LOG_EVERY_S, prepend=-1)))
    volts, amps = (series * log.cell_v).round(2), (parallel * log.current_a).round(1)
    return Recording(log.name, log.time_s, volts, amps, log.require_temperature().round())
