import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.errors import UserError
from wattleft_tools.interface.commands._board import USUAL_NAME, Authority, Mqtt, PackName, Seconds


class _Direction(StrEnum):
    CHARGING = "charging"
    DISCHARGING = "discharging"


def command(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="DIR", help="A folder from `init`, which gives the profile, pack and dead band."),
    ] = None,
    mqtt: Mqtt = None,
    cell: Annotated[str | None, typer.Option(metavar="FILE|NAME", help="A profile, in place of DIR.")] = None,
    name: PackName = None,
    ca: Authority = None,
    series: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Cells in series. Default: those published.")
    ] = None,
    parallel: Annotated[int | None, typer.Option(min=1, metavar="N", help="Cells in parallel behind each BMS.")] = None,
    bms: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="The BMS to gauge. Repeat it for packs in parallel.\n\nUse the name that the bridge prints. "
            "It is needed for an ESPHome node with neither discovery nor a status topic, and, with --series, "
            "for a BMS that gives no cells.",
        ),
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="ROLE=NAME,...",
            help="Name the sensor or topic for current, cells, voltage, temperature or soc.\n\n"
            "All but the cells may be any topic with a bare number, such as a shunt's.",
        ),
    ] = None,
    positive: Annotated[
        _Direction | None,
        typer.Option(
            metavar="charging|discharging", help="What a positive current means. Default: learned from the readings."
        ),
    ] = None,
    dead_band: Annotated[
        float | None, typer.Option(metavar="AMPS", help="The BMS shows smaller currents as 0. Default: 1.")
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(
            min=1,
            metavar="S",
            help="How long a value holds. Default: three of its intervals, and at least 30.\n\n"
            "Raise it if a filter sends only changes.",
        ),
    ] = None,
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: one for each --name, in your state folder.")
    ] = None,
    seconds: Seconds = None,
) -> None:
    """Gauge a BMS that ESPHome or batmon-ha publishes over MQTT, for Home Assistant."""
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
