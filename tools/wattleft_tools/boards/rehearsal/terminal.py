"""The computer at the USB port of a simulated board."""

import math
import time
from datetime import timedelta

from rich.console import Console

from wattleft_tools.boards.broadcast import Broadcast
from wattleft_tools.boards.monitor import view
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.log import Log
from wattleft_tools.boards.monitor.telemetry import Sample, State
from wattleft_tools.boards.rehearsal.ride import Ride
from wattleft_tools.boards.rehearsal.surroundings import links_lines
from wattleft_tools.simulation.world import World

_LINE_EVERY_S = 300
_LEAST_LINES = 12  # of a short ride


class Terminal:
    """Reads the board's REPL port. During a `ride`, its lines also say what the links send."""

    def __init__(
        self,
        listener: Listener,
        log: Log | None,
        console: Console,
        world: World,
        broadcast: Broadcast | None,
        ride: Ride | None,
    ) -> None:
        self._listener, self._log, self._console, self._world = listener, log, console, world
        self._started_s, self._printed = time.time(), ()
        self._broadcast, self._news = broadcast, ""
        self._ride, self._every_s = ride, _LINE_EVERY_S
        if ride:
            self._every_s = min(_LINE_EVERY_S, math.ceil(ride.ends_s / _LEAST_LINES))
        self._unlogged: list[tuple[Sample, float, State | None]] = []
        world.watchers.append(self._write_log)

    def _write_log(self) -> None:
        """Not from `hear`: the firmware would outlive an error there, as it does any link's."""
        while self._log and self._unlogged:
            self._log.add(*self._unlogged.pop(0))

    def hear(self, data: bytes) -> None:
        for heard in self._listener.hear(data):
            if isinstance(heard, str):
                self._say(f"> {heard}")
                continue
            if self._log:
                self._unlogged.append((heard, self._started_s + self._world.seconds, self._listener.state))
            state = self._listener.state
            if self._broadcast:
                self._broadcast.add(heard, state)
                if self._broadcast.news != self._news:
                    self._news = self._broadcast.news
                    self._say(self._news)
            news = (heard.uptime_s // self._every_s, heard.state & 15, heard.trips, state and state[:2])
            if news != self._printed:
                self.say_sample()
                for line in links_lines(self._world) if self._ride else ():
                    self._say(f"         {line}")
                self._printed = news  # type: ignore[assignment]

    def say_sample(self) -> None:
        if sample := self._listener.sample:
            summary = view.summary(sample, self._listener.state)
            self._say(f"{timedelta(seconds=sample.uptime_s)}  {summary}  ({truth(self._world)})")

    def _say(self, line: str) -> None:
        if not self._console.is_interactive:
            self._console.out(line, highlight=False)


def truth(world: World) -> str:
    return f"true SOC {100 * world.pack.soc.min():.1f} to {100 * world.pack.soc.max():.1f} %"
