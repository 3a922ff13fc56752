import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.errors import UserError
from wattleft_tools.interface.commands._board import USUAL_NAME, Authority, Mqtt, PackName


class _Direction(StrEnum):
    CHARGING = "charging"
    DISCHARGING = "discharging"


def command(
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="From `init`; or give --cell.")] = None,
    mqtt: Mqtt = None,
    cell: Annotated[str | None, typer.Option(metavar="FILE|NAME", help="A profile, or a folder from `init`.")] = None,
    name: PackName = None,
    ca: Authority = None,
    series: Annotated[int | None, typer.Option(min=1, help="Cells in series; without it, those that it finds.")] = None,
    parallel: Annotated[int | None, typer.Option(min=1, help="Cells in parallel behind each BMS.")] = None,
    bms: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="The BMS to gauge. Repeat it for packs in parallel.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="ROLE=NAME,...", help="Name a sensor or a topic that it takes wrongly.")
    ] = None,
    positive: Annotated[
        _Direction | None, typer.Option(help="What a positive current is; without it, the readings tell.")
    ] = None,
    dead_band: Annotated[
        float | None, typer.Option(metavar="AMPS", help="Below this the BMS shows no current; without it, 1.")
    ] = None,
    timeout: Annotated[
        float | None, typer.Option(min=1, metavar="SECONDS", help="How long a value holds; without it, by their pace.")
    ] = None,
    state: Annotated[Path | None, typer.Option(metavar="FILE", help="Where to keep the state between runs.")] = None,
    seconds: Annotated[float | None, typer.Option(min=0.1, help="Stop after this long.")] = None,
) -> None:
    """Gauge a BMS that ESPHome or batmon-ha publishes over MQTT, and publish the result to Home Assistant.

    The broker's password is asked for, or read from WATTLEFT_MQTT_PASSWORD.
    """
    from wattleft_tools.boards.broker import broker_at, checked_name
    from wattleft_tools.bridging import saved, service
    from wattleft_tools.bridging.options import checked_options
    from wattleft_tools.bridging.roles import checked_choices
    from wattleft_tools.replaying.dead_band import checked_dead_band

    if mqtt is None:
        raise UserError("Give --mqtt: the broker to which the BMS is published.")
    if math.isnan((timeout or 0) + (seconds or 0)):
        raise UserError("--timeout and --seconds must be numbers.")
    pack, choices = checked_name(USUAL_NAME if name is None else name), checked_choices(columns)
    signs = {one.sign for one in choices.values()} | {{None: 0, "charging": 1, "discharging": -1}[positive]}
    if {1, -1} <= signs:
        raise UserError("--positive and the sign in --columns contradict each other.")
    options = checked_options(
        folder,
        cell,
        series=series,
        parallel=parallel,
        dead_band_a=checked_dead_band(dead_band),
        sign=sum(signs),
        bms=tuple(bms or ()),
        choices=choices,
        timeout_s=timeout,
    )
    service.run(broker_at(mqtt, ca), pack, options, state or saved.usual_path(pack), seconds)
