"""Logs of several devices: Home Assistant's entities, modules in parallel, chargers and motors."""

import numpy as np
import pytest

from wattleft_tools.recordings import read_recording
from wattleft_tools.recordings.common.names import reading_named
from wattleft_tools.recordings.writing import write_recording


@pytest.mark.parametrize(
    ("name", "reading"),
    [
        ("sensor.shed_bms_total_voltage", ("shed", "voltage", 0)),
        ("sensor.shed_bms_current", ("shed", "current", 0)),
        ("sensor.shed_bms_state_of_charge", ("shed", "soc", 0)),
        ("sensor.shed_bms_cell_voltage_12", ("shed", "cells", 12)),
        ("sensor.shed_bms_cell_voltage_12_2", ("shed 2", "cells", 12)),
        ("sensor.shed_bms_temperature_sensor_2", ("shed", "temperature", 2)),
        ("sensor.shed_bms_min_cell_voltage", ("shed", "lowest", 0)),
        ("sensor.daly_cell_3_voltage", ("daly", "cells", 3)),
        ("sensor.daly_battery_level", ("daly", "soc", 0)),
        ("sensor.van_cell_volt_07", ("van", "cells", 7)),
        ("sensor.van_cell_volt_max", ("van", "highest", 0)),
        ("van/soc/total_voltage", ("van", "voltage", 0)),
        ("van/soc/soc_percent", ("van", "soc", 0)),
        ("van/cell_voltages/3", ("van", "cells", 3)),
        ("van/temperatures/1", ("van", "temperature", 1)),
        ("Battery 2 Current (mA)", ("2", "current", 0)),
        ("SoC_2", ("2", "soc", 0)),
        ("B_Status_2", ("2", "state", 0)),
    ],
)
def test_a_name_gives_its_device_and_its_quantity(name, reading):
    assert reading_named(name)[:3] == reading


DECOYS = {
    "average_cell_voltage": 3.3,
    "delta_cell_voltage": 0.01,
    "min_voltage_cell": 3,
    "max_voltage_cell": 4,
    "balancing_current": 0.4,
    "balance_starting_voltage": 3.4,
    "charging_power": 10,
    "power_tube_temperature": 44,
    "mosfet_temperature": 45,
    "capacity_remaining": 71,
    "cell_resistance_1": 0.05,
    "cell_voltage_overvoltage_protection": 3.65,
    "total_voltage_undervoltage_protection": 44,
    "temperature_sensors": 2,
    "current_calibration": 1,
}


@pytest.mark.parametrize("name", [*DECOYS, "cell_voltages/delta", "cell_voltages/min_index", "soc/balance_current"])
def test_settings_and_statistics_are_no_readings(name):
    assert reading_named(f"sensor.jk_bms_{name}") is None


def entities(log, device="sensor.solar_shed_bms"):
    readings = {name: np.full(600, value) for name, value in DECOYS.items()}
    readings |= {f"cell_voltage_{k}": volts for k, volts in enumerate(log.cell_v.T, 1)}
    readings |= {"total_voltage": log.pack_v, "current": log.current_a, "power": log.pack_v * log.current_a}
    readings |= {"temperature_1": np.full(600, 21), "state_of_charge": np.linspace(80, 21, 600).round()}
    readings |= {"min_cell_voltage": log.cell_v.min(axis=1), "max_cell_voltage": log.cell_v.max(axis=1)}
    return {f"{device}_{name}": readings[name] for name in sorted(readings)}


@pytest.mark.parametrize("device", ["sensor.solar_shed_bms", "sensor.off_grid", ""])
def test_sixteen_cells_are_found_among_a_bms_entities(simulate, read_table, device):
    log = simulate("drive", series=16)
    others = {"sensor.outdoor_temperature": np.full(600, 3), "sensor.wattleft_state_of_charge": np.full(600, 50)}
    recording = read_table({"time (s)": log.time_s} | others | entities(log, device))
    assert recording.cell_v == pytest.approx(log.cell_v) and recording.current_a == pytest.approx(log.current_a)
    assert set(recording.temperature_c) == {21} and recording.bms_soc_pct[[0, -1]].tolist() == [80, 21]


@pytest.mark.parametrize("average", ["sensor.jk_average_cell_voltage", "cell_voltage"])
def test_the_cells_average_is_not_the_packs_voltage(simulate, read_table, average):
    log = simulate("drive", series=4)
    table = {"time (s)": log.time_s, "sensor.jk_current": log.current_a, average: log.pack_v / 4}
    table |= {f"sensor.jk_cell_voltage_{k}": volts for k, volts in enumerate(log.cell_v.T, 1)}
    recording = read_table(table | {"sensor.door_battery_level": np.full(600, 90)})
    assert recording.cell_v == pytest.approx(log.cell_v) and recording.bms_soc_pct is None


@pytest.mark.parametrize(
    ("label", "scale", "columns"),
    [("BMS SOC", 1, None), ("SOC (%)", 1, None), ("soc", 0.01, None), ("fuel", 10, "soc=fuel:0.1%")],
)
def test_the_bms_soc_is_read_in_percent_and_converted(simulate, read_table, tmp_path, label, scale, columns):
    log, soc_pct = simulate("drive"), np.linspace(80, 21, 600).round()
    soc_pct[7] = np.nan
    table = {"time (s)": log.time_s, "V": log.pack_v, "A": log.current_a, label: soc_pct * scale}
    write_recording(tmp_path / "out.csv", read_table(table, columns))
    assert read_recording(tmp_path / "out.csv").bms_soc_pct == pytest.approx(soc_pct, nan_ok=True)
    assert read_table(table, "soc=none").bms_soc_pct is None


@pytest.mark.parametrize("labels", [["True SOC / %"], ["SOC / %", "Usable Energy / Wh"]])
def test_neither_a_truth_nor_our_own_estimate_is_the_bms_soc(simulate, read_table, labels):
    log = simulate("drive")
    table = {"time (s)": log.time_s, "V": log.pack_v, "A": log.current_a}
    assert read_table(table | dict.fromkeys(labels, np.linspace(80, 21, 600))).bms_soc_pct is None
