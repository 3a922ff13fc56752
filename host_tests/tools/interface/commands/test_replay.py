"""`replay` as a user runs it: on real drives that the built-in profiles were not fitted to, and on bad input."""

import json
import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import polars as pl
import pytest

from support.command import run
from support.owner import owners_log
from support.sweeps import long
from wattleft_tools import replay
from wattleft_tools.caching import cache_folder
from wattleft_tools.demo import RECORDING
from wattleft_tools.profile import BUILT_IN, save_profile
from wattleft_tools.replaying.columns import COLUMNS
from wattleft_tools.toolchain.runtimes import LOCAL

NCA = "panasonic_18650pf"
RUNTIMES = ("native", *LOCAL)
EARLIER = ",".join(["time_s", *COLUMNS]) + "\n"


@pytest.mark.parametrize(
    ("cell", "names", "limits"),
    [
        (NCA, ["us06_25C", "hwfet_25C", "hwfet_10C"], "soc_rmse=0.8,soc_max=2.5,soe_rmse=2.5"),
        (NCA, ["us06_-20C", "mixed2_-10C"], "soc_rmse=2,soc_max=6"),
        ("a123_26650", ["dynamic_35C"], "soc_rmse=1.5,soc_max=4"),
        ("lg_m50", ["cc_0p5c_25C", "cc_0p5c_45C"], "soe_rmse=1,soe_max=2.5,usable_rmse=1.5"),
    ],
)
def test_real_drives_hold_their_limits_from_a_wrong_start(data, cell, names, limits):
    files = [data / f"recordings/{cell}/{name}.csv.gz" for name in names]
    options = ["--initial-soc", 48, "--reference-soc", 100, "--max-error", limits, "--json"]
    document = json.loads(run("replay", *files, "--cell", cell, *options).out)
    assert document["ok"] and len(document["files"]) == len(names)


@pytest.mark.parametrize(("cell", "name"), [(NCA, "mixed2_-20C"), ("a123_26650", "ocv_c30_charge_5C")])
@pytest.mark.long
def test_every_runtime_writes_the_same_bytes(data, tmp_path, cell, name):
    for on in RUNTIMES:  # cpython runs the plain source and the rest translations; wasm32 locks its heap
        run("replay", data / f"recordings/{cell}/{name}.csv.gz", "--cell", cell, "--on", on, "--csv", tmp_path / on)
    assert len({(tmp_path / on).read_bytes() for on in RUNTIMES}) == 1
    assert pl.read_csv(tmp_path / "wasm32")["soc_pct"].n_unique() > 500


@pytest.mark.skipif(not os.environ.get("WATTLEFT_PORT"), reason="set WATTLEFT_PORT to a board's port")
def test_a_board_writes_the_same_bytes_as_cpython(data, tmp_path):
    for name, on in (("host", "cpython"), ("board", os.environ["WATTLEFT_PORT"])):
        run("replay", data / f"recordings/{NCA}/us06_25C.csv.gz", "--cell", NCA, "--on", on, "--csv", tmp_path / name)
    assert (tmp_path / "board").read_bytes() == (tmp_path / "host").read_bytes()


def test_a_port_is_streamed_to_and_its_flash_left_alone(tmp_path):
    from support.ports import unix_port

    (flash := tmp_path / "flash").mkdir()
    with unix_port(flash, "-X", "heapsize=400k") as (port, _):
        run("replay", RECORDING, "--cell", "lg_m50", "--on", port, "--csv", tmp_path / "port.csv")
    run("replay", RECORDING, "--cell", "lg_m50", "--csv", tmp_path / "host.csv")
    assert (tmp_path / "port.csv").read_bytes() == (tmp_path / "host.csv").read_bytes()
    assert not any(flash.iterdir())


