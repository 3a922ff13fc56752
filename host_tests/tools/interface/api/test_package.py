"""The public names, and what importing them loads."""

import inspect
import subprocess
import sys

import wattleft_tools

ARGUMENTS = {
    "read": "source columns temperature_c library",
    "fit": "sources capacity_ah v_min v_max chemistry resistance_mohm discharge_max_a charge_max_a series parallel "
    "estimator name columns temperature_c",
    "replay": "source cell initial_soc_pct reference reference_soc_pct series parallel estimator on columns "
    "temperature_c library voltage_only dead_band_a",
    "compare": "sources cell estimators initial_soc_pct reference_soc_pct series parallel on columns temperature_c "
    "library dead_band_a",
    "plot": "result",
}
MEMBERS = {
    "CompareResult": "by_file frame notes to_json write_report",
    "Reading": "frame notes rows",
    "CellProfile": "capacity_ah charge_c discharge_c energy_wh load name notes save write_report",
    "ReplayResult": "cells errors frame notes rows write_report",
}


def test_the_public_names_are_the_released_ones():
    assert set(wattleft_tools.__all__) == {*ARGUMENTS, *MEMBERS, "UserError"} <= set(dir(wattleft_tools))
    for name, arguments in ARGUMENTS.items():
        assert list(inspect.signature(getattr(wattleft_tools, name)).parameters) == arguments.split()
    for name, members in MEMBERS.items():
        assert [one for one in dir(getattr(wattleft_tools, name)) if not one.startswith("_")] == members.split()


def test_a_name_loads_only_the_libraries_that_it_needs():
    script = """
import sys, wattleft_tools
assert not {"numpy", "polars", "typer"} & set(sys.modules)
assert callable(wattleft_tools.replay) and "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
