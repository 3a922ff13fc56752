"""The monitor's log: a CSV file that `replay` reads, and that is only ever added to."""

import os
from pathlib import Path

from wattleft_tools.boards.monitor.telemetry import Sample, State, sure_mwh
from wattleft_tools.errors import UserError
from wattleft_tools.files import check_writable

_TITLE = "# wattleft log 1"
_LATER_COLUMNS = ",Sure Energy / Wh,Doubts"  # a log that was begun without them goes on without them
_TAIL_BYTES = 1 << 14  # several rows of the longest pack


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


def _later_fields(sample: Sample, state: State | None) -> str:
    energy_mwh = sure_mwh(sample, state)
    return ",," if state is None or energy_mwh is None else f",{_thousandths(energy_mwh)},{state.doubts}"


class Log:
    """Starts the file at the first sample, or continues an earlier log. Any other file is refused."""

    def __init__(self, path: Path) -> None:
        check_writable(path)
        self.path = path
        self.rows = 0
        self._header: str | None = None
        self._time_ms = 0
        self._unix_s: float | None = None  # of the latest row
        self._clock_ms: int | None = None  # the board's, at the latest row
        self._whole_bytes: int | None = None  # where an earlier log's last whole row ends
        if path.is_file() and path.stat().st_size:
            self._read_earlier()

    def _read_earlier(self) -> None:
        refusal = UserError(f"Cannot add to {self.path}: it is not a version 1 wattleft log. Name another file.")
        with self.path.open("rb") as file:
            if file.readline(_TAIL_BYTES).rstrip() != _TITLE.encode():
                raise refusal
            self._header = file.readline().decode(errors="replace").rstrip()
            start = file.seek(max(file.tell(), file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            tail = file.read()
        whole = tail[: tail.rfind(b"\n") + 1]
        self._whole_bytes = start + len(whole)
        if whole.strip():
            try:
                time_s, self._unix_s = map(float, whole.split()[-1].split(b",")[:2])
                self._time_ms = round(time_s * 1000)
            except (ValueError, OverflowError):
                raise refusal from None

    def _advance(self, clock_ms: int, unix_s: float) -> None:
        if self._clock_ms is not None and clock_ms > self._clock_ms:
            self._time_ms += clock_ms - self._clock_ms
        elif self._unix_s is not None:  # only the host's clock spans a restart of the board, or of the monitor
            self._time_ms += max(1, round((unix_s - self._unix_s) * 1000))
        self._clock_ms, self._unix_s = clock_ms, unix_s

    def add(self, sample: Sample, unix_s: float, state: State | None = None) -> None:
        """Write one row, at once: a monitor that is killed loses nothing."""
        header, later = _header(len(sample.cell_mv)), ""
        if self._header != header:
            header, later = header + _LATER_COLUMNS, _later_fields(sample, state)
        if self._header not in (None, header):
            raise UserError(
                f"Cannot add to {self.path}: it is not a log of {len(sample.cell_mv)} cells in series. "
                "Name another file."
            )
        self._advance(sample.clock_ms, unix_s)
        try:
            with self.path.open("ab") as file:
                if self._whole_bytes is not None:
                    file.truncate(self._whole_bytes)  # half a row would spoil the next one
                    self._whole_bytes = None
                is_new = file.tell() == 0 if file.seekable() else not self.rows  # also after the log was moved away
                opening = f"{_TITLE}\n{header}\n" if is_new else ""
                file.write(f"{opening}{_row(sample, self._time_ms, unix_s)}{later}\n".encode())
        except OSError as error:
            raise UserError(f"Cannot write {self.path}: {error.strerror or error}.") from error
        self._header = header
        self.rows += 1