def test_the_csv_has_a_row_for_each_input_row_and_the_promised_columns(tmp_path):
    run("replay", RECORDING, "--cell", "lg_m50", "--series", 4, "--csv", tmp_path / "out.csv")
    out = pl.read_csv(tmp_path / "out.csv", infer_schema_length=None)
    assert out["time_s"].to_list() == pl.read_csv(RECORDING)[:, 0].to_list()
    assert out.columns[:12] == [
        *("time_s", "soc_pct", "capacity_ah", "soe_pct", "energy_max_wh", "energy_stored_wh", "energy_usable_wh"),
        *("resistance_pct", "discharge_limit_a", "charge_limit_a", "discharge_limit_w", "charge_limit_w"),
    ]
    assert out["energy_stored_wh"][0] == pytest.approx(4 * 18.2, rel=0.03)


def test_the_results_do_not_depend_on_which_of_them_are_read(tmp_path):
    words = ["replay", RECORDING, "--cell", "lg_m50", "--reference", "--json"]
    few, every = (json.loads(run(*words, *more).out) for more in ([], ["--csv", tmp_path / "out.csv"]))
    assert few == every and None not in (few["files"][0]["final"][name] for name in ("model_v", "charge_peak_w"))


def test_a_missed_limit_sets_the_exit_status():
    done = run("replay", RECORDING, "--cell", "lg_m50", "--max-error", "soc_max=0.01", status=1)
    assert "over the limit" in done.err


def test_one_bad_file_among_several_costs_only_its_own_result(tmp_path):
    (tmp_path / "empty.csv").touch()
    (out := tmp_path / "out").mkdir()
    run("replay", RECORDING, tmp_path / "empty.csv", "--cell", "lg_m50", "--csv", out, status=2)
    assert [path.name for path in out.iterdir()] == ["simulated_dst.csv"]


def test_replay_is_compiled_by_default_and_works_without_the_compiler(wattleft, tmp_path):
    (tmp_path / "llvmlite.py").write_text("raise ImportError")
    words, without = ["replay", RECORDING, "--cell", "lg_m50", "--json"], {**os.environ, "PYTHONPATH": str(tmp_path)}
    fast, slow = json.loads(run(*words).out), json.loads(wattleft(*words, env=without).stdout)
    assert (fast["on"], slow["on"]) == ("native", "cpython") and fast["files"] == slow["files"]
    assert "llvmlite is not installed" in wattleft(*words, "--on", "native", env=without, check=False).stderr


@pytest.mark.long
def test_a_damaged_cache_costs_only_time(wattleft, tmp_path):
    words = ["replay", RECORDING, "--cell", "lg_m50"]
    first = wattleft(*words).stdout
    sound = {tmp_path / path.name: path.read_bytes() for path in cache_folder().glob("*.compiled")}
    for path, content in sound.items():
        path.write_bytes(content[:-100] + b"?" * 100)
    assert wattleft(*words, env={**os.environ, "WATTLEFT_CACHE": str(tmp_path)}).stdout == first
    mended = [path for path in tmp_path.iterdir() if path.read_bytes() == sound[path]]
    assert len(mended) == 2  # the translated gauge, and its machine code


@pytest.fixture(scope="module")
def long_recording(tmp_path_factory):
    seconds = np.arange(600_000)
    amps = np.where(seconds % 600 < 300, -2.0, 2.0)
    table = pl.DataFrame({"time_s": seconds, "voltage_v": 3.7 + amps / 30, "current_a": amps, "temperature_c": 25.0})
    table.write_csv(path := tmp_path_factory.mktemp("long") / "long.csv")
    return path


@pytest.mark.parametrize(
    ("on", "files", "report"), [("native", 4, True), *long(("native", 1, False), ("cpython", 3, False))]
)
def test_ctrl_c_stops_at_once_and_leaves_no_file(long_recording, tmp_path, on, files, report):
    (out := tmp_path / "out").mkdir()
    for k in range(files):
        (tmp_path / f"{k}.csv").symlink_to(long_recording)
    words = [
        "replay",
        *tmp_path.glob("*.csv"),
        "--cell",
        "lg_m50",
        "--on",
        on,
        "--csv",
        out,
        *["--report", out] * report,
    ]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a job in a shell's background inherits "ignore"
    command = [sys.executable, "-m", "wattleft_tools", *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=heed) as process:
        while process.poll() is None and not any(path.stat().st_size > 1000 for path in out.iterdir()):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        try:
            assert process.communicate(timeout=3)[1] == b""  # a child that lived on would hold the pipe open
        finally:
            process.kill()
    assert process.returncode == 130 and not any(out.iterdir())


