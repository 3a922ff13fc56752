"""Run the bytes of a native `.mpy` file on an emulated processor, with CPython in MicroPython's place.

It follows MicroPython's source: py/persistentcode.c for the file, py/nativeglue.h for the table of functions,
py/objfun.h and py/bc.h for a function and its module, and py/obj.h for small integers and buffers.
"""

import builtins
import functools
import io
import struct
from array import array
from types import SimpleNamespace

import unicorn
from unicorn import arm_const as arm
from unicorn import riscv_const as riscv

ARCH_NUMBERS = {"armv6m": 4, "armv7m": 5, "armv7emsp": 7, "rv32imc": 11}
_CORES = {4: arm.UC_CPU_ARM_CORTEX_M0, 5: arm.UC_CPU_ARM_CORTEX_M3, 7: arm.UC_CPU_ARM_CORTEX_M4}
_CODE, _STUBS, _RAM, _SIZE = 0x1000_0000, 0x0800_0000, 0x2000_0000, 0x4_0000
_TABLE, _NAMES, _CONSTANTS, _CONTEXT, _FUNCTION, _ARGUMENTS, _OBJECTS = (_RAM + 0x400 * k for k in range(7))
_BUFFERS, _STACK_BYTES = _RAM + 0x4000, 0x800


def _read(mpy):
    """Its architecture, names, constants and the code of its one native function."""
    file = io.BytesIO(mpy)

    def number():
        value = 0
        while (byte := file.read(1)[0]) & 0x80:
            value = value << 7 | byte & 0x7F
        return value << 7 | byte

    mark, version, features, small_int_bits = file.read(4)
    assert (mark, version, features & 3, small_int_bits) == (ord("M"), 6, 3, 31)
    name_count, constant_count = number(), number()
    names = [file.read((number() >> 1) + 1)[:-1].decode() for _ in range(name_count)]
    constants = [file.read(number() + 1)[:-1].decode() if file.read(1)[0] else None for _ in range(constant_count)]
    file.read(number() >> 3)  # the module's bytecode
    assert number() == 1
    head = number()
    code = file.read(head >> 3)
    assert (head & 7, number(), file.read()) == (2, 0, b"")  # viper's kind; no relocation and no data
    return features >> 2, names, constants, code


