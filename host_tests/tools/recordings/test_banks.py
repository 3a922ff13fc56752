"""Modules in parallel, and a battery among chargers, inverters and motors."""

import re

import numpy as np
import polars as pl
import pytest

from wattleft_tools.errors import UserError
from wattleft_tools.recordings import read_recording

SHARES = (0.5, 0.3, 0.2)


@pytest.fixture(scope="module")
def log(simulate):
    return simulate("drive", series=15, capacity_ah=100)


def bank(log, form, unsigned=False, **labels):
    """Three modules, of which the second is the warmest and the fullest."""
    labels = {"v": "Voltage", "i": "Current", "t": "Temperature", "soc": "SOC", "state": "Status"} | labels
    table = {"time (s)": log.time_s}
    for k, share in enumerate(SHARES, 1):
        current_a, extra = (share * log.current_a).round(3), np.full(600, 3 * (k == 2))
        readings = {"v": log.pack_v + 0.01 * (k - 2), "i": abs(current_a) if unsigned else current_a}
        readings |= {"t": 20 + extra, "soc": 60 + extra, "state": np.where(current_a < 0, "Dischg", "Charge")}
        table |= {form.format(labels[key], k, "_abc"[k]): values for key, values in readings.items()}
    return table


@pytest.mark.parametrize("unsigned", [False, True])
@pytest.mark.parametrize(
    ("form", "labels"),
    [
        ("{0}_{1}", {}),
        ("{0}{1}", {"v": "V", "i": "I", "t": "T"}),
        ("Battery {1} {0}", {"v": "Voltage (V)", "i": "Current (A)", "t": "Temp (°C)", "soc": "SOC (%)"}),
        ("pack{1}_{0}", {"v": "V", "i": "A", "t": "temp"}),
        ("M{1}.{0}", {"v": "Volt", "i": "Curr"}),
        ("{0} pack {1}", {}),
        ("Rack {1} {0}", {}),
        ("Cell {1} {0}", {}),
        ("{0} (module {1})", {}),
        ("sensor.bms_{2}_{0}", {"v": "total_voltage", "soc": "state_of_charge"}),
    ],
)
def test_a_bank_is_its_modules_added_up_and_one_current_takes_its_module(log, read_table, form, labels, unsigned):
    table = bank(log, form, unsigned, **labels)
    whole = read_table(table)
    assert whole.current_a == pytest.approx(log.current_a, abs=0.002)
    assert whole.cell_v[:, 0] == pytest.approx(log.pack_v) and whole.cell_v.shape == (600, 1)
    assert (set(whole.temperature_c), set(whole.bms_soc_pct)) == ({21}, {61})
    one = read_table(table, f"current={list(table)[7]}")
    assert one.current_a == pytest.approx(SHARES[1] * log.current_a, abs=0.002)
    assert one.cell_v[:, 0] == pytest.approx(log.pack_v) and one.cell_v.shape == (600, 1)
    assert (set(one.temperature_c), set(one.bms_soc_pct)) == ({23}, {63})


def test_each_module_has_its_own_direction_and_one_may_be_away(log, read_table):
    table = bank(log, "{}_{}", unsigned=True)
    table["Status_3"] = np.where(log.current_a < 0, "Charge", "Dischg")
    table["Current_1"] = np.where(np.arange(600) < 100, np.nan, table["Current_1"])
    recording = read_table(table)
    assert recording.current_a == pytest.approx(log.current_a * np.repeat([0.1, 0.6], [100, 500]), abs=0.002)
    assert any("gave no current in 100 rows" in note for note in recording.notes)


@pytest.mark.parametrize("module", [1, 3])
@pytest.mark.parametrize("state", ["", "?"])
def test_a_module_whose_state_says_nothing_follows_the_others(log, read_table, module, state):
    recording = read_table(bank(log, "{}_{}", unsigned=True) | {f"Status_{module}": [state] * 600})
    assert recording.current_a == pytest.approx(log.current_a, abs=0.002)
    assert any("follows the other modules" in note for note in recording.notes)


