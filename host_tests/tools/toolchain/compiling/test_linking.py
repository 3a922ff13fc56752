"""test_ranges.py shows that the linked gauge gives the same results, and test_deploy.py that the linked BMS runs."""

import pytest

from support.rig import NCA
from wattleft.estimators import NAMES
from wattleft_tools.boards.building.firmware import build
from wattleft_tools.export import module_source
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.host import find_board
from wattleft_tools.toolchain.compiling.library import translated
from wattleft_tools.toolchain.compiling.linking import Linker
from wattleft_tools.toolchain.compiling.translating.syntax import Untranslatable
from wattleft_tools.toolchain.runtimes import run_script


@pytest.fixture
def library(tmp_path):
    def write(**modules):
        (tmp_path / "wattleft/gauge").mkdir(parents=True)
        for name, source in modules.items():
            (tmp_path / f"wattleft/gauge/{name}.py").write_text(source)
        return translated(Linker(tmp_path / "wattleft"), None).sources

    return write


def test_merged_modules_run_in_order_and_keep_their_own_constants(library):
    linked = library(
        __init__="from wattleft.gauge._a import first\n",
        _a="from wattleft.gauge._b import second\n_N = const(1)\nfirst = second(), _N\n",
        _b="_N = const(2)\ndef second():\n    return _N\n",
    )
    names = {}
    exec(linked["wattleft/gauge/__init__.py"], names)
    assert names["first"] == (2, 1)


TABLE = "SCALE = 16\ndef volts(mv):\n    return round(mv * SCALE)\nNOISE = volts(0.8)\n"
TAKEN = "from wattleft.gauge import _table as table\n"


def test_a_table_in_physical_units_becomes_whole_numbers(library):
    linked = library(__init__=f"{TAKEN}found = 2 * table.NOISE\n", _table=TABLE)["wattleft/gauge/__init__.py"]
    assert linked.endswith("\nfound = 26\n") and "round" not in linked


@pytest.mark.parametrize("use", ["found = table", "NOISE = 1\nfound = NOISE + table.NOISE"])
def test_a_use_of_a_table_that_is_not_plain_is_refused(library, use):
    with pytest.raises(Untranslatable, match=r"Use only table\.NAME"):
        library(__init__=f"{TAKEN}{use}\n", _table=TABLE)


def test_a_name_that_two_merged_modules_define_is_refused(library):
    with pytest.raises(Untranslatable, match=r"_[ab]\.py:1: wattleft/gauge/_[ab]\.py defines _step too"):
        library(__init__="", _a="def _step():\n    return 1\n", _b="def _step():\n    return 2\n")


def test_private_members_are_numbered_and_no_two_of_one_object_share_a_number(library):
    source = """
class Base:
    def __init__(self):
        self._first, self._by_text = 1, 2
class Gauge(Base):
    def total(self, other):
        self._second = 10
        return self._first + self._second + other._third + getattr(self, "_by_text")
class Results:
    def __init__(self):
        self._third = 100
found = Gauge().total(other=Results())
"""
    linked, names = library(__init__=source)["wattleft/gauge/__init__.py"], {}
    exec(linked, names)
    assert names["found"] == 113 and not any(name in linked for name in ("_first", "_second", "_third"))


SELDOM = """
_TEXT = "only for a boot"
made = []
def _helper(number):
    return [_TEXT + str(number) for _ in range(2)]
class Gauge:
    @seldom
    def __init__(self, series, spare=0):
        made.append(_helper(series))
        self.total = self.doubled(series) + 6 // spare
    @seldom
    def doubled(self, number):
        return 2 * number
"""


def test_what_is_seldom_used_is_loaded_for_each_call_and_let_go_even_after_an_error(library):
    files = library(__init__=SELDOM)
    assert "only for a boot" not in files["wattleft/gauge/__init__.py"]
    script = """
import os, sys
sys.path[0] = ""
from wattleft.gauge import Gauge, made
os.chdir("/")
held = lambda: [name for name in list(sys.modules) + dir(sys.modules["wattleft"]) if "seldom" in name]
try:
    Gauge(1)
except ZeroDivisionError:
    print(held(), Gauge(4, spare=3).total, Gauge(5, 6).doubled(number=7), made[-1][0], held())
"""
    staged = {name.replace("wattleft", "toy"): text.replace("wattleft", "toy") for name, text in files.items()}
    assert run_script(script.replace("wattleft", "toy"), "micropython", staged) == "[] 10 14 only for a boot5 []\n"


@pytest.mark.parametrize(("marks", "body"), [("@seldom\n    @property", "1"), ("@seldom", "super().size()")])
def test_a_seldom_function_that_cannot_leave_its_class_is_refused(library, marks, body):
    with pytest.raises(Untranslatable, match=r"__init__\.py:\d: A seldom function"):
        library(__init__=f"class Gauge:\n    {marks}\n    def size(self):\n        return {body}\n")


def test_a_board_file_can_still_import_a_module_that_was_merged(tmp_path):
    plain = find_board("esp32_ina228")
    (tmp_path / "mine.py").write_text(plain.read_text() + "from wattleft.bms.settings import Settings\n")
    added = build(str(tmp_path / "mine.py"), NCA, False).files.keys() - build(str(plain), NCA, False).files.keys()
    assert added == {"wattleft/bms/settings.mpy"}
    script = "from wattleft.bms.settings import Settings\nprint(Settings.__module__)"
    assert run_script(script, "micropython", compiled=True) == "wattleft.bms.boot\n"


@pytest.mark.parametrize("compiled", [False, True])
def test_the_released_names_of_the_faults_stay_in_links_status(compiled):
    script = """
from wattleft.links.status import STOPS_CHARGE, STOPS_DISCHARGE, Status, coarse, in_words
status = Status(gauge=None, cell_mv=None, charge_mv=0, discharge_mv=0)
print(Status.SENSOR, status.DEAD_CELL, STOPS_CHARGE & 3, STOPS_DISCHARGE & 3, coarse(1 << 11), in_words(causes=2))
"""
    assert run_script(script, "micropython", compiled=compiled) == "256 65536 1 2 8 cell under-voltage\n"


def test_the_estimators_run_on_the_linked_gauge():
    script = f"""
import cell
from array import array
from wattleft.estimators import load
for name in {NAMES}:
    estimator = load(name)(cell)
    for _ in range(20):
        estimator.step(array("i", [3700]), -2000, 250, 1000)
    print(estimator.soc_bp if name == "dual-ekf" else estimator.soe_bp)
"""
    files = {"cell.py": module_source(load_profile(NCA), NAMES)}
    source, linked = (run_script(script, "wasm32", files, ulab=True, compiled=compiled) for compiled in (False, True))
    assert source == linked and len(source.split()) == len(NAMES)
