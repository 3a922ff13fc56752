"""`fit` on a BPX file and on PyBaMM's parameter sets."""

import json
import os
import sys
import tempfile

import numpy as np
import pytest

from support.command import run
from wattleft_tools import UserError, fit, replay
from wattleft_tools.demo import RECORDING
from wattleft_tools.fitting import Ratings
from wattleft_tools.fitting.coverage import simulated
from wattleft_tools.fitting.physics.library import load_pybamm
from wattleft_tools.fitting.physics.parameter_set import as_parameter_set
from wattleft_tools.profile import load_profile


def electrode(ocp):
    """It holds 2.68 Ah from a stoichiometry of 0 to 1: 0.1 m2, 80 um, half of it active, 25,000 mol/m3."""
    return {
        "Thickness [m]": 80e-6,
        "Porosity": 0.4,
        "Transport efficiency": 0.25,
        "Conductivity [S.m-1]": 10,
        "Particle radius [m]": 5e-6,
        "Surface area per unit volume [m-1]": 3e5,
        "Maximum concentration [mol.m-3]": 25_000,
        "Minimum stoichiometry": 0.1,
        "Maximum stoichiometry": 0.9,
        "Diffusivity [m2.s-1]": 5e-14,
        "Reaction rate constant [mol.m-2.s-1]": 3e-5,
        "OCP [V]": ocp,
        "Entropic change coefficient [V.K-1]": 0,
    }


@pytest.fixture
def bpx(tmp_path, monkeypatch):
    """Writes an invented cell, whose rested voltage is 3 V plus 1.25 V times the negative's stoichiometry."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))  # the bpx package leaves a file there for each formula

    def write(**changes):
        cell = {
            "Electrode area [m2]": 0.1,
            "External surface area [m2]": 0.005,
            "Volume [m3]": 2e-5,
            "Number of electrode pairs connected in parallel to make a cell": 1,
            "Lower voltage cut-off [V]": 3.125,
            "Upper voltage cut-off [V]": 4.125,
            "Nominal cell capacity [A.h]": 2,
            "Reference temperature [K]": 298.15,
        }
        parts = {
            "Cell": cell,
            "Electrolyte": {
                "Cation transference number": 0.3,
                "Diffusivity [m2.s-1]": 3e-10,
                "Conductivity [S.m-1]": "tanh(x / 500)",
            },
            "Separator": {"Thickness [m]": 20e-6, "Porosity": 0.5, "Transport efficiency": 0.35},
            "Negative electrode": electrode({"x": [0, 1], "y": [0.3, 0.05]}),
            "Positive electrode": electrode("4.3 - x**1"),
            "User-defined": {"description": "Invented for this test."},
        }
        document = {"Header": {"BPX": "1.0.0", "Model": "DFN"}, "Parameterisation": parts | changes}
        (tmp_path / "invented.json").write_text(json.dumps(document))
        return tmp_path / "invented.json"

    return write


@pytest.mark.long
def test_a_bpx_file_gives_its_cell_at_the_ratings_that_are_given(bpx, tmp_path, capfd):
    fit(bpx(), capacity_ah=20, v_min=3.3).save(tmp_path / "cell.json")
    profile = load_profile(tmp_path / "cell.json")
    assert (profile.v_min, profile.v_max) == (3.3, 4.125)
    assert profile.capacity_ah == pytest.approx(26.8 * (4.09 - 3.3) / 1.25, rel=0.02)  # it rests 35 mV under v_max
    assert np.interp(50, profile.soc_pct, profile.ocv_v) == pytest.approx((4.09 + 3.3) / 2, abs=0.02)
    assert "invented.json, scaled from 2 Ah" in profile.credit and capfd.readouterr() == ("", "")


@pytest.fixture(scope="module")
def chen(wattleft, tmp_path_factory):
    """As on a user's first run: PyBaMM would not ask about telemetry under CI, or if it had been answered."""
    home = tmp_path_factory.mktemp("home")
    done = wattleft("fit", "Chen2020", "-o", home / "cell.json", env={"HOME": str(home), "PATH": os.defpath}, input="")
    assert done.stderr == "" and "telemetry" not in done.stdout and not (home / ".config").exists()
    return home / "cell.json", done.stdout


