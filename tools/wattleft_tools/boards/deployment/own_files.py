"""The user's own modules on a board. A list there says which a deployment brought, and so may replace or remove.

The list is `wattleft_own.json`: `"format": 1`, and `files`, the paths of their .mpy files on the board. A module is
removed once nothing imports it, and a file of the user's that is in a module's way is kept as `NAME.old`.
"""

from dataclasses import replace
from typing import Literal

from pydantic import BaseModel, ValidationError

from wattleft_tools.boards.building.bundle import Bundle, FileName, is_own
from wattleft_tools.boards.deployment.transfer import holds, read_file, replace_file
from wattleft_tools.errors import UserError
from wattleft_tools.toolchain.runtimes.port import Port

LIST = "wattleft_own.json"


class _List(BaseModel):
    format: Literal[1]
    files: list[FileName]


def with_list(bundle: Bundle) -> Bundle:
    names = sorted(filter(is_own, bundle.files))
    listed = {LIST: _List(format=1, files=names).model_dump_json().encode()} if names else {}
    return replace(bundle, files=bundle.files | listed)


def deployed(board: Port) -> list[str]:
    """With the list itself. One that a power cut has damaged names nothing."""
    if not board.evaluate(f"head({LIST!r})"):
        return [LIST]
    try:
        return [LIST, *_List.model_validate_json(read_file(board, LIST)).files]
    except ValidationError:
        return [LIST]


def in_the_way(bundle: Bundle, board: Port, present: dict[str, int]) -> dict[str, int]:
    """Files that no deployment brought, and that the build's would overwrite, or be hidden by."""
    found: dict[str, int] = {}
    for name in filter(is_own, bundle.files):
        stem = name.removesuffix(".mpy")
        if board.evaluate(f"sizes({stem!r})").keys() - present.keys():
            raise UserError(f"The folder {stem} on {board.name} would hide your module of that name. Rename either.")
        found |= board.evaluate(f"sizes({name!r})") | board.evaluate(f"sizes({stem + '.py'!r})")
    return {name: size for name, size in found.items() if name not in present}


def keep(bundle: Bundle, board: Port, name: str) -> None:
    """Copied, since the old firmware may need it until the new one is there."""
    if not (name in bundle.files and holds(board, name, bundle.files[name])):
        kept = board.evaluate(f"spare_name({name!r})")
        replace_file(board, kept, read_file(board, name))
        print(f"The board's own {name} is kept as {kept}.")
