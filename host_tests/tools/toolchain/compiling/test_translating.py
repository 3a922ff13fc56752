"""The translator on small programs that know nothing of batteries: each must do what its plain source does."""

import re
import textwrap
from array import array

import pytest

from wattleft_tools.toolchain.compiling.translating.syntax import Untranslatable
from wattleft_tools.toolchain.runtimes import open_runtime

TRANSLATIONS = ["bytecode", "host", "armv6m", "armv7m", "rv32imc"]
VALUES = [-70_000, -1025, -7, -1, 0, 1, 2, 7, 64, 30_001]
PAIRS = [(a, b) for a in VALUES for b in VALUES]

PARTS = """
_SLOTS = const(3)

@part
class Counter:
    def __init__(self, start: int) -> None:
        self.total = start
        self.last = integers(_SLOTS)

    def add(self, value: int) -> int:
        self.last[value % _SLOTS] += value
        self.total -= value
        return self.total

    @property
    def spread(self) -> int:
        return self.last[2] - self.last[0]

@part
class Works:
    def __init__(self, many: int) -> None:
        self.one, self.other = Counter(-5), Counter(9)
        self.rest = [Counter(1) for _ in range(many)]
        self._flips = 0

    def _flip(self, by: int) -> None:
        self._flips = -self._flips - by

    def _pick(self, index: int) -> Counter:
        return self.rest[index & 1]

    @fast
    def step(self, a: int, b: int) -> int:
        # The field is read before the call changes it, and again after.
        found = self.one.total + self.one.add(a) - self.one.total * 2
        if a > b or self.other.add(b) > 0:
            self._flip(a)
        for counter in self.rest:
            found += counter.add(b) >> 3
        self._pick(a).add(1)
        return found + self._pick(b).spread + self._flips + self.other.total

class Holder:
    def __init__(self) -> None:
        self._works = Works(4)

    @busy
    def run(self, a: int, b: int) -> int:
        return self._works.step(a, b) + self.spread

    @property
    @fast
    def spread(self) -> int:
        return self._works.one.spread

run = Holder().run
"""

METHODS = """
class Base:
    def __init__(self) -> None:
        self._seen = []

    def _note(self, value: int) -> int:
        self._seen.append(value)
        return len(self._seen)

    def _once(self, value: int) -> int:
        if value < 0:
            return self._note(-value)
        value += 1
        return value

    def _hook(self) -> int:
        return 1

    @busy
    def run(self, a: int, b: int) -> int:
        found = len(self._seen) + self._once(a) + a
        return min(found, self._note(b)) + (b > 0 and self._note(a)) + self._hook() + abs(self._seen[-1])

class Child(Base):
    def _hook(self) -> int:
        return 1000

run = Child().run
"""

CONTROL = """
def _sign(value: int) -> int:
    if value < 0:
        return -1
    if value == 0:
        return 0
    return 1

def _first_bit(value: int) -> int:
    for bit in range(20):
        if value >> bit & 1:
            return bit
    return -1

@fast
@busy
def run(a: int, b: int) -> int:
    total = 0
    for k in range(1, 9, 3):
        total += k * _sign(a)
    for k in range(_sign(b) + 3):
        if k == 1:
            continue
        a, b = b, a + k
    while abs(a) > 100:
        a = -a // 7
        if a & 3 == 3:
            break
    total = min(total, b)
    total += -10 < a <= b < 65
    return total + (a and b) + (a or 5) + (not b) + max(a, -a) + ~b % 11 + b // -3 + _first_bit(a)
"""


# Each needs a division to tell how often it will turn, which an ARMv6-M processor cannot do.
STRIDES = """
@fast
@busy
def run(a: int, b: int) -> int:
    total = turns = 0
    for k in range(a >> 6, b >> 5, 7):
        total += k * turns & 1023
        turns += 1
    for k in range(0, b & 255, 42):
        total += k
    return total + turns
"""
PROGRAMS = {"parts": PARTS, "methods": METHODS, "control": CONTROL, "strides": STRIDES}


def answers(names):
    return [names["run"](a, b) for a, b in PAIRS]


@pytest.mark.parametrize("where", TRANSLATIONS)
@pytest.mark.parametrize("name", PROGRAMS)
def test_each_translation_does_what_the_source_does(toy, name, where):
    expected = answers((built := toy(PROGRAMS[name])).on("cpython"))
    assert len(set(expected)) > 10
    assert answers(built.on(where)) == expected


@pytest.fixture(scope="module")
def micropython():
    with open_runtime("micropython") as runtime:
        yield runtime


