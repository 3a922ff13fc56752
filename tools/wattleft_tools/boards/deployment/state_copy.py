"""A board's saved state, kept on the computer while its drive is at risk.

The file is `boards/ID.json` in wattleft's data folder, and holds a `StateCopy`, with its bytes in hex. The folder is
~/.local/share/wattleft on Linux, ~/Library/Application Support/wattleft on macOS, and %LOCALAPPDATA%/wattleft on
Windows.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import platformdirs
from pydantic import BaseModel, BeforeValidator, PlainSerializer, StringConstraints, ValidationError

from wattleft_tools.errors import UserError
from wattleft_tools.files import replacing

STATE_FILE = r"^wattleft_[\w.-]*\.bin$"
_Hex = Annotated[
    bytes,
    BeforeValidator(lambda value: bytes.fromhex(value) if isinstance(value, str) else value),
    PlainSerializer(lambda value: value.hex()),
]


class StateCopy(BaseModel):
    format: Literal[1]
    board: str  # the ID: its machine.unique_id(), in hex
    records: list[_Hex]  # each undamaged one in its slots
    files: dict[Annotated[str, StringConstraints(pattern=STATE_FILE)], _Hex]  # by name
    had_network: bool  # whether it had network settings


def path_for(board: str) -> Path:
    """Not in the cache, which may be emptied at any time."""
    return Path(platformdirs.user_data_dir("wattleft", appauthor=False), "boards", f"{board}.json")


def load(board: str) -> StateCopy | None:
    path = path_for(board)
    if not path.is_file():
        return None
    way_out = "Move it away to go on without the saved state in it."
    try:
        copy = StateCopy.model_validate_json(path.read_bytes())
    except ValidationError as error:
        for problem in error.errors():
            if problem["loc"] == ("format",) and problem["type"] == "literal_error":
                raise UserError(f"{path} has the unknown format {problem['input']!r}. Upgrade wattleft.") from None
        raise UserError(f"{path} is damaged. {way_out}") from None
    if copy.board != board:
        raise UserError(f"{path} is of another board. {way_out}")
    return copy


def save(copy: StateCopy) -> None:
    """Through to the disk, since the power cut may take the computer too."""
    path = path_for(copy.board)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"Cannot copy the board's saved state to {path.parent}: {error.strerror}.") from error
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(copy.model_dump_json(indent=1).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())
    with suppress(OSError):  # Windows cannot open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
