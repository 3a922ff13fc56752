"""The recording that `simulate --load` rides."""

import math
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from wattleft_tools.errors import UserError
from wattleft_tools.recordings import Recording, read_recording
from wattleft_tools.simulation.load import Load, unlogged

START_S = 10  # by then a board has closed its switches, and the equipment has started and heard it
_LONGEST_S = 2 * 86_400  # unless it is asked for: this takes about an hour
_MOST_SCALE = 1e6
_OTHER_WEATHER_K = 10


def clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


@dataclass(frozen=True)
class Ride:
    recording: Recording
    load: Load
    scale: float
    lasts_s: float

    @property
    def ends_s(self) -> float:
        """After the board's boot."""
        return START_S + self.lasts_s

    def about(self, soc_pct: float, ambient_c: float) -> list[str]:
        """What is about to happen, and what the reader assumed."""
        name, logged_c = self.recording.name, self.recording.temperature_c
        times = "" if self.scale == 1 else f", times {self.scale:g}"
        lines = [
            f"The load is {clock(self.lasts_s)} of the current in {name}{times}. It starts {START_S} s after the boot, "
            f"at {soc_pct:g} % and {ambient_c:g} degC."
        ]
        lines += [f"{name}: {note}" for note in self.recording.notes]
        if gaps := int(unlogged(self.recording.time_s).sum()):
            lines.append(f"{name}: nothing is asked during its {gaps} long gap{'s' * (gaps > 1)}")
        if logged_c is not None and abs(logged_c[0] - ambient_c) > _OTHER_WEATHER_K:
            lines.append(f"{name} starts at {logged_c[0]:.0f} degC. To ride in that weather, give --ambient.")
        return lines


def read_ride(path: Path, columns: str | None, scale: float, minutes: float | None) -> Ride:
    if not 0 < scale <= _MOST_SCALE:
        advice = "To turn the current's sign round, give --columns current=-NAME."
        raise UserError(f"--scale must be over 0 and at most {_MOST_SCALE:.0f}, not {scale:g}. {advice}")
    recording = read_recording(path, columns)
    load = Load.of(recording, scale)
    if minutes is None and load.duration_s > _LONGEST_S:
        raise UserError(
            f"{path} lasts {load.duration_s / 86_400:.1f} days, and the firmware is simulated pass by pass. "
            "Give --minutes to ride its start, or wattleft replay for all of it."
        )
    return Ride(recording, load, scale, min(load.duration_s, math.inf if minutes is None else 60 * minutes))
