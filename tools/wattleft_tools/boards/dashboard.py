"""The shipped dashboard, for a pack of any name."""

import json
import re
import unicodedata
from pathlib import Path

from wattleft_tools.errors import UserError

SHIPPED = Path(__file__).with_suffix(".yaml")


def _slug(name: str) -> str:
    """How Home Assistant begins the identifiers of that device's entities."""
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    slug = "_".join(re.findall("[a-z0-9]+", re.sub(r"(?<=\d),(?=\d)", "", plain.lower())))
    if not slug or any(letter.isalnum() and not letter.isascii() for letter in plain):
        raise UserError(
            f"Home Assistant spells {name} in its own way. Look at the pack's entities there, and give --name as their "
            "identifiers have it: my_pack for sensor.my_pack_voltage."
        )
    return slug


def dashboard(name: str) -> str:
    text = SHIPPED.read_text(encoding="utf-8").replace("sensor.battery_", f"sensor.{_slug(name)}_")
    return text.replace("title: Battery", f"title: {json.dumps(name, ensure_ascii=False)}")
