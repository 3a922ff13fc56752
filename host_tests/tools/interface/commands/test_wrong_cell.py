"""`replay` and `compare` on recordings that cannot give what is asked of them, and on ones that are merely hard."""

import json

import numpy as np
import polars as pl
import pytest

from support.command import run
from support.rig import LFP, NCA, cycler_test
from wattleft_tools.profile import load_profile, save_profile

DRIVE = [(-1.2, 30, 10), (0, 20, 10), (0.3, 10, 10), (-0.4, 60, 10)]


@pytest.fixture(scope="module")
def simulated():
    """From full to the cut-off."""
    plans = {"drive": (NCA, DRIVE), "steady": (NCA, [(-1, 5, 5)]), "lfp": (LFP, [(-0.2, 30, 30)])}
    recordings = {name: cycler_test(*plan) for name, plan in plans.items()}
    return {
        name: pl.DataFrame(
            {"time_s": one.time_s, "voltage_v": one.cell_v[:, 0], "current_a": one.current_a, "temperature_c": 25.0}
        )
        for name, one in recordings.items()
    }


@pytest.fixture
def saved(tmp_path):
    def save(table, name="log.csv", **changes):
        table.with_columns(**changes).write_csv(tmp_path / name)
        return tmp_path / name

    return save


VOLTS, AMPS, ROW = pl.col("voltage_v"), pl.col("current_a"), pl.int_range(pl.len())


@pytest.mark.parametrize("words", [["replay"], ["replay", "--estimator", "charge-counter"], ["compare"]])
@pytest.mark.parametrize(("name", "cell"), [("drive", LFP), ("lfp", NCA)])
def test_a_recording_of_another_chemistry_is_named_as_that(simulated, saved, words, name, cell):
    done = run(*words, saved(simulated[name]), "--cell", cell, "--reference-soc", 100, status=2)
    assert "chemistry" in done.err.splitlines()[-1] and load_profile(cell).name in done.err


def test_a_pack_replayed_as_one_cell_is_sent_to_parallel(simulated, saved):
    log = saved(simulated["drive"], current_a=8 * AMPS)
    assert "--parallel" in run("replay", log, "--cell", NCA, status=2).err
    run("replay", log, "--cell", NCA, "--parallel", 8)


@pytest.mark.parametrize(("file", "cell"), [(f"{NCA}/us06_-20C", LFP), (f"{LFP}/dynamic_25C", NCA)])
def test_real_recordings_of_another_chemistry_are_named_too(data, file, cell):
    assert "chemistry" in run("replay", data / f"recordings/{file}.csv.gz", "--cell", cell, status=2).err


def test_a_real_charge_through_a_poor_joint_is_not(data):
    run("replay", data / "recordings/nissan_leaf_2013/ocv_c15_24C.csv.gz", "--cell", "nissan_leaf_2013")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"current_a": 40 * AMPS}, "refused the current of"),
        ({"temperature_c": 95.0}, "95 degC is outside"),
        ({"cell_1_v": VOLTS, "cell_2_v": VOLTS, "cell_3_v": VOLTS / 4}, "cell 3 reads about 0.8"),
    ],
)
@pytest.mark.parametrize("command", ["replay", "compare"])
def test_a_log_whose_rows_are_refused_says_which_reading(simulated, saved, command, changes, cause):
    table = simulated["steady"].with_columns(**changes).drop(["voltage_v"] * ("cell_1_v" in changes))
    assert cause in run(command, saved(table), "--cell", NCA, "--reference-soc", 100, status=2).err


def test_the_json_names_the_failure_and_the_other_files_keep_their_results(simulated, saved, tmp_path):
    (out := tmp_path / "out").mkdir()
    logs = [saved(simulated[name], f"{name}.csv") for name in ("lfp", "drive")]
    document = json.loads(run("replay", *logs, "--cell", LFP, "--json", "--csv", out, status=2).out)
    good, bad = document["files"]
    assert not document["ok"] and good["failure"] is None and good["final"]["soc_pct"] < 5
    assert "chemistry" in bad["failure"] and bad["final"] == bad["errors"] == {}
    assert pl.read_csv(out / "drive.csv", infer_schema_length=None)["doubts"].max() > 0


@pytest.mark.parametrize(
    "changes",
    [
        {"current_a": 0.45 * AMPS},  # a worn-out cell
        {"current_a": 2 * AMPS},  # the wrong shunt
        {"current_a": AMPS - 0.1},
        {"voltage_v": VOLTS + 0.08 * AMPS},  # a poor joint
        {"voltage_v": pl.when(ROW.is_between(100, 220)).then(4.6).otherwise(VOLTS)},
        {"voltage_v": pl.when(ROW.is_between(100, 250)).then(3.9).otherwise(VOLTS)},
        {"temperature_c": pl.when(ROW > 200).then(95.0).otherwise(25.0)},
    ],
    ids=["aged", "gain", "offset", "joint", "stuck high", "stuck", "thermistor"],
)
def test_a_replay_that_is_merely_hard_has_its_result(simulated, saved, changes):
    options = ["--initial-soc", 10, "--json", "--columns", "current=+current_a"]
    done = run("replay", saved(simulated["drive"], **changes), "--cell", NCA, *options)
    assert json.loads(done.out)["files"][0]["final"]["soc_pct"] is not None


def test_discharges_whose_charges_were_not_logged_have_their_result(simulated, saved):
    log = saved(pl.concat([simulated["steady"]] * 6), time_s=5 * ROW)
    run("replay", log, "--cell", NCA, "--columns", "current=+current_a")


def errors(log, cell):
    done = run("replay", log, "--cell", cell, "--reference", "--json")
    return json.loads(done.out)["files"][0]["errors"], done.err


@pytest.mark.parametrize("name", ["drive", "steady"])
def test_a_trip_that_only_sags_toward_the_cut_off_has_no_energy_figure(simulated, saved, tmp_path, name):
    table = simulated[name]
    trip = table[: int(0.7 * len(table))]
    if name == "drive":  # it rolls to a stop after its last hard pull
        trip = trip[: int(np.flatnonzero(trip["current_a"].to_numpy() == trip["current_a"].min())[-1]) - 5]
    v_min = round(trip["voltage_v"].min() - 0.1, 2)
    save_profile(load_profile(NCA).model_copy(update={"v_min": v_min}), cell := tmp_path / "cell.json")
    figures, notes = errors(saved(trip), cell)
    assert "soc_rmse" in figures and not any(name.startswith(("soe", "usable", "maximum", "over")) for name in figures)
    assert f"No discharge ends at the cut-off of {v_min:g} V" in notes
    missed = run("replay", saved(trip), "--cell", cell, "--max-error", "usable_rmse=99", status=1)
    assert "usable_rmse has a limit, but" in missed.err
    emptied = table[: int(np.argmax(table["voltage_v"].to_numpy() <= v_min)) + 1]
    assert errors(saved(emptied), cell)[0]["usable_rmse"] < 10


def test_a_discharge_that_ends_on_the_last_knee_has_one(simulated, saved):
    assert errors(saved(simulated["lfp"].filter(VOLTS > 2.1)), LFP)[0]["usable_rmse"] < 5


@pytest.mark.parametrize(("name", "emptied"), [("us06_25C", True), ("mixed2_10C", True), ("hwfet_-20C", False)])
def test_real_drives_have_an_energy_figure_only_if_the_cut_off_ended_them(data, name, emptied):
    done = run("replay", data / f"recordings/{NCA}/{name}.csv.gz", "--cell", NCA, "--reference-soc", 100, "--json")
    assert ("usable_rmse" in json.loads(done.out)["files"][0]["errors"]) == emptied