@pytest.mark.parametrize("arch", [None, "x64"])
@pytest.mark.parametrize("name", PROGRAMS)
def test_so_it_does_on_micropython(toy, micropython, tmp_path, name, arch):
    library = (built := toy(PROGRAMS[name])).library(arch)
    assert bool(library.machine_code) == bool(arch and name != "methods")
    for code in library.machine_code.values():
        (tmp_path / f"native_{name}.mpy").write_bytes(code)
    source = library.sources[built.PATH].replace("wattleft._toy_native", f"native_{name}")
    micropython.run(f"import sys\nsys.path.append({str(tmp_path)!r})\nnames = {{}}\nexec({source!r}, names)")
    assert micropython.evaluate(f"[names['run'](a, b) for a, b in {PAIRS}]") == answers(built.on("cpython"))


def test_fields_become_words_and_small_functions_vanish(toy):
    bytecode, native = (toy(PARTS).library(arch).sources["wattleft/toy.py"] for arch in (None, "armv7m"))
    assert not re.search(r"class (Counter|Works)|\.total|_pick|_flip|_SLOTS", bytecode + native)
    assert ">> 3" in bytecode and ">> 3" not in native


def in_a_part(body, made="pass"):
    """A module whose `run` is these statements, in a part that has one of each kind of field."""
    return f"""
@part
class Lone:
    def __init__(self) -> None:
        self.count = 4

@part
class Leaf:
    def __init__(self, start: int, lone: Lone) -> None:
        self.total, self.lone = start, lone

    def add(self, value: int) -> int:
        self.total += value & 15
        return self.total

def _total(leaf: Leaf, more: int = 3) -> int:
    return leaf.total + more

@part
class Works:
    def __init__(self, many: int) -> None:
        self.turns, self.lone = 0, Lone()
        self.one = Leaf(5, self.lone)
        self.row = integers(4)
        self.three = [Leaf(1, self.lone) for _ in range(3)]
        self.some = [Leaf(2, self.lone) for _ in range(many)]
{textwrap.indent(made, " " * 8)}

    def turn(self) -> int:
        self.turns += 1
        return self.turns

    def pick(self) -> Leaf:
        return self.some[self.turn() % 3]

    @fast
    def step(self, a: int, b: int) -> int:
{textwrap.indent(body, " " * 8)}

class Holder:
    def __init__(self) -> None:
        self._works = Works(3)

    def run(self, a: int, b: int) -> int:
        return self._works.step(a, b)

run = Holder().run
"""


def in_a_function(body, before=""):
    return f"{before}\n@fast\ndef run(a: int, b: int) -> int:\n{textwrap.indent(body, '    ')}\n"


def with_a_buffer(body):
    return f"""
@fast
def _work(a: int, b: int, items: Int32s) -> int:
{textwrap.indent(body, "    ")}

def run(a: int, b: int) -> int:
    items = __import__("array").array("i", [3, 5, 8, 13])
    return [_work(a, b, items), *items]
"""


