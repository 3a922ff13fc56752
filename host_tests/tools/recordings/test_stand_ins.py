"""Logs that lack a sign, a current or a time, and what stands in for it."""

import numpy as np
import pytest
from scipy.signal import lfilter

from wattleft_tools.errors import UserError
from wattleft_tools.recordings import read_evidence, read_recording
from wattleft_tools.recordings.writing import write_recording


@pytest.fixture(scope="module")
def log(simulate):
    return simulate("drive", series=4, capacity_ah=20)


def table_of(log, **columns):
    return {"time (s)": log.time_s, "voltage (V)": log.pack_v} | columns


@pytest.mark.parametrize(
    ("label", "charge", "discharge"),
    [
        ("B_Status", "Charge", "Dischg"),
        ("flow", "CHG", "DSG"),
        ("État", "Charge", "Décharge"),
        ("Zustand", "Laden", "Entladen"),
        ("status", "Charging", "Not charging"),
        ("direction", "in", "out"),
        ("sign", "+", "-"),
        ("is_charging", "True", "False"),
        ("discharging", "0", "1"),
        ("bms_state", "1", "2"),
    ],
)
def test_a_state_in_any_words_gives_the_sign(log, read_table, label, charge, discharge):
    decoys = {"alarm status": ["Normal"] * 600, "mode": ["Charging enabled; Discharging enabled"] * 600}
    states = {label: np.where(log.current_a > 0, charge, discharge)}
    recording = read_table(table_of(log, current=abs(log.current_a), **decoys, **states))
    assert recording.current_a == pytest.approx(log.current_a)


def test_a_current_that_is_always_negative_takes_its_sign_from_the_state(log, read_table):
    states = np.where(log.current_a > 0, "Charge", "Discharge")
    recording = read_table(table_of(log, current=-abs(log.current_a), status=states))
    assert recording.current_a == pytest.approx(log.current_a)


def test_a_stray_word_of_charge_does_not_turn_a_discharge_round(log, read_table):
    drawn_a = -abs(log.current_a) - 0.5
    table = {"time (s)": log.time_s, "voltage (V)": 3.9 + 0.03 * drawn_a, "current (A)": drawn_a}
    states = np.where(np.arange(len(drawn_a)) < 3, "Charge", "Discharge")
    assert read_table(table | {"status": states}).current_a[3:] == pytest.approx(drawn_a[3:])


def solar_day(seed):
    """A flat cell under a wandering load and a passing sun: no rests, and no clean steps."""
    random, hours = np.random.default_rng(seed), np.arange(1440) / 60
    wander = lfilter([0.3], [1, -0.7], random.normal(0, 0.02, (2, 1440)))
    rate_c = np.maximum(np.sin((hours - 7) / 10 * np.pi), 0) * (0.2 + wander[0]) - 0.05 + wander[1] / 2
    volts = 3.28 + 0.1 * np.cumsum(rate_c) / 60 + 0.08 * rate_c + lfilter([0.005], [1, -0.97], rate_c)
    return {"time (s)": 60 * np.arange(1440), "voltage (V)": (16 * volts).round(2)}, (100 * rate_c).round(1)


def test_a_negative_current_that_runs_both_ways_is_refused_or_gets_a_note(read_table):
    table, current_a = solar_day(0)
    with pytest.raises(UserError, match="missing: it is never positive"):
        read_table(table | {"current (A)": -abs(current_a)})
    night = {name: np.concatenate([values, values[:400] + 86_400 * (name[0] == "t")]) for name, values in table.items()}
    night["voltage (V)"][1440:] += table["voltage (V)"][-1] - table["voltage (V)"][0] - np.linspace(0, 3, 400)
    drawn_a = -abs(np.concatenate([current_a, 3 * current_a[:400]]))
    assert "never positive" in " ".join(read_table(night | {"current (A)": drawn_a}).notes)


@pytest.mark.parametrize("is_split", [False, True])
def test_an_inverters_battery_columns_are_the_batterys(read_table, is_split):
    table, current_a = solar_day(0)
    volts, named = table.pop("voltage (V)"), {"grid_voltage": 230 + current_a, "pv1_current": abs(current_a) / 7}
    named |= {"load_power": 300 + current_a, "battery_voltage": volts}
    split = {"battery_charging_current": current_a.clip(0), "battery_discharge_current": (-current_a).clip(0)}
    named |= split if is_split else {"battery_power": volts * current_a}
    recording = read_table(table | {f"sensor.inverter_{name}": values for name, values in named.items()})
    assert recording.current_a == pytest.approx(current_a) and recording.cell_v[:, 0] == pytest.approx(volts)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("beside", [{}, {"status": ["Discharge"] * 1440}])
def test_a_missing_sign_is_named_and_no_sign_is_advised(read_table, seed, beside):
    table, current_a = solar_day(seed)
    table |= {"current (A)": abs(current_a)} | beside
    with pytest.raises(UserError, match=r"sign of .* is missing") as refusal:
        read_table(table)
    assert "=+" not in str(refusal.value) and "=-" not in str(refusal.value)
    assert "the voltage shows both ways" in read_table(table, "current=-current").notes[0]
    table["x"] = np.where(current_a > 0, "up", "down")
    assert read_table(table, "state=x").current_a == pytest.approx(current_a)


def test_a_drive_that_brakes_is_not_read_as_one_way_but_one_that_does_not_is(log, simulate, read_table):
    with pytest.raises(UserError, match=r"sign of .* is missing"):
        read_table(table_of(log, current=abs(log.current_a)))
    night, current_a = (np.array(column)[:400] for column in (solar_day(0)[0]["voltage (V)"], solar_day(0)[1]))
    assert read_table({"time (s)": 60 * np.arange(400), "V": night, "A": -current_a}).current_a == pytest.approx(
        current_a
    )


