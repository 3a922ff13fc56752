"""Open a file of any kind as tables of delimited text, within the size limits."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from wattleft_tools.errors import UserError, missing_extra
from wattleft_tools.recordings._habits import CLOSED_FORMATS
from wattleft_tools.recordings._memory import check_memory

MAX_BYTES = 4_000_000_000
MAX_ROWS = 25_000_000
MAX_VALUES = 250_000_000  # rows times columns in use
MAX_WORKBOOK_BYTES = 1_000_000_000  # these are held in memory whole
MAX_SHEET_CELLS = 50_000_000
CHUNK_BYTES = 1 << 22
_CHUNK_VALUES = 500_000
_CELL_BYTES = 100  # while a sheet is loaded
_BIOLOGIC_MARK = b"BIO-LOGIC MODULAR FILE"
_PACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError)
# Libraries in Rust report some damage by a panic, which is no `Exception`.
LIBRARY_ERRORS = (Exception, pl.exceptions.PanicException)


class Source(NamedTuple):
    """One table's bytes, which can be read more than once. With each chunk comes the share read so far."""

    chunks: Callable[[], Iterator[tuple[bytes, float]]]
    size_bytes: int
    sheet: str = ""
    header_lines: int | None = None  # of a frame, whose rows are known by their place; None for a file


def too_large(path: Path, limit: str) -> UserError:
    """The error for a file past one of the limits."""
    return UserError(f"{path} is over the limit of {limit}. Split it, or export fewer rows.")


def check_size(path: Path, size_bytes: int = 0, rows: int = 0, columns: int = 1) -> None:
    """Refuse what is past the limits."""
    if size_bytes > MAX_BYTES:
        raise too_large(path, f"{MAX_BYTES / 1e9:g} GB, unpacked")
    if rows > MAX_ROWS:
        raise too_large(path, f"{MAX_ROWS:,} rows")
    if rows * columns > MAX_VALUES:
        raise too_large(path, f"{MAX_VALUES:,} values")


def open_sources(path: Path) -> list[Source]:
    """The tables in `path`, which is known by its first bytes, whatever its name."""
    if not path.exists():
        raise UserError(f"{path} does not exist.")
    if not path.is_file():
        raise UserError(f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}. Name a recording's file.")
    size_bytes = path.stat().st_size
    check_size(path, size_bytes)
    with path.open("rb") as file:
        start = file.read(32)
    for mark, what in CLOSED_FORMATS.items():
        if start.startswith(mark):
            raise UserError(f"{path} is {what}.")
    for mark, opener in _PACKERS.items():
        if start.startswith(mark):
            return [_stream(path, opener, _unpacked_size(path, opener))]
    if start.startswith(b"PAR1"):
        return _through(_parquet, path, "Parquet file")
    if start.startswith(_BIOLOGIC_MARK):
        return _through(_biologic, path, "BioLogic file")
    if path.suffix.lower() in (".nda", ".ndax") and start.startswith((b"NEWARE", b"PK")):
        return _through(_neware, path, "Neware file")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _through(_workbook, path, "workbook")
    return [_stream(path, open, size_bytes)]


def _stream(path: Path, opener: Callable[..., Any], size_bytes: int) -> Source:
    def chunks() -> Iterator[tuple[bytes, float]]:
        with opener(path, "rb") as file:
            # A log that is still being written is read as it stood.
            while (left := size_bytes - file.tell()) > 0 and (chunk := file.read(min(CHUNK_BYTES, left))):
                yield chunk, file.tell() / size_bytes

    return Source(chunks, size_bytes)


