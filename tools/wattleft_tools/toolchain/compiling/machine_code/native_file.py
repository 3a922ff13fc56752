"""Wrap an object file's code as a `.mpy` module with one function. The layout is that of py/persistentcode.c."""

import struct

from wattleft_tools.errors import UserError
from wattleft_tools.toolchain.compiling.machine_code.relaxing import relaxed
from wattleft_tools.toolchain.compiling.mpy_format import ARCHITECTURES, VERSION, number_bytes
from wattleft_tools.toolchain.compiling.translating import output

_SUB_VERSION, _SMALL_INT_BITS = 3, 31
_RISC_V = 243  # as ELF numbers machines
ERRORS = (ZeroDivisionError, IndexError, ValueError, TypeError)
_FUNCTION_TABLE, _TEXT, _VIPER, _HAS_CHILD = b"\0", b"\5", 2, 4
# A prelude for a stack of one, with one byte for its name. Then: make the child a function, store it as the
# fifth name, and return None.
_MODULE = bytes([0x00, 0x02, 0, 0x32, 0, 0x16, 5, 0x51, 0x63])


def code_of(object_file: bytes) -> tuple[bytes, dict[int, str]]:
    """The code in an ELF file, and where each of its functions starts."""
    import llvmlite.binding as binding

    sections = binding.ObjectFileRef.from_data(object_file).sections()
    found = {(one.name() or b"").decode(): one.data() for one in sections if one.size()}
    is_wide = object_file[4] == 2
    symbols = struct.iter_unpack("<IBxxxQ8x" if is_wide else "<II4xB3x", found[".symtab"])
    starts = {
        at & ~(not is_wide): found[".strtab"][name:].partition(b"\0")[0].decode()  # a Thumb address is odd
        for name, kind, at in ((one[0], one[2 - is_wide], one[1 + is_wide]) for one in symbols)
        if kind & 15 == 2
    }
    outside = [name for name in found if name.startswith((".rel.text", ".rela.text", ".data", ".rodata", ".srodata"))]
    if outside or starts.get(0) != "run":  # a frozen module has no relocations, and starts at its first byte
        raise UserError(
            f"LLVM {binding.llvm_version_info[0]} made machine code that cannot stand alone: it needs "
            f"{', '.join(outside) or 'another order'}. Please report it, and meanwhile build with --portable."
        )
    code, moved = relaxed(found[".text"]) if object_file[18] == _RISC_V else (found[".text"], {})
    return code, {moved.get(at, at): name for at, name in sorted(starts.items())}


def native_file(module: str, code: bytes, arch: str, shared: list[str]) -> bytes:
    """runtime.py knows the order of its names and constants. Freezing takes its path from the first name."""
    path = module.replace(".", "/") + ".py"
    names = [
        one.encode() for one in (path, *(error.__name__ for error in ERRORS), output.RUN, output.LONG_WAY, *shared)
    ]
    head = bytes([ord("M"), VERSION, ARCHITECTURES.index(arch) << 2 | _SUB_VERSION, _SMALL_INT_BITS, len(names), 2])
    tables = b"".join(number_bytes(len(one) << 1) + one + b"\0" for one in names) + _FUNCTION_TABLE
    tables += _TEXT + number_bytes(len(module)) + module.encode() + b"\0"
    child = number_bytes(len(code) << 3 | _VIPER) + code + number_bytes(0)
    return head + tables + number_bytes(len(_MODULE) << 3 | _HAS_CHILD) + _MODULE + number_bytes(1) + child
