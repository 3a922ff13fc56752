"""What a `.mpy` file is certain to ask of the MicroPython that runs it."""

from itertools import pairwise, takewhile

from wattleft_tools.boards.building import mpy_file as mpy
from wattleft_tools.toolchain.compiling.mpy_format import VERSION, Abi


def imports(code: bytes, called: str | None = None) -> set[tuple[str, str]]:
    """The (module, attribute or "") that importing `code` and calling its function `called` are certain to need."""
    if Abi.of_file(code).version != VERSION:
        return set()
    file, found, module = mpy.MpyFile(code), set[tuple[str, str]](), ""
    for function in [file.top, *file.top.children]:
        body = function.body
        if not isinstance(body, mpy.Bytecode) or (function is not file.top and file.names[body.names[0]] != called):
            continue
        certain = takewhile(lambda step: step[0] not in mpy.BRANCHES, body.steps())  # a `try` is a branch too
        for (before, owner), (opcode, name) in pairwise(certain):
            if opcode == mpy.IMPORT_NAME:
                module = file.names[name]
                found.add((module, ""))
            elif opcode == mpy.IMPORT_FROM:
                found.add((module, file.names[name]))
            elif (
                opcode in (mpy.LOAD_ATTR, mpy.LOAD_METHOD)
                and before in (mpy.LOAD_NAME, mpy.LOAD_GLOBAL)
                and (file.names[owner], "") in found
            ):
                found.add((file.names[owner], file.names[name]))
    return {(module, name) for module, name in found if module}
