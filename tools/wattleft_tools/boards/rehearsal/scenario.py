"""What a simulation is asked to do."""

from dataclasses import dataclass

from wattleft_tools.boards.broker import Broker
from wattleft_tools.boards.rehearsal.ride import Ride


@dataclass(frozen=True)
class Scenario:
    minutes: float
    soc_pct: float
    ambient_c: float
    speed: float | None  # times real time; None: as fast as it goes
    published: tuple[Broker, str] | None = None  # where, and under which name
    ride: Ride | None = None  # without one, a made-up load and a charger take turns
