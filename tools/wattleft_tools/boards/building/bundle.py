"""Built firmware, in memory and as a folder. The folder's `build.json` is an `_Index`, as JSON."""

import hashlib
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, PositiveInt, StringConstraints, ValidationError

from wattleft_tools.boards.building import source_map
from wattleft_tools.boards.building.source_map import SourceMap
from wattleft_tools.errors import UserError
from wattleft_tools.files import check_writable, write_all
from wattleft_tools.kinds import Kind
from wattleft_tools.toolchain.compiling.mpy_format import Abi

MAIN = "main.py"
_INDEX = "build.json"
_FIRMWARE = ("wattleft", "wattleft_board", "wattleft_cell")

FileName = Annotated[str, StringConstraints(pattern=r"^(\w+/)*\w+\.m?py$")]


class _Index(BaseModel):
    format: Literal[1]
    wattleft: str  # the version that built it; the other fields are a Bundle's
    board: str
    cell: str
    arch: str | None
    needs: list[Annotated[str, StringConstraints(pattern=r"^\w+$")]]
    sha256: dict[FileName, str]  # of each file, in hex
    # An earlier build may lack the rest.
    summary: list[Annotated[str, StringConstraints(pattern=r"^[ -~]*$")]] = []
    series: PositiveInt = 1
    imports: list[Annotated[str, StringConstraints(pattern=r"^[\w.]+$")]] = []


def is_own(name: str) -> bool:
    """Whether this file of a build is a module from beside the board file."""
    return name.endswith(".mpy") and name.removesuffix(".mpy").partition("/")[0] not in _FIRMWARE


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@dataclass(frozen=True)
class Bundle:
    board: str
    cell: str
    arch: str | None  # None: portable bytecode
    needs: list[str]  # modules that the board's MicroPython must have built in
    files: dict[str, bytes]  # by path on the board
    summary: tuple[str, ...] = ()  # the pack, its limits and its trip levels, as lines
    series: int = 1  # the least, where an earlier build does not say
    source_map: SourceMap | None = field(default=None, compare=False)  # of a build that was just made
    imports: list[str] = field(default_factory=list)  # of the user's code, that the build does not bring

    @property
    def has_machine_code(self) -> bool:
        """In its library. A board file's own viper functions do not count."""
        library = (code for name, code in self.files.items() if name.startswith("wattleft/") and name.endswith(".mpy"))
        return any(Abi.of_file(code).arch for code in library)

    def __str__(self) -> str:
        size_kb = sum(map(len, self.files.values())) / 1024
        code = self.arch if self.has_machine_code else f"bytecode for {self.arch}" if self.arch else "portable bytecode"
        return f"{self.board} with {self.cell} ({code}, {len(self.files)} files, {size_kb:.0f} KB)"


def is_build(folder: Path) -> bool:
    return (folder / _INDEX).is_file()


def _read_index(folder: Path) -> _Index:
    path = folder / _INDEX
    try:
        return _Index.model_validate_json(path.read_bytes())
    except ValidationError as error:
        if any(problem["loc"] == ("format",) and problem["type"] == "literal_error" for problem in error.errors()):
            raise UserError(f"{path} is of a format that this wattleft does not know. Upgrade wattleft.") from None
        raise UserError(f"{path} is not as wattleft build wrote it. Build into another folder.") from None


def check_replaceable(folder: Path, names: Iterable[str], earlier: Collection[str]) -> None:
    """Refuse to write over a file of the user's. Code that the folder's index lists may be damaged, and is replaced."""
    source_map.check_replaceable(folder)
    for name in names:
        if (folder / name).exists() and (name == MAIN or name not in earlier):
            check_writable(folder / name, kind=Kind.MAIN if name == MAIN else Kind.COMPILED)


def save(bundle: Bundle, folder: Path) -> None:
    """Write a new or empty folder, or replace the build in it. Files that no build wrote are left alone."""
    earlier = _read_index(folder).sha256 if is_build(folder) else {}
    if folder.exists() and not earlier and (not folder.is_dir() or any(folder.iterdir())):
        raise UserError(f"Cannot build into {folder}: it exists, and is neither an empty folder nor an earlier build.")
    check_replaceable(folder, bundle.files, earlier)
    folder.mkdir(parents=True, exist_ok=True)
    for name in earlier.keys() - bundle.files.keys() | {source_map.FILE}:
        (folder / name).unlink(missing_ok=True)
        for parent in Path(name).parents[:-1]:  # on a board, even an empty folder hides a module of its name
            with suppress(OSError):
                (folder / parent).rmdir()
    # The index goes first: a build that is cut short then fails its checksums, and can be built over.
    index = _Index(
        format=1,
        wattleft=version("wattleft"),
        board=bundle.board,
        cell=bundle.cell,
        arch=bundle.arch,
        needs=bundle.needs,
        summary=[re.sub("[^ -~]", "?", line) for line in bundle.summary],  # a note may name any file
        series=bundle.series,
        imports=bundle.imports,
        sha256={name: digest(content) for name, content in bundle.files.items()},
    )
    write_all(folder, {_INDEX: index.model_dump_json(indent=1).encode() + b"\n", **bundle.files})
    if bundle.source_map:
        write_all(folder, {source_map.FILE: bytes(bundle.source_map)})


def load(folder: Path) -> Bundle:
    """The build in `folder`, if it is whole."""
    if not is_build(folder):
        raise UserError(f"{folder} is not a build: it has no {_INDEX}. Make one with wattleft build.")
    index = _read_index(folder)
    files = {name: (folder / name).read_bytes() for name in index.sha256 if (folder / name).is_file()}
    for name in (MAIN, *index.sha256):
        if name not in files or digest(files[name]) != index.sha256[name]:
            raise UserError(f"{folder / name} is missing, or has changed since the build. Run wattleft build again.")
    summary = tuple(index.summary)
    return Bundle(index.board, index.cell, index.arch, index.needs, files, summary, index.series, None, index.imports)
