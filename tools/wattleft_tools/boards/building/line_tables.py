"""Cut a module's line numbers down to what tells its functions apart. Whole tables cost a board some KB of RAM."""

from collections import Counter

from wattleft_tools.boards.building.mpy_file import Bytecode, MpyFile

_MOST_LINES = 0x7FF  # that one entry can move on by


def _lines(table: bytes) -> list[int]:
    """Each that the table moves on to from line 1. py/bc.h has the two forms of an entry."""
    lines, entries = [1], iter(table)
    for first in entries:
        if step := first >> 5 if first < 0x80 else first << 4 & 0x700 | next(entries):
            lines.append(lines[-1] + step)
    return lines[1:]


def _table(line: int) -> bytes:
    """One that puts all of a function on `line`."""
    steps = [min(left, _MOST_LINES) for left in range(line - 1, 0, -_MOST_LINES)]
    return b"".join((0x8000 | step >> 8 << 12 | step & 0xFF).to_bytes(2, "big") for step in steps)


def without_lines(content: bytes) -> bytes:
    """A traceback then gives the line of a function's `def`, or its only line; or 1, if no other has its name.

    The source must have no line between a `def` and its first statement, as the linker's has not.
    """
    file = MpyFile(content)
    bodies = [one.body for one in file.top.family() if isinstance(one.body, Bytecode)]
    namesakes = Counter(body.names[0] for body in bodies)
    for body in bodies:
        lines = _lines(body.line_table)
        while len(lines) > 1 and (lines[0] - 1) % _MOST_LINES == 0:  # a long way takes several entries
            del lines[0]
        body.line_table = _table(lines[0] - (len(lines) > 1)) if lines and namesakes[body.names[0]] > 1 else b""
    return bytes(file)
