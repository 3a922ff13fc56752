"""Stage 1: open a file of any kind as tables of delimited text, within the size limits.

Text may be packed with gzip, bzip2 or xz. Its encoding, separator and decimal mark are found from the file.
"""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from wattleft_tools.errors import UserError, missing_extra
from wattleft_tools.recordings.common.habits import CLOSED_FORMATS
from wattleft_tools.recordings.common.refusals import FileError, check_memory, check_size, too_large
from wattleft_tools.recordings.decoding.text import CHUNK_BYTES, Source

MAX_WORKBOOK_BYTES = 1_000_000_000  # these are held in memory whole
MAX_SHEET_CELLS = 50_000_000
_CHUNK_VALUES = 500_000
_CELL_BYTES = 100  # while a sheet is loaded
_PACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# Libraries in Rust report some damage by a panic, which is no `Exception`.
LIBRARY_ERRORS = (Exception, pl.exceptions.PanicException)


def open_file(path: Path) -> list[Source]:
    """The tables in `path`, which is known by its first bytes, whatever its name."""
    if not path.exists():
        raise FileError("does not exist.")
    if not path.is_file():
        raise FileError(f"is {'a folder' if path.is_dir() else 'not a regular file'}. Name a recording's file.")
    check_size(size_bytes := path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(32)
    for mark, what in CLOSED_FORMATS.items():
        if start.startswith(mark):
            raise FileError(f"is {what}.")
    neware_marks = (b"NEWARE", b"PK") if path.suffix.lower() in (".nda", ".ndax") else ()
    for kind, marks, library in (
        ("Parquet file", (b"PAR1",), lambda path: [as_text(pl.scan_parquet(path.resolve(), glob=False))]),
        ("BioLogic file", (b"BIO-LOGIC MODULAR FILE",), _biologic),
        ("Neware file", neware_marks, _neware),
        ("workbook", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), _workbook),
    ):
        if start.startswith(marks):
            sources = _guarded(kind, partial(library, path))
            return [source._replace(chunks=partial(_guarded, kind, source.chunks)) for source in sources]
    packer = next((packer for mark, packer in _PACKERS.items() if start.startswith(mark)), None)
    size_bytes = _unpacked_size(path, packer) if packer else size_bytes
    return [Source(partial(_chunks, path, packer or open, size_bytes), size_bytes)]


def pick_sheet(sources: list[Source], wanted: str) -> list[Source]:
    if picked := [source for source in sources if source.sheet.casefold() == wanted.casefold()]:
        return picked
    sheets = ", ".join(source.sheet for source in sources) or "none"
    raise FileError(f"has no sheet '{wanted}' (found: {sheets}). Correct --columns sheet=.")


def _chunks(path: Path, opener: Callable[..., Any], size_bytes: int) -> Iterator[tuple[bytes, float]]:
    """A log that is still being written is read as it stood."""
    with opener(path, "rb") as file:
        while (left := size_bytes - file.tell()) > 0 and (chunk := file.read(min(CHUNK_BYTES, left))):
            yield chunk, file.tell() / size_bytes


