"""The recording that `simulate --load` rides, and what that simulation assumes.

- The ride starts 10 s after the boot, with the key on. The SOC and the air's temperature do not come from the log.
- A row's current holds over the interval that ends at it, except across a gap of over 30 min in a dense log.
- A positive current is a motor that brakes: it pushes its current whatever the voltage, even into a full pack.
- The log's speed or odometer turns the wheel sensor, or the VESC's tachometer.
- The vehicle keeps the log's time and speed whatever it gets, so what is refused is not asked for again.
- The simulated cells do not follow the gauge's model: see simulation/pack.py.

| The board's link | The equipment                                                          |
| VESC             | is an emulated VESC, set up as `init` and `build` advise, and it obeys |
| an inverter's    | keeps to the currents and the voltage that it is told, 2 s late        |
| DroneCAN         | has a flight controller, which only listens                            |
| none             | takes what the log asks, until a switch opens                          |

In the account, the energy asked is the log's current times the simulated pack's voltage. A pack whose current is
limited sags less, so the share delivered errs on the low side. The cells' voltages there are the true ones.
"""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from wattleft_tools.errors import UserError
from wattleft_tools.recordings import Recording, read_recording
from wattleft_tools.simulation.load import Load, unlogged

START_S = 10  # by then a board has closed its switches, and the equipment has started and heard it
_LONGEST_S = 2 * 86_400  # unless it is asked for: its simulation takes some ten minutes
_MOST_SCALE = _MOST_MINUTES = 1e6
_OTHER_WEATHER_K = 10


def clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


@dataclass(frozen=True)
class Ride:
    recording: Recording
    load: Load
    scale: float

    @property
    def ends_s(self) -> float:
        """After the board's boot."""
        return START_S + self.load.lasts_s

    def about(self, soc_pct: float, ambient_c: float) -> list[str]:
        """What is about to happen, and what the reader assumed."""
        name, logged_c = self.recording.name, self.recording.temperature_c
        times = "" if self.scale == 1 else f", times {self.scale:g}"
        times += f", repeated every {clock(self.load.lap_s)}" if self.load.lasts_s > self.load.lap_s else ""
        lines = [
            f"The load is {clock(self.load.lasts_s)} of the current in {name}{times}. "
            f"It starts {START_S} s after the boot, at {soc_pct:g} % and {ambient_c:g} degC."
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
    if (minutes or 0) > _MOST_MINUTES:
        raise UserError(f"--minutes must be at most {_MOST_MINUTES:.0f} for a ride, not {minutes:g}.")
    recording = read_recording(path, columns)
    load = Load.of(recording, scale)
    if not load.lap_s:
        raise UserError(f"{path} lasts no time, so there is nothing to ride.")
    if minutes is None and load.lap_s > _LONGEST_S:
        raise UserError(
            f"{path} lasts {load.lap_s / 86_400:.1f} days, and the firmware is simulated pass by pass. "
            "Give --minutes to ride its start, or wattleft replay for all of it."
        )
    load.lasts_s = load.lap_s if minutes is None else 60 * minutes
    return Ride(recording, load, scale)
