"""`simulate --mqtt`: the simulated pack, for Home Assistant to show and for `wattleft bridge` to find."""

import shlex
import time
from contextlib import ExitStack

from wattleft_tools.boards.broker import Broker
from wattleft_tools.boards.connection import Connection
from wattleft_tools.boards.monitor.publisher import Publisher
from wattleft_tools.boards.monitor.telemetry import Sample, State
from wattleft_tools.errors import UserError

SIMULATED_BMS = "simulated_bms"
_CONNECTING_S = 5


class _SimulatedBms(Connection):
    """On batmon-ha's topics. Nothing is retained or announced, so nothing of it stays on the broker."""

    def __init__(self, broker: Broker) -> None:
        super().__init__(broker, "publishing to")
        self._uptime_s = -1

    def add(self, sample: Sample) -> None:
        if sample.uptime_s == self._uptime_s or not sample.measured:
            return
        self._uptime_s = sample.uptime_s
        values = {"soc/total_voltage": sum(sample.cell_mv) / 1000, "soc/current": sample.current_ma / 1000}
        values |= {f"cell_voltages/{cell}": mv / 1000 for cell, mv in enumerate(sample.cell_mv, 1)}
        for path, value in (values | {"temperatures/1": sample.temperature_dc / 10}).items():
            self._client.publish(f"{SIMULATED_BMS}/{path}", value)


class Broadcast(ExitStack):
    """The board's entities; and in real time, which alone a bridge can follow, its readings as a BMS's."""

    def __init__(self, broker: Broker, name: str, is_real_time: bool) -> None:
        super().__init__()
        self._publisher = self.enter_context(Publisher(broker, name))
        self._bms = self.enter_context(_SimulatedBms(broker)) if is_real_time else None
        self.about = f"Home Assistant shows it as {name}; `wattleft dashboard --name {shlex.quote(name)}` suits it."
        if self._bms:
            self.about += f" `wattleft bridge` finds it as {SIMULATED_BMS}."

    def __enter__(self) -> "Broadcast":
        """A short simulation would be over before anything was published."""
        end_s = time.monotonic() + _CONNECTING_S
        while not self._publisher.is_connected:
            if time.monotonic() > end_s:
                trouble = self._publisher.trouble
                self.close()
                raise UserError(trouble)
            time.sleep(0.02)
        return self

    @property
    def news(self) -> str:
        return self._publisher.news

    def add(self, sample: Sample, state: State | None) -> None:
        self._publisher.add(sample, state)
        if self._bms:
            self._bms.add(sample)