def test_a_named_set_gives_a_profile_that_owns_up_to_being_simulated(chen, tmp_path):
    profile, printed = load_profile(chen[0]), chen[1]
    assert (profile.v_min, profile.v_max) == (2.5, 4.2) and profile.capacity_ah == pytest.approx(5, rel=0.03)
    assert profile.discharge_max_a == pytest.approx(profile.capacity_ah / 2, abs=0.001) and profile.tested_a == 0
    assert "a simulated cell, from Chen2020" in printed and printed.count("Not settled") == 3 and "flat" not in printed
    (again := tmp_path / "cell.json").write_bytes(chen[0].read_bytes())
    run("fit", "--chemistry", "nmc", "--capacity-ah", 5, "--v-min", 2.5, "--v-max", 4.2, "-o", again)
    assert "Simulated" in profile.credit and "Simulated" not in load_profile(again).credit


def test_its_bound_holds_on_the_real_cell(chen, data):
    results = [replay(file, chen[0], reference_soc_pct=100) for file in (data / "recordings/lg_m50").iterdir()]
    assert len(results) == 16 and np.mean([result.errors["soc_rmse"] for result in results]) < 3
    frames = [result.frame for result in results]
    assert (
        np.mean([((one["soc_pct"] - one["true_soc_pct"]).abs() <= one["soc_bound_pct"]).mean() for one in frames])
        > 0.95
    )


def test_a_flat_curve_is_warned_of():
    ocv_v = np.array(load_profile("a123_26650").ocv_v)
    assert any("so flat" in warning for warning in simulated("", Ratings(2.3, 2, 3.6), ocv_v))


def test_the_callers_parameter_values_are_used_and_left_unchanged():
    values = load_pybamm().ParameterValues("Chen2020")
    values["Nominal cell capacity [A.h]"] = 4
    del values["Separator porosity"]
    assert as_parameter_set(values).rating("capacity_ah") == 4
    with pytest.raises(UserError, match=r"cannot simulate PyBaMM parameters from 3 to 4\.2 V: .*Separator porosity"):
        fit(values, v_min=3)
    assert values["Lower voltage cut-off [V]"] == 2.5


@pytest.mark.parametrize(
    "formula", ["print(1)", "exp(abs(x))", "x.real", "exp(x, 2)", "y", "4 -", pytest.param("(" * 9999, id="deep")]
)
@pytest.mark.parametrize("part", ["Positive electrode", "User-defined"])
def test_a_formula_that_is_more_than_arithmetic_is_refused_and_not_run(bpx, capfd, part, formula):
    with pytest.raises(UserError, match=rf"{part} / OCP \[V\] is .* may hold only numbers"):
        fit(bpx(**{part: electrode(formula)}))
    assert capfd.readouterr() == ("", "")


def test_a_tower_of_powers_ends_at_once(bpx):
    with pytest.raises(UserError, match="out of range"):
        fit(bpx(**{"Negative electrode": electrode("9**9**9**9")}))


def test_bad_sets_and_options_are_named(bpx, tmp_path):
    (tmp_path / "cut.json").write_text(bpx().read_text()[:200])
    for words, cause in (
        (["Chen2002"], "It has: Ai2020"),
        ([tmp_path / "cut.json"], "not JSON"),
        (["Chen2020", RECORDING], "fitted alone"),
        (["Chen2020", "--parallel", 2], "describe recordings"),
        (["Ecker2015_graphite_halfcell"], "--v-min"),
        ([bpx(Separator={"Thickness [m]": 1e-5})], "Separator.Porosity: Field required"),
    ):
        assert cause in run("fit", *words, "-o", tmp_path / "cell.json", status=2).err
    assert not (tmp_path / "cell.json").exists()


def test_a_bpx_file_that_leaves_out_what_is_needed_is_refused(bpx):
    with pytest.raises(UserError, match="is a number"):
        fit(bpx(**{"Negative electrode": electrode(0)}))
    document = json.loads((path := bpx()).read_text())
    del document["Parameterisation"]["Electrolyte"]
    path.write_text(json.dumps(document))
    with pytest.raises(UserError, match="single-particle model"):
        fit(path)


@pytest.mark.parametrize("package", ["pybamm", "bpx"])
def test_without_the_extra_the_error_says_how_to_install_it(bpx, tmp_path, monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    for source in ("Chen2020", bpx()):
        assert 'pip install ".[pybamm]"' in run("fit", source, "-o", tmp_path / "cell.json", status=2).err
