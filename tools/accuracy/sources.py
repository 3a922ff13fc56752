"""The public data sets: who made each, where to get it, how to prepare it, and reading it from the data folder."""

import functools
from pathlib import Path
from typing import NamedTuple

from wattleft_tools.errors import UserError
from wattleft_tools.recordings import Recording, read_recording

SEE_FILES = "`python -m accuracy --files` says how to prepare the folder."
_ROOM_C = 25  # for the hobby testers, which log no temperature
_FORMATS = (
    "Each file under recordings/ is NAME_TC.csv.gz, where T is its temperature in degC, as in us06_-10C.csv.gz. It is "
    "in the Battery Data Format, as `wattleft convert FILE --temperature T -o OUT` writes it: time, voltage and "
    "current; the cell's temperature if it was logged, else the chamber's; and the cycler's own counter, as "
    "'Net Capacity / Ah'. A current is positive in charge, and holds over the interval that ends at its row.",
    "The two ageing files also have 'Cycle Count / 1'. A cycle is a charge and the discharge after it, counted from 1.",
    "`convert` reads CSV and workbooks, so save a .mat file as CSV first. It does not join files, average rows or "
    "number cycles. The scripts that did so are not in this repository, so your last digits may differ.",
    "Other files stay in their owners' formats, and are packed with gzip where the name ends in .gz.",
    "The tests find the folder through WATTLEFT_DATA. Some of them also read files that are not listed here.",
)


class Source(NamedTuple):
    what: str
    makers: str  # one word is the owner of the repository
    licence: str  # empty where none is stated
    repository: str  # on GitHub
    files: dict[str, str]  # the rest of each name, and what it is published as

    @property
    def address(self) -> str:
        return f"https://github.com/{self.repository}"


_CALCE = "CALCE, University of Maryland"

