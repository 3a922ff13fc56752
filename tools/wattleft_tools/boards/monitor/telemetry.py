"""The reader of the lines that `wattleft.links.telemetry` and `wattleft.links.range` write."""

import binascii
import re
from collections.abc import Mapping
from types import SimpleNamespace
from typing import NamedTuple

from wattleft_tools.cells import METHODS, RESULTS, Verdict
from wattleft_tools.errors import UserError

_VERSION = 1
_LINE = re.compile(rb"(\$WL(\d+),[^$*]*)\*([0-9A-F]{4})\s*$")
_STATE_LINE = re.compile(rb"(#WS1,[^#:]*):([0-9A-F]{4})\s*$")
_TRIP_LINE = re.compile(rb"(#WR1,[^#:]*):([0-9A-F]{4})\s*$")
_NO_FET_DC = -999
_STATE_FIELDS, _PLAIN_FIELDS = 20, 10


class Sample(NamedTuple):
    """One pass of a board. The fields are the line's, in its order."""

    uptime_s: int
    uptime_ms: int
    state: int
    trips: int
    warnings: int
    balancing: int
    current_ma: int
    temperature_dc: int
    soc_bp: int
    soc_bound_bp: int
    display_bp: int
    energy_usable_mwh: int
    energy_stored_mwh: int
    energy_max_mwh: int
    capacity_mah: int
    soh_capacity_bp: int
    resistance_bp: int
    cycles_centi: int
    time_to_empty_s: int
    time_to_full_s: int
    charge_limit_ma: int
    discharge_limit_ma: int
    cell_mv: tuple[int, ...]

    @property
    def clock_ms(self) -> int:
        return self.uptime_s * 1000 + self.uptime_ms

    @property
    def charge_on(self) -> bool:
        return bool(self.state & 1)

    @property
    def discharge_on(self) -> bool:
        return bool(self.state & 2)

    @property
    def measured(self) -> bool:
        return bool(self.state & 4)

    @property
    def ready(self) -> bool:
        return bool(self.state & 8)

    @property
    def inverter_heard(self) -> bool | None:
        """None where the board sends no CAN frames."""
        return bool(self.state & 32) if self.state & 16 else None


def parse(line: bytes) -> Sample | None:
    """The sample at the end of `line`; None for other text and for a damaged line."""
    found = _LINE.search(line)
    if not found or binascii.crc_hqx(found[1], 0xFFFF) != int(found[3], 16):
        return None
    if int(found[2]) != _VERSION:
        raise UserError(
            f"The board sends telemetry version {int(found[2])}, and this wattleft reads version {_VERSION}. "
            "Upgrade wattleft, or deploy again."
        )
    try:
        values = [int(field) for field in found[1].split(b",")[1:]]
    except ValueError:
        return None
    fixed = len(Sample._fields) - 1
    return Sample._make([*values[:fixed], tuple(values[fixed:])]) if len(values) > fixed else None


class Trip(NamedTuple):
    """What a `Range` link tells. A result that is not known is -1."""

    trip_m: int  # since the boot
    trip_mm: int  # beyond those
    mwh_per_km: int
    sure_mwh_per_km: int
    likely_m: int
    sure_m: int
    source_lost: int


class State(NamedTuple):
    """The state of the BMS, which it tells less often."""

    state: int
    charge_stage: int
    causes: int
    charge_mv: int
    coldest_dc: int
    hottest_dc: int
    fet_dc: int | None
    energy_sure_mwh: int | None = None  # an earlier board sends neither
    doubts: int = 0
    dead_band_ma: int | None = None
    verdict: Verdict | None = None
    cells: Mapping[int, tuple[int, ...]] = {}  # by index, as in `cells.METHODS`. A line has one; a Listener keeps all
    trip: Trip | None = None  # from a line of its own, which a Listener adds


class ToldGauge(SimpleNamespace):
    """Stands in for a board's gauge. What the board has not told is None."""

    def __init__(self, sample: Sample, state: State | None) -> None:
        super().__init__(**sample._asdict(), ready=sample.ready, energy_sure_mwh=sure_mwh(sample, state))
        if state and state.verdict:
            vars(self).update(zip(RESULTS, state.verdict, strict=True))
            for place, name in enumerate(METHODS):
                setattr(self, name, {cell: counts[place] for cell, counts in state.cells.items()}.get)


def sure_mwh(sample: Sample, state: State | None) -> int | None:
    """It comes less often than the usable energy, and must not be left standing above it."""
    if state is None or state.energy_sure_mwh is None or not sample.ready:
        return None
    return min(state.energy_sure_mwh, sample.energy_usable_mwh)


def _fields(pattern: re.Pattern[bytes], line: bytes, most: int) -> list[int]:
    """None at all for other text and for a damaged line. A later board may add fields."""
    found = pattern.search(line)
    if not found or binascii.crc_hqx(found[1], 0xFFFF) != int(found[2], 16):
        return []
    try:
        return [int(field) for field in found[1].split(b",")[1 : 1 + most]]
    except ValueError:
        return []


def parse_trip(line: bytes) -> Trip | None:
    fields = _fields(_TRIP_LINE, line, len(Trip._fields))
    return Trip(*fields) if len(fields) == len(Trip._fields) else None


def parse_state(line: bytes) -> State | None:
    fields = _fields(_STATE_LINE, line, _STATE_FIELDS)
    try:
        state = State(*fields[:_PLAIN_FIELDS])  # type: ignore[arg-type]
        if len(fields) == _STATE_FIELDS:
            worn, replace_mwh, balance_mwh, cell, *counts = fields[_PLAIN_FIELDS:]
            verdict = Verdict(worn - 1, replace_mwh, balance_mwh > 0, balance_mwh)
            state = state._replace(verdict=verdict, cells={cell - 1: tuple(counts)}) if cell else state
        return state._replace(fet_dc=None) if state.fet_dc == _NO_FET_DC else state
    except TypeError:  # too few fields
        return None