def _unpacked_size(path: Path, opener: Callable[..., Any]) -> int:
    """Unpacking is far quicker than parsing, and the size that an archive states cannot be trusted."""
    size_bytes = rows = 0
    try:
        with opener(path, "rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                size_bytes += len(chunk)
                rows += chunk.count(b"\n")
                check_size(path, size_bytes, rows)
                if len(chunk) == CHUNK_BYTES and b"\n" not in chunk and b"\r" not in chunk:
                    raise UserError(f"{path} does not unpack to lines of text. Unpack it and name the table inside.")
    except _DAMAGE as error:
        raise UserError(f"{path} is a damaged or unfinished archive ({error}). Copy it again.") from error
    return size_bytes


def _through(library: Callable[[Path], list[Source]], path: Path, kind: str) -> list[Source]:
    def damaged(error: BaseException) -> UserError:
        cause = str(error).strip().partition("\n")[0][:120] or type(error).__name__
        return UserError(f"{path} is not a readable {kind} ({cause}). Export it again, or as CSV.")

    def guarded(source: Source) -> Iterator[tuple[bytes, float]]:
        try:
            yield from source.chunks()
        except MemoryError:
            raise
        except LIBRARY_ERRORS as error:
            raise damaged(error) from error

    try:
        return [source._replace(chunks=partial(guarded, source)) for source in library(path)]
    except (UserError, MemoryError):
        raise
    except LIBRARY_ERRORS as error:
        raise damaged(error) from error


def as_text(path: Path, frame: pl.LazyFrame, header: bool = True, sheet: str = "") -> Source:
    """Typed tables go the same way as text, so that every habit is handled once."""
    schema = frame.collect_schema()
    rows = frame.select(pl.len()).collect().item()
    check_size(path, rows=rows)
    kept = []
    for index, (name, kind) in enumerate(schema.items()):
        column = pl.nth(index)
        if kind == pl.Duration:
            kept.append((column.dt.total_microseconds() / 1e6).alias(f"{name} (s)"))
        elif kind in (pl.String, pl.Categorical, pl.Enum):
            kept.append(column.cast(pl.String).str.replace_all(r"[\t\r\n]", " "))
        elif kind.is_numeric() or kind.is_temporal():
            kept.append(column)
    step = max(_CHUNK_VALUES // max(len(kept), 1), 1)

    def chunks() -> Iterator[tuple[bytes, float]]:
        for first in range(0, rows, step):
            part = frame.slice(first, step).select(kept).collect()
            text = part.write_csv(separator="\t", quote_style="never", include_header=header and not first)
            yield text.encode(), min((first + step) / rows, 1)

    return Source(chunks, 10 * rows * len(kept), sheet)


def _parquet(path: Path) -> list[Source]:
    return [as_text(path, pl.scan_parquet(path.resolve(), glob=False))]


def _neware(path: Path) -> list[Source]:
    try:
        import fastnda
    except ImportError:
        raise missing_extra("The reader of Neware's nda and ndax files", "neware") from None
    _check_archive(path)
    frame = fastnda.read(path)
    return [as_text(path, frame.lazy())]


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
    return [as_text(path, frame.lazy())]


def _workbook(path: Path) -> list[Source]:
    import fastexcel

    members = _check_archive(path)
    if members and not any(name.startswith("xl/") or name == "content.xml" for name in members):
        raise UserError(f"{path} is a zip archive, not a workbook. Unpack it and name the table inside.")
    book = fastexcel.read_excel(path.read_bytes())
    sources = []
    for name in book.sheet_names:
        try:
            frame = book.load_sheet(name, header_row=None, dtypes="string").to_polars()
        except fastexcel.CalamineError:
            if members and len(book.sheet_names) > sum("worksheets/sheet" in member for member in members):
                continue  # a chart
            raise
        sources.append(as_text(path, frame.lazy(), header=False, sheet=name))
    return sources


def _check_archive(path: Path) -> list[str]:
    """Refuse a file that would not fit in memory. Return its members, if it is a zip archive."""
    limit = f"{MAX_WORKBOOK_BYTES / 1e9:g} GB, unpacked, for workbooks and cyclers' binary files"
    if path.stat().st_size > MAX_WORKBOOK_BYTES:
        raise too_large(path, limit)
    if not zipfile.is_zipfile(path):
        check_memory(path, 5 * path.stat().st_size, "its contents")
        return []
    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        if sum(sizes.values()) > MAX_WORKBOOK_BYTES:
            raise too_large(path, limit)
        sheets = [_sheet_cells(archive, member) for member in sizes if member.startswith("xl/worksheets/")]
    if max(sheets, default=0) > MAX_SHEET_CELLS:
        raise too_large(path, f"{MAX_SHEET_CELLS:,} cells in a sheet, empty ones included")
    pl.read_csv(b"a\n1\n")  # starts the library's threads, whose memory is then no longer counted as free
    others_bytes = sum(size for member, size in sizes.items() if not member.startswith("xl/worksheets/"))
    what = f"its {sum(sheets):,} cells" if sheets else "its contents"
    check_memory(path, _CELL_BYTES * sum(sheets) + 3 * others_bytes, what)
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