# By how the paths of their files begin, under the data folder
SOURCES = {
    "recordings/panasonic_18650pf/": Source(
        "NCA: Panasonic 18650PF",
        "P. Kollmeyer, University of Wisconsin-Madison, doi:10.17632/wykht8y7tg.1",
        "CC BY 4.0",  # as others quote it from its Mendeley page; the copy only asks for a citation
        "fededc88/Panasonic-18650PF-Data",
        {
            "us06_TC, hwfet_TC, mixed1_TC to mixed4_TC": "for T of -20, -10, 10 and 25: the .mat files US06, HWFET "
            "(HWFTa at 25) and Cycle_1 to Cycle_4 in that temperature's folder, averaged from 10 Hz to 1 Hz",
            "hppc_TC": "for T of -20, -10, 0, 10 and 25: 5Pulse_HPPC, merged with the discharges between its sets of "
            "pulses (dis5_10p)",
            "ocv_c20_25C, cc_1c_new_25C": "C20 OCV Test_C20_25dC and 3349_Dis1C_1",
            "cycling_1c_new_25C": "3349_Dis1C_1, Charge2, Pause_Rp, Dis1C_Rp, ChargeRp, Dis1C_2 and Charge3, joined "
            "in order of time",
            "drives_and_charges_new_25C": "Cycle_2 to Cycle_4 at 25 degC, joined with 3406_Charge2 to Charge4, Pause3 "
            "and Pause4 in order of time",
        },
    ),
    "recordings/a123_26650/": Source(
        "LFP: A123 26650",
        "G. Plett, University of Colorado Colorado Springs",
        "copy under MIT",
        "batterysim/esctoolbox-python",
        {
            "ocv_c30_discharge_TC, ocv_c30_charge_TC": "for T of -25 to 45 in steps of 10: "
            "ocv_data/A123_OCV_P25_S1.csv and _S3.csv (P25 is 25, N15 is -15), thinned to about a row a minute",
            "dynamic_TC": "for T of -15, -5, 5, 25, 35 and 45: dyn_data/A123_DYN_*_P25_s1.csv and its like, with the "
            "current's sign reversed",
        },
    ),
    "recordings/ae_lfp_18650/": Source(
        "LFP 18650",
        "About:Energy Ltd",
        "CC BY-SA 4.0",
        "About-Energy-OpenSource/About-Energy-BPX-Parameterisation",
        {
            "ocv_c20_25C, cc_0p5c_25C, cc_1c_25C, cc_2c_25C, drive_25C": "LFP/data/validation/LFP_25degC_Co20.csv, "
            "_Co2, _1C, _2C and _DriveCycle"
        },
    ),
    "recordings/lg_m50/": Source(
        "NMC811: LG M50",
        "W. D. Widanage, University of Warwick",
        "MIT",
        "WDWidanage/Simscape-Battery-Library",
        {
            "cc_0p1c_TC, cc_0p5c_TC, cc_1c_TC, cc_2c_TC": "for T of 0, 10, 25 and 45, with cc_1p5c_45C in place of 2C "
            "at 45: Examples/parameterEstimation_TECMD/Data/LGM50_5Ah_RateTest.mat, split by rate (0p5c is 0.5C) and "
            "temperature. It has no counter"
        },
    ),
    "recordings/nissan_leaf_2013/": Source(
        "LMO: Nissan Leaf 2013",
        "G. Wiggins, S. Allu and H. Wang, Oak Ridge National Laboratory, doi:10.5281/zenodo.2580327",
        "MIT",
        "batterysim/nissan-leaf-data",
        {
            "cc_1c_25C, cc_2c_25C, cc_3c_25C": "data/1C-Discharge-Bitrode-data.csv and its like; 25 degC is assumed",
            "hppc_10C, hppc_25C, hppc_40C": "data/NissanLeaf-cell-Low-Current-HPPC-10C.csv, -25C-2.csv and -40C-1.csv",
            "ocv_c15_24C": "the first cycle of data/NissanLeaf-cell-Cycling-10C-24C-40C.csv; 24 degC is assumed",
        },
    ),
    "recordings/calce_inr18650_20r/": Source(
        "NMC: Samsung INR18650-20R",
        _CALCE,
        "",
        "cliu0174/GST-IAEKF",
        {
            "dst_from80_TC, dst_from50_TC, us06_from80_TC, us06_from50_TC": "for T of 0, 25 and 45: "
            "dataset/25C/DST/*_DST_80SOC.xls and its like"
        },
    ),
    "recordings/calce_cs2_35/": Source(
        "LCO: CS2-35",
        _CALCE,
        "",
        "XiuzeZhou/CALCE",
        {"ageing_25C": "the workbooks of dataset/CS2_35, joined in order of time; 25 degC is assumed"},
    ),
    "recordings/nasa_b0005/": Source(
        "NASA 18650: B0005",
        "B. Saha and K. Goebel, NASA Ames",
        "",
        "brendanlucas01/NASA-Battery-Degradation-Analysis-Dashboard",
        {"ageing_24C": "B0005's charges and discharges in data/, joined by the times in metadata.csv, with no counter"},
    ),
    "field/samsung_30q_": Source(
        "Samsung 30Q",
        "ARTS Laboratory",
        "CC BY-SA 4.0",
        "ARTS-Laboratory/dataset-electrothermal-deformation-characterization-for-samsung-30Q-cell",
        {
            "S001_1C.csv.gz, S001_4C.csv.gz, S002_1C.csv.gz": "data/S001/Q30_S001_1C.csv and its like",
            "S001_C10.csv.gz": "every tenth row of data/S001/Q30_S001_C10.csv, and its last",
        },
    ),
    "field/sodium_ion_18650_": Source(
        "Hakadi sodium-ion",
        "MaxMax-embedded",
        "CC0",
        "MaxMax-embedded/hakadi_soidum_ion_18650",
        {
            "0c5-2-1.csv.gz, 1c5-2-1.csv.gz, 2c-2-1.csv.gz": "every tenth row of Measurement_Data/"
            "static_capacity_tests/static_test_0c5-2-1.csv and its like, and the row with the lowest voltage"
        },
    ),
    "field/powerlab8_p42a_": Source(
        "Molicel P42A",
        "Team-Peryton",
        "",
        "Team-Peryton/21700-Li-ion-Cell-Testing",
        {"cell1.txt.gz, cell2.txt.gz": "data/set1/1_cell_cycle.txt and 2_cell_cycle.txt"},
    ),
    "field/zketech_lfp_21ah_": Source(
        "21 Ah LFP", "Zenalghi", "", "Zenalghi/Simulasi-Cell-B", {"urban.csv": "Dynamic Profiling (Urban Load).csv"}
    ),
    "field/bms_logger_lfp_4s_90ah_": Source(
        "90 Ah LFP",
        "FurTrader",
        "",
        "FurTrader/OKS_BMS_Datalogger_Capacity_Tester",
        {"discharge.txt": "TEST1063, in 'Raw Data/90ah crappy battery'"},
    ),
    "owners/watchy_": Source(
        "Watch",
        "RoelandMatthijssens",
        "",
        "RoelandMatthijssens/watchy",
        {"esp32_lipo.txt": "its log from full to dead, with no header: Unix time, raw volts and calibrated volts"},
    ),
    "owners/pylontech_": Source(
        "Solar home",
        "Alexander Pollak",
        "MIT",
        "AlexanderPollak/Solar-Control-Program",
        {
            "bank_2023-08-21.csv.gz": "the log of 21 August 2023",
            "module_month.csv.gz": "the mean of the six modules from 23 March to 22 April 2021, under the header "
            "'Time (s),Voltage (V),Current (A),Temperature (degC),BMS SOC'. The current was logged with no sign, "
            "which is inferred from the voltage's steps",
        },
    ),
    "field/dji_airdata/": Source(
        "Drone",
        "iSensUIUC",
        "",
        "iSensUIUC/dji-flight-log",
        {
            "flight_1.csv.gz to flight_7.csv.gz": "the flights of 1 October 2023 at 3:12, 3:27, 3:35, 3:54, 4:00, "
            "4:31 and 4:42 PM, in FlightRecord1001/csvFiles"
        },
    ),
    "field/bmw_i3_": Source(
        "BMW i3",
        'IEEE DataPort\'s "Battery and Heating Data in Real Driving Cycles"',
        "copy under MIT",
        "HardikJain98/ML_Project",
        {"TripB27.csv.gz, TripB28.csv.gz": "every fifth row of dataset/TripB27.csv and TripB28.csv"},
    ),
    "field/ev_fleet_": Source(
        "Fleet car",
        "Translab-SCUT",
        "",
        "Translab-SCUT/Electric-vehicle-operation-data",
        {"car_91s.xlsx": "data rows 61,181 to 67,346 of the table in vehicle#1.zip"},
    ),
}


def credits() -> str:
    return "".join(
        f"- [{source.what}]({source.address}), {source.makers}{f' ({source.licence})' * bool(source.licence)}\n"
        for source in SOURCES.values()
    )


def _recipe(source: Source) -> str:
    return "\n".join(f"  {names}: {published}." for names, published in source.files.items())


def how_to_prepare() -> str:
    sets = (f"{start}... from {source.address}\n{_recipe(source)}" for start, source in SOURCES.items())
    return "\n\n".join([*_FORMATS, *sets])


def source_of(file: str) -> Source:
    return next(source for start, source in SOURCES.items() if file.startswith(start))


def found_in(data: Path, file: str) -> Path:
    """`file` is a path under the folder `data`."""
    if not (data / file).is_file():
        source = source_of(file)
        origin = f"It comes from {source.address} ({source.makers}):"
        raise UserError(f"{data / file} is missing. {origin}\n{_recipe(source)}\n{SEE_FILES}")
    return data / file


@functools.cache
def read(data: Path, file: str, columns: str | None = None, extra: tuple[str, ...] = ()) -> Recording:
    return read_recording(found_in(data, file), columns, _ROOM_C if file.startswith("field/") else None, extra=extra)
