from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.commands._board import Port, Portable
from wattleft_tools.errors import UserError


def command(
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="From `build`; or give the next two.")] = None,
    board: Annotated[str | None, typer.Option(metavar="NAME|FILE", help="Build for this board...")] = None,
    cell: Annotated[str | None, typer.Option(metavar="FILE|NAME", help="...and this cell.")] = None,
    portable: Portable = False,
    port: Port = None,
) -> None:
    """Put the BMS on a board, and restart it. Its switches are open meanwhile; its saved state stays."""
    from wattleft_tools.deployment import bundle
    from wattleft_tools.deployment.building import build
    from wattleft_tools.deployment.deploying import deploy
    from wattleft_tools.deployment.ports import choose_port

    if folder and not (board or cell or portable):
        built = bundle.load(folder)
    elif board and cell and not folder:
        built = build(board, cell, portable)
    else:
        raise UserError("Give either a folder from `wattleft build`, or --board and --cell.")
    port = choose_port(port)
    print(*built.summary or ["An earlier wattleft made this build. Build again to see its limits."], sep="\n")
    copied = deploy(built, port)
    print(f"Deployed {built} to {port}: {copied} files changed, all verified. Watch it with: wattleft monitor")