def _unpacked_size(path: Path, opener: Callable[..., Any]) -> int:
    """Unpacking is far quicker than parsing, and the size that an archive states cannot be trusted."""
    rows = 0
    try:
        with opener(path, "rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                rows += chunk.count(b"\n")
                check_size(file.tell(), rows)
                if len(chunk) == CHUNK_BYTES and b"\n" not in chunk and b"\r" not in chunk:
                    raise FileError("does not unpack to lines of text. Unpack it and name the table inside.")
            return file.tell()
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise FileError(f"is a damaged or unfinished archive ({error}). Copy it again.") from error


def _guarded(kind: str, produce: Callable[[], Iterable[Any]]) -> Iterator[Any]:
    """A library may meet the damage as it opens the file, or only when the rows are read."""
    try:
        yield from produce()
    except (UserError, MemoryError):
        raise
    except LIBRARY_ERRORS as error:
        cause = str(error).strip().partition("\n")[0][:120] or type(error).__name__
        raise FileError(f"is not a readable {kind} ({cause}). Export it again, or as CSV.") from error


def as_text(frame: pl.LazyFrame, header: str | None = None, sheet: str = "") -> Source:
    """Typed tables go the same way as text, so that every habit is handled once. `header` replaces the frame's."""
    rows = frame.select(pl.len()).collect().item()
    check_size(rows=rows)
    kept = []
    for index, (name, kind) in enumerate(frame.collect_schema().items()):
        if kind == pl.Duration:
            kept.append((pl.nth(index).dt.total_microseconds() / 1e6).alias(f"{name} (s)"))
        elif kind in (pl.String, pl.Categorical, pl.Enum):
            kept.append(pl.nth(index).cast(pl.String).str.replace_all(r"[\t\r\n]", " "))
        elif kind.is_numeric() or kind.is_temporal():
            kept.append(pl.nth(index))
    step = max(_CHUNK_VALUES // max(len(kept), 1), 1)

    def chunks() -> Iterator[tuple[bytes, float]]:
        for first in range(0, rows or bool(header), step):
            part = frame.slice(first, step).select(kept).collect()
            text = part.write_csv(separator="\t", quote_style="never", include_header=header is None and not first)
            text = header + text if header and not first else text
            yield text.encode(errors="replace"), min((first + step) / max(rows, 1), 1)

    return Source(chunks, 10 * rows * len(kept), sheet)


def _neware(path: Path) -> list[Source]:
    try:
        import fastnda
    except ImportError:
        raise missing_extra("The reader of Neware's nda and ndax files", "neware") from None
    _check_archive(path)
    return [as_text(fastnda.read(path).lazy())]


def _biologic(path: Path) -> list[Source]:
    try:
        from galvani.BioLogic import MPRfile
    except ImportError:
        raise missing_extra("The reader of BioLogic's mpr files", "biologic") from None
    _check_archive(path)
    with path.open("rb") as file:
        records = MPRfile(file).data
    frame = pl.DataFrame({name: records[name].copy() for name in records.dtype.names})
    # Cycling techniques store the charge in place of the current; their `control` is only what was asked for.
    moves = {"dq/mA.h": pl.col("dq/mA.h"), "dQ/mA.h": pl.col("dQ/mA.h"), "(Q-Qo)/mA.h": pl.col("(Q-Qo)/mA.h").diff()}
    moved_mah = next((move for name, move in moves.items() if name in frame.columns), None)
    if moved_mah is not None and not {"I/mA", "<I>/mA"} & set(frame.columns):
        steps_s = pl.col("time/s").diff()
        current_ma = pl.when(steps_s > 0).then(3600 * moved_mah / steps_s).fill_null(strategy="backward")
        frame = frame.with_columns(current_ma.alias("I/mA"))
    return [as_text(frame.lazy())]


def _workbook(path: Path) -> Iterator[Source]:
    import fastexcel

    members = _check_archive(path)
    if members and not any(name.startswith("xl/") or name == "content.xml" for name in members):
        raise FileError("is a zip archive, not a workbook. Unpack it and name the table inside.")
    book = fastexcel.read_excel(path.read_bytes())
    for name in book.sheet_names:
        try:
            frame = book.load_sheet(name, header_row=None, dtypes="string").to_polars()
        except fastexcel.CalamineError:
            if members and len(book.sheet_names) > sum("worksheets/sheet" in member for member in members):
                continue  # a chart
            raise
        yield as_text(frame.lazy(), header="", sheet=name)


def _check_archive(path: Path) -> list[str]:
    """Refuse a file that would not fit in memory. Return its members, if it is a zip archive."""
    limit = f"{MAX_WORKBOOK_BYTES / 1e9:g} GB, unpacked, for workbooks and cyclers' binary files"
    if path.stat().st_size > MAX_WORKBOOK_BYTES:
        raise too_large(limit)
    if not zipfile.is_zipfile(path):
        check_memory(5 * path.stat().st_size, "its contents")
        return []
    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        if sum(sizes.values()) > MAX_WORKBOOK_BYTES:
            raise too_large(limit)
        sheets = [_sheet_cells(archive, member) for member in sizes if member.startswith("xl/worksheets/")]
    if max(sheets, default=0) > MAX_SHEET_CELLS:
        raise too_large(f"{MAX_SHEET_CELLS:,} cells in a sheet, empty ones included")
    pl.read_csv(b"a\n1\n")  # starts the library's threads, whose memory is then no longer counted as free
    others_bytes = sum(size for member, size in sizes.items() if not member.startswith("xl/worksheets/"))
    what = f"its {sum(sheets):,} cells" if sheets else "its contents"
    check_memory(_CELL_BYTES * sum(sheets) + 3 * others_bytes, what)
    return list(sizes)


def _sheet_cells(archive: zipfile.ZipFile, member: str) -> int:
    """A sheet is loaded as a full rectangle, so one stray cell in a far corner can cost gigabytes."""
    rows = columns = cells = 0
    with archive.open(member) as file:
        while chunk := file.read(CHUNK_BYTES):
            cells += sum(map(chunk.count, (b"</c>", b":c>")))  # they need not state their places
            rows = max([rows, *map(int, re.findall(rb'row r="(\d{1,9})"', chunk))])
            for letters in set(re.findall(rb'c r="([A-Z]{1,3})\d', chunk)):
                columns = max(columns, sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])))
    return max(rows * columns, cells)
