"""The heap that a build takes, from a model of how a 32-bit MicroPython loads its `.mpy` files.

It reads only those files, so any release's build will do. Four figures are fitted, on MicroPython's qemu port.

It counts the MQTT client as set up. It leaves out another estimator's arrays, TLS, and what the user's code allocates.
heap_advice.py lists the heap of each stock image.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from wattleft_tools.boards.building import mpy_file as mpy
from wattleft_tools.boards.building.bundle import is_own
from wattleft_tools.boards.building.mpy_file import Constant, Function, MpyFile
from wattleft_tools.toolchain.compiling.mpy import module_name
from wattleft_tools.toolchain.compiling.mpy_format import VERSION, Abi
from wattleft_tools.toolchain.compiling.setting_aside import SELDOM

_BUFFER_BYTES = 7000  # fitted: the arrays and other data that a boot makes, whatever the pack
_CELL_BYTES = 150  # fitted: and those for each cell in series
_WORKING_BYTES = 5000  # fitted: call frames, and the gaps between what stays
_SAVE_BYTES = 260  # fitted: for each cell, the copies that a save makes
_BUILT_IN_NAMES = 45  # counted: the library's names that an image has in its flash

_BLOCK, _WORD = 16, 4
_CLASS_BYTES = 64
_TABLE_SIZES = 0, 2, 4, 6, 8, 10, 12, 17, 23, 29, 37, 47, 59, 73, 97, 127, 167, 223, 293, 389, 521  # py/map.c
_FIRST_POOL, _POOL_HEAD_BYTES, _POOL_ENTRY_BYTES = 20, 24, 7  # py/qstr.c: each pool of names is twice the last
_STARTED = "wattleft_cell", "wattleft_board", "wattleft.bms.boot", "wattleft.sleeper"  # by main.py


@dataclass(frozen=True)
class Need:
    """In bytes."""

    kept: int  # once the BMS runs, after a garbage collection
    machine_code: int  # the part of that which an ESP32 holds outside its heap
    to_load: int  # the smallest heap in which it starts


def _blocks(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK


def _dictionary(entries: int) -> int:
    return _BLOCK + _blocks(2 * _WORD * next((size for size in _TABLE_SIZES if size >= entries), entries))


def _constant(constant: Constant) -> int:
    if constant.kind == mpy.TUPLE:
        return _blocks(_WORD * (2 + len(constant.items))) + sum(map(_constant, constant.items))
    if constant.kind in (mpy.TEXT, mpy.BYTES):
        return _BLOCK + _blocks(len(constant.content))
    is_small = constant.kind == mpy.INTEGER and abs(int(constant.content)) < 1 << 30
    return _BLOCK * (bool(constant.content) and not is_small)


def _function(function: Function) -> int:
    """Its code and its object. One within it has a record of the same size instead."""
    inner = _blocks(_WORD * len(function.children)) + sum(map(_function, function.children))
    return _blocks(len(bytes(function.body))) + _BLOCK + inner


def _definitions(scope: Function) -> int:
    """What the statements of a module or a class leave. Their own code is freed. A class has one instance."""
    size = _dictionary(len(set(scope.arguments(mpy.STORE_NAME, mpy.STORE_GLOBAL))) + 2)
    for child in scope.children:
        if child.arguments(mpy.STORE_NAME):  # only a class has such steps
            fields = {name for method in child.children for name in method.arguments(mpy.STORE_ATTR)}
            size += _CLASS_BYTES + _definitions(child) + _dictionary(len(fields))
        else:
            size += _function(child)
    return size


def _module(file: MpyFile) -> int:
    tables = _blocks(2 * len(file.names) + _WORD * len(file.constants))
    return _BLOCK + tables + sum(map(_constant, file.constants)) + _definitions(file.top)


def _names(modules: Mapping[str, MpyFile]) -> int:
    """They are shared by all modules, and never freed."""
    names = {name for file in modules.values() for name in file.names} | {f"{name}.mpy" for name in modules}
    count = max(len(names) - _BUILT_IN_NAMES, 0)
    size, pool = sum(len(name) + 1 for name in names) * count // max(len(names), 1), _FIRST_POOL
    while count > 0:
        size, count, pool = size + _blocks(_POOL_HEAD_BYTES + _POOL_ENTRY_BYTES * pool), count - pool, 2 * pool
    return size


def _imported(file: MpyFile, function: Function) -> set[str]:
    """The modules that it may name, with their packages."""
    modules = [file.names[name] for name in function.arguments(mpy.IMPORT_NAME)]
    modules += [f"{one}.{file.names[name]}" for one in modules for name in function.arguments(mpy.IMPORT_FROM)]
    return {one.rsplit(".", depth)[0] for one in modules for depth in range(one.count(".") + 1)}


def _reached(modules: Mapping[str, MpyFile], started: Iterable[str], is_certain: bool) -> dict[str, MpyFile]:
    found, waiting = {}, list(started)
    while waiting:
        if (name := waiting.pop()) in modules and name not in found:
            file = found[name] = modules[name]
            functions: Iterable[Function] = [file.top] if is_certain else file.top.family()
            waiting += [one for function in functions for one in _imported(file, function)]
    return found


def heap_need(files: Mapping[str, bytes], series: int, is_certain: bool = False) -> Need:
    """`is_certain` leaves out what only a function imports, such as the MQTT client: a board may run without that."""
    compiled = {
        module_name(path): MpyFile(code)
        for path, code in files.items()
        if path.endswith(".mpy") and Abi.of_file(code).version == VERSION
    }
    own = [module_name(path) for path in files if is_own(path) and not is_certain]  # however they are imported
    modules = _reached(compiled, (*_STARTED, *own), is_certain)
    passing = {name for name in modules if name.endswith(SELDOM)}
    staying = [file for name, file in modules.items() if name not in passing]
    kept = sum(map(_module, staying)) + _names(modules) + _BUFFER_BYTES + _CELL_BYTES * series
    machine_code = sum(len(bytes(one.body)) for file in staying for one in file.top.family() if one.kind)
    most_passing = max((_module(modules[name]) for name in passing), default=0)
    return Need(kept, machine_code, kept + most_passing + _WORKING_BYTES + _SAVE_BYTES * series)