class Processor:
    """`offset` moves the code from a word's boundary, as freezing may."""

    def __init__(self, mpy, offset=0):
        arch, self._names, constants, code = _read(mpy)
        self._thumb = arch in _CORES
        if self._thumb:
            self.core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
            self.core.ctl_set_cpu_model(_CORES[arch])
            self._given = [arm.UC_ARM_REG_R0 + k for k in range(4)]
            self._stack, self._link, back = arm.UC_ARM_REG_SP, arm.UC_ARM_REG_LR, b"\x70\x47" * 2  # bx lr
        else:
            self.core = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
            self.core.ctl_set_cpu_model(riscv.UC_CPU_RISCV32_SIFIVE_E31)
            self._given = [riscv.UC_RISCV_REG_A0 + k for k in range(4)]
            self._stack, self._link, back = riscv.UC_RISCV_REG_SP, riscv.UC_RISCV_REG_RA, b"\x82\x80" * 2  # ret
        for start, content in ((_CODE, bytes(offset) + code), (_STUBS, back * 100)):
            self.core.mem_map(start, _SIZE, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
            self.core.mem_write(start, content)
        self.core.mem_map(_RAM, _SIZE, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        self.core.mem_map(_RAM + 2 * _SIZE, 0x1000, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        self.start, self._objects = _CODE + offset, [None, False, True, constants[1]]
        self._put(_TABLE, *map(self._box, (None, False, True)), *(_STUBS + 4 * k + self._thumb for k in range(3, 80)))
        self.core.mem_write(_NAMES, struct.pack(f"<{len(self._names)}H", *range(len(self._names))))
        self._put(_CONSTANTS, _TABLE, self._box(constants[1]))
        self._put(_CONTEXT, 0, 0, _NAMES, _CONSTANTS)
        self._put(_FUNCTION, 0, _CONTEXT)
        self.core.hook_add(unicorn.UC_HOOK_CODE, self._serve, begin=_STUBS, end=_STUBS + 4 * 80)
        self.instructions = 0

    def count_instructions(self):
        @functools.cache
        def in_block(address, size):
            """An instruction's first 16 bits tell whether it has 16 more."""
            halves, found = iter(struct.unpack(f"<{size // 2}H", self.core.mem_read(address, size))), 0
            for half in halves:
                found += 1
                if half >= 0xE800 if self._thumb else half & 3 == 3:
                    next(halves)
            return found

        def count(_core, address, size, _data):
            self.instructions += in_block(address, size)

        self.core.hook_add(unicorn.UC_HOOK_BLOCK, count, begin=_CODE, end=_CODE + _SIZE)
        self.core.ctl_flush_tb()

    def _put(self, address, *words):
        self.core.mem_write(address, struct.pack(f"<{len(words)}I", *(word & 0xFFFF_FFFF for word in words)))

    def _box(self, value):
        if type(value) is int and -(1 << 30) <= value < 1 << 30:
            return value << 1 | 1
        at = next((k for k, one in enumerate(self._objects) if one is value), None)
        if at is None:
            at, self._objects = len(self._objects), [*self._objects, value]
        return _OBJECTS + 4 * at

    def _unbox(self, word):
        return word >> 1 if word & 1 else self._objects[word - _OBJECTS >> 2]

    def _serve(self, core, address, *_):
        first, second, third = ((core.reg_read(one) ^ 1 << 31) - (1 << 31) for one in self._given[:3])
        match address - _STUBS >> 2:
            case 4:
                result = self._box({1: bool, 2: int}[second](first))
            case 7:
                result = self._box(getattr(builtins, self._names[first]))
            case 9:
                result = self._box(getattr(self._unbox(first), self._names[second]))
            case 27:  # the call is made after the machine code has stopped, since it may call that again
                count, keywords = second & 255, second >> 8
                words = struct.unpack(f"<{count + 2 * keywords}i", core.mem_read(third, 4 * (count + 2 * keywords)))
                function, given = self._unbox(first), list(map(self._unbox, words))
                named = dict(zip(given[count::2], given[count + 1 :: 2], strict=True))
                result = self._box(_Later(lambda: function(*given[:count], **named)))
            case 34:
                self._raised = self._unbox(first)
                return core.emu_stop()
            case 46:
                result = first // second
            case 65:
                result = self._lend(self._unbox(first), second)
            case other:
                raise AssertionError(f"function {other} of the table")
        core.reg_write(self._given[0], result & 0xFFFF_FFFF)

    def _lend(self, value, answer):
        if not isinstance(value, array | bytes | bytearray):
            return 0
        address = _BUFFERS + sum(len(bytes(one)) + 32 & ~15 for one, _ in self._lent)
        self.core.mem_write(address, bytes(value) + b"\xa5" * 8)
        self._lent.append((value, address))
        code = 1 if isinstance(value, bytearray) else ord(getattr(value, "typecode", "B"))
        self._put(answer, address, len(bytes(value)), code)
        return 1

    def call(self, *given, **named):
        self._objects, self._lent, self._raised = self._objects[:4], [], None
        self._put(_ARGUMENTS, *map(self._box, [*given, *(one for pair in named.items() for one in pair)]))
        if given and type(given[0]) is not int:
            self._put(self._box(given[0]), self._box(type(given[0])))
        for register, value in zip(self._given, (_FUNCTION, len(given), len(named), _ARGUMENTS), strict=True):
            self.core.reg_write(register, value)
        self.core.reg_write(self._stack, _RAM + 2 * _SIZE + _STACK_BYTES)  # below it nothing is mapped
        self.core.reg_write(self._link, _STUBS + 4 * 90 + self._thumb)
        self.core.emu_start(self.start + self._thumb, _STUBS + 4 * 90)
        for value, address in self._lent:
            after = bytes(self.core.mem_read(address, len(bytes(value)) + 8))
            assert after[-8:] == b"\xa5" * 8, "it wrote past a buffer's end"
            if not isinstance(value, bytes):
                memoryview(value).cast("B")[:] = after[:-8]
        if self._raised:
            raise self._raised.run()
        result = self._unbox((self.core.reg_read(self._given[0]) ^ 1 << 31) - (1 << 31))
        return result.run() if isinstance(result, _Later) else result


class _Later:
    def __init__(self, run):
        self.run = run


def load(source, machine_code, offset=0, seldom=""):
    """The names of a translated module, and the processor on which its machine code runs.

    `seldom` is the source of the module that it loads on demand. Here that is never let go.
    """
    processor = Processor(*machine_code.values(), offset)

    def imported(name, *rest):
        if name.endswith("_native"):
            return SimpleNamespace(**{processor._names[5]: lambda *given, **named: processor.call(*given, **named)})
        if name.endswith("_seldom"):
            exec(seldom, aside := {"__builtins__": names["__builtins__"]})
            return SimpleNamespace(**aside)
        stand_ins = {
            "sys": SimpleNamespace(modules={"wattleft._gauge_seldom"}),
            "wattleft.gauge": SimpleNamespace(**names),
        }
        return stand_ins.get(name) or __import__(name, *rest)

    exec(source, names := {"__builtins__": {**vars(builtins), "__import__": imported}})
    return names, processor
