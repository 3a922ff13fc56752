"""`simulate --load`: a log's current through the real firmware, on a simulated pack."""

import re

import numpy as np
import pytest

from support.command import run
from wattleft_tools.boards.starting.editing import shipped
from wattleft_tools.recordings import read_recording
from wattleft_tools.simulation.load import Load

PACK = ["--cell", "panasonic_18650pf", "--series", 4, "--parallel", 4, "--pack-discharge-a", 20, "--pack-charge-a", 5]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_log(*legs, name="ride.csv", speed_kmh=None):
    """Each leg is its seconds and its current. There is a row a second, and no temperature."""
    amps = [0, *(amps for seconds, amps in legs for _ in range(seconds))]
    speed = ("", "") if speed_kmh is None else (",Speed / km/h", f",{speed_kmh}")
    rows = [f"{second},{15 + 0.01 * amps},{amps}{speed[1]}\n" for second, amps in enumerate(amps)]
    with open(name, "w") as file:
        file.writelines([f"Test Time / s,Voltage / V,Current / A{speed[0]}\n", *rows])


def ride(*legs, init=(), options=(), speed_kmh=None):
    write_log(*legs, speed_kmh=speed_kmh)
    run("init", "pack", *PACK, *init)
    return run("simulate", "pack", "--load", "ride.csv", *options).out


def figures(printed, label):
    return [float(word) for word in re.findall(r"-?\d+(?:\.\d+)?", re.search(rf"(?m)^  {label}: (.*)", printed)[1])]


@pytest.mark.parametrize("step_s", [0.01, 0.062, 0.25, 1, 7])
def test_the_charge_asked_is_kept_whatever_the_step(step_s):
    rng = np.random.default_rng(1)
    time_s, current_a = 500 + np.cumsum(rng.choice([0, 0.02, 1, 3], 40)), rng.normal(-5, 20, 40)
    load = Load(time_s, current_a, 4 * time_s)
    starts_s = np.arange(-1, load.lap_s + 1, step_s)
    asked_as = sum(load.mean_a(start_s, step_s) for start_s in starts_s) * step_s
    assert asked_as == pytest.approx(current_a[1:] @ np.diff(time_s))
    assert sum(load.metres(start_s, step_s) for start_s in starts_s) == pytest.approx(4 * load.lap_s)


def test_a_rows_current_holds_over_the_interval_that_ends_at_it():
    load = Load([0, 10, 11], [99, -1, -30])
    assert [load.mean_a(start_s, 1) for start_s in (-1, 0, 9, 10, 11)] == [0, -1, -1, -30, 0]


@pytest.mark.parametrize("board", ["esp32_bq76952", "esp32_ina228", "esp32_jk", "esp32_jbd"])
def test_a_ride_within_the_limits_is_delivered_whole_from_its_first_second_and_logged(board):
    printed = ride((12, -4), (6, 1), (3, 0), init=["--board", board], options=["--scale", 3, "--log", "out.csv"])
    got_wh, asked_wh, share, got_a, asked_a = figures(printed, "Driving")
    assert got_wh == asked_wh == pytest.approx(12 * 12 * 4 * 3.65 / 3600, rel=0.04)
    assert (share, got_a, asked_a) == (100, 12, 12) and figures(printed, "Braking")[2:] == [100, 3, 3]
    assert "ride, of 0:00:21." in printed and "Trips:   none" in printed and "Empty:   never" in printed
    log = read_recording("out.csv")
    assert log.current_a[1:] @ np.diff(log.time_s) == pytest.approx(-12 * 12 + 6 * 3, rel=0.1)


def test_minutes_cut_a_ride_short_and_columns_turn_its_sign():
    printed = ride((600, 2), options=["--minutes", 0.1, "--columns", "current=-Current / A"])
    assert "ride, of 0:00:06." in printed and "Braking: none" in printed and figures(printed, "Driving")[3] == 2


def test_more_minutes_than_the_log_has_repeat_it():
    printed = ride((4, -12), (4, 0), options=["--minutes", 0.5], speed_kmh=36)
    assert "repeated every 0:00:08" in printed and "ride, of 0:00:30 and 0.30 km." in printed
    assert figures(printed, "Driving")[1] == pytest.approx(16 * 12 * 4 * 3.65 / 3600, rel=0.03)


def test_with_no_link_a_hill_trips_and_the_account_says_when():
    printed = ride((10, -10), (10, -28))
    assert re.search(r"Trips:   discharge over-current at 0:00:1[23]\.", printed)
    assert 40 < figures(printed, "Driving")[2] < 50


def test_a_cold_pack_refuses_braking_from_before_the_start():
    printed = ride((5, 2), (5, -5), options=["--ambient", -10])
    assert "Trips:   too cold to charge from before the start." in printed
    assert figures(printed, "Braking")[2] == 0 and figures(printed, "Driving")[2] == 100


def test_nothing_is_asked_while_the_logger_was_off_between_two_rides(tmp_path):
    rows = [f"{second},14.9,-10\n" for second in (*range(6), *range(30_000, 30_006))]
    (tmp_path / "two.csv").write_text("".join(["Test Time / s,Voltage / V,Current / A\n", *rows]))
    printed = run("simulate", "--load", "two.csv", "--minutes", 0.5).out
    assert "its 1 long gap" in printed and figures(printed, "Driving")[1] == pytest.approx(5 * 10 * 52 / 3600, rel=0.03)


def test_a_load_far_beyond_the_pack_does_not_turn_its_voltage_round():
    printed = ride((5, -10), init=["--board", "esp32_ina228"], options=["--scale", 1e4])
    assert figures(printed, "Cells")[0] > 1 and "short circuit at 0:00:00" in printed


