"""Take a `.mpy` file of version 6 apart, and put it together again. The layout is that of py/persistentcode.c."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from wattleft_tools.toolchain.compiling.mpy_format import Abi, number_bytes

TEXT, BYTES, INTEGER, TUPLE = 5, 6, 7, 10  # kinds of constant; those below these have no content
LOAD_NAME, LOAD_GLOBAL, LOAD_ATTR, LOAD_METHOD, STORE_NAME, STORE_GLOBAL, STORE_ATTR = 17, 18, 19, 20, 22, 23, 24
IMPORT_NAME, IMPORT_FROM = 27, 28
BRANCHES = range(0x40, 0x50)
_WITH_ARGUMENT, _WITH_EXTRA_BYTE = range(0x10, 0x40), (0x20, 0x21, 0x40, 0x60, 0x61)
_NUMBERS_AFTER_CODE = 0, 1, 1, 3  # of bytecode, and of native, viper and assembler functions
_HAS_CHILDREN = 4


class _Reader(io.BytesIO):
    def byte(self) -> int:
        return self.read(1)[0]

    def groups(self) -> list[int]:
        """The seven-bit groups of one number. The eighth bit says that more follow."""
        return [byte & 0x7F, *self.groups()] if (byte := self.byte()) > 0x7F else [byte]

    def number(self) -> int:
        return sum(group << 7 * place for place, group in enumerate(reversed(self.groups())))

    def since(self, start: int) -> bytes:
        return self.getvalue()[start : self.tell()]


def _joined(groups: list[int]) -> bytes:
    return bytes([*(group | 0x80 for group in groups[:-1]), groups[-1]])


class Constant(NamedTuple):
    kind: int
    content: bytes = b""
    items: tuple["Constant", ...] = ()


@dataclass
class Bytecode:
    """One function's, in the order of py/bc.h."""

    signature: list[int]
    names: list[int]  # its own and its parameters', as places in the file's names
    line_table: bytes
    cells: bytes
    code: bytes

    @classmethod
    def parse(cls, data: bytes) -> "Bytecode":
        reader = _Reader(data)
        signature, sizes = reader.groups(), list(enumerate(reader.groups()))
        parameters = (signature[0] & 3) + sum((one & 4) + (one >> 3 & 1) << k for k, one in enumerate(signature[1:]))
        end = reader.tell() + sum(group >> 1 << 6 * k for k, group in sizes)
        names = [reader.number() for _ in range(1 + parameters)]
        line_table, cells = reader.read(end - reader.tell()), reader.read(sum((group & 1) << k for k, group in sizes))
        return cls(signature, names, line_table, cells, reader.read())

    def __bytes__(self) -> bytes:
        about = b"".join(map(number_bytes, self.names)) + self.line_table
        count = max(-(-len(about).bit_length() // 6), len(self.cells).bit_length())
        sizes = [(len(about) >> 6 * k & 0x3F) << 1 | len(self.cells) >> k & 1 for k in range(count)]
        return _joined(self.signature) + _joined(sizes) + about + self.cells + self.code

    def steps(self) -> Iterator[tuple[int, int]]:
        """Each opcode, with its argument; that of a branch is left out."""
        reader = _Reader(self.code)
        while reader.tell() < len(self.code):
            opcode = reader.byte()
            yield opcode, reader.number() if opcode in _WITH_ARGUMENT else 0
            reader.read((opcode in BRANCHES and reader.byte() > 0x7F) + (opcode in _WITH_EXTRA_BYTE))


@dataclass
class Function:
    """Also a module's own statements, or a class's."""

    kind: int
    body: Bytecode | bytes  # the latter is machine code
    trailer: bytes
    children: list["Function"]

    def __bytes__(self) -> bytes:
        body, children = bytes(self.body), b"".join(map(bytes, self.children))
        head = number_bytes(len(body) << 3 | _HAS_CHILDREN * bool(children) | self.kind)
        return head + body + self.trailer + (number_bytes(len(self.children)) + children if children else b"")

    def family(self) -> Iterator["Function"]:
        yield self
        for child in self.children:
            yield from child.family()

    def arguments(self, *opcodes: int) -> list[int]:
        """Of each of its steps that has one of `opcodes`."""
        steps = self.body.steps() if isinstance(self.body, Bytecode) else ()
        return [argument for opcode, argument in steps if opcode in opcodes]


class MpyFile:
    """A name is empty if every MicroPython has it built in, since a file gives such a one only by number."""

    def __init__(self, content: bytes) -> None:
        reader = _Reader(content)
        reader.seek(4)
        if Abi.of_file(content).arch_flags:
            reader.number()
        name_count, constant_count = reader.number(), reader.number()
        self.names = [_name(reader) for _ in range(name_count)]
        self.constants = [_constant(reader) for _ in range(constant_count)]
        self._tables, self.top = reader.since(0), _function(reader)

    def __bytes__(self) -> bytes:
        return self._tables + bytes(self.top)


def _name(reader: _Reader) -> str:
    size = reader.number()
    return "" if size & 1 else reader.read((size >> 1) + 1)[:-1].decode(errors="replace")


def _constant(reader: _Reader) -> Constant:
    kind = reader.byte()
    if kind == TUPLE:
        return Constant(kind, items=tuple(_constant(reader) for _ in range(reader.number())))
    return Constant(kind, reader.read(reader.number() + (kind in (TEXT, BYTES))) if kind >= TEXT else b"")


def _function(reader: _Reader) -> Function:
    head = reader.number()
    kind, body, start = head & 3, reader.read(head >> 3), reader.tell()
    for _ in range(_NUMBERS_AFTER_CODE[kind]):
        reader.number()
    trailer = reader.since(start)
    children = [_function(reader) for _ in range(reader.number() if head & _HAS_CHILDREN else 0)]
    return Function(kind, body if kind else Bytecode.parse(body), trailer, children)
