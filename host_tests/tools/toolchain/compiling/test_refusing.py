"""What cannot become machine code is refused, with its place and the reason."""

import pytest

from wattleft_tools.errors import UserError
from wattleft_tools.toolchain.compiling.machine_code import assembling, native_file
from wattleft_tools.toolchain.compiling.translating.syntax import Untranslatable


def test_machine_code_that_needs_a_c_library_is_refused():
    import llvmlite.binding as binding

    text = "define i32 @run(i32 %a, i32 %b) { %c = sdiv i32 %a, %b\n ret i32 %c }"
    alone, needy = (
        assembling.machine(assembling.TARGETS[arch]).emit_object(binding.parse_assembly(text))
        for arch in ("armv7m", "armv6m")
    )
    assert native_file.code_of(alone)[1] == {0: "run"}
    with pytest.raises(UserError, match="cannot stand alone"):
        native_file.code_of(needy)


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
    "n = self.dial.marks[-3]": "past the end",
    "n = self.dial + 1": "no integer",
    "n = Dial()": "can only be made",
}
REFUSED_MODULES = {
    "@fast\ndef run(n: float) -> int:  # here\n    return 1": "each parameter must be",
    "@fast\ndef run(n: int) -> int:  # here\n    return run(n - 1) if n else 0": "calls itself",
    "def _slow(n: int) -> int:\n    return round(n)  # here\n"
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
@pytest.mark.parametrize("arch", ["armv7m", None])
def test_what_cannot_be_translated_is_refused_by_file_and_line(toy, source, why, arch):
    built = toy(source)
    line = next(k for k, text in enumerate((built.HEAD + source).splitlines(), 1) if text.endswith("# here"))
    with pytest.raises(Untranslatable, match=rf"^wattleft/toy\.py:{line}: .*{why}"):
        built.library(arch)


def test_the_frame_of_those_refusals_is_sound(toy):
    assert toy(IN_A_STEP.format("self.bell.ring(n); self.dial.turns += 1")).on("armv7m")["Holder"]().run(5) == 5
