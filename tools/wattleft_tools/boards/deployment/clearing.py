"""Clear a board's latch through its REPL."""

import tempfile
from pathlib import Path

from wattleft_tools.errors import UserError
from wattleft_tools.toolchain.runtimes.port import Port
from wattleft_tools.toolchain.runtimes.runtime import ScriptError


def clear_latch(port: str, forget: bool = False) -> str:
    """Returns what was latched, in words. The board restarts either way."""
    with tempfile.TemporaryDirectory() as unused:
        board = Port(port, Path(unused))
        try:
            board.identify()
            board.hold_watchdog()
            board.run("from wattleft.bms.boot import clear_latch")
            causes = board.evaluate("clear_latch(True)" if forget else "clear_latch()")
            board.restart()
            return str(causes)
        except ScriptError as error:
            raise UserError(f"Cannot clear {port}: {error.reason}. Deploy this wattleft to it first.") from error
        finally:
            board.close()
