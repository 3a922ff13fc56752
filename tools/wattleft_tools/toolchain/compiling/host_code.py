"""Compile LLVM's assembly language for this computer, and load the result. Both need llvmlite."""

import ctypes
import functools
from typing import Any


def obstacle() -> str | None:
    """Why this computer cannot do it, if it cannot."""
    try:
        import llvmlite.binding as llvm

        llvm.check_jit_execution()
    except ImportError:
        return "llvmlite is not installed"
    except OSError as error:
        return f"llvmlite cannot run here ({error})"
    return None


def processor() -> str:
    """All that the compiled code depends on."""
    import llvmlite
    import llvmlite.binding as llvm

    return f"{llvm.get_process_triple()} {llvmlite.__version__}"


def _machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=2, jit=True)


def compiled(assembly: str) -> bytes:
    import llvmlite.binding as llvm

    machine, module = _machine(), llvm.parse_assembly(assembly)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(module, builder)
    return machine.emit_object(module)


@functools.cache  # which also keeps the code in memory
def _engine(code: bytes) -> Any:
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def loaded(code: bytes, name: str, arguments: int) -> Any:
    """A flat function. Each argument is a whole number or an address. Other threads go on while it runs."""
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * arguments)(
        _engine(code).get_function_address(f"flat.{name}")
    )
