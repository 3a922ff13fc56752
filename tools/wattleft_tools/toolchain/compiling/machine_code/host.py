"""Run machine code on this computer."""

import ctypes
import functools
from typing import Any

from wattleft_tools.toolchain.compiling.machine_code.assembling import HOST, machine
from wattleft_tools.toolchain.compiling.machine_code.native_file import ERRORS


@functools.cache  # which also keeps the code in memory
def _engine(object_file: bytes) -> Any:
    import llvmlite.binding as binding

    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine(HOST))
    engine.add_object_file(binding.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    return engine


def call(object_file: bytes, *arguments: Any) -> int:
    """Its one entry, with numpy's arrays and whole numbers. A failure raises Python's error, with its place's number."""
    words = [
        word for one in arguments for word in ((one.ctypes.data, one.size) if hasattr(one, "ctypes") else (one, 0))
    ]
    frame = (ctypes.c_int64 * (2 + len(words)))(0, 0, *words)
    enter = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 3)(_engine(object_file).get_function_address("enter"))
    result = enter(ctypes.addressof(frame), 0)  # other threads go on meanwhile
    if frame[0]:
        raise ERRORS[frame[0] - 1](frame[1])
    return result
