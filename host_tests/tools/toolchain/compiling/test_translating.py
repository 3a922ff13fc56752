"""The translator on small programs that know nothing of batteries: each must do what its plain source does."""

import ast
import random
import re
import textwrap
from array import array

import pytest

from wattleft_tools.toolchain.compiling import host_code
from wattleft_tools.toolchain.compiling.linking import Linker
from wattleft_tools.toolchain.compiling.mpy import to_mpy
from wattleft_tools.toolchain.compiling.translating import Untranslatable
from wattleft_tools.toolchain.runtimes import open_runtime

HEAD = "from wattleft._shim import Int32s, busy, const, fast, integers, part, rare\n"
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

    @rare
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


def expression(chance, depth):
    """Of `a` and `b`. Products are masked, so that no value leaves 30 bits."""
    if not depth:
        return chance.choice(["a", "b", "a", "b", str(chance.randint(-9, 300))])
    x, y, z = (expression(chance, depth - 1) for _ in range(3))
    return chance.choice(
        [
            *(f"({x} {op} {y})" for op in ("+", "-", "&", "|", "^", "and", "or", "<", ">=", "==")),
            f"(({x} & 1023) * ({y} >> 12))", f"({x} // ({y} | 1))", f"({x} % ({y} | 1))", f"({x} >> ({y} & 7))",
            f"(-{x})", f"(not {x})", f"({x} if {y} else {z})", f"({x} < {y} <= {z})",
            f"min({x}, {y})", f"max({x}, {y})", f"abs({x})", f"_mix({x}, {y})",
        ]
    )  # fmt: skip


def seeded_program(seed):
    chance = random.Random(seed)
    lines = "".join(f"    {chance.choice('ab')} += {expression(chance, 3)} & 0xFFFF\n" for _ in range(8))
    mix = "def _mix(a: int, b: int) -> int:\n    if a > b:\n        a -= b\n    return a ^ b\n"
    return f"{mix}@fast\ndef run(a: int, b: int) -> int:\n{lines}    return a - b\n"


PROGRAMS = {"parts": PARTS, "methods": METHODS, "control": CONTROL} | {
    f"seed {k}": seeded_program(k) for k in range(12)
}


@pytest.fixture
def linker(tmp_path):
    def link(source):
        (tmp_path / "wattleft").mkdir(exist_ok=True)
        (tmp_path / "wattleft/toy.py").write_text(HEAD + textwrap.dedent(source))
        return Linker(tmp_path / "wattleft")

    return link


def answers(source):
    exec(source, names := {})
    return [names["run"](a, b) for a, b in PAIRS]


@pytest.fixture(scope="module")
def micropython():
    with open_runtime("micropython") as runtime:
        yield runtime


@pytest.mark.parametrize("name", PROGRAMS)
def test_bytecode_and_viper_do_what_the_source_does(linker, micropython, name):
    expected, linked = answers(HEAD + PROGRAMS[name]), linker(PROGRAMS[name])
    assert len(set(expected)) > 10
    assert answers(linked.source("wattleft.toy", None)) == expected
    viper = linked.source("wattleft.toy", 64)
    assert ("@micropython.viper" in viper) == (name != "methods")
    micropython.run(f"names = {{}}\nexec({viper!r}, names)")
    assert micropython.evaluate(f"[names['run'](a, b) for a, b in {PAIRS}]") == expected
    assert to_mpy("toy.py", linked.source("wattleft.toy", 32), "armv6m")


def on_this_computer(linker, source):
    """`run`, with the words that show a division by zero."""
    driver = ast.parse("def drive(a: int, b: int) -> int:\n    return run(a, b)").body[0]
    drive = host_code.loaded(
        host_code.compiled(linker(source).program("wattleft.toy", None).for_host(driver)), "drive", 3
    )
    words = array("i", [0, 0])
    return (lambda a, b: drive(a, b, words.buffer_info()[0] + 4)), words


@pytest.mark.parametrize("name", [name for name in PROGRAMS if name not in ("parts", "methods")])
def test_the_hosts_machine_code_does_too(linker, name):
    run, words = on_this_computer(linker, PROGRAMS[name])
    assert [run(a, b) for a, b in PAIRS] == answers(HEAD + PROGRAMS[name])
    assert words[0] == 0


