from typing import Annotated

import typer

from wattleft_tools.interface.commands._board import Port


def command(
    port: Port = None,
    forget: Annotated[
        bool, typer.Option("--forget", help="Also drop what the gauge has learned, and its doubts.")
    ] = False,
) -> None:
    """Clear a latched BMS once its cause is mended, and restart it. Its switches are open meanwhile."""
    from wattleft_tools.boards.deployment.clearing import clear_latch
    from wattleft_tools.boards.ports import choose_port

    port = choose_port(port)
    causes = clear_latch(port, forget)
    print(f"Cleared on {port}: {causes}. What is still wrong will latch again." if causes else "Nothing was latched.")
    if forget:
        print("The gauge starts afresh.")
