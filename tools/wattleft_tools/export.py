"""Turn a profile into the module that the firmware imports.

Its public names are those in `module_source` with no underscore in front. `FORMAT` is its version, and `CHECKSUM` ties
saved state to the model. The firmware's gauge/model/_tables.py lays out the tables, and _model.py reads the rest.
"""

import textwrap
import zlib
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np

from wattleft.estimators import NAMES
from wattleft_tools.errors import UserError
from wattleft_tools.profile import OCV_SOC, TABLE_C, TABLE_SOC, Profile, Uncertainty, steady_ohm

FORMAT = 2  # it adds _UNCERTAINTY, and a cell without that is still written as 1

_VOLT = 16_000  # counts
_FLAT_SLOPE_V = 0.4  # even a plateau is as uncertain as if it had this slope
_MOST_OCV_ERROR_V = 0.064  # that the filter holds
_BEND_NODES = 65
_FLOOR = 2.0**-4  # of a count: what a table's logarithm holds for 0


def _resample(axis: np.ndarray, known: tuple[float, ...], values: np.ndarray) -> np.ndarray:
    """Along the first axis; past the known ends it stays level."""
    return np.apply_along_axis(lambda column: np.interp(axis, known, column), 0, values)


def _codes(logs: np.ndarray) -> np.ndarray:
    """The codes that the firmware's parabola for 2^x turns into these powers of two."""
    whole, part = np.divmod(logs.clip(-4, np.log2(32_700)) + 4, 1)
    grid = np.linspace(0, 1, 257)
    return 2048 * (whole + np.interp(2**part, 1 + grid * (21512 + 11256 * grid) / 32768, grid))


def _ocv_v(profile: Profile) -> np.ndarray:
    soc, volts = np.array(profile.soc_pct) / 100, np.array(profile.ocv_v)
    slopes = np.diff(volts) / np.diff(soc)
    beyond = OCV_SOC - OCV_SOC.clip(soc[0], soc[-1])
    return (np.interp(OCV_SOC, soc, volts) + beyond * np.where(beyond < 0, slopes[0], slopes[-1])).clip(0.2, 5.5)


def _model(profile: Profile) -> tuple[np.ndarray, float]:
    """The model's words, and the cell's mean OCV."""
    bend = profile.transfer_v * _VOLT
    bits = int(np.log2(bend / 4))
    curve = bend * np.arcsinh(np.arange(_BEND_NODES) * 2**bits / bend)
    ocv_v = _ocv_v(profile)
    integral = np.append(0, np.cumsum(np.diff(OCV_SOC) * (ocv_v[1:] + ocv_v[:-1]) / 2))  # scipy's is slow to load
    nominal_v = float(np.diff(np.interp([0, 1], OCV_SOC, integral))[0])

    ohms = np.array([profile.transfer_ohm, profile.ohmic_ohm, *profile.branch_ohm])
    tables = np.concatenate([[profile.hysteresis_v], ohms * profile.capacity_ah]) * _VOLT
    logs = np.log2(tables.clip(_FLOOR)).T  # [SOC, temperature, table]
    logs = _resample(100 * TABLE_SOC, profile.table_soc_pct, logs).swapaxes(0, 1)
    shifts = np.log2((np.array(profile.diffusion_s) * (2**15 / 3600)).clip(_FLOOR))
    parts = [
        [bits, bend * np.log(2)],
        curve,
        ocv_v * (_VOLT / 2),
        integral * (2**15 / nominal_v),
        np.interp(TABLE_C, profile.temperatures_c, profile.full_pct) * (2**15 / 100),
        _codes(_resample(TABLE_C, profile.temperatures_c, shifts)),
        _codes(_resample(TABLE_C, profile.temperatures_c, logs)),
    ]
    return np.rint(np.concatenate([np.ravel(part) for part in parts])).clip(0, 0xFFFF).astype("<u2"), nominal_v


def _rated_loss_v(profile: Profile) -> float:
    """The mean drop at C/3 and 25 degC."""
    ohms = steady_ohm(profile)
    by_soc = _resample(np.array([25]), profile.temperatures_c, ohms)[0]
    return min(np.interp(np.arange(10, 100), profile.table_soc_pct, by_soc).mean() * profile.capacity_ah / 3, 0.5)


