"""Rules that the firmware's source must keep, for viper's sake."""

import ast
import runpy
from pathlib import Path

import pytest

from wattleft_tools.shipped import LIBRARY

SHARE = runpy.run_path(Path(__file__).resolve().parents[2] / "tools/share_constants.py")


def test_no_kernel_negates_a_variable():
    """Before MicroPython 1.29, viper's `-x` also negated an `x` that lay in a register."""
    kernels = [
        node
        for path in LIBRARY.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.FunctionDef) and "micropython.viper" in map(ast.unparse, node.decorator_list)
    ]
    assert len(kernels) > 20
    for kernel in kernels:
        negated = [node.operand for node in ast.walk(kernel) if isinstance(getattr(node, "op", None), ast.USub)]
        assert not [node.id for node in negated if isinstance(node, ast.Name) and node.id.islower()], kernel.name


def test_a_constant_that_changes_is_found_stale_and_then_carried_over(tmp_path):
    owner, user = tmp_path / "gauge/owner.py", tmp_path / "gauge/user.py"
    owner.parent.mkdir()
    owner.write_text("_FIRST = const(3)\n_SECOND = const(_FIRST + 2)\n")
    user.write_text(f"{SHARE['_HEADING']}_SECOND = const(4)\n_UNUSED = const(1)\n\nprint(_SECOND)\n")
    with pytest.raises(SystemExit, match=r"out of date in user\.py"):
        SHARE["main"](tmp_path, check=True)
    SHARE["main"](tmp_path, check=False)
    assert user.read_text() == f"{SHARE['_HEADING']}_SECOND = const(5)\n\nprint(_SECOND)\n"

    (tmp_path / "gauge/rival.py").write_text("_SECOND = const(9)\n")
    with pytest.raises(SystemExit, match="_SECOND, which 2 modules"):
        SHARE["main"](tmp_path, check=True)