MIX = "def _mix(r: int, tau: int) -> int:\n    t = r - tau\n    r += t\n    return r ^ t\n"
LIKE_ITS_OWN = "r_0 tau_1 t_1 t1 _t1 _v0 w v b_1 end stack frame i32 τ"
# What a careless translator would get wrong in silence
TRAPS = {
    "locals named as a translator would": in_a_function(
        "".join(f"{name} = _mix(a, b + {k}) - a\n" for k, name in enumerate(LIKE_ITS_OWN.split()))
        + f"return {' ^ '.join(LIKE_ITS_OWN.split())}",
        MIX,
    ),
    "a parameter in capitals": in_a_function("return _f(a) + _f(2)", "def _f(R: int) -> int:\n    return R * 3"),
    "a local in capitals": in_a_function("N = 2\nif a > b:\n    N = a\nreturn N"),
    "functions named as the runtime's": in_a_function(
        "return item(a) + dispatch(b) + driver(a)",
        "".join(f"def {name}(w: int) -> int:\n    return w + 1\n" for name in ("item", "dispatch", "driver")),
    ),
    "fields named as a translator would": in_a_part(
        "self._words += a & 7\nself.w ^= b\nreturn self._words + self.w", "self._words, self.w = 1, 2"
    ),
    "a holder's attribute _words": in_a_part("return a + self.turn()").replace(
        "Works(3)", "Works(3)\n        self._words = None"
    ),
    "negative indices of an array": in_a_part("self.row[a % 4 - 4] += 1\nself.row[-1] = b\nreturn self.row[b % 8 - 4]"),
    "negative indices of lists": in_a_part(
        "self.three[-1].add(a)\nself.some[-3].add(b)\nreturn self.three[a % 6 - 3].total - self.some[b % 6 - 3].total"
    ),
    "negative indices of a buffer": with_a_buffer("items[a % 8 - 4] = b\nreturn items[-1] + items[b % 4 - 4]"),
    "one item by two indices": with_a_buffer("last = items[-1]\nitems[3] = a\nreturn last"),
    "a const in a function's loop": in_a_function("for k in range(3):\n    K = const(k)\n    a += K\nreturn a"),
    "a const in the module's loop": "for k in range(3):\n    K = const(k)\ndef run(a, b):\n    return a + K",
    "a const that is set again": "K = const(1)\nif K:\n    K = 2\ndef run(a, b):\n    return a + K",
    "a const that is added to": "K = 1\nK += 4\ndef run(a, b):\n    return a + K",
    "a class's constant that is changed": "class A:\n    K = 1\ndef run(a, b):\n    A.K += 1\n    return a + A.K",
    "a negative constant's power": "K = const(-3)\ndef run(a, b):\n    return K ** (a & 3), (-2) ** 2, K.__abs__()",
    "bytecode that falls off its end": "def _f(a: int):\n    if a > 0:\n        return a\n"
    "def run(a, b):\n    return [_f(k) for k in (a, b)], _f(a), _f(b)",
    "the result of one that has none": "def _f(a: int) -> None:\n    a += 1\ndef run(a, b):\n    return a, _f(b)",
    "a call inside an index": in_a_part(
        "for leaf in self.some:\n    self.row[_total(leaf) & 3] += a & 7\n"
        "return self.row[self.three[_total(self.one, b) % 3].add(a) & 3]"
    ),
    "a call on the way to a link": in_a_part("return self.pick().lone.count + self.turns"),
    "a link of a part that has a name": in_a_part("leaf = self.pick()\nreturn leaf.lone.count + self.turns"),
    "a part that is made again": in_a_part("self.lone.__init__()\nreturn a"),
    "two names for one call": in_a_part("first = second = self.pick()\nfirst.add(a)\nreturn second.total + self.turns"),
    "two fields from one call": in_a_part("return a + self.x + 8 * self.y", "self.x = self.y = self.turn()"),
    "fields that are set together": in_a_part("return a + self.x", "self.turns, self.x = 7, self.turns"),
    "a field that is set to 0 late": in_a_part("return a + self.x", "if many:\n    self.x = 5\nself.x = 0"),
    "a counter that was a part": in_a_part("leaf = self.one\nfor leaf in self.some:\n    leaf.add(a)\nreturn a"),
    "a loop of parts with an else": in_a_part("return a").replace(
        "return self._works.step(a, b)",
        "works = self._works\n        for leaf in works.some:\n            leaf.add(a)\n"
        "        else:\n            b = works.turn()\n        return b + works.some[0].total",
    ),
    "a list of none": in_a_part(
        "for leaf in self.none:\n    a += 1\nreturn a", "self.none = [Leaf(1, self.lone) for _ in range(0)]"
    ),
    "a part's static method": in_a_part("return self.twice(a)").replace(
        "    def turn(", "    @staticmethod\n    def twice(a: int) -> int:\n        return a * 2\n    def turn("
    ),
    "a part's method with a wrapper": "def _twice(f):\n    return lambda self: 2 * f(self)\n"
    + in_a_part("return a + self.turn()").replace("    def turn(", "    @_twice\n    def turn("),
    "a part made twice under one name": in_a_part("return a + self.one.total", "self.one = Leaf(9, self.lone)"),
    "one part under two names": in_a_part("self.x.add(a)\nreturn self.y.total", "self.x = self.y = Leaf(9, self.lone)"),
    "a subclass's own property": in_a_part("return a").replace(
        "run = Holder().run",
        "    @property\n    def size(self) -> int:\n        return self._works.turns\n"
        "    @fast\n    def more(self, a: int, b: int) -> int:\n        return a + self.size\n"
        "class Child(Holder):\n    @property\n    def size(self) -> int:\n        return 9\nrun = Child().more",
    ),
    "a local that hides a constant": in_a_function("N = a\nreturn N + _f()", "N = 3\ndef _f() -> int:\n    return N"),
    "a parameter that hides a constant": in_a_function("return _f(a)", "R = 3\ndef _f(R: int) -> int:\n    return R"),
    "a local that hides a variable": "seen = [4]\ndef _f():\n    return seen[0]\n"
    "def run(a, b):\n    seen = [a]\n    return seen[0] - _f()",
    "a local that hides a function": MIX + "def run(a, b):\n    _mix = max\n    return _mix(a, b)",
    "a local that hides a built-in": in_a_function(
        "min = a\nreturn _f(b) + min", "def _f(x: int) -> int:\n    return min(x, 1)"
    ),
    "a comprehension that hides a constant": "N = 3\ndef run(a, b):\n    return [N for N in (a, b)]",
    "a global that a function sets": "N = 3\ndef run(a, b):\n    global N\n    N += 1\n    return N",
    "a function in place of a built-in": in_a_function("return abs(a)", "def abs(x: int) -> int:\n    return x"),
    "a name of the translator's": in_a_function("_0t1 = a\nreturn _mix(b, a) + _0t1", MIX),
    "a field of the translator's": in_a_part("return a").replace("Works(3)", "Works(3)\n        self._0w = None"),
    "falling off the end": in_a_function("if a > b:\n    return a"),
    "falling out of a loop": in_a_function("while True:\n    if a > b:\n        break\n    return a"),
    "a bare return": in_a_function("if a > b:\n    return\nreturn a"),
    "using no result": in_a_function("return _f(a)", "def _f(x: int) -> None:\n    x += 1"),
    "a local with no value": in_a_function("if a > -99_999:\n    c = a\nreturn c"),
    "a counter after its loop": in_a_function("for k in range(3):\n    a += k\nreturn a + k"),
}
REFUSED_TRAPS = {
    "a call on the way to a link": "a name first",
    "a part that is made again": "no method of a part",
    "two names for one call": "one name at a time",
    "two fields from one call": "one name at a time",
    "one part under two names": "one name at a time",
    "fields that are set together": "one name at a time",
    "a list of none": "needs a length",
    "a part's static method": "cannot have the decorator staticmethod",
    "a part's method with a wrapper": "cannot have the decorator _twice",
    "a part made twice under one name": "can only be made|no integer",
    "a subclass's own property": "defined again",
    "a counter that was a part": "the counter leaf",
    **dict.fromkeys([name for name in TRAPS if "that hides" in name or "global" in name], "also has a meaning outside"),
    **dict.fromkeys([name for name in TRAPS if "of the translator's" in name or "in place of" in name], "is reserved"),
    **dict.fromkeys(["falling off the end", "falling out of a loop", "a bare return"], "without returning a value"),
    "using no result": "outside the subset",
    "a local with no value": "c may have no value",
    "a counter after its loop": "k may have no value",
}


