"""The public data sets: who made each, where to get it, and reading its files from the data folder."""

import functools
from pathlib import Path
from typing import NamedTuple

from wattleft_tools.errors import UserError
from wattleft_tools.recordings import Recording, read_recording

_ROOM_C = 25  # for the hobby testers, which log no temperature


class Source(NamedTuple):
    what: str
    makers: str
    licence: str
    repository: str  # on GitHub

    @property
    def address(self) -> str:
        return f"https://github.com/{self.repository}"


_CALCE, _NO_LICENCE = "CALCE Battery Group, University of Maryland", "None stated"

# By how the paths of their files begin, under the data folder
SOURCES = {
    "recordings/panasonic_18650pf/": Source(
        "NCA: Panasonic 18650PF",
        "P. Kollmeyer, University of Wisconsin-Madison, doi:10.17632/wykht8y7tg.1",
        "CC BY 4.0",
        "fededc88/Panasonic-18650PF-Data",
    ),
    "recordings/a123_26650/": Source(
        "LFP: A123 26650",
        "G. Plett, University of Colorado Colorado Springs (ESC toolbox)",
        "None stated; the copy is under MIT",
        "batterysim/esctoolbox-python",
    ),
    "recordings/ae_lfp_18650/": Source(
        "LFP 18650", "About:Energy Ltd", "CC BY-SA 4.0", "About-Energy-OpenSource/About-Energy-BPX-Parameterisation"
    ),
    "recordings/lg_m50/": Source(
        "NMC811: LG M50", "W. D. Widanage, University of Warwick", "MIT", "WDWidanage/Simscape-Battery-Library"
    ),
    "recordings/nissan_leaf_2013/": Source(
        "LMO: Nissan Leaf 2013",
        "G. Wiggins, S. Allu and H. Wang, Oak Ridge National Laboratory, doi:10.5281/zenodo.2580327",
        "MIT",
        "batterysim/nissan-leaf-data",
    ),
    "recordings/calce_inr18650_20r/": Source("NMC: Samsung INR18650-20R", _CALCE, _NO_LICENCE, "cliu0174/GST-IAEKF"),
    "recordings/calce_cs2_35/": Source("LCO: CALCE CS2, cell 35", _CALCE, _NO_LICENCE, "XiuzeZhou/CALCE"),
    "recordings/nasa_b0005/": Source(
        "NASA 18650, cell B0005",
        "B. Saha and K. Goebel, NASA Ames Prognostics Center of Excellence",
        _NO_LICENCE,
        "brendanlucas01/NASA-Battery-Degradation-Analysis-Dashboard",
    ),
    "field/samsung_30q_": Source(
        "Samsung 30Q",
        "ARTS Laboratory",
        "CC BY-SA 4.0",
        "ARTS-Laboratory/dataset-electrothermal-deformation-characterization-for-samsung-30Q-cell",
    ),
    "field/sodium_ion_": Source(
        "Sodium-ion: Hakadi 18650", "MaxMax-embedded", "CC0 1.0", "MaxMax-embedded/hakadi_soidum_ion_18650"
    ),
    "field/powerlab8_": Source("Molicel P42A", "Team-Peryton", _NO_LICENCE, "Team-Peryton/21700-Li-ion-Cell-Testing"),
    "field/zketech_": Source("21 Ah LFP cell", "Zenalghi", _NO_LICENCE, "Zenalghi/Simulasi-Cell-B"),
    "field/bms_logger_": Source(
        "90 Ah LFP battery", "FurTrader", _NO_LICENCE, "FurTrader/OKS_BMS_Datalogger_Capacity_Tester"
    ),
    "owners/watchy_": Source(
        "A watch's lithium-polymer cell", "RoelandMatthijssens", _NO_LICENCE, "RoelandMatthijssens/watchy"
    ),
    "field/dji_airdata/": Source("Drone", "iSensUIUC", _NO_LICENCE, "iSensUIUC/dji-flight-log"),
    "field/bmw_i3_": Source(
        "BMW i3",
        'IEEE DataPort\'s "Battery and Heating Data in Real Driving Cycles"',
        "The copy is under MIT",
        "HardikJain98/ML_Project",
    ),
    "field/ev_fleet_": Source(
        "Fleet car", "Translab-SCUT", _NO_LICENCE, "Translab-SCUT/Electric-vehicle-operation-data"
    ),
}


def source_of(file: str) -> Source:
    return next(source for start, source in SOURCES.items() if file.startswith(start))


def found_in(data: Path, file: str) -> Path:
    """`file` is a path under the folder `data`."""
    if not (data / file).is_file():
        source = source_of(file)
        raise UserError(
            f"{data / file} is missing. It comes from {source.address} ({source.makers}); "
            "docs/public-data.md says how to prepare it."
        )
    return data / file


@functools.cache
def read(data: Path, file: str, columns: str | None = None, extra: tuple[str, ...] = ()) -> Recording:
    return read_recording(found_in(data, file), columns, _ROOM_C if file.startswith("field/") else None, extra=extra)
