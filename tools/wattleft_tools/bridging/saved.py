"""The bridge's state file. By default each `--name` has one, in the user's state folder.

It is one JSON object, replaced whole before each publication: "bridge_format": 1, and "packs", which has a `SavedPack`
under each BMS's name. Bytes are written in hex, and a sensor as a list of the fields of `sensors.Description`.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Literal

from platformdirs import user_state_path
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, ValidationError

from wattleft.links._home_assistant import Device
from wattleft_tools.bridging.sensors import Description
from wattleft_tools.bridging.sign import MOST_VOTES
from wattleft_tools.errors import UserError
from wattleft_tools.files import check_writable, replacing
from wattleft_tools.profile import reason

_FORMAT = 1
_LARGEST_BYTES = 1 << 22
_LONGEST_STEM = 100


class _Checked(BaseModel):
    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex", allow_inf_nan=False)


class SavedPack(_Checked):
    is_awaited: bool = True  # there is no total without it
    series: int = Field(ge=1)
    sensors: list[Description] = []
    read_at_ms: int | None = None  # Unix time of its last reading
    sign: int = Field(default=0, ge=-1, le=1)  # of a charging current; 0 until it is settled
    votes: int = Field(default=0, ge=-MOST_VOTES, le=MOST_VOTES)  # the evidence for that sign
    gauges: dict[Literal["+", "-"], bytes] = {}  # `Gauge.save()`, for each sign that is still possible
    temperature_dc: int = Field(default=250, ge=-400, le=850)  # the last one that was read
    missed_mas: NonNegativeInt = 0  # what the dead band may have hidden, and the gauge has yet to be told of
    charged_nj: NonNegativeInt = 0  # as if the sign were 1, until it is settled
    discharged_nj: NonNegativeInt = 0


class _Saved(_Checked):
    bridge_format: int = _FORMAT
    packs: dict[str, SavedPack]


def usual_path(name: str) -> Path:
    stem = Device(name, 1).identity
    if len(stem) > _LONGEST_STEM:
        stem = stem[:_LONGEST_STEM] + hashlib.sha256(stem.encode()).hexdigest()[:16]
    return user_state_path("wattleft", appauthor=False) / f"{stem}.json"


def load(path: Path) -> dict[str, SavedPack]:
    """A file that cannot be used is refused, so that it is not written over."""
    check_writable(path)
    if not path.is_file() or not path.stat().st_size:
        return {}
    with path.open("rb") as file:
        text = file.read(_LARGEST_BYTES)
    advice = "Name another file with --state, or delete it to start afresh."
    try:
        version = json.loads(text)["bridge_format"]
    except (ValueError, RecursionError, LookupError, TypeError):
        raise UserError(f"{path} is not a bridge's state, or is damaged. {advice}") from None
    if version != _FORMAT:
        raise UserError(f"{path} has format {version!r}; this wattleft reads format {_FORMAT}. Upgrade it.")
    try:
        return _Saved.model_validate_json(text).packs
    except ValidationError as error:
        raise UserError(f"{path} is damaged. {reason(error)}. {advice}") from error


def save(path: Path, packs: dict[str, SavedPack]) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(_Saved(packs=packs).model_dump_json().encode())
        file.flush()
        os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file
