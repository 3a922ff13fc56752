"""What a caller sees of the voltage-only gauge. It has only those of `Gauge`'s results that a voltage can tell."""

import struct
from array import array
from binascii import crc32

from wattleft._shim import TYPE_CHECKING, Anything, const, shortcut
from wattleft.gauge._fixed import clamp, coarse, ratio, times
from wattleft.gauge._record import BLANK, WRITING, reading, record_of
from wattleft.gauge._units import MV, ONE, WHOLE, Energy
from wattleft.gauge.checks._doubts import DOUBT_CHEMISTRY
from wattleft.gauge.checks._readings import as_whole, check_pack, check_whole, copy_voltages
from wattleft.gauge.voltage_only import _table as table
from wattleft.gauge.voltage_only._outlook import ALL_ENERGY
from wattleft.gauge.voltage_only._stages import Stages
from wattleft.gauge.voltage_only._tracker import FASTEST_C

if TYPE_CHECKING:
    from collections.abc import Sequence

_STATE_MAGIC = b"WLVS"
_STATE_VERSION = const(1)
_STATE_HEAD = "<4sHHII"  # magic, version, series, parallel, the cell's checksum
_STATE_START = const(16)
_STATE_END = const(_STATE_START + 67)  # a CRC-32 follows


def _in_bp(soc: int) -> int:
    return (clamp(soc, 0, WHOLE) * 10_000 + WHOLE // 2) // WHOLE


def _in_mwh(stages: Stages, energy: Energy) -> int:
    return times(2 * stages.model.energy_mwh, max(energy, 0) * (ONE // ALL_ENERGY // 2))


def _is_doubted(stages: Stages) -> bool:
    return stages.model.highest > stages.model.v_max + table.WRONG_CELL + stages.bound.sensor_error


def _usable(stages: Stages) -> Energy:
    return stages.outlook.energy(stages.tracker.soc, stages.outlook.cutoff)


class VoltageGauge:
    """Made by `Gauge(cell, voltage_only=True)`. In a pack it follows the lowest cell.

    Its calls and results mean what `Gauge`'s do. Those that are not defined here raise AttributeError.
    """

    def __init__(self, cell: Anything, series: int = 1, parallel: int = 1, soc_bp: "int | None" = None) -> None:
        check_pack(cell, series, parallel, soc_bp)
        self._identity, self._cell_mv = (series, parallel, cell.CHECKSUM), array("i", bytes(4 * series))
        self._stages = Stages(cell, series, parallel, -1 if soc_bp is None else soc_bp * WHOLE // 10_000)

    @shortcut(Stages.step)
    def step(self, cell_mv: "Sequence[int]", current_ma: Anything, temperature_dc: int, dt_ms: int) -> int:
        """Take in the readings at the end of `dt_ms`, which may be a whole sleep. The current is ignored.

        An impossible temperature is flagged, and the last good one serves.
        """
        copy_voltages(cell_mv, self._cell_mv)
        return self._stages.step(self._cell_mv, 0, as_whole("temperature_dc", temperature_dc), as_whole("dt_ms", dt_ms))

    def set_voltage_error(self, error_mv: int) -> None:
        """Say how far a cell's reading may be off, if not 20 mV. The bound allows for it. It is not saved."""
        check_whole("error_mv", error_mv, 0, 500)
        self._stages.bound.state_sensor_error(error_mv * MV)

    def expect_load(self, mean_ma: "int | None", peak_ma: "int | None" = None) -> None:
        """As `Gauge.expect_load`, up to 16C. It is not saved."""
        most_ma, mean, peak = FASTEST_C * self._stages.model.capacity_mah, 0, 0
        if mean_ma is not None:
            check_whole("mean_ma", mean_ma, 1, most_ma)
            check_whole("peak_ma", mean_ma if peak_ma is None else peak_ma, mean_ma, most_ma)
            mean, peak = ratio(mean_ma, most_ma), ratio(peak_ma or mean_ma, most_ma)
        self._stages.usage.state(mean, peak)
        self._stages.outlook.predict()

    def forget(self) -> None:
        """For another cell: the next step finds the SOC anew."""
        self._stages.keep(record_of(0, BLANK))
        self._stages.set_past(False)

    def save(self) -> bytes:
        if not self._stages.has_past:
            raise ValueError("There is nothing to save before the first good step.")
        record = record_of(_STATE_END + 4, WRITING, _STATE_START)
        struct.pack_into(_STATE_HEAD, record, 0, _STATE_MAGIC, _STATE_VERSION, *self._identity)
        self._stages.keep(record)
        struct.pack_into("<I", record, _STATE_END, crc32(record[:_STATE_END]))
        return bytes(record[:-3])

    def restore(self, data: bytes, recent: bool = True) -> None:
        """Go on from `save`, before the first step. Unless it is `recent`, nothing in it is of use.

        Raises ValueError, and changes nothing, if `data` is damaged or from another profile or pack.
        """
        if self.ready:
            raise ValueError("restore must come before the first step.")
        is_whole = len(data) >= _STATE_START + 4 and struct.unpack("<I", data[-4:])[0] == crc32(data[:-4])
        if not is_whole or data[:4] != _STATE_MAGIC:
            raise ValueError("The saved state is damaged, or is not a voltage-only gauge's.")
        head = struct.unpack_from(_STATE_HEAD, data)
        if head[1] != _STATE_VERSION or len(data) != _STATE_END + 4:
            raise ValueError("The saved state has version %d, and this firmware reads %d." % (head[1], _STATE_VERSION))
        if head[2:] != self._identity:
            raise ValueError("The saved state is from another cell profile or pack.")
        if recent:
            self._stages.keep(reading(data[_STATE_START:_STATE_END]))
            self._stages.set_past(True)

    @property
    def ready(self) -> bool:
        return self._stages.is_ready != 0

    @property
    def faults(self) -> int:
        return self._stages.faults

    @property
    def doubts(self) -> int:
        """Only DOUBT_CHEMISTRY, while the voltage is far over the profile's charge voltage."""
        return DOUBT_CHEMISTRY if _is_doubted(self._stages) else 0

    @property
    def soc_bp(self) -> int:
        return _in_bp(self._stages.tracker.soc)

    @property
    def soc_bound_bp(self) -> int:
        stages = self._stages
        return 10_000 if _is_doubted(stages) else _in_bp(max(stages.bound.above(), stages.bound.below()))

    @property
    def display_bp(self) -> int:
        """0 only at the cut-off voltage. It rises under a charger, or when it is 5 points too low."""
        return _in_bp(coarse(self._stages.shown.share))

    @property
    def soe_bp(self) -> int:
        outlook = self._stages.outlook
        return _in_bp(coarse(ratio(_usable(self._stages), outlook.energy(WHOLE, outlook.cutoff) + 1)))

    @property
    def energy_max_mwh(self) -> int:
        return _in_mwh(self._stages, self._stages.outlook.energy(WHOLE, self._stages.outlook.cutoff))

    @property
    def energy_stored_mwh(self) -> int:
        tables = self._stages.model.tables
        return _in_mwh(self._stages, tables.ocv_integral(min(self._stages.tracker.soc, WHOLE)) - tables.ocv_integral(0))

    @property
    def energy_usable_mwh(self) -> int:
        return _in_mwh(self._stages, _usable(self._stages))

    @property
    def energy_sure_mwh(self) -> int:
        """From the lowest SOC that the bound allows, under the heaviest peak."""
        stages = self._stages
        lowest = stages.tracker.soc - stages.bound.below()
        return 0 if _is_doubted(stages) else _in_mwh(stages, stages.outlook.energy(lowest, stages.outlook.worst_cutoff))

    @property
    def time_to_empty_s(self) -> int:
        """-1 in a charge, and until 3 points have gone or the load is plain to see.

        It goes by the SOC's pace, so it needs no capacity, and is only as steady as the readings.
        """
        return self._stages.outlook.seconds_left()
