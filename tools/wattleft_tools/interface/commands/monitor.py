import math
import sys
from typing import Annotated

import typer

from wattleft_tools.errors import UserError
from wattleft_tools.interface.commands._board import USUAL_NAME, Authority, LogFile, Mqtt, PackName, Port, Seconds


def command(
    port: Port = None,
    log: LogFile = None,
    log_max_mb: Annotated[
        float | None,
        typer.Option(
            min=0.1, metavar="MB", help="Delete the oldest rows, to keep OUT.csv and OUT.older.csv within this."
        ),
    ] = None,
    seconds: Seconds = None,
    mqtt: Mqtt = None,
    name: PackName = None,
    ca: Authority = None,
) -> None:
    """Watch, log or publish a running board. It only reads."""
    from wattleft_tools.boards.broker import broker_at, checked_name
    from wattleft_tools.boards.monitor.log import Log
    from wattleft_tools.boards.monitor.publisher import Publisher
    from wattleft_tools.boards.monitor.watch import watch
    from wattleft_tools.boards.ports import choose_port

    if mqtt is None and (name is not None or ca):
        raise UserError("--name and --ca are for --mqtt.")
    if log_max_mb is not None and not (log and math.isfinite(log_max_mb)):
        raise UserError("--log-max-mb takes a number, and is for --log.")
    pack = checked_name(USUAL_NAME if name is None else name)
    publisher = None if mqtt is None else Publisher(broker_at(mqtt, ca), pack)
    if publisher and name is None:
        print(f"Publishing as {pack}. If a board does so too, give --name, or their totals mix.", file=sys.stderr)
    port, rows = choose_port(port), Log(log, log_max_mb) if log else None
    if rows and log_max_mb:
        print(f"{log} and {rows.older} keep up to {log_max_mb:g} MB. Older rows are deleted.", file=sys.stderr)
    watch(port, rows, seconds, publisher)
