"""The tool that measures the manual's tables: its arithmetic, worked by hand, and one table from end to end."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from accuracy import fits, heap, left_out, scores, tables, trials
from accuracy.__main__ import FILES, ROOT, TABLES, main
from accuracy.ageing import life_errors_pct
from accuracy.cells import LEAF, NASA, NCA
from accuracy.cutting import CYCLE, first_discharge
from accuracy.pages import mean_and_worst
from accuracy.pulses import judge
from accuracy.runs import Runs
from accuracy.sources import SOURCES
from wattleft_tools.fitting import Ratings
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import Recording

OLD_PAGE = "Before\n\n<!-- make accuracy: ratings -->\n\n| Old |\n|---|\n| 99 |\n\nAfter\n\n| Another |\n|---|\n"


def recording(amps, step_s=900, volts=4.0, **more):
    rows = len(amps)
    cell_v = np.broadcast_to(np.array(volts, float), rows)[:, None]
    return Recording("made up", step_s * np.arange(rows), cell_v, np.array(amps, float), np.full(rows, 25.0), **more)


# A quarter of 1 Ah and of 4 Wh goes in each row: 100, 75, 50, 25 and 0 % are left. The last three rows are scored.
RUN = recording([0, -1, -1, -1, -1])
SAID = {
    "soc_pct": np.array([0, 0, 53, 21, 0]),
    "soc_bound_pct": np.array([0, 0, 3, 2, 9]),
    "soe_pct": np.array([0, 0, 51, 26, 5]),
    "energy_usable_wh": np.array([0, 0, 2.08, 0.92, 0.08]),
    "energy_sure_wh": np.array([9, 9, 1.76, 1.008, 0.02]),
    "energy_max_wh": np.array([9, 9, 9, 9, 3.8]),
    "model_v": np.array([0, 0, 4.01, 3.99, 4.01]),
    "doubts": np.array([0, 2, 0, 0, 0]),
}


def test_each_figure_is_the_one_worked_by_hand():
    assert scores.score(trials.from_full(RUN, 1), SAID, 1)._asdict() == pytest.approx(
        {
            "soc_rmse": (25 / 3) ** 0.5,  # of 3, -4 and 0
            "soc_mean": 7 / 3,
            "soc_worst": 4,
            "outside_pct": 100 / 3,  # an error of 3 is still inside a bound of 3
            "median_bound": 3,
            "soe_rmse": 3,  # of 1, 1 and 5
            "soe_worst": 5,
            "usable_rmse": 2,
            "usable_worst": 2,
            "maximum_energy": 5,
            "overpromised_pct": 100 / 3,  # of -6, 0.2 and 0.5 points, only the last
            "held_back": 2,
            "voltage_rmse_mv": 10,
            "doubted_pct": 20,
        }
    )


def test_a_late_boot_is_scored_against_the_whole_run_and_rows_take_the_mean_and_the_worst():
    trial = trials.boot_under_load(RUN, 1)
    late = scores.score(trial, {name: column[2:] for name, column in SAID.items()}, 1)
    assert trial.sensed.time_s.tolist() == [1800, 2700, 3600]
    assert (late.soc_rmse, late.soe_worst) == pytest.approx((8**0.5, 5))
    both = scores.together([late._replace(soc_rmse=1, soc_worst=2), late._replace(soc_rmse=3, soc_worst=6)])
    assert (both.soc_rmse, both.soc_worst) == (2, 6)


def test_a_bound_that_is_missing_does_not_count_as_one_that_held():
    assert np.isnan(scores.score(trials.from_full(RUN, 1), SAID | {"soc_bound_pct": np.full(5, np.nan)}, 1).outside_pct)


def test_a_field_run_has_the_sensor_errors_that_the_manual_states():
    trial = trials.field_run(recording([-2] * 3600, step_s=1), 2)
    assert trial.first_row == pytest.approx(0.3 * 3600, abs=1) and trial.told_pct is None
    assert (trial.sensed.current_a.mean(), trial.sensed.current_a.std()) == pytest.approx((-2.04, 0.004), abs=3e-4)
    assert (trial.sensed.cell_v.mean(), trial.sensed.cell_v.std()) == pytest.approx((4.003, 0.001), abs=1e-4)
    assert np.all(trial.run.current_a == -2)


def test_a_discharge_is_cut_from_the_end_of_its_charge_or_from_its_load():
    test = recording([-1, -1, -1, 1, 1, 1, 0, 0, -1, -1, 0, 1])
    assert first_discharge(test, 1, with_rest=True).current_a.tolist() == [1, 0, 0, -1, -1]
    assert first_discharge(test, 1, with_rest=False).current_a.tolist() == [0, -1, -1]


def test_pulses_are_judged_by_the_limit_just_before_them():
    amps = [0, -10, -10, 0, -10, -10, 0, -10, 0, -10, 0, -10, -10, -10, 0, 5, 0]  # then one too long, and a charge
    volts = [4, 3, 3, 4, 3, 3, 4, 2.5, 4, 2.5, *[3] * 7]
    limit_a = np.zeros(len(amps))
    limit_a[[0, 3, 6, 9]], limit_a[8] = (8.6, 8.4, 9.9, 1), 10
    assert judge(recording(amps, 5, volts), limit_a, 3, 2.5) == (2, 1, 2, 1)


def test_a_life_is_scored_after_its_fitted_cycles_and_until_its_end():
    cycles = {2: 10, 3: 10, 4: 8, 5: 6}  # each one's rows of 0.3 Wh
    amps = np.concatenate([[1] * rows + [-1] * rows for rows in cycles.values()])
    life = recording(amps, 360, 3.0, extra={CYCLE: np.repeat(list(cycles), [2 * rows for rows in cycles.values()])})
    assert life_errors_pct(life, np.full(len(amps), 3.0), 1, 3.0) == pytest.approx([25])


def test_the_gauge_is_not_shown_the_cyclers_counter(monkeypatch):
    shown, replay = [], scores.replay
    monkeypatch.setattr(scores, "replay", lambda sensed, *rest, **more: shown.append(sensed) or replay(sensed, *rest))
    scores.results_of(replace(RUN, charge_ah=np.zeros(5)), load_profile(NCA.folder))
    assert shown[0].charge_ah is None


@pytest.mark.parametrize(("cell", "name"), [(NCA, "mixed1_25C"), (NASA, 3), (LEAF, "hppc_25C#1")])
def test_a_recording_that_was_fitted_cannot_be_scored(cell, name):
    with pytest.raises(ValueError, match="is fitted to it"):
        Runs(cell, (name,))


def test_a_fit_is_kept_until_its_recordings_its_ratings_or_the_code_change(tmp_path, monkeypatch):
    monkeypatch.setenv("WATTLEFT_CACHE", str(tmp_path))
    made, fit_cell, ratings = [], fits.fit_cell, Ratings(3, 2.5, 4.2, chemistry="nmc")
    monkeypatch.setattr(fits, "fit_cell", lambda recordings, ratings: made.append(ratings) or fit_cell([], ratings))
    assert fits.fitted([RUN], ratings) == fits.fitted([RUN], ratings) and len(made) == 1
    fits.fitted([replace(RUN, cell_v=RUN.cell_v + 0.001)], ratings)
    fits.fitted([RUN], replace(ratings, v_min=2.6))
    monkeypatch.setattr(fits, "_source_digest", lambda: b"other code")
    fits.fitted([RUN], ratings)
    assert len(made) == 4


def test_fits_run_no_firmware_that_the_caches_digest_leaves_out():
    paths = ROOT.glob("tools/wattleft_tools/fitting/**/*.py")
    imported = {name for path in paths for name in re.findall(r"(?:from|import) wattleft\b\.?(\w*)", path.read_text())}
    assert imported == {"estimators"}


def test_a_row_gives_the_worst_run_beside_the_mean_and_the_median_where_a_few_runs_make_the_mean():
    assert (mean_and_worst([1, 2, 6]), mean_and_worst([0.02]), mean_and_worst([np.nan, 1])) == ("3.0 (6.0)", "0.02", "")
    counter = np.array([10, 20, 60])
    assert tables.beside_counter("A", " all", np.array([1, 2, 6]), counter) == ["A", "3 all", "3.0", "6.0", "30.0"]
    skewed = tables.beside_counter("B", "", np.array([1, 2, 897]), counter)
    assert skewed[2:] == ["300 (median 2.0)", "897", "30.0 (median 20.0)"]


def test_every_table_has_its_place_in_the_manual_and_every_file_its_link():
    text = "".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    assert sorted(re.findall(r"(?m)^<!-- make accuracy: (\S+) -->\n\n[|-]", text)) == sorted([*TABLES, "credits"])
    stored = {path.stem for path in ROOT.glob("docs/figures/*")}
    assert set(re.findall(r"\]\(figures/(\S+)\.csv\)", text)) == stored == {*FILES, "tuning"}


def test_a_table_is_measured_and_written_in_place_and_its_rows_to_a_file(data, tmp_path, monkeypatch):
    monkeypatch.setattr(left_out, "CELLS", {name: left_out.CELLS[name] for name in ("lg_m50", "nissan_leaf_2013")})
    (page := tmp_path / "page.md").write_text(OLD_PAGE)
    assert main([str(data), "ratings"], tmp_path) == 0
    before, table, after = re.fullmatch(r"(?s)(.*-->\n\n)(.*?\n)(\nAfter.*)", page.read_text()).groups()
    assert OLD_PAGE.startswith(before) and OLD_PAGE.endswith(after) and "Old" not in table
    with open(tmp_path / "docs/figures/ratings.csv", encoding="utf-8") as file:
        m50, leaf = (row for row in csv.DictReader(file) if "from full" in row["Case"])
    assert all(0.1 < float(row["SOC RMSE: mean"]) < 5 for row in (m50, leaf)) and "not left out" in leaf["Case"]
    assert f"| From full | {m50['SOC RMSE: mean']} ({m50['SOC RMSE: worst run']}) |" in table


def test_with_no_folder_only_the_downloaded_cell_and_the_heap_are_measured(leaf, tmp_path, monkeypatch):
    monkeypatch.setattr(heap, "board_names", lambda: ["esp32_ina228"])
    (page := tmp_path / "page.md").write_text(OLD_PAGE + "\n<!-- make accuracy: heap -->\n")
    assert main([], tmp_path) == 0
    (written,) = tmp_path.glob("docs/figures/*")
    assert written.read_bytes() == (ROOT / "docs/figures/leaf.csv").read_bytes()
    kept_kb, loading_kb = map(int, re.findall(r" (\d+) \|", page.read_text().removeprefix(OLD_PAGE)))
    assert page.read_text().startswith(OLD_PAGE) and 50 < kept_kb < loading_kb < 150


def test_a_missing_file_is_named_with_its_source_and_costs_only_its_own_table(tmp_path, capsys):
    (page := tmp_path / "page.md").write_text(OLD_PAGE + "\n<!-- make accuracy: credits -->\n")
    assert main([str(tmp_path), "ratings", "credits"], tmp_path) == 2
    said = capsys.readouterr().err
    assert str(Path("recordings/panasonic_18650pf/us06_10C.csv.gz")) in said and "Panasonic-18650PF-Data" in said
    assert "averaged from 10 Hz" in said
    assert page.read_text().startswith(OLD_PAGE) and "Kollmeyer" in page.read_text()


def test_the_listing_says_where_each_data_set_comes_from_and_writes_nothing(tmp_path, capsys):
    assert main(["--files"], tmp_path) == 0
    said = capsys.readouterr().out
    assert all(start in said and source.address in said for start, source in SOURCES.items())
    assert "Cycle Count / 1" in said and not any(tmp_path.iterdir())
