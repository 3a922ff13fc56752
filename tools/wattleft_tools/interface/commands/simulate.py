import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.errors import UserError
from wattleft_tools.interface.commands._board import Authority, Board, BoardsCell, Folder, LogFile, Mqtt, board_and_cell
from wattleft_tools.interface.commands._reading import Columns

_USUAL = "esp32_bq76952", "panasonic_18650pf"
_USUAL_NAME = "Simulated battery"  # so that its totals never mix with a real pack's
_USUAL_MINUTES = 120


def command(
    folder: Folder = None,
    board: Board = None,
    cell: BoardsCell = None,
    minutes: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="N",
            help=f"Default: {_USUAL_MINUTES}, or one run of --load. A longer time repeats that.\n\n"
            "A load of over two days needs it.",
        ),
    ] = None,
    soc: Annotated[float, typer.Option(min=0, max=100, metavar="PCT", help="The initial state of charge.")] = 60,
    ambient: Annotated[float, typer.Option(min=-40, max=85, metavar="DEGC", help="The air's temperature.")] = 25,
    speed: Annotated[
        float | None,
        typer.Option(min=0.1, metavar="FACTOR", help="A multiple of real time. Default: unlimited, or 1 with --mqtt."),
    ] = None,
    load: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Draw this recording's current from the pack.\n\n"
            "It needs a voltage too, but no temperature, and --soc and --ambient do not come from it.",
        ),
    ] = None,
    scale: Annotated[float | None, typer.Option(metavar="FACTOR", help="Multiplies that current.")] = None,
    columns: Columns = None,
    log: LogFile = None,
    mqtt: Mqtt = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help=f"For --mqtt. Default: {_USUAL_NAME}.")
    ] = None,
    ca: Authority = None,
) -> None:
    """Run a board's firmware on emulated chips and a simulated pack.

    The defaults are esp32_bq76952 and panasonic_18650pf.
    """
    from wattleft_tools.boards.broker import broker_at, checked_name
    from wattleft_tools.boards.monitor.log import Log
    from wattleft_tools.boards.rehearsal import Scenario, simulate
    from wattleft_tools.boards.rehearsal.ride import read_ride
    from wattleft_tools.profile import load_profile
    from wattleft_tools.simulation.host import find_board

    if math.isnan((minutes or 0) + soc + ambient + (speed or 0)):
        raise UserError("--minutes, --soc, --ambient and --speed must be numbers.")
    if mqtt is None and (name is not None or ca):
        raise UserError("--name and --ca are for --mqtt.")
    if load is None and (scale is not None or columns is not None):
        raise UserError("--scale and --columns are for --load.")
    if load and log and log.exists() and load.exists() and log.samefile(load):
        raise UserError(f"--log would add to {load}, which is the load. Name another file.")
    pack = checked_name(_USUAL_NAME if name is None else name)
    published = None if mqtt is None else (broker_at(mqtt, ca), pack)
    board, cell = board_and_cell(folder, board, cell, _USUAL)
    ride = read_ride(load, columns, 1 if scale is None else scale, minutes) if load else None
    if log and log.is_file() and log.stat().st_size:
        print(f"Note: this run is added to what {log} holds. For a log of its own, name another file.", file=sys.stderr)
    minutes = ride.ends_s / 60 if ride else _USUAL_MINUTES if minutes is None else minutes
    scenario = Scenario(minutes, soc, ambient, speed or (1 if published else None), published, ride)
    simulate(find_board(board), load_profile(cell), scenario, Log(log.absolute()) if log else None)