@pytest.mark.parametrize("filler", ["", 0])
def test_a_module_that_is_not_there_counts_for_nothing(log, read_table, filler):
    absent = {f"{name}_{k}": [filler] * 600 for name in ("Voltage", "Current", "SOC", "Temperature") for k in (0, 4)}
    recording = read_table(absent | bank(log, "{}_{}"))
    assert recording.current_a == pytest.approx(log.current_a, abs=0.002)
    assert (set(recording.temperature_c), set(recording.bms_soc_pct)) == ({21}, {61})
    assert any("took 3 modules" in note for note in recording.notes)


def test_a_banks_cells_give_its_highest_and_lowest(log, read_table):
    table = {"time (s)": log.time_s}
    for name, spread_v in (("left", 0), ("right", 0.05)):
        cell_v = log.cell_v + spread_v * np.array([1, -1, *[0] * 13])
        table |= {f"sensor.{name}_cell_volt_{k:02}": volts for k, volts in enumerate(cell_v.T, 1)}
        table[f"sensor.{name}_current"] = log.current_a / 2
    recording = read_table(table)
    assert recording.highest_v == pytest.approx(cell_v.max(axis=1)) and recording.lowest_v == pytest.approx(
        cell_v[:, 1]
    )
    assert recording.current_a == pytest.approx(log.current_a)
    assert read_table(table, "current=right_current").cell_v == pytest.approx(cell_v)


def test_the_banks_own_current_is_not_added_to_its_modules(log, read_table):
    for totals in ({"Current": log.current_a}, {"Current": log.current_a, "Voltage": log.pack_v}):
        recording = read_table(bank(log, "{}_{}") | totals)
        assert recording.current_a == pytest.approx(log.current_a, abs=0.002)
        assert recording.cell_v.sum(axis=1) == pytest.approx(log.pack_v, abs=0.011)


def test_modules_in_series_share_one_current(log, read_table):
    table = bank(log, "{}_{}") | {f"Current_{k}": log.current_a for k in (1, 2, 3)} | {"Total Voltage": 3 * log.pack_v}
    recording = read_table(table)
    assert recording.current_a == pytest.approx(log.current_a)
    assert recording.cell_v.sum(axis=1) == pytest.approx(3 * log.pack_v)


def test_separate_batteries_are_not_added_up(log, read_table):
    table = bank(log, "{}_{}") | {"Voltage_3": log.pack_v / 2}
    with pytest.raises(UserError, match=r"Current_1, Current_2, Current_3.*voltages differ.*current=NAME"):
        read_table(table)
    assert read_table(table, "current=Current_3").cell_v[:, 0] == pytest.approx(log.pack_v / 2)


@pytest.mark.parametrize(
    ("changes", "why", "unit"),
    [
        (
            lambda log: {f"Current_{k}": 1000 * share * log.current_a for k, share in enumerate(SHARES, 1)},
            "A or mA",
            ":mA",
        ),
        (
            lambda log: (
                {f"{name}_{k}": None for name in ("Voltage", "Status", "SOC") for k in (1, 2, 3)}
                | {"Voltage": log.pack_v}
            ),
            "nothing shows that they are in parallel",
            "",
        ),
    ],
)
def test_advice_about_a_bank_keeps_it_whole(log, read_table, changes, why, unit):
    table = {label: values for label, values in (bank(log, "{}_{}") | changes(log)).items() if values is not None}
    with pytest.raises(UserError, match=why) as refusal:
        read_table(table)
    columns = re.search(r"'(current=[^':]+)", str(refusal.value))[1] + unit
    assert read_table(table, columns).current_a == pytest.approx(log.current_a, abs=0.002)