def test_a_board_with_no_telemetry_has_its_trips_told_too(tmp_path):
    run("init", "pack", *PACK)
    (board := tmp_path / "pack/board.py").write_text(
        board.read_text().replace("(Telemetry(), ", "(ClearButton(Pin(0)), ")
    )
    write_log((10, -40))
    assert "Trips:   discharge over-current" in run("simulate", "pack", "--load", "ride.csv").out


def test_a_motor_brakes_into_a_full_pack_until_the_switch_opens():
    printed = ride((60, 5), options=["--soc", 100])
    assert "Trips:   cell over-voltage" in printed and 4.23 < figures(printed, "Cells")[1] < 4.3
    assert figures(printed, "Braking")[2] < 90 and figures(printed, "Braking")[3] == 5


def test_an_inverter_obeys_its_link_and_what_it_hears_is_shown_all_along():
    printed = ride((20, 5), (10, -40), init=["--inverter", "victron"], options=["--soc", 100])
    assert "Trips:   none" in printed and figures(printed, "Cells")[1] <= 4.2 and figures(printed, "Driving")[3] <= 20
    assert printed.count("inverter last heard, in Victron") > 10


def test_a_vesc_that_is_sent_limits_climbs_a_long_hill_and_brakes_when_full_with_no_trip():
    init = ["--link", "vesc", "--vesc-id", 3, "--pack-peak-a", 35, "--pack-regen-a", 15]
    printed = ride((20, 15), (30, -50), init=init, options=["--soc", 100])
    assert "Trips:   none" in printed and figures(printed, "Cells")[1] <= 4.2
    assert figures(printed, "Driving")[3:] == [35, 50] and figures(printed, "Braking")[2] < 30
    told_a = [float(amps) for amps in re.findall(r"VESC last heard .* drive at up to (\S+) A", printed)]
    assert max(told_a) == 35 and 18 <= told_a[-1] <= 20


@pytest.mark.parametrize("board", ["esp32_aircraft", "esp32_ina228"])
def test_an_aircraft_is_warned_and_never_cut_off(board):
    printed = ride((15, -30), init=["--link", "dronecan", "--board", board])
    assert figures(printed, "Driving")[2] == 100 and "over-current at 0:00:0" in printed and "only warned" in printed
    assert re.search(r"flight controller last heard .* 30.0 A out.*warned of", printed)


def test_a_ride_that_nothing_can_stop_ends_when_a_cell_is_ruined():
    printed = ride((900, -30), init=["--link", "dronecan"], options=["--soc", 3])
    assert "The ride ends here" in printed and "ride, of 0:00:" in printed


@pytest.mark.parametrize("source", ["wheel", "tachometer"])
def test_the_logs_speed_gives_the_range_on_the_shipped_e_bike(tmp_path, source):
    text = shipped("esp32_ebike")
    if source == "tachometer":
        text = text.replace("mcp2515 import MCP2515", "mcp2515_receiver import MCP2515Receiver as MCP2515")
        text = text.replace("limit_ids=LIMIT_IDS", "tachometer=Tachometer(1, 2200, 46)").replace("(wheel)", "(vesc)")
        text = text.replace("FORMAT =", "from wattleft.links.vesc_tachometer import Tachometer\nFORMAT =")
    (tmp_path / "bike.py").write_text(text)
    write_log((160, -10), speed_kmh=45)
    printed = run("simulate", "--board", "bike.py", "--load", "ride.csv").out
    got_wh = figures(printed, "Driving")[0]
    assert "and 2.00 km" in printed and figures(printed, "Driving")[2] == 100
    assert float(re.findall(r"(\S+) Wh/km", printed)[-1]) == pytest.approx(got_wh / 2, rel=0.03)


def test_the_account_tells_what_was_delivered_until_the_pack_was_empty_from_all_of_it():
    printed = ride((120, -15), options=["--soc", 5])
    assert re.search(r"Empty:   first at 0:0\d:\d\d, when", printed) and "under-voltage" in printed
    assert figures(printed, "Driving")[2] < 90


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--load", "ride.csv", "--board", "esp32_divider"], "voltage-only board has no current limits"),
        (["--load", "none.csv"], "none.csv"),
        (["--load", "words.csv"], "words.csv"),
        (["--load", "months.csv"], "lasts 90.0 days"),
        (["--load", "ride.csv", "--scale", -4], "--columns current=-NAME"),
        (["--load", "ride.csv", "--scale", "nan"], "--scale must be"),
        (["--load", "ride.csv", "--log", "ride.csv"], "which is the load"),
        (["--load", "ride.csv", "--minutes", "inf"], "--minutes must be at most"),
        (["--scale", 4], "are for --load"),
    ],
)
def test_what_cannot_be_ridden_is_refused_with_its_cause(tmp_path, words, cause):
    write_log((10, -1))
    (tmp_path / "words.csv").write_text("Out all day.\n")
    rows = "".join(f"{3600 * hour},13,-0.1\n" for hour in range(90 * 24 + 1))
    (tmp_path / "months.csv").write_text("Test Time / s,Voltage / V,Current / A\n" + rows)
    assert cause in run("simulate", *words, status=2).err


@pytest.mark.parametrize("limits", [[], ["--vesc-id", 1]], ids=["as build advises", "sent limits"])
def test_a_vesc_rides_a_cold_and_nearly_empty_pack_within_its_cells_range(limits):
    init = ["--link", "vesc", "--pack-peak-a", 50, *limits]
    printed = ride(*[(4, -50), (8, 0)] * 5, init=init, options=["--soc", 14, "--ambient", -10])
    assert "Trips:   too cold to charge from before the start." in printed
    assert figures(printed, "Cells")[0] >= 2.5 and figures(printed, "Driving")[0] > 0.2
