"""Bytes to lines, and lines to fields."""

import codecs
import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import polars as pl

from wattleft_tools.recordings.common.refusals import FileError

CHUNK_BYTES = 1 << 22
SPACES = " "  # as a separator, any run of blanks
SEPARATORS = ("\t", ";", ",", "|", SPACES)
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_PADDING = " \t\"'=\xa0"  # ="0:00:01" is how some exports keep a spreadsheet from changing a value
_COLOURS = re.compile(r"\x1b\[[\d;]*m")  # as in a capture of a serial terminal
_WRAPPED = re.compile(r'^"((?:[^"\n]++|"")++)"([,;\t]*) *$', re.M)
# Between blanks, these belong together: a date and its time, a time and its AM or PM, a name and its unit.
_JOINED = r"(\d[./-]\d+[./-]\d+) +(\d+:)|(:\d\d(?:\.\d+)?) ([AaPp][Mm]\b)|(\w) ([(\[])"


class Source(NamedTuple):
    """One table's bytes, which can be read more than once. With each chunk comes the share read so far."""

    chunks: Callable[[], Iterator[tuple[bytes, float]]]
    size_bytes: int
    sheet: str = ""
    header_lines: int | None = None  # of a frame, whose rows are known by their place; None for a file

    def blocks(self, encoding: str) -> Iterator[tuple[str, float]]:
        """Whole lines, many at a time, with the share read. Only the last block can lack its line end."""
        decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        rest = ""
        for chunk, share in self.chunks():
            text = rest + decoder.decode(chunk).replace("\0", "").replace("\ufeff", "").replace("\x1a", "")
            held = "\r" if text.endswith("\r") and share < 1 else ""  # its line feed may be in the next chunk
            if "\r" in text:
                text = text.removesuffix(held).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            cut = len(text) if share >= 1 else text.rfind("\n") + 1
            rest = text[cut:] + held
            if len(rest) >= CHUNK_BYTES // 4:
                raise FileError("is not a table: it has a line of over a million characters.")
            if cut:
                text = _COLOURS.sub("", text[:cut])
                yield _WRAPPED.sub(_unwrapped, text) if '"' in text else text, share


def encodings(start: bytes) -> Iterator[str]:
    """The encodings to try, until one shows a header. Numbers read alike in most of them."""
    even, odd = start[:2000:2].count(0), start[1:2000:2].count(0)
    marked = [encoding for mark, encoding in _MARKS if start.startswith(mark)]
    if marked or abs(even - odd) > len(start[:2000]) / 4:
        yield marked[0] if marked else "utf-16-be" if even > odd else "utf-16-le"
        return
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
        yield "utf-8"
    except UnicodeDecodeError:
        yield from ("utf-8",) if start.startswith(codecs.BOM_UTF8) else ("cp1252", "utf-8", "gb18030")
        from charset_normalizer import from_bytes

        yield from (match.encoding for match in list(from_bytes(start[:100_000]))[:3])


def _unwrapped(line: re.Match[str]) -> str:
    """A spreadsheet that did not know the separator holds each line in one cell, and saves it in quotes."""
    separators = max(map(line[1].count, SEPARATORS[:-1]))
    return line[1].replace('""', '"') if separators > bool(line[2]) else line[0]


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed fields of one line."""
    if separator == SPACES:
        fields = re.sub(_JOINED, r"\1\3\5_\2\4\6", line).split()
    elif '"' in line and len(line) < csv.field_size_limit():
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(separator)
    return [field.strip(_PADDING) for field in fields]


def padded(fields: Sequence[str], width: int) -> list[str]:
    """Exactly `width` fields."""
    return [*fields, *[""] * width][:width]


def filled_width(fields: Sequence[str]) -> int:
    return max((place + 1 for place, field in enumerate(fields) if field), default=0)


def split_block(text: str, separator: str, wanted: Sequence[int]) -> dict[int, pl.Series]:
    """The trimmed fields in the `wanted` places of every line. A blank or missing field is null."""
    text = text if text.endswith("\n") else text + "\n"
    if separator == SPACES:
        lines = pl.Series(text.split("\n")).str.replace_all(_JOINED, "${1}${3}${5}_${2}${4}${6}").str.strip_chars()
        text, separator = lines.str.replace_all(r"\s+", "\t").str.join("\n").item(), "\t"
    places = sorted(set(wanted))
    # A header of our own fixes the width, however ragged the lines are.
    header = separator.join(map(str, range(places[-1] + 1))) + "\n"
    read = partial(pl.read_csv, separator=separator, columns=places, infer_schema=False, truncate_ragged_lines=True)
    frame = None
    if '"' in text:
        within = f'[^"\\n{re.escape(separator)}]+'
        text = re.sub(f'("{within})\\n({within}")', r"\1 \2", text)  # a line break in a remark
        with suppress(pl.exceptions.PolarsError):
            frame = read((header + text).encode(errors="replace"))
    if frame is None or frame.height != text.count("\n"):  # a stray quote must not swallow lines
        frame = read((header + text).encode(errors="replace"), quote_char=None)
    frame = frame.select(pl.all().str.strip_chars(_PADDING).replace("", None))
    return {place: frame[str(place)] for place in places}
