"""What a `.mpy` file is certain to ask of the MicroPython that runs it."""

from itertools import pairwise, takewhile

from wattleft_tools.boards.building import mpy_file as mpy
from wattleft_tools.boards.building.own_modules import import_steps
from wattleft_tools.toolchain.compiling.mpy_format import VERSION, Abi

_STORES = mpy.STORE_NAME, mpy.STORE_GLOBAL


def imports(code: bytes, called: str | None = None) -> set[tuple[str, str]]:
    """The (module, attribute or "") that importing `code` and calling its function `called` are certain to need."""
    if Abi.of_file(code).version != VERSION:
        return set()
    file, found, bound = mpy.MpyFile(code), set[tuple[str, str]](), set[str]()
    for function in [file.top, *file.top.children]:
        body = function.body
        if not isinstance(body, mpy.Bytecode) or (function is not file.top and file.names[body.names[0]] != called):
            continue
        certain = list(takewhile(lambda step: step[0] not in mpy.BRANCHES, body.steps()))  # a `try` is a branch too
        found.update(import_steps(file, certain))
        # Only a plain `import x` makes the name x a module: `from x import x` is common in drivers.
        bound |= {
            file.names[a]
            for (one, a), (then, b) in pairwise(certain)
            if one == mpy.IMPORT_NAME and a == b and then in _STORES
        }
        for (before, owner), (opcode, name) in pairwise(certain):
            is_member = opcode in (mpy.LOAD_ATTR, mpy.LOAD_METHOD) and before in (mpy.LOAD_NAME, mpy.LOAD_GLOBAL)
            if is_member and file.names[owner] in bound:
                found.add((file.names[owner], file.names[name]))
    return {(module, name) for module, name in found if module and not module.startswith(".")}
