"""The tuning table is short, says why, and is the only place for a number in a physical unit."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

from accuracy.tuning.search import START
from wattleft.gauge import _tuning, _units

TABLE = Path(_tuning.__file__)
OWN_TABLE = TABLE.parent / "voltage_only/_table.py"
OTHERS = {path: path.read_text() for path in TABLE.parent.rglob("*.py") if path not in (TABLE, OWN_TABLE)}
ENTRIES = re.findall(r"(?m)^(\w+) = (.+?)(?:  # (derived|set|tuned): .{15,})?$", TABLE.read_text())


def test_there_are_at_most_110_entries_each_with_a_reason_and_a_use():
    assert len(ENTRIES) == len([name for name in vars(_tuning) if name.isupper()]) <= 110
    assert [name for name, _, kind in ENTRIES if not kind] == []
    assert {name for name, _, _ in ENTRIES} == set(re.findall(r"tuning\.([A-Z_]+)", "".join(OTHERS.values())))


def test_at_most_25_are_tuned_and_the_script_searches_just_those():
    assert {name for name, _, kind in ENTRIES if kind == "tuned"} == START.keys() and len(START) <= 25


def test_no_other_file_has_a_float_or_calls_for_a_physical_unit():
    units = {name for name, value in vars(_units).items() if callable(value) and value.__module__ == _units.__name__}
    for path, text in OTHERS.items():
        for node in ast.walk(ast.parse(text)):
            assert not isinstance(getattr(node, "value", None), float), path
            assert not (isinstance(node, ast.Call) and getattr(node.func, "id", "") in units), path


@pytest.mark.parametrize(("name", "source"), [(name, source) for name, source, _ in ENTRIES if "(" in source])
def test_a_board_with_single_precision_floats_gets_the_same_counts(name, source):
    unit, value = source.removesuffix(")").split("(")
    assert getattr(_units, unit)(np.float32(value)) == getattr(_tuning, name) > 0
