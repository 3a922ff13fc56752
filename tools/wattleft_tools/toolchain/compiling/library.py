"""The library as a board gets it, for one kind of processor."""

import functools
import sys
from dataclasses import dataclass, field

from wattleft_tools.toolchain.compiling.linking import Linker
from wattleft_tools.toolchain.compiling.machine_code import assembling, native_file
from wattleft_tools.toolchain.compiling.translating.output import Output


@dataclass
class Library:
    """All by path on a board. `places` lead back to the source: from a line, or from the number of a failed check."""

    sources: dict[str, str] = field(default_factory=dict)
    machine_code: dict[str, bytes] = field(default_factory=dict)
    places: dict[str, list[str]] = field(default_factory=dict)
    starts: dict[str, dict[int, str]] = field(default_factory=dict)  # of the functions in machine code


@functools.cache  # so that it is said once
def machine_code_for(arch: str | None) -> str | None:
    """`arch`, if this computer can make machine code for it. Otherwise it says why not."""
    if arch and (why := assembling.obstacle(assembling.TARGETS.get(arch))):
        how = f"which is slower: {why}" if arch in assembling.TARGETS else "as it always is on that processor"
        print(f"Note: for {arch} the library is bytecode, {how}.", file=sys.stderr)
        return None
    return arch


def translated(linker: Linker, arch: str | None, only: str = "", is_frozen: bool = False) -> Library:
    """The modules whose names begin with `only`, with machine code for `arch`. With None, all is bytecode."""
    library, target = Library(), assembling.TARGETS[arch] if arch else None
    if target and is_frozen and "thumb" in target.triple:  # a frozen function is not aligned for constants in its code
        target = target._replace(features="+execute-only")
    for module in (one for one in linker.shipped() if one.startswith(only) or one == "wattleft"):
        path, native = linker.paths[module], f"wattleft._{module.rpartition('.')[2]}_native"
        if stub := linker.stub(module):
            library.sources[path] = stub
            continue
        output = Output(program := linker.program(module, target and target.bits), native)
        for path, text_and_places in linker.sources(module, output.statements).items():
            library.sources[path], library.places[path] = text_and_places
        if arch and target and output.entries:
            path, made = (
                native.replace(".", "/") + ".mpy",
                assembling.object_file(program, output.entries, target, bool(output.shortcut)),
            )
            code, library.starts[path] = native_file.code_of(made)
            library.machine_code[path] = native_file.native_file(native, code, arch, output.entries[0].shared)
            library.places[path] = program.checks
    return library