@pytest.mark.parametrize(
    ("label", "scale", "columns"),
    [
        ("Power (W)", 1, None),
        ("P_kW", -1e-3, None),
        ("sensor.shed_bms_power", 1, None),
        ("Watts", 1, "current=Watts"),
        ("Load (mW)", -1e3, "current=-Load"),
        ("x", 1e-3, "power=x:kW"),
        ("x", 1, "current=x:W"),
    ],
)
def test_watts_give_the_current(log, read_table, label, scale, columns):
    recording = read_table(table_of(log, **{label: scale * log.pack_v * log.current_a}), columns)
    assert recording.current_a == pytest.approx(log.current_a)


def test_energy_cannot_be_named_as_the_current(log, read_table):
    with pytest.raises(UserError, match="is in Wh, so it is no current"):
        read_table(table_of(log, **{"Energy (Wh)": np.linspace(0, 50, 600)}), "current=Energy")


def test_watts_that_may_be_kilowatts_are_not_guessed(log, read_table):
    table = table_of(log, power=log.pack_v * log.current_a / 1000)
    with pytest.raises(UserError, match=r"W or kW.*'power=power:UNIT'"):
        read_table(table)
    assert read_table(table, "power=power:kW").current_a == pytest.approx(log.current_a)


@pytest.mark.parametrize("quantity", ["current", "power"])
def test_a_column_for_each_direction_gives_one_current(log, read_table, quantity):
    flow = log.current_a * (log.pack_v if quantity == "power" else 1)
    pair = {f"battery_charging_{quantity}": flow.clip(0), f"battery_discharging_{quantity}": (-flow).clip(0)}
    assert read_table(table_of(log, **pair)).current_a == pytest.approx(log.current_a)


@pytest.mark.parametrize("others", [{}, {"SOC (%)": np.linspace(80, 55, 600)}])
def test_a_log_with_no_time_is_told_to_give_its_rate(log, read_table, others):
    table = {"Voltage (V)": log.pack_v, "Current (A)": log.current_a} | others
    with pytest.raises(UserError, match="rate=RATE"):
        read_table(table)
    for rate in ("rate=3s", "rate=0.05 min", "rate=0.333333333333Hz"):
        assert read_table(table, rate).time_s == pytest.approx(log.time_s)


def test_a_rate_counts_unread_rows_but_not_blank_lines(tmp_path):
    (tmp_path / "log.csv").write_text("3.70,-1\n\n3.69,-1\n\n3.68,?\n\n3.67,-1\n3.66,-1\n3.65,-1\n")
    recording = read_recording(tmp_path / "log.csv", "rate=10Hz,voltage=1:V,current=+2:A")
    assert recording.time_s[[0, 1, -1]].tolist() == [0, 0.1, 0.5]


@pytest.mark.parametrize("columns", ["rate=10", "rate=0Hz", "rate=fast", "rate=1Hz,time=1"])
def test_a_rate_needs_a_size_and_a_unit(log, read_table, columns):
    with pytest.raises(UserError, match=r"--columns.*rate"):
        read_table(table_of(log, current=log.current_a), columns)


def test_a_log_with_no_header_is_not_told_a_guess_at_its_order(tmp_path):
    (tmp_path / "log.csv").write_text("".join(f"{k},-1.5,{4 - k / 1000}\n" for k in range(400)))
    with pytest.raises(UserError, match="time=N:UNIT,voltage=N:UNIT,current=N:UNIT"):
        read_recording(tmp_path / "log.csv")
    assert set(read_recording(tmp_path / "log.csv", "time=1:s,voltage=3:V,current=2:A").current_a) == {-1.5}


def test_advice_on_the_cells_unit_keeps_every_cell(log, read_table):
    table = {"time (s)": log.time_s, "current (A)": log.current_a}
    table |= {f"Cell {k} (V)": 1e6 * volts for k, volts in enumerate(log.cell_v.T, 1)}
    with pytest.raises(UserError, match="no battery's voltage") as refusal:
        read_table(table)
    columns = str(refusal.value).split("'")[-2].replace("UNIT", "uV")
    assert read_table(table, columns).cell_v == pytest.approx(log.cell_v)


def test_a_dead_band_is_kept_and_is_never_the_current(log, read_table, tmp_path):
    band = {"Dead Band / A": np.where(log.time_s < 9, np.nan, 0.4)}
    write_recording(tmp_path / "out.csv", read_table(table_of(log, **band, current=log.current_a)))
    assert read_recording(tmp_path / "out.csv").dead_band_a == 0.4
    with pytest.raises(UserError, match="no current column"):
        read_table(table_of(log, **band))


def test_the_limits_of_a_curve_and_of_a_preamble_are_named(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("Capacity (Ah),Voltage (V)\n" + "".join(f"{k / 2000},{4.2 - k / 5000}\n" for k in range(5001)))
    with pytest.raises(UserError, match="limit of 5,000"):
        read_evidence(path)
    table = "time (s),voltage (V),current (A)\n" + "".join(f"{k},{4 - k / 1000},-1\n" for k in range(3000))
    path.write_text("a remark\n" * 10_000 + table)
    assert len(read_recording(path).time_s) == 3000
    for above in ("a remark\n" * 10_001, "a remark\n" * 20_000, "step,1,2\n" * 12_000):
        path.write_text(above + table)
        with pytest.raises(UserError, match="limit of 10,000 lines above the header"):
            read_recording(path)
