"""What stands in for a module or a device that has no emulator, and the note that tells of it."""

import dis
import sys
from collections import defaultdict
from collections.abc import Iterator
from types import CoroutineType, FrameType
from typing import Any

MARK = "__stand_ins__"  # among the builtins of the user's code, and of no other


def is_own(frame: FrameType) -> bool:
    return MARK in frame.f_builtins


def _answers(name: str) -> bool:
    """For a `__getattr__`. The firmware gets each member that it needs, and none that it only probes for."""
    asker = sys._getframe(2)
    is_needed = dis.opname[asker.f_code.co_code[asker.f_lasti]].startswith("LOAD_")
    return not name.startswith("__") and (is_needed or is_own(asker))


class StandIns:
    """Of one board file."""

    def __init__(self) -> None:
        self.names: dict[str, None] = {}  # in the order in which they came up
        self.skipped: dict[str, None] = {}  # places in the user's code
        self.reads = 0  # of stand-ins, and of pins
        self.read_lines: dict[str, set[int]] = defaultdict(set)  # by file: those that were running at such a read
        self.inherited: set[str] = set()  # the members that the user's classes ask of `super()`

    def inert(self, name: str) -> "Inert":
        self.names[name] = None
        return Inert(self)

    def hear(self, what: str, is_read: bool = False) -> None:
        """As `Bench.unemulated`. What the library's own drivers do is no concern of the user's."""
        frame: Any = sys._getframe(1)
        while frame.f_globals.get("__name__", "").startswith("wattleft_tools.simulation"):
            frame = frame.f_back
        if is_own(frame):
            self.names[what] = None
            if is_read:
                self.count_read()

    def count_read(self) -> None:
        self.reads += 1
        frame = sys._getframe(1).f_back
        while frame and (is_own(frame) or not frame.f_globals.get("__name__", "").startswith("wattleft.bms")):
            if is_own(frame):
                self.read_lines[frame.f_code.co_filename].add(frame.f_lineno)
            frame = frame.f_back

    def lenient(self, kind: type, name: str, **members: Any) -> type:
        """A subclass, for which each member that it lacks is inert."""

        def missing(_: Any, member: str) -> Inert:
            if not _answers(member) or (name and not is_own(sys._getframe(1))):  # an emulator is whole for the firmware
                raise AttributeError(member)
            return self.inert(f"{name}.{member}") if name else Inert(self)

        meta = type("Lenient", (type(kind),), {"__getattr__": missing} if name else {})
        return meta(kind.__name__, (kind,), {"__getattr__": missing, **members})

    def note(self) -> str | None:
        said = []
        if self.names:
            said.append(
                f"Not emulated, so stand-ins that do nothing and read as 0 took their place: {', '.join(self.names)}."
            )
        if self.skipped:
            said.append(f"Passed over, for want of an answer from real hardware: {', '.join(self.skipped)}.")
        return " ".join(said) or None


class Inert(int):
    """Takes any use and does nothing. It reads as 0, as false and as empty, and all its members are inert."""

    def __new__(cls, stand_ins: StandIns) -> "Inert":
        inert = super().__new__(cls)
        vars(inert)[MARK] = stand_ins
        return inert

    def __getattr__(self, name: str) -> "Inert":
        if not _answers(name):
            raise AttributeError(name)
        return self._another()

    def _another(self, *given: Any, **_: Any) -> "Inert":
        for one in given:
            if isinstance(one, CoroutineType):  # or CPython warns that it never ran
                one.close()
        vars(self)[MARK].count_read()
        return Inert(vars(self)[MARK])

    __call__ = __getitem__ = __setitem__ = __delitem__ = __enter__ = __next__ = _another
    __rtruediv__ = __rfloordiv__ = __rmod__ = _another

    def __exit__(self, *_: Any) -> None:
        pass

    def __iter__(self) -> Iterator[Any]:
        return iter(())

    def __len__(self) -> int:
        return 0

    def __contains__(self, _: Any) -> bool:
        return True  # as a device is, in the scan of its bus

    def __add__(self, other: Any) -> Any:
        return other  # which may be text

    __radd__ = __add__

    def __format__(self, spec: str) -> str:
        return format("" if spec.endswith("s") else 0, spec)

    def __instancecheck__(self, other: Any) -> bool:
        return isinstance(other, Inert)

    def __mro_entries__(self, _: tuple) -> tuple[type]:
        """As a base class."""
        stand_ins = vars(self)[MARK]
        members = {name: self for name in stand_ins.inherited if not name.startswith("__")}
        return (stand_ins.lenient(object, "", __init__=lambda *_, **__: None, **members),)
