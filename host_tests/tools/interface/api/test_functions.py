"""`fit`, `replay` and `plot` from Python, beside the commands."""

import json

import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.command import run
from wattleft_tools import CellProfile, UserError, fit, plot, read, replay
from wattleft_tools.demo import RECORDING
from wattleft_tools.fitting import solver
from wattleft_tools.recordings import rows

DRIVE = pd.read_csv(RECORDING)
RATINGS = {"capacity_ah": 5, "v_min": 2.5, "v_max": 4.2}
TRUE_SOC = "True SOC / %"


def test_read_gives_what_convert_writes(tmp_path):
    run("convert", RECORDING, "-o", tmp_path / "out.csv")
    assert_frame_equal(
        read(DRIVE, library="polars").frame,
        pl.read_csv(tmp_path / "out.csv", infer_schema_length=None),
        check_dtypes=False,
        check_exact=True,
    )


def test_fit_gives_the_commands_profile_and_prints_nothing_even_on_a_terminal(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("FORCE_COLOR", "1")  # rich then takes any output for a terminal
    monkeypatch.setattr(solver, "STEPS", 3)  # the two must be equal, and need not have converged
    monkeypatch.setattr(rows, "_BAR_FROM_BYTES", 0)
    curve = pd.DataFrame({"Capacity (Ah)": [0, 0.5, 2.5, 4.5, 5], "Voltage": [4.15, 4.03, 3.68, 3.25, 2.5]})
    curve.to_csv(tmp_path / "curve.csv", index=False)
    DRIVE[:300].to_csv(tmp_path / "log.csv", index=False)
    flags = "--capacity-ah 5 --v-min 2.5 --v-max 4.2 --chemistry nmc --i-charge-max 3 --name mine"
    done = run("fit", tmp_path / "curve.csv", tmp_path / "log.csv", *flags.split(), "-o", tmp_path / "command.json")
    assert "Fitting" in done.err

    cell = fit([curve, read(DRIVE[:300])], **RATINGS, chemistry="nmc", charge_max_a=3, name="mine")
    cell.save(tmp_path / "function.json")
    assert (tmp_path / "function.json").read_bytes() == (tmp_path / "command.json").read_bytes()
    assert all(text in repr(cell) for text in ("frame 1: No current is stated", "Not settled", "`discharge_max_a`"))
    assert [trace.name for trace in plot(cell).data].count("Modelled") == 2
    assert capfd.readouterr() == ("", "")


def test_replay_gives_the_commands_rows_errors_and_notes(tmp_path):
    flags = ["--cell", "lg_m50", "--initial-soc", 50, "--reference", "--series", 4, "--json"]
    (printed,) = json.loads(run("replay", RECORDING, *flags, "--csv", tmp_path / "out.csv").out)["files"]
    result = replay(pl.read_csv(RECORDING), "lg_m50", initial_soc_pct=50, reference=True, series=4)
    assert result.frame.drop("^true_.*$").write_csv() == (tmp_path / "out.csv").read_text()
    assert result.errors == pytest.approx(printed["errors"], abs=1e-4) and len(result.errors) == 15
    assert list(result.notes) == printed["notes"] != []


def test_a_pandas_result_joins_the_frame_that_it_came_from():
    drive = DRIVE[1000:2000].set_index(pd.to_datetime(DRIVE["Test Time / s"][1000:2000].to_numpy(), unit="s"))
    drive.iloc[7, 2] = None
    frame = replay(drive, "lg_m50", reference_soc_pct=TRUE_SOC).frame
    both = drive.join(frame, how="inner")
    assert len(both) == 999 and both["true_soc_pct"].equals(both[TRUE_SOC])
    assert frame["doubts"].dtype == "Int32" and frame["time_to_full_s"].isna().any()
    assert replay(read(drive), "lg_m50").frame["soc_pct"].equals(frame["soc_pct"])


def test_what_read_settled_stays_settled():
    reading = read(DRIVE.iloc[:500, :3], columns={"current": "-Current / A"})
    with pytest.raises(UserError, match="Give it with `temperature_c`"):
        replay(reading, "lg_m50")
    assert read(reading, temperature_c=25).frame.iloc[:, 2].equals(0 - DRIVE["Current / A"][:500])
    assert [trace.name for trace in plot(reading).data] == ["Voltage", "Current"]


def test_a_saved_profile_loads_whole_and_replaces_no_other_file(tmp_path):
    cell = fit(**RATINGS, chemistry="nmc")
    cell.save(tmp_path / "cell.json")
    loaded = CellProfile.load(tmp_path / "cell.json")
    assert repr(loaded) == repr(cell) and replay(RECORDING, loaded).frame.equals(replay(RECORDING, cell).frame)
    (tmp_path / "mine.txt").write_text("mine")
    for write in (loaded.save, loaded.write_report, replay(RECORDING, cell).write_report):
        with pytest.raises(UserError, match="Name another file"):
            write(tmp_path / "mine.txt")
    assert (tmp_path / "mine.txt").read_text() == "mine"


def test_a_figure_holds_the_results():
    result = replay(RECORDING, "lg_m50")
    figure = plot(result)
    (soc,) = figure.select_traces({"name": "SOC, with its bound"})
    assert list(soc.y) == result.frame["soc_pct"].to_list()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fit(DRIVE, v_min=2.5, v_max=4.2), "Give `capacity_ah`"),
        (lambda: fit(**RATINGS), "Give recordings to fit, or `chemistry`"),
        (lambda: fit(DRIVE, 5, 2.5, 4.2, **RATINGS), "`source` must be"),
        (lambda: fit(DRIVE, **RATINGS | {"v_min": "2.5"}), "`v_min` must be a number"),
        (lambda: fit(DRIVE, **RATINGS, parallel=0), "`parallel` must be a whole number"),
        (lambda: fit(DRIVE, **RATINGS, estimator="best"), "no estimator 'best'"),
        (lambda: replay(DRIVE, "nothing"), "no profile nothing"),
        (lambda: replay("lg_m50", DRIVE), "`cell` must be"),
        (lambda: replay(DRIVE, "lg_m50", initial_soc_pct=140), "`initial_soc_pct` must be from 0 to 100"),
        (lambda: replay(DRIVE, "lg_m50", series=2.5), "`series` must be a whole number from 1 to 192"),
        (lambda: replay(DRIVE, "lg_m50", reference=TRUE_SOC), "`reference_soc_pct` takes"),
        (lambda: replay(DRIVE, "lg_m50", reference_soc_pct="SOC?"), "has no column 'SOC"),
        (lambda: replay(read(DRIVE), "lg_m50", reference_soc_pct=TRUE_SOC), "did not keep the column"),
        (lambda: replay(DRIVE, "a123_26650"), "another chemistry.* Check `cell` and `series`"),
        (lambda: CellProfile("lg_m50"), "CellProfile.load"),
        (lambda: fit(iter(["~/absent.csv"]), **RATINGS), "^[^~]+absent.csv does not exist"),
        (lambda: plot(DRIVE), "not its frame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_a_user_error_in_the_words_of_the_function(call, cause):
    with pytest.raises(UserError, match=cause):
        call()


def test_a_profiles_temperature_ranges_can_be_set_within_their_bounds(tmp_path):
    cell = CellProfile.load("lg_m50")
    cell.charge_c, cell.discharge_c = (5, 40), [-10, 55]
    for wrong in ((40, 5), (5, 400), 5):
        with pytest.raises(UserError, match="`charge_c` must be the lowest and the highest"):
            cell.charge_c = wrong
    cell.save(tmp_path / "cell.json")
    again = CellProfile.load(tmp_path / "cell.json")
    assert (again.charge_c, again.discharge_c) == ((5, 40), (-10, 55))
