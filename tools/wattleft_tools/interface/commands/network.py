from typing import Annotated

import typer

from wattleft_tools.errors import UserError
from wattleft_tools.interface.commands._board import USUAL_NAME, Authority, Mqtt, PackName, Port


def command(
    mqtt: Mqtt = None,
    wifi: Annotated[
        str | None,
        typer.Option(metavar="SSID", help="The 2.4 GHz network to join, unless boot.py connects."),
    ] = None,
    name: PackName = None,
    ca: Authority = None,
    port: Port = None,
    forget: Annotated[bool, typer.Option("--forget", help="Remove these settings, and the passwords.")] = False,
) -> None:
    """Tell a board its Wi-Fi and its MQTT broker, and restart it.

    The Wi-Fi password is asked for, or read from WATTLEFT_WIFI_PASSWORD. TLS needs --ca.
    """
    from wattleft_tools.boards.broker import broker_at, checked_name
    from wattleft_tools.boards.deployment.deploying import put_beside
    from wattleft_tools.boards.deployment.network import FILE, settings_file, warn_of_tls
    from wattleft_tools.boards.ports import choose_port

    if forget and (mqtt, wifi, name, ca) == (None,) * 4:
        put_beside(port := choose_port(port), FILE, None)
        print(f"The board on {port} has no network settings now.")
        return
    if forget or mqtt is None:
        raise UserError("Give either --mqtt, with --wifi for an ESP32; or --forget alone.")
    if mqtt.lower().startswith("mqtts:") and not ca:
        raise UserError("A board knows no certificate authority. Give --ca, the one that signed the broker's.")
    name, port = checked_name(USUAL_NAME if name is None else name), choose_port(port)
    broker = broker_at(mqtt, ca)
    present = put_beside(port, FILE, settings_file(broker, name, wifi))
    print(f"The board on {port} will publish {name} to {broker}. Watch it connect with: wattleft monitor")
    if broker.tls:
        warn_of_tls(present)
    if not any("/links/mqtt." in path for path in present):
        print("First deploy a board file that has Mqtt() among its links, as `wattleft init --home-assistant` writes.")
