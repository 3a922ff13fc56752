"""How the reader refuses a file, and its limits of size and memory."""

import re
from collections.abc import Sequence
from pathlib import Path

from wattleft_tools.errors import UserError

MAX_BYTES = 4_000_000_000
MAX_ROWS = 25_000_000
MAX_VALUES = 250_000_000  # rows times columns in use
MOST_LISTED = 25
_RESERVE_BYTES = 100_000_000  # for the block being parsed
VOLTAGE_ONLY_HINT = "A log with no current is for `wattleft replay --voltage-only`."
RATE_HINT = "If it was logged at a steady rate, give that with --columns rate=RATE, in Hz or in s a row."


class FileError(UserError):
    """The rest of a sentence that starts with the file's name, so that no stage needs to know that name."""


class ColumnError(FileError):
    """A whole sentence, which follows the file's name after a colon."""


def counted(count: int, noun: str = "row") -> str:
    """`1 row`, `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(labels: Sequence[str]) -> str:
    shown = ["".join(filter(str.isprintable, label))[:80] for label in labels if label]
    return ", ".join(shown[:MOST_LISTED]) + (", ..." if len(shown) > MOST_LISTED else "")


def too_large(limit: str) -> FileError:
    return FileError(f"is over the limit of {limit}. Split it, or export fewer rows.")


def check_size(size_bytes: int = 0, rows: int = 0, columns: int = 1) -> None:
    if size_bytes > MAX_BYTES:
        raise too_large(f"{MAX_BYTES / 1e9:g} GB, unpacked")
    if rows > MAX_ROWS:
        raise too_large(f"{MAX_ROWS:,} rows")
    if rows * columns > MAX_VALUES:
        raise too_large(f"{MAX_VALUES:,} values")


def check_memory(needed_bytes: int, what: str) -> None:
    """Call before loading `what`: the libraries abort when they run out. A small need is never refused."""
    if needed_bytes > _RESERVE_BYTES // 2 and needed_bytes + _RESERVE_BYTES > (free := _free_bytes()):
        free_gb, needed_gb = max(free, 0) / 1e9, (needed_bytes + _RESERVE_BYTES) / 1e9
        raise too_large(f"the memory that is free ({free_gb:.2f} GB): {what} need about {needed_gb:.2f} GB")


def _free_bytes() -> float:
    """What this process can still take. Infinite where the system does not say, as outside Linux."""
    try:
        said = "".join(Path("/proc", name).read_text() for name in ("meminfo", "self/status", "self/limits"))
    except OSError:
        return float("inf")
    sizes = {name: 1024 * int(size) for name, size in re.findall(r"(\w+):\s+(\d+) kB", said)}
    limits = re.findall(r"Max (address space|data size) +(\d+)", said)
    left = [int(most) - sizes.get("VmData" if what == "data size" else "VmSize", 0) for what, most in limits]
    return min([sizes.get("MemAvailable", float("inf")) + sizes.get("SwapFree", 0), *left])