def test_with_no_current_numbered_voltages_are_cells_unless_each_has_a_current(log, tmp_path):
    cells = {"time (s)": log.time_s} | {f"V{k}": volts for k, volts in enumerate(log.cell_v.T, 1)}
    for table, series in ((cells, 15), (bank(log, "{}_{}"), 1)):
        pl.DataFrame(table).write_csv(tmp_path / "log.csv")
        recording = read_recording(tmp_path / "log.csv", with_current=False)
        assert recording.cell_v.shape[1] == series and recording.cell_v.sum(axis=1) == pytest.approx(log.pack_v)


def test_a_solar_controllers_load_is_taken_from_its_charge(log, read_table):
    flows = {"Charging Current": log.current_a.clip(0) + 2, "Load Current": (-log.current_a).clip(0) + 2}
    recording = read_table({"time (s)": log.time_s, "Battery Voltage": log.pack_v} | flows)
    assert recording.current_a == pytest.approx(log.current_a)


def test_a_chargers_and_an_inverters_currents_are_not_the_batterys(log, read_table):
    labels = [f"{device} Battery {name}" for device in ("Inverter", "Charger") for name in ("Voltage", "Current")]
    with pytest.raises(UserError, match="no current of the battery itself"):
        read_table({"time (s)": log.time_s} | others(log, *labels))


def others(log, *labels):
    """Readings that follow the battery's as closely as its own do."""
    return {label: log.pack_v if re.search("(?i)volt", label) else 0.6 * log.current_a for label in labels}


@pytest.mark.parametrize(
    ("voltage", "current", "rest"),
    [
        ("input_voltage", "current_in", ["current_motor", "d_axis_current", "q_axis_current", "d_axis_voltage"]),
        ("vbus_voltage", "ibus", ["axis0.motor.current", "axis1.motor.current"]),
        ("Battery Voltage", "Battery Current", ["Voltage", "Current", "Motor Current"]),
        ("Battery Voltage", "SmartShunt Current", ["Load Current", "PV Voltage", "PV Current"]),
        (
            "sensor.smartshunt_voltage",
            "sensor.smartshunt_current",
            ["sensor.mppt_battery_voltage", "sensor.mppt_battery_current", "sensor.inverter_dc_current"],
        ),
        (
            "sensor.inverter_battery_voltage",
            "sensor.inverter_battery_current",
            ["sensor.inverter_pv1_voltage", "sensor.inverter_pv1_current", "sensor.inverter_grid_current"],
        ),
        (
            "zone battery volts now",
            "zone battery amps now",
            [f"a{k} {name}" for k in "bcdefghijk" for name in ("volts now", "amps now")],
        ),
    ],
)
def test_the_batterys_own_columns_win(log, read_table, voltage, current, rest):
    recording = read_table(
        {"time (s)": log.time_s} | others(log, *rest) | {voltage: log.pack_v, current: log.current_a}
    )
    assert recording.current_a == pytest.approx(log.current_a) and recording.cell_v[:, 0] == pytest.approx(log.pack_v)


@pytest.mark.parametrize("merged", [False, True])
def test_devices_may_stand_in_a_line_above_the_labels(log, tmp_path, merged):
    charger, monitor = "Solar Charger [279]", "Battery Monitor [512]"
    lines = [f"timestamp,{charger},{charger * (not merged)},{monitor},{monitor * (not merged)}"]
    lines += ["Europe/Oslo (+02:00),Voltage,Current,Voltage,Current", ",V,A,V,A"]
    for second, volts, current_a in zip(log.time_s.astype(int), log.pack_v, log.current_a, strict=True):
        lines += [f"2025-06-01 09:{second // 60:02}:{second % 60:02},{volts},{abs(current_a)},{volts},{current_a}"]
    (tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
    assert read_recording(tmp_path / "log.csv").current_a == pytest.approx(log.current_a)


def test_a_long_list_of_labels_starts_with_the_batterys(log, read_table):
    table = {"time (s)": log.time_s} | others(log, *(f"inverter reading {k}" for k in range(40)), "battery voltage")
    with pytest.raises(UserError, match=r"no current column \(found: battery voltage"):
        read_table(table)