def test_a_division_by_zero_on_the_host_is_flagged_and_does_not_crash(linker):
    run, words = on_this_computer(linker, "def run(a: int, b: int) -> int:\n    return a // b\n")
    run(1, 0)
    assert words[0] == 1


def test_fields_become_words_small_functions_vanish_and_rare_ones_stay_bytecode(linker):
    viper = linker(PARTS).source("wattleft.toy", 32)
    assert not re.search(r"class (Counter|Works)|\.total|_pick|_SLOTS", viper)
    assert "viper\ndef _Works_step(" in viper and "\n\ndef _Works_flip(" in viper
    assert not re.search(r"[=(,] *-[a-z_(]", viper[viper.index("def _Works_step") :].partition("\n\n")[0])  # no -x


IN_A_STEP = """
@part
class Dial:
    def __init__(self) -> None:
        self.turns = 0
        self.marks = integers(2)

@part
class Clock:
    def __init__(self) -> None:
        self.dial = Dial()
        self.bell = Bell()

    @fast
    def step(self, n: int) -> int:
        {}  # here
        return n

@part
class Bell:
    def __init__(self) -> None:
        self.rung = 0

    def ring(self, times: int) -> None:
        self.rung += times

class Holder:
    def __init__(self) -> None:
        self._clock = Clock()

    def run(self, n: int) -> int:
        return self._clock.step(n)
"""
REFUSED_STATEMENTS = {
    "n = n * 0.5": "outside the subset",
    "n = n / 2": "outside the subset",
    "n = n ** 2": "outside the subset",
    "n = n + (1 << 30)": "outside the subset",
    "n = len([n])": "outside the subset",
    "print(n)": "outside the subset",
    "n = sys.maxsize": "outside the subset",
    "raise ValueError": "outside the subset",
    "for k in (1, 2): n += k": "outside the subset",
    "for k in range(9, 0, -1): n += k": "positive constant",
    "for k in range(9): k += 1": "the counter k",
    "self.bell.rung = 1": "Only its own part may write",
    "self.unheard_of = 1": "has no field unheard_of",
    "self.bell.toll()": "no method of a part",
    "self.bell.ring(times=1)": "in order and without names",
    "n = self.dial.marks[2]": "past the end",
    "n = self.dial.marks[-1]": "negative",
    "n = self.dial + 1": "no integer",
    "n = Dial()": "can only be made",
}
REFUSED_MODULES = {
    "@fast\ndef run(n: float) -> int:  # here\n    return 1": "each parameter must be",
    "@fast\ndef run(n: int) -> int:  # here\n    return run(n - 1) if n else 0": "calls itself",
    "@rare\ndef _slow(n: int) -> int:\n    return round(n)  # here\n"
    "@fast\ndef run(n: int) -> int:\n    return _slow(n)": "subset",
    "class Plain:\n    @fast\n    def run(self) -> int: return 1  # here": "has no parts",
    "@part\nclass A:\n    def __init__(self, n: int) -> None:\n        self.all = integers(n)  # here\n"
    "class H:\n    def __init__(self) -> None:\n        self._a = A(3)": "constant length",
}  # fmt: skip


@pytest.mark.parametrize(
    ("source", "why"),
    [*((IN_A_STEP.format(line), why) for line, why in REFUSED_STATEMENTS.items()), *REFUSED_MODULES.items()],
    ids=[*REFUSED_STATEMENTS, *REFUSED_MODULES.values()],
)
@pytest.mark.parametrize("word_bits", [32, None])
def test_what_cannot_be_translated_is_refused_by_file_and_line(linker, source, why, word_bits):
    line = next(k for k, text in enumerate((HEAD + source).splitlines(), 1) if text.endswith("# here"))
    with pytest.raises(Untranslatable, match=rf"^wattleft/toy\.py:{line}: .*{why}"):
        linker(source).library(word_bits)


def test_the_frame_of_those_refusals_is_sound(linker):
    exec(linker(IN_A_STEP.format("self.bell.ring(n); self.dial.turns += 1")).source("wattleft.toy", None), names := {})
    assert names["Holder"]().run(5) == 5
