"""Whether a board's MicroPython can start a build. The built files are the evidence, so any release's build will do."""

from wattleft_tools.boards.building.bundle import Bundle
from wattleft_tools.boards.deployment.imports import imports
from wattleft_tools.errors import UserError
from wattleft_tools.toolchain.compiling.mpy_format import Abi
from wattleft_tools.toolchain.runtimes.port import Port

_BOARD_FILE = "wattleft_board.mpy"


def check_compatible(bundle: Bundle, board: Port) -> None:
    compiled = {name: code for name, code in bundle.files.items() if name.endswith(".mpy")}
    headers = [Abi.of_file(code) for code in compiled.values()]
    for obstacle in filter(None, map(board.abi.bytecode_obstacle, headers)):
        raise UserError(f"{board.name} {obstacle}")
    for obstacle in filter(None, map(board.abi.native_obstacle, headers)):
        raise UserError(f"{board.name} {obstacle} Check --board and its ARCH, or build with --portable.")

    needs = {(module, "") for module in bundle.needs} | {("machine", "WDT")}
    for name, code in compiled.items():
        needs |= imports(code, "connect" if name == _BOARD_FILE else None)
    brought = {name.partition("/")[0].partition(".")[0] for name in bundle.files}
    built_in = sorted(need for need in needs if need[0].partition(".")[0] not in brought)
    if lacking := board.evaluate(f"lacking({built_in!r})"):
        raise UserError(
            f"The build needs {', '.join(lacking)}, which the MicroPython on {board.name} lacks. "
            "Flash one that has it, or change the board file. A module of your own belongs beside that file."
        )
    if lacking := board.evaluate(f"lacking({[(name, '') for name in bundle.imports]!r})"):
        print(f"Warning: {board.name} lacks {', '.join(lacking)}. Your code fails if it comes to import that.")
