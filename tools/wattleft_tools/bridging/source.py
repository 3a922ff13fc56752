"""One BMS's sensors, and the reading that they hold now."""

from dataclasses import dataclass
from itertools import takewhile
from statistics import fmean
from typing import NamedTuple

from wattleft_tools.bridging.sensors import Sensor

_LEAST_CELL_V = 0.5  # ESPHome's examples list 24 or 32 cells, and those that are not there may read 0
_PROBE_RANGE_C = -39, 85  # a probe that is not there reads far outside
_ROUND_S = 25  # by then, even a value that batmon-ha holds back has come
_SAME_POWER = 0.2


class Probe(NamedTuple):
    """A sensor in a role: V, A, W, degC or %."""

    sensor: Sensor
    scale: float = 1
    offset: float = 0


class Reading(NamedTuple):
    at_s: float
    cell_mv: list[int]  # 0 where it is not known
    current_ma: int  # with the BMS's sign
    temperature_dc: int | None
    soc_pct: float | None  # the BMS's own
    direction: int  # 1 or -1 where the BMS also says that it is charging or discharging; else 0


class NotYet(Exception):
    """Why a BMS cannot be gauged; with no words while it may only be that not all has been heard."""


@dataclass(frozen=True)
class Source:
    name: str
    roles: dict[str, list[Probe]]
    timeout_s: float | None
    is_vouched: bool  # by a discovery message, or by ESPHome's status topic

    @property
    def sensors(self) -> list[Sensor]:
        return [probe.sensor for probes in self.roles.values() for probe in probes]

    @property
    def current(self) -> Sensor:
        return self.roles["current"][0].sensor

    def values(self, role: str, now_s: float) -> list[float | None]:
        return [
            None if (value := sensor.fresh(now_s, self.timeout_s)) is None else value * scale + offset
            for sensor, scale, offset in self.roles.get(role, ())
        ]

    def value(self, role: str, now_s: float) -> float | None:
        return next(iter(self.values(role, now_s)), None)

    def count_cells(self, now_s: float, stated: int | None) -> int:
        """Raises NotYet. A pack of which some cells are missing must not pass for a smaller one."""
        if self.value("current", now_s) is None:
            raise NotYet
        is_all_heard = len(self.current.intervals_s) > 1 and now_s - self.current.first_s > _ROUND_S
        cell_v = [volts or 0 for volts in self.values("cells", now_s)]
        cell_v = list(takewhile(lambda volts: volts > _LEAST_CELL_V, cell_v))
        pack_v, cause = self.value("voltage", now_s), ""
        if not self.roles["cells"] and pack_v and stated:
            return stated
        if not cell_v:
            cause = "no cell's voltage comes. To share its total voltage out, give --series"
        elif pack_v is not None and abs(pack_v - sum(cell_v)) > fmean(cell_v) / 2:
            cause = f"its {len(cell_v)} cells add up to {sum(cell_v):.1f} V, and its total voltage is {pack_v:.1f} V"
        elif stated and stated != len(cell_v):
            cause = f"it has {len(cell_v)} cells in series, not {stated}"
        elif stated or pack_v or is_all_heard:
            return len(cell_v)
        raise NotYet(cause if is_all_heard else "")

    def cell_v(self, now_s: float, series: int) -> list[float]:
        if not self.roles["cells"]:
            return [(self.value("voltage", now_s) or 0) / series] * series
        return ([volts or 0 for volts in self.values("cells", now_s)] + [0] * series)[:series]

    def reading(self, at_s: float, series: int) -> Reading | None:
        """None without a current."""
        if (amps := self.value("current", at_s)) is None:
            return None
        cell_v, (least_c, most_c) = self.cell_v(at_s, series), _PROBE_RANGE_C
        probes_c = [c for c in self.values("temperature", at_s) if c is not None and least_c <= c <= most_c]
        watts = abs(amps) * sum(cell_v)
        charging, discharging = (
            abs((self.value(role, at_s) or 0) - watts) < _SAME_POWER * watts for role in ("charging", "discharging")
        )
        return Reading(
            at_s,
            [round(1000 * volts) for volts in cell_v],
            round(1000 * amps),
            round(10 * fmean(probes_c)) if probes_c else None,
            self.value("soc", at_s),
            charging - discharging,
        )

    def in_words(self, series: int) -> list[str]:
        """A line for each role."""
        lines = []
        for role in ("cells", "current", "voltage", "temperature", "soc"):
            topics = [probe.sensor.description.topic for probe in self.roles[role]]
            topics = topics[:series] if role == "cells" else topics
            shown = f"{topics[0]} to {topics[-1]}" if len(topics) > 2 else ", ".join(topics)
            lines.append(f"  {role:<12} {shown or 'none'}")
        return lines