def edited_profile(**changes):
    return json.dumps(json.loads((BUILT_IN / "lg_m50.json").read_text()) | changes)


@pytest.mark.parametrize(
    ("words", "profile", "cause"),
    [
        (["nothing.csv"], None, "does not exist"),
        ([RECORDING, "--initial-soc", "140"], None, "--initial-soc"),
        ([RECORDING, "--initial-soc", "nan"], None, "--initial-soc"),
        ([RECORDING, "--series", "0"], None, "--series"),
        ([RECORDING, "--parallel", "9000"], None, "parallel"),
        ([RECORDING, "--on", "nowhere"], None, "--on"),
        ([RECORDING, "--on", "native", "--estimator", "charge-counter"], None, "only the gauge"),
        ([RECORDING, "--colour"], None, "--colour"),
        ([RECORDING, "--max-error", "soc=1"], None, "--max-error"),
        ([RECORDING, "--report", "cell.json/page.html"], None, "folder"),
        ([RECORDING], "{", "not JSON"),
        ([RECORDING], edited_profile(format=99), "Upgrade"),
        ([RECORDING], edited_profile(capacity_ah=5000), "capacity_ah"),
        (
            [RECORDING],
            edited_profile(capacity_ah=900, discharge_max_a=900, charge_max_a=900, warming_k_per_w=0),
            "firmware holds",
        ),
        ([RECORDING], edited_profile(ocv_v=[3, 4]), "ocv_v"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_bad_input_gets_one_line_and_leaves_no_output(tmp_path, monkeypatch, words, profile, cause):
    (tmp_path / "cell.json").write_text(profile or edited_profile())
    (tmp_path / "out.csv").write_text(EARLIER)
    monkeypatch.chdir(tmp_path)
    done = run("replay", *words, "--cell", "cell.json", "--csv", "out.csv", status=2)
    assert len(done.err.splitlines()) == 1 and cause in done.err
    assert {path.name for path in tmp_path.iterdir()} == {"cell.json", "out.csv"}
    assert (tmp_path / "out.csv").read_text() == EARLIER


def test_a_packs_cells_and_its_bms_reach_the_json_and_python(tmp_path):
    log, profile, _ = owners_log("fill", bms_off_pct=-8)
    save_profile(profile, cell := tmp_path / "cell.json")
    columns = {"time_s": log.time_s, "current_a": log.current_a, "temperature_c": 25.0, "soc": log.bms_soc_pct}
    table = pl.DataFrame(columns | {f"cell_{k}_v": volts for k, volts in enumerate(log.cell_v.T, 1)})
    table.write_csv(tmp_path / "log.csv")
    (file,) = json.loads(run("replay", tmp_path / "log.csv", "--cell", cell, "--dead-band", 1, "--json").out)["files"]
    result = replay(table, cell, dead_band_a=1)
    assert file["bms"]["bms_soc_mean_error"] == pytest.approx(8, abs=1) and any("BMS's" in one for one in result.notes)
    assert result.cells.drop("cell").to_dicts() == file["cells"] and len(file["cells"]) == 4
    assert file["needs_balance"] is False and result.rows.tolist() == list(range(len(table)))


def test_a_dead_band_widens_the_bound(tmp_path):
    (log := tmp_path / "rest.csv").write_text(
        "time_s,voltage_v,current_a,temperature_c\n" + "".join(f"{60 * row},3.29,0,25\n" for row in range(300))
    )
    words = ["replay", log, "--cell", "a123_26650", "--initial-soc", 50, "--json"]
    plain, wide = (json.loads(run(*words, *more).out)["files"][0]["final"] for more in ([], ["--dead-band", 0.1]))
    assert wide["soc_bound_pct"] > plain["soc_bound_pct"] + 1
