"""The monitor's log: a CSV file that `replay` reads, and that loses rows only to a limit that the user set.

Under the line `# wattleft log 1` it has the Battery Data Format's labels, and a column for each cell. An earlier log of
as many cells goes on in the columns that it was begun with. `replay` allows for `Dead Band / A` as the board did, so a
log without that column needs --dead-band. `Distance / m` is blank without a `Range`. `Switches` is 1 for
charge on plus 2 for discharge on, and `Trips` and `Doubts` are the telemetry's bits. With --log-max-mb, NAME.older.csv
is a whole log too, and its time runs on into NAME.csv.
"""

import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from wattleft_tools.boards.monitor.telemetry import Sample, State, sure_mwh
from wattleft_tools.errors import UserError
from wattleft_tools.files import check_writable
from wattleft_tools.kinds import Kind

_TITLE = "# wattleft log 1"
# A log that was begun with fewer goes on so.
_LATER_COLUMNS = ("Sure Energy / Wh", "Doubts", "Dead Band / A", "Distance / m")
_TAIL_BYTES = 1 << 14  # several rows of the longest pack
_MB = 1_000_000


def _header(series: int) -> str:
    cells = ",".join(f"Cell {number} Voltage / V" for number in range(1, series + 1))
    return (
        f"Test Time / s,Unix Time / s,Voltage / V,Current / A,Ambient Temperature / degC,{cells},"
        "SOC / %,Usable Energy / Wh,Charge Limit / A,Discharge Limit / A,Switches,Trips"
    )


def _thousandths(value: int) -> str:
    return f"{value / 1000:.3f}"


def _row(sample: Sample, time_ms: int, unix_s: float) -> str:
    readings = [_thousandths(sum(sample.cell_mv)), _thousandths(sample.current_ma), f"{sample.temperature_dc / 10:.1f}"]
    readings += map(_thousandths, sample.cell_mv)
    estimates = [f"{sample.soc_bp / 100:.2f}", _thousandths(sample.energy_usable_mwh)]
    fields = [_thousandths(time_ms), f"{unix_s:.3f}"]
    fields += readings if sample.measured else [""] * len(readings)
    fields += estimates if sample.ready else [""] * len(estimates)
    fields += [_thousandths(sample.charge_limit_ma), _thousandths(sample.discharge_limit_ma)]
    return ",".join([*fields, str(sample.charge_on + 2 * sample.discharge_on), str(sample.trips)])


def _later_fields(sample: Sample, state: State | None) -> list[str]:
    energy_mwh = sure_mwh(sample, state)
    fields = ["", ""] if state is None or energy_mwh is None else [_thousandths(energy_mwh), str(state.doubts)]
    fields.append("" if state is None or state.dead_band_ma is None else f"{state.dead_band_ma / 1000:g}")
    return [*fields, f"{state.trip.trip_m}.{state.trip.trip_mm:03}" if state and state.trip else ""]


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _sound_end(file: BinaryIO) -> tuple[int, bytes]:
    """Where a log ends without the part of a row that a crash left, and its last lines up to there."""
    file.seek(0)
    file.readline(_TAIL_BYTES)
    commas = file.readline(_TAIL_BYTES).count(b",")
    start = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    tail = file.read().rstrip(b"\0")  # a power cut can leave these
    last = tail.rpartition(b"\n")[2]
    if re.fullmatch(rb"[-\d.,]*", last) and last.count(b",") < commas:
        tail = tail.removesuffix(last)
    return start + len(tail), tail


class NotWritten(UserError):
    """A row is lost, as to a full disk. The log stays sound, and may take the next."""


