"""Run machine code on this computer."""

import ctypes
import functools
from typing import Any

from wattleft_tools.toolchain.compiling.machine_code.assembling import HOST, machine
from wattleft_tools.toolchain.compiling.machine_code.native_file import ERRORS


def processor() -> str:
    """All that the compiled code depends on."""
    import llvmlite.binding as binding

    return f"{binding.get_process_triple()} {binding.llvm_version_info}"


@functools.cache
def loaded(object_file: bytes) -> Any:
    """Its one entry, which takes numpy's arrays and whole numbers. A failure raises, with the number of its place."""
    import llvmlite.binding as binding

    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine(HOST))
    engine.add_object_file(binding.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    enter = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 3)(engine.get_function_address("enter"))

    def call(*arguments: Any, _kept_in_memory: Any = engine) -> int:
        pairs = [(one.ctypes.data, one.size) if hasattr(one, "ctypes") else (one, 0) for one in arguments]
        frame = (ctypes.c_int64 * (2 + 2 * len(pairs)))(0, 0, *(word for pair in pairs for word in pair))
        result = enter(ctypes.addressof(frame), 0)  # other threads go on meanwhile
        if frame[0]:
            raise ERRORS[frame[0] - 1](frame[1])
        return result

    return call
