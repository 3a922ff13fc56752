"""The distance of a vehicle's log, from its speed or its odometer."""

import numpy as np
import pytest

from wattleft_tools.errors import UserError
from wattleft_tools.recordings import read_recording
from wattleft_tools.recordings.writing import write_recording

TIME_S = 3.0 * np.arange(600)
M_S = np.maximum(6 + 8 * np.sin(TIME_S / 70), 0).round(3)
TRUE_M = np.append(0, np.cumsum((M_S[1:] + M_S[:-1]) / 2 * 3)).round(3)


@pytest.fixture
def read(simulate, read_table):
    log = simulate("drive", series=13)

    def read(more, choices=None, time_s=TIME_S):
        battery = {"Time (s)": time_s, "Voltage (V)": log.pack_v, "Current (A)": log.current_a}
        return read_table(battery | more, choices)

    return read


def blank(values, rows):
    values = values.astype(object)
    values[rows] = ""
    return values


@pytest.mark.parametrize(
    ("label", "values"),
    [
        ("Velocity [km/h]", M_S * 3.6),
        ("speed(mph)", M_S / 0.44704),
        ("speed_meters_per_sec", -M_S),
        ("Speed (m/s)", M_S),
        ("SOG (knots)", M_S * 3600 / 1852),
        ("GSpd(kmh)", M_S * 3.6),
        ("GPS[0].Spd", M_S),
        ("Speed", [f"{value * 3.6:.4f} km/h" for value in M_S]),
        ("Speed (km/h)", np.where(np.arange(600) // 5 == 22, 255, M_S * 3.6)),
        ("Speed (m/s)", np.where(np.arange(600) // 5 == 22, -1, M_S)),
        ("VFR_HUD.groundspeed", M_S),
        ("Odo(km)", 87_000 + TRUE_M / 1000),
        ("Trip distance (miles)", TRUE_M / 1609.344),
        ("tacho_abs_meters", 365 + TRUE_M),
        ("Odometer / m", blank(500 + TRUE_M, slice(100, 130))),
        ("Odometer / m", np.where(np.arange(600) // 20 == 7, 0, 500 + TRUE_M)),
        ("Odometer / m", np.where(np.arange(600) == 70, 2**32 - 1, 500 + TRUE_M)),
        ("Trip (m)", np.where(np.arange(600) > 300, TRUE_M - TRUE_M[300], TRUE_M)),
    ],
)
def test_a_stated_unit_gives_the_distance_with_no_note(read, label, values):
    recording = read({label: values})
    assert recording.distance_m[[0, 400, -1]] == pytest.approx(TRUE_M[[0, 400, -1]], rel=1e-4)
    assert recording.notes == read({}).notes


@pytest.mark.parametrize(
    "label",
    [
        "Motor speed (km/h)",
        "Speed (rpm)",
        "Fan Speed",
        "Wind speed (m/s)",
        "Speed limit (km/h)",
        "max_speed(mph)",
        "VSpd(m/s)",
        "airspeed",
        "Distance to empty (km)",
        "distance(feet)",  # it comes and goes, so it is the distance from home
    ],
)
def test_what_is_not_the_vehicles_travel_is_not_read(read, label):
    assert read({label: M_S + 9}).distance_m is None


def test_a_speed_with_no_unit_is_assumed_and_said(read):
    recording = read({"speed": M_S * 3.6})
    assert recording.distance_m == pytest.approx(TRUE_M, abs=0.01)
    assert "took 'speed', which has no unit, to be in km/h" in recording.notes[-1]
    revolutions = read({"speed": M_S * 300})
    assert revolutions.distance_m is None
    assert "left out 'speed'" in revolutions.notes[-1]


def test_a_coarse_odometer_shows_the_unit_of_a_speed(read):
    recording = read({"Speed": M_S / 0.44704, "Odo(km)": (5000.5 + TRUE_M / 1000) // 1})
    assert recording.distance_m == pytest.approx(TRUE_M, abs=0.01)
    assert recording.notes == read({}).notes


def test_a_cycle_analysts_letters(simulate, read_table):
    log = simulate("drive", series=13)
    columns = {"Ah": 0 * M_S, "V": log.pack_v, "A": -log.current_a, "S": M_S * 3.6, "D": TRUE_M / 1000}
    assert read_table(columns, "rate=3s").distance_m == pytest.approx(TRUE_M, abs=0.01)


@pytest.mark.parametrize(
    ("choices", "share"), [("speed=x:m/s", 1), ("speed=x:0.5km/h", 0.5 / 3.6), ("distance=y:cm", 0.01), ("speed=z", 1)]
)
def test_a_named_column_wins(read, choices, share):
    recording = read({"x": M_S, "y": TRUE_M, "z [km/h]": M_S * 3.6, "Odometer (m)": 2 * TRUE_M}, choices)
    assert recording.distance_m[-1] == pytest.approx(share * TRUE_M[-1])


def test_a_wrong_choice_is_refused_and_none_leaves_it_out(read):
    assert read({"Speed (m/s)": M_S}, "speed=none").distance_m is None
    with pytest.raises(UserError, match="'rpm' is no unit of speed"):
        read({"x": M_S}, "speed=x:rpm")
    with pytest.raises(UserError, match="does not count up"):
        read({"x": M_S + 9}, "distance=x:m")


def test_a_gap_or_a_long_blank_adds_no_distance(read):
    after_a_gap = read({"Speed (m/s)": M_S}, time_s=TIME_S + 900 * (np.arange(600) > 30))
    assert after_a_gap.distance_m[-1] == pytest.approx(TRUE_M[-1] - TRUE_M[31] + TRUE_M[30])
    unheard = read({"Speed (m/s)": blank(M_S, slice(150, 300))})
    assert unheard.distance_m[299] == unheard.distance_m[175]
    assert "counted no distance in 130 rows" in unheard.notes[-1]


@pytest.mark.parametrize("is_long", [False, True])
def test_a_speed_on_rows_of_its_own_adds_no_rows(simulate, tmp_path, is_long):
    log, path = simulate("drive", series=13), tmp_path / "log.csv"
    names = ["Voltage (V)", "Current (A)", "Speed (m/s)"]
    lines = ["Time (s),name,value" if is_long else f"Time (s),{','.join(names)}"]
    for time_s, *values in zip(TIME_S + 1, log.pack_v, log.current_a, M_S, strict=True):
        for place, early_s in ((2, 1), (0, 0), (1, 0)):
            fields = (
                [names[place], values[place]] if is_long else [values[at] if at == place else "" for at in range(3)]
            )
            lines.append(",".join(map(str, [time_s - early_s, *fields])))
    path.write_text("\n".join(lines) + "\n")
    recording = read_recording(path)
    assert np.array_equal(recording.time_s, read_recording(path, "speed=none").time_s)
    assert recording.distance_m == pytest.approx(TRUE_M, abs=0.01)


def test_a_converted_file_keeps_its_distance(read, tmp_path):
    write_recording(tmp_path / "out.csv", recording := read({"Speed (mph)": M_S}))
    assert read_recording(tmp_path / "out.csv").distance_m == pytest.approx(recording.distance_m)
