"""What a `.mpy` file asks of the MicroPython that loads it. The layout is that of py/persistentcode.c."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

# In the order of MicroPython's native architecture numbers; the names are mpy-cross's.
_NAMES = "x86 x64 armv6 armv6m armv7m armv7em armv7emsp armv7emdp xtensa xtensawin rv32imc"
ARCHITECTURES = (None, *_NAMES.split())
_THUMB = range(4, 9)  # each of these ARM cores runs the code of those before it
_HAS_FLAGS = 0x40

_KNOWN_VERSION = 6  # of the bytecode that `imports` can read
_TUPLE, _FIRST_SIZED_OBJECT, _TERMINATED_OBJECTS = 10, 5, (5, 6)
_LOAD_NAME, _LOAD_GLOBAL, _LOAD_ATTR, _LOAD_METHOD, _IMPORT_NAME, _IMPORT_FROM = 0x11, 0x12, 0x13, 0x14, 0x1B, 0x1C
_WITH_ARGUMENT, _BRANCHES, _WITH_EXTRA_BYTE = range(0x10, 0x40), range(0x40, 0x50), (0x20, 0x21, 0x60, 0x61)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def __bool__(self) -> bool:
        return self._at < len(self._data)

    def take(self, count: int) -> bytes:
        self._at += count
        return self._data[self._at - count : self._at]

    def groups(self) -> Iterator[int]:
        """The seven-bit groups of one number. The eighth bit says that more follow."""
        more = True
        while more:
            more, group = (byte := self.take(1)[0]) > 0x7F, byte & 0x7F
            yield group

    def number(self) -> int:
        return sum(group << 7 * place for place, group in enumerate(reversed(list(self.groups()))))


@dataclass(frozen=True)
class Abi:
    """What a file was compiled for, or what a MicroPython loads."""

    version: int  # 0: loads no .mpy at all
    sub_version: int  # matters only to machine code
    arch_number: int  # 0: bytecode only
    arch_flags: int  # RISC-V extensions
    small_int_bits: int

    @classmethod
    def of_runtime(cls, mpy: int, small_int_bits: int) -> "Abi":
        """`mpy` is `sys.implementation._mpy`."""
        return cls(mpy & 0xFF, mpy >> 8 & 3, mpy >> 10 & 15, mpy >> 16, small_int_bits)

    @classmethod
    def of_file(cls, code: bytes) -> "Abi":
        return _read_header(_Reader(code))

    @property
    def arch(self) -> str | None:
        return dict(enumerate(ARCHITECTURES)).get(self.arch_number)

    def bytecode_obstacle(self, file: "Abi") -> str | None:
        """Why this MicroPython would refuse `file` even as bytecode, and the cure. Its name goes before the text."""
        if not self.version:
            return "has a MicroPython that loads no .mpy files. Flash a stock one."
        if file.version != self.version:
            return (
                f"loads .mpy version {self.version}, and the code is version {file.version}. "
                "Flash the MicroPython release that `mpy-cross --version` names, and compile with that mpy-cross."
            )
        if file.small_int_bits > self.small_int_bits:
            return (
                f"has {self.small_int_bits}-bit small integers, and the code needs {file.small_int_bits} bits. "
                "Flash a stock MicroPython."
            )
        return None

    def native_obstacle(self, file: "Abi") -> str | None:
        """Why it would refuse the machine code in `file`. Bytecode is the cure."""
        if not file.arch_number:
            return None
        smaller_core = self.arch_number in _THUMB and _THUMB.start <= file.arch_number < self.arch_number
        if file.arch_number != self.arch_number and not smaller_core:
            return f"runs {self.arch or 'bytecode only'}, and the code is for {file.arch}."
        if file.sub_version != self.sub_version:
            return (
                f"loads machine code of .mpy version {self.version}.{self.sub_version}, "
                f"and the code is version {file.version}.{file.sub_version}."
            )
        if lacking := file.arch_flags & ~self.arch_flags:
            return f"lacks processor extensions that the code uses (flags {lacking:#x})."
        return None


def _read_header(reader: _Reader) -> Abi:
    _, version, features, small_int_bits = reader.take(4)
    flags = reader.number() if features & _HAS_FLAGS else 0
    return Abi(version, features & 3, features >> 2 & 15, flags, small_int_bits)


def _read_name(reader: _Reader) -> str:
    """Empty for a name that every MicroPython has built in, which a file gives only by number."""
    size = reader.number()
    return "" if size & 1 else reader.take((size >> 1) + 1)[:-1].decode(errors="replace")


def _skip_constant(reader: _Reader) -> None:
    kind = reader.take(1)[0]
    if kind == _TUPLE:
        for _ in range(reader.number()):
            _skip_constant(reader)
    elif kind >= _FIRST_SIZED_OBJECT:
        reader.take(reader.number() + (kind in _TERMINATED_OBJECTS))


def _bodies(reader: _Reader) -> Iterator[_Reader]:
    """The module's bytecode and then each function's, as far as the first that is machine code."""
    while reader:
        head = reader.number()
        if head & 3:
            return
        yield _Reader(reader.take(head >> 3))
        if head & 4:
            reader.number()  # how many functions it holds; they follow


def _certain_steps(body: _Reader, names: list[str]) -> tuple[str, list[tuple[int, str]]]:
    """A function's name, and its (opcode, name) up to the first branch or `try`: what it always does."""
    body.number()  # the signature
    sizes = list(body.groups())  # each has six bits of the source information's size, and one of the closure's
    prelude = _Reader(body.take(sum((group >> 1 << 6 * at) + ((group & 1) << at) for at, group in enumerate(sizes))))
    steps = []
    while body and (opcode := body.take(1)[0]) not in _BRANCHES:
        argument = body.number() if opcode in _WITH_ARGUMENT else 0
        body.take(opcode in _WITH_EXTRA_BYTE)
        steps.append((opcode, names[argument] if _LOAD_NAME <= opcode <= _IMPORT_FROM else ""))
    return names[prelude.number()], steps


def imports(code: bytes, called: str | None = None) -> set[tuple[str, str]]:
    """The (module, attribute or "") that importing `code` and calling its function `called` are certain to need."""
    reader = _Reader(code)
    if _read_header(reader).version != _KNOWN_VERSION:
        return set()
    name_count, constant_count = reader.number(), reader.number()
    names = [_read_name(reader) for _ in range(name_count)]
    for _ in range(constant_count):
        _skip_constant(reader)
    found, module = set(), ""
    for place, body in enumerate(_bodies(reader)):
        function, steps = _certain_steps(body, names)
        if place and function != called:
            continue
        for (before, owner), (opcode, name) in pairwise(steps):
            if opcode == _IMPORT_NAME:
                module = name
                found.add((module, ""))
            elif opcode == _IMPORT_FROM:
                found.add((module, name))
            elif opcode in (_LOAD_ATTR, _LOAD_METHOD) and before in (_LOAD_NAME, _LOAD_GLOBAL) and (owner, "") in found:
                found.add((owner, name))
    return {(module, name) for module, name in found if module}
