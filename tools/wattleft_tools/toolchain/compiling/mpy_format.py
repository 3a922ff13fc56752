"""What a `.mpy` file asks of the MicroPython that loads it. The layout is that of py/persistentcode.c."""

from dataclasses import dataclass

VERSION = 6  # that the tools write, and can take apart
# In the order of MicroPython's native architecture numbers; the names are mpy-cross's.
_NAMES = "x86 x64 armv6 armv6m armv7m armv7em armv7emsp armv7emdp xtensa xtensawin rv32imc"
ARCHITECTURES = (None, *_NAMES.split())
_THUMB = range(4, 9)  # each of these ARM cores runs the code of those before it
_HAS_FLAGS = 0x40


def number_bytes(value: int, more: int = 0) -> bytes:
    """Seven bits to a byte, the highest first. The eighth says that more follow."""
    return (number_bytes(value >> 7, 0x80) if value >> 7 else b"") + bytes([value & 0x7F | more])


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
        _, version, features, small_int_bits = code[:4]
        flags = 0
        for byte in code[4:] if features & _HAS_FLAGS else b"":
            flags = flags << 7 | byte & 0x7F
            if byte < 0x80:  # the last of its seven-bit groups
                break
        return cls(version, features & 3, features >> 2 & 15, flags, small_int_bits)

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