def _uncertainty(profile: Profile, stated: Uncertainty) -> tuple[int, ...]:
    """In the order and the units of gauge/_uncertainty.py."""
    low_v, high_v = np.interp([25, 75], profile.soc_pct, profile.ocv_v)
    ocv_v = min(stated.curve * (2 * (high_v - low_v) + _FLAT_SLOPE_V), _MOST_OCV_ERROR_V)
    counts = stated.curve * 2**16, ocv_v * _VOLT, stated.capacity * 2**17, stated.resistance * 2**15
    return tuple(round(count) for count in counts)


def _literal(data: bytes) -> str:
    return "\n".join(f'    b"{line}"' for line in textwrap.wrap("".join(f"\\x{byte:02x}" for byte in data), 112))


def _estimator_data(profile: Profile, names: Iterable[str]) -> dict[str, Any]:
    chosen = [name for name in NAMES if name in names]
    for name in chosen:
        if name not in profile.estimators:
            raise UserError(f"The profile {profile.name} has no data for {name}. Fit it with --estimator {name}.")
        if not isinstance(profile.estimators[name], dict) or profile.estimators[name].get("format") != 1:
            raise UserError(f"The data for {name} in {profile.name} is not of format 1. Upgrade, or fit it again.")
    return {name: profile.estimators[name] for name in chosen}


def module_source(profile: Profile, estimators: Iterable[str] = ()) -> str:
    """Only the named estimators' data goes in: a board has no RAM for the others."""
    words, nominal_v = _model(profile)
    capacity_mah = round(profile.capacity_ah * 1000)
    soe = profile.soe_map
    # Saved state is about these alone: new ratings or a new name do not make it stale.
    checksum = zlib.crc32(words.tobytes() + str(capacity_mah).encode()) >> 2
    values = {
        "FORMAT": FORMAT if profile.uncertainty else 1,
        "NAME": profile.name,
        "CREDIT": profile.credit,
        "CHECKSUM": checksum,
        "CAPACITY_MAH": capacity_mah,
        "V_MIN_MV": round(profile.v_min * 1000),
        "V_MAX_MV": round(profile.v_max * 1000),
        "DISCHARGE_MAX_MA": min(round(profile.discharge_max_a * 1000), 30 * capacity_mah),
        "CHARGE_MAX_MA": min(round(profile.charge_max_a * 1000), 30 * capacity_mah),
        "DISCHARGE_RANGE_DC": tuple(round(10 * celsius) for celsius in profile.discharge_c),
        "CHARGE_RANGE_DC": tuple(round(10 * celsius) for celsius in profile.charge_c),
        "_NOMINAL_MV": round(nominal_v * 1000),
        "_ENERGY_MWH": round(capacity_mah * nominal_v),
        "_RATED_LOSS_MV": round(min(_rated_loss_v(profile), nominal_v / 2) * 1000),
        "_SOE_MAP": (round(100 * soe.a * 2**14), round(soe.b * 2**14), round(soe.c / 100 * 2**14)),
        "_WARMING": round(profile.warming_k_per_w * profile.capacity_ah / 1024 * 2**28),
        "_WARMING_MS": round(profile.warming_s * 1000),
        "_ERROR": round(profile.error_v * _VOLT),
        "_ERROR_SHARE": round(profile.error_share * 1024),
        "_TESTED_RATE": round(min(profile.tested_a / profile.capacity_ah, 30) * 1024),
        "_ESTIMATORS": _estimator_data(profile, tuple(estimators)),
    }
    if profile.uncertainty:
        values["_UNCERTAINTY"] = _uncertainty(profile, profile.uncertainty)
    lines = ['"""A cell for wattleft.Gauge, written by `wattleft export`. To change it, edit the profile."""', ""]
    lines += ["from array import array", "", *(f"{name} = {value!a}" for name, value in values.items())]
    return "\n".join([*lines, '_MODEL = array("H", (', _literal(words.tobytes()), "))", ""])


def cell_module(profile: Profile, estimators: Iterable[str] = ()) -> ModuleType:
    """The exported module, without a file."""
    module = ModuleType("cell")
    exec(module_source(profile, estimators), vars(module))
    return module