class Log:
    """Starts the file at the first sample, or continues an earlier log. Any other file is refused.

    At half of `most_mb` the file becomes `older`, in place of the one before, and a new one starts.
    """

    def __init__(self, path: Path, most_mb: float | None = None) -> None:
        self.path = path
        self._file = path if path.parent.exists() else Path(os.path.realpath(path))
        check_writable(path)
        self.rows = 0
        self._header: str | None = None
        self._time_ms = 0
        self._unix_s: float | None = None  # of the latest row
        self._clock_ms: int | None = None  # the board's, at the latest row
        self._ends_soundly = False
        self._most_bytes = math.inf if most_mb is None else most_mb * _MB
        if _size(self._file):
            if not os.access(self._file, os.W_OK):
                raise UserError(f"Cannot add to {path}: it is read-only.")
            self._read_earlier()
        if most_mb is not None:
            self._check_limit()

    @property
    def older(self) -> Path:
        file = self._file.resolve() if self._file.is_symlink() else self._file
        return file.with_stem(f"{file.stem}.older")

    def _check_limit(self) -> None:
        """Rows that were logged with no limit, or a higher one, are not this limit's to delete."""
        if _is_stream(self._file):
            raise UserError(f"{self.path} is no ordinary file, so it cannot be limited. Leave --log-max-mb out.")
        check_writable(self.older, kind=Kind.LOG)
        for file in (self._file, self.older):
            if (size := _size(file)) > self._most_bytes / 2:
                raise UserError(
                    f"{file} already holds {size / _MB:.1f} MB, which this limit would delete. "
                    f"Move it away, or give --log-max-mb {math.ceil(2 * size / _MB)} or more."
                )

    def _read_earlier(self) -> None:
        refusal = UserError(f"Cannot add to {self.path}: it is not a version 1 wattleft log. Name another file.")
        with self._file.open("rb") as file:
            if file.readline(_TAIL_BYTES).rstrip() != _TITLE.encode():
                raise refusal
            header = file.readline().rstrip()
            last = _sound_end(file)[1].rstrip().rpartition(b"\n")[2]
        self._header = header.decode(errors="replace")
        if last != header:
            try:
                time_s, self._unix_s = map(float, last.split(b",")[:2])
                self._time_ms = round(time_s * 1000)
            except (ValueError, OverflowError):
                raise refusal from None

    def _advance(self, clock_ms: int, unix_s: float) -> None:
        if self._clock_ms is not None and clock_ms > self._clock_ms:
            self._time_ms += clock_ms - self._clock_ms
        elif self._unix_s is not None:  # only the host's clock spans a restart of the board, or of the monitor
            self._time_ms += max(1, round((unix_s - self._unix_s) * 1000))
        self._clock_ms, self._unix_s = clock_ms, unix_s

    def columns_for(self, series: int) -> tuple[str, int]:
        """The header, and how many of the later columns it has: an earlier log keeps those that it was begun with."""
        for count in reversed(range(len(_LATER_COLUMNS) + 1)):
            if self._header in (None, header := ",".join([_header(series), *_LATER_COLUMNS[:count]])):
                return header, count
        raise UserError(f"Cannot add to {self.path}: it is not a log of {series} cells in series. Name another file.")

    def add(self, sample: Sample, unix_s: float, state: State | None = None) -> None:
        """Write one row, at once: a monitor that is killed loses nothing."""
        header, count = self.columns_for(len(sample.cell_mv))
        later = "".join(f",{field}" for field in _later_fields(sample, state)[:count])
        self._advance(sample.clock_ms, unix_s)
        try:
            self._append(f"{_TITLE}\n{header}\n", f"{_row(sample, self._time_ms, unix_s)}{later}\n")
        except OSError as error:
            self._ends_soundly = False
            raise NotWritten(f"Cannot write {self.path}: {error.strerror or error}.") from error
        self._header = header
        self.rows += 1

    def _mend_end(self) -> None:
        """Half a row, or one with no line end, would spoil the next."""
        if self._file.is_file():
            with self._file.open("r+b") as file:
                size, tail = _sound_end(file)
                file.seek(file.truncate(size))
                file.write(b"\n" if tail and not tail.endswith(b"\n") else b"")
        self._ends_soundly = True

    def _append(self, opening: str, row: str) -> None:
        if not self.rows:  # not later: a folder that has gone may be a drive that will come back
            self._file.parent.mkdir(parents=True, exist_ok=True)
        if not self._ends_soundly:
            self._mend_end()
        if _size(self._file) + len(row) > self._most_bytes / 2:
            self._file.resolve().replace(self.older)
        size = _size(self._file)
        is_new = not self.rows if _is_stream(self._file) else not size  # also after the log was moved away
        try:
            with self._file.open("ab") as file:
                file.write((opening * is_new + row).encode())
        except OSError:
            with suppress(OSError):
                os.truncate(self._file, size)  # take back the part that fitted
            raise