@pytest.mark.parametrize("name", TRAPS)
def test_a_trap_is_translated_rightly_or_refused(toy, name):
    expected = answers((built := toy(TRAPS[name])).on("cpython"))
    for where in ("bytecode", "host", "armv7m"):
        if name in REFUSED_TRAPS:
            with pytest.raises(Untranslatable, match=rf"^wattleft/toy\.py:\d+: .*({REFUSED_TRAPS[name]})"):
                built.on(where)
        else:
            assert answers(built.on(where)) == expected, where


FAILING = """
if a == 0:
    return 7 // b
if a == 1:
    return 7 % b
if a == 2:
    return 7 >> b
if a == 3:
    self.row[b] = 1
if a == 4:
    return self.three[b].add(1)
if a == 5:
    return self.some[b].add(1)
return self.turn() + self.one.total + self.three[0].total
"""


def outcome(function, *given):
    try:
        return function(*given)
    except (ArithmeticError, LookupError, ValueError, TypeError) as error:
        return type(error)


@pytest.mark.parametrize("where", TRANSLATIONS)
def test_what_fails_on_cpython_fails_in_the_same_way(toy, where):
    built = toy(
        in_a_part(FAILING).replace("self.total, self.lone", "self.pad = integers(15)\n        self.total, self.lone")
    )
    plain, made = built.on("cpython")["run"], built.on(where)["run"]
    calls = [(a, b) for a in range(7) for b in (0, -1, 2, 3, 4, -3, -4, -5, 40, 1 << 28, -(1 << 28))]
    expected = [outcome(plain, *given) for given in calls]
    assert {ZeroDivisionError, IndexError, ValueError} < set(expected)
    assert [outcome(made, *given) for given in calls] == expected


@pytest.mark.parametrize("arch", TRANSLATIONS[2:])
def test_a_boards_machine_code_checks_its_arguments_and_tells_where_it_failed(toy, arch):
    built = toy("@fast\ndef put(into: Int32s, at: int) -> int:\n    into[at] = 9\n    return len(into)")
    put, items = built.on(arch)["put"], array("i", [0, 0])
    assert (put(items, -2), list(items)) == (2, [9, 0])
    for given in ((array("H", [0, 0]), 0), ([0, 0], 0), (3, 0), (items, 1.0), (items, items), (items, 1 << 32)):
        assert outcome(put, *given) is TypeError
    with pytest.raises(IndexError) as raised:
        put(items, 2)
    assert built.library(arch).places["wattleft/_toy_native.mpy"][raised.value.args[1]] == "wattleft/toy.py:4"
