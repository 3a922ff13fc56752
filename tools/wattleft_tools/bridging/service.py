"""The bridge's loop: hear, gauge, save, publish."""

import json
import math
import queue
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from wattleft.links._home_assistant import Device
from wattleft_tools.boards.broker import Broker
from wattleft_tools.boards.monitor.publisher import EVERY_S, Publisher
from wattleft_tools.bridging import saved
from wattleft_tools.bridging.bank import Bank, Shown
from wattleft_tools.bridging.options import Options
from wattleft_tools.bridging.sensors import as_text
from wattleft_tools.bridging.subscriber import Subscriber
from wattleft_tools.errors import UserError

_TURN_S = 0.2
_LINE_EVERY_S = 600


class Clock:
    """Unix time that never goes back. The monotonic clock alone would miss the time for which a computer sleeps."""

    def __init__(self) -> None:
        self._ahead_s = -math.inf

    def __call__(self) -> float:
        self._ahead_s = max(self._ahead_s, time.time() - time.monotonic())
        return time.monotonic() + self._ahead_s


def _say(news: str) -> None:
    with suppress(OSError):  # the output may go to a disk that is full
        print("\n".join(map(as_text, news.split("\n"))), flush=True)


def _entities(name: str, shown: Shown) -> Iterator[tuple[str, str]]:
    """A total has no cells, and an empty description removes any that its name had as one pack's."""
    device = Device(name, EVERY_S)
    kept = dict(device.entities(0 if shown.is_total else shown.series))
    return ((topic, kept.get(topic, "")) for topic, _ in device.entities(shown.series))


class Service(ExitStack):
    def __init__(self, broker: Broker, name: str, options: Options, path: Path, clock: Callable[[], float]) -> None:
        super().__init__()
        self.bank = Bank(name, options, saved.load(path), _say)
        self._broker, self._path, self._clock = broker, path, clock
        self._subscriber = self.enter_context(Subscriber(broker, clock))
        self._publishers: dict[str, Publisher] = {}
        self._shown: dict[str, Shown] = {}
        self._live: list[str] | None = None
        self._turned_s = self._shown_s = -math.inf
        self._said: dict[str, object] = {}
        self.callback(self._finish)

    def why_idle(self) -> str:
        return self.bank.absence() if self._subscriber.is_connected else self._subscriber.trouble

    def wait(self) -> None:
        """For the next message or turn. Behind a backlog, the time is the message's."""
        try:
            message = self._subscriber.inbox.get(timeout=_TURN_S)
            self.bank.hear(*message)
            now_s = message.at_s
        except queue.Empty:
            message, now_s = None, self._clock()
        if not message or now_s - self._turned_s >= _TURN_S:
            self._turned_s = now_s
            self.bank.turn(now_s)
            self._subscriber.listen_to(self.bank.finder.topics)
            self._say_once("broker", self._subscriber.news)
            self._publish(now_s)

    def _publish(self, now_s: float) -> None:
        bank, live = self.bank, self.bank.live
        news = [follower for name in live if (follower := bank.followers[name]).has_news]
        is_due = any(one.pack.meter.is_due or now_s - self._shown_s >= EVERY_S for one in news) or live != self._live
        if is_due:
            self._save()  # first, so that a restart never shows a total that has gone back
            self._live, self._shown_s, self._shown = live, now_s, bank.shown(now_s)
        for name, shown in self._shown.items():
            if name not in self._publishers:
                self._publishers[name] = self.enter_context(Publisher(self._broker, name))
            publisher = self._publishers[name]
            if shown.state is None:
                publisher.miss()
            elif publisher.announce(shown[:2], partial(_entities, name, shown)) or (is_due and publisher.is_connected):
                publisher.show(json.dumps(shown.state, separators=(",", ":")))
                self._tell(name, shown.state, now_s)

    def _tell(self, name: str, state: dict, now_s: float) -> None:
        line = f"{name}: SOC {state['soc_pct']:.1f} % within {state['soc_bound_pct']:.1f}, "
        line += f"{state['energy_usable_wh']:,.0f} Wh usable, {state['current_a']:+.1f} A."
        doubts = "" if state["doubts"] == "none" else f" {state['doubts']}"
        self._say_once(f"pack {name}", line + doubts, (now_s // _LINE_EVERY_S, doubts))

    def _say_once(self, subject: str, news: str, gist: object = None) -> None:
        if news and self._said.get(subject) != (gist or news):
            _say(news)
        self._said[subject] = gist or news

    def _save(self) -> None:
        trouble = ""
        try:
            if self.bank.store():
                saved.save(self._path, self.bank.saved)
        except (OSError, UserError) as error:
            trouble = f"Warning: the state is not saved, and will be tried again. {error}"
        self._say_once("state", trouble)

    def _finish(self) -> None:
        for follower in self.bank.followers.values():
            follower.finish()
        self._save()


def run(broker: Broker, name: str, options: Options, path: Path, seconds: float | None) -> None:
    """Until Ctrl-C or SIGTERM, or for `seconds`. Neither signal may cut a gauge's step short, to be saved so."""
    end_s = time.monotonic() + (seconds or math.inf)

    def stop(*_: object) -> None:
        nonlocal end_s
        end_s = -math.inf

    with Service(broker, name, options, path, Clock()) as service:
        for number in (signal.SIGINT, signal.SIGTERM):
            service.callback(signal.signal, number, signal.signal(number, stop))
        _say(f"Publishing as {name}. The state is kept in {path}.")
        while time.monotonic() < end_s:
            service.wait()
        if end_s > -math.inf and not service.bank.followers:
            raise UserError(as_text(service.why_idle()))
