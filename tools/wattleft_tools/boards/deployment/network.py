"""What a board needs to publish by itself. It goes straight into the board's flash, and into no file of the host's."""

import base64
import json
from collections.abc import Iterable
from pathlib import PurePosixPath

from wattleft_tools.boards.broker import Broker, secret
from wattleft_tools.errors import UserError

FILE = "wattleft_network.json"
_WIFI_VARIABLE = "WATTLEFT_WIFI_PASSWORD"
_MOST_SSID_BYTES, _KEY_BYTES = 32, range(8, 65)
_MOST_AUTHORITIES = 4  # each takes some KB of a board's RAM


def warn_of_tls(deployed: Iterable[str]) -> None:
    """Where nothing else would open a switch during a handshake, going by the drivers among the board's files."""
    modules = {PurePosixPath(path).stem for path in deployed}
    if "mqtt" in modules and not modules & {"_serial_bms", "bq76952"}:
        print(
            "Each TLS handshake holds this board's protection for a second or more, and its monitor does not trip by "
            "itself. Unless the pack has a protector of its own, use an mqtt:// address, or `wattleft monitor --mqtt`."
        )


def settings_file(broker: Broker, name: str, wifi: str | None) -> bytes:
    authorities = broker.tls.get_ca_certs(binary_form=True) if broker.tls else []
    if broker.tls and not 0 < len(authorities) <= _MOST_AUTHORITIES:
        raise UserError(f"--ca must hold 1 to {_MOST_AUTHORITIES} certificates of authorities, not {len(authorities)}.")
    if wifi is not None and not (wifi.isprintable() and 0 < len(wifi.encode()) <= _MOST_SSID_BYTES):
        raise UserError(f"--wifi must be a network's name, of 1 to {_MOST_SSID_BYTES} bytes.")
    wifi_password = secret(_WIFI_VARIABLE, f"the Wi-Fi password of {wifi}") if wifi else ""
    if wifi_password and len(wifi_password.encode()) not in _KEY_BYTES:
        raise UserError(f"A Wi-Fi password has {_KEY_BYTES[0]} to {_KEY_BYTES[-1]} characters; an open network, none.")
    settings = {
        "format": 1,
        "name": name,
        "host": broker.host,
        "port": broker.port,
        "user": broker.user,
        "password": broker.password,
        "tls": bool(broker.tls),
        "authorities": [base64.b64encode(one).decode() for one in authorities],
        "wifi": wifi or "",
        "wifi_password": wifi_password,
    }
    return json.dumps(settings, ensure_ascii=False).encode()  # MicroPython does not join escaped surrogate pairs
