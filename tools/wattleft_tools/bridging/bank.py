"""The packs that are gauged, and what is shown of them. It is told each message and the time, and does no I/O."""

import math
from collections.abc import Callable
from typing import NamedTuple

from wattleft_tools.boards.broadcast import SIMULATED_BMS
from wattleft_tools.bridging.finder import Finder
from wattleft_tools.bridging.follower import Follower
from wattleft_tools.bridging.options import Options
from wattleft_tools.bridging.pack import NJ_PER_MWH, Pack, State
from wattleft_tools.bridging.saved import SavedPack
from wattleft_tools.bridging.source import NotYet, Source
from wattleft_tools.bridging.total import total
from wattleft_tools.errors import UserError

_MOST_PACKS = 16
_SAME_VOLTAGE = 0.04  # of packs in parallel, read some seconds apart
_GATHER_S = 5, 35  # at the very first start, for other packs to speak; the longer if one has been heard of
_ABSENT_S = 60


class Shown(NamedTuple):
    """A device in Home Assistant."""

    series: int
    is_total: bool
    state: State | None  # None: it is unavailable


class Bank:
    """`name` is the one pack's, or the total's. `saved` is brought up to date by `store`."""

    def __init__(self, name: str, options: Options, saved: dict[str, SavedPack], say: Callable[[str], None]) -> None:
        self.saved, self.followers = saved, dict[str, Follower]()
        self._name, self._options, self._say = name, options, say
        self._awaited = set(options.bms or (key for key, pack in saved.items() if pack.is_awaited))
        self.finder = Finder(options, (one for key in self._awaited & set(saved) for one in saved[key].sensors))
        self._by_topic: dict[str, Follower] = {}
        self._told: dict[str, str] = {}  # why each source is not gauged
        self._left_out: set[str] = set()
        self._is_gathering = not self._awaited
        self._started_s = self._found_s = math.inf
        self._has_told_absence = False

    def hear(self, topic: str, payload: bytes, is_retained: bool, now_s: float) -> None:
        sensor = self.finder.sensor_at(topic, payload)
        if not sensor or (is_retained and not sensor.description.is_switch):  # a retained value may be of any age
            return
        if topic in self._by_topic and not sensor.description.is_switch:
            self._by_topic[topic].expect(topic, now_s)
        sensor.take(payload, now_s)

    def turn(self, now_s: float) -> None:
        """Call it several times a second."""
        self._started_s, sources = min(self._started_s, now_s), self.finder.sources
        if self.finder.review():
            sources = self.finder.sources
            self._told = {name: cause for name, cause in self._told.items() if name in sources}
            self._left_out &= set(sources)
            for name, follower in self.followers.items():
                if name in sources and sources[name].roles["current"]:
                    follower.source = sources[name]
            self._list_topics()
        waiting = [one for name, one in sources.items() if name not in self.followers and name not in self._left_out]
        for source in waiting:
            self._consider(source, now_s)
        for follower in self.followers.values():
            follower.turn(now_s)
        if now_s - self._found_s > _GATHER_S[bool(waiting)]:
            self._is_gathering = False
        if now_s - self._started_s > _ABSENT_S and not self._has_told_absence:
            self._has_told_absence = True
            if absence := self.absence():
                self._say(absence)

    def absence(self) -> str:
        """What is still being waited for, if anything."""
        heard = f" Heard of: {', '.join(sorted(self.finder.sources)[:_MOST_PACKS])}." if self.finder.sources else ""
        if absent := sorted(self._awaited - set(self.followers)):
            return f"No readings have come from {', '.join(absent)}.{heard} Name each BMS that is in use with --bms."
        if not self.followers:
            return f"No BMS's readings have come.{heard} ESPHome needs an `mqtt:` block, and a sensor for each cell."
        return ""

    def _list_topics(self) -> None:
        self._by_topic = {
            sensor.description.topic: follower
            for follower in self.followers.values()
            for sensor in follower.source.sensors
        }
        self.finder.keep(self._by_topic)

    def _consider(self, source: Source, now_s: float) -> None:
        name, options = source.name, self._options
        if options.bms and name not in options.bms:
            self._left_out.add(name)
            return
        try:
            if not source.roles["current"]:
                is_late = any(len(sensor.intervals_s) > 4 for sensor in source.sensors)
                raise NotYet("no sensor of it is known for the current. Name one with --columns" * is_late)
            series = source.count_cells(now_s, options.series)
            if name not in self._awaited:
                self._check_newcomer(source, series, now_s)
            if source.current.description.topic in self._by_topic:
                raise NotYet("its current is already another pack's. Name one with --bms")
        except NotYet as cause:
            if str(cause) and name not in self._told:
                self._told[name] = str(cause)
                self._say(f"{name} is not gauged: {cause}.")
            return
        self._admit(source, series, now_s)

    def _check_newcomer(self, source: Source, series: int, now_s: float) -> None:
        """One that the user has not named joins only packs with which it may be in parallel."""
        name, advice = source.name, "To gauge it, name it with --bms"
        if not source.is_vouched:
            is_late = len(source.current.intervals_s) > 1
            raise NotYet(f"it has no discovery or status message, so it may be an echo of another. {advice}" * is_late)
        others = {*self._awaited, *self.followers}
        if (name == SIMULATED_BMS and (others or len(self.finder.sources) > 1)) or SIMULATED_BMS in others:
            raise NotYet(f"a simulated pack is never joined to a real one. {advice}")
        if len(self.saved) >= _MOST_PACKS and name not in self.saved:
            raise NotYet(f"a bridge keeps at most {_MOST_PACKS} packs")
        pack_v = sum(source.cell_v(now_s, series))
        for other, follower in self.followers.items():
            other_v = follower.source.cell_v(now_s, follower.pack.series)
            if len(other_v) != series or (all(other_v) and abs(pack_v / sum(other_v) - 1) > _SAME_VOLTAGE):
                unlike = f"{series} cells at {pack_v:.1f} V, and {other} has {len(other_v)} at {sum(other_v):.1f} V"
                if self._is_gathering:
                    raise UserError(f"{name} has {unlike}, so they are not in parallel. Choose one with --bms.")
                self._left_out.add(name)
                self._told.pop(name, None)
                raise NotYet(f"it has {unlike}. If they are in parallel, name both with --bms")

    def _admit(self, source: Source, series: int, now_s: float) -> None:
        def say(news: str) -> None:
            self._say(f"{name}: {news}")

        name = source.name
        beside = f", in parallel with {', '.join(self.followers)}" if self.followers else ""
        self._say("\n".join([f"Found {name}: {series} cells in series{beside}.", *source.in_words(series)]))
        if not source.roles["temperature"]:
            say("Until a temperature comes, the gauge takes 25 degC.")
        pack = Pack(self._options, series, self.saved.setdefault(name, SavedPack(series=series)), say)
        self.followers[name] = Follower(source, pack, now_s, say)
        self._awaited.add(name)
        self._found_s = min(self._found_s, now_s)
        self._list_topics()

    def store(self) -> bool:
        """Returns whether there is anything to save. A pack that is out of use stays, since its totals count."""
        ready = {name: one for name, one in self.followers.items() if one.pack.status.gauge.ready}
        for name, follower in ready.items():
            follower.pack.store(self.saved[name])
            self.saved[name].sensors = [sensor.description for sensor in follower.source.sensors]
        for name, pack in self.saved.items():
            pack.is_awaited = name in self._awaited and name != SIMULATED_BMS
        return bool(ready) and not self._is_gathering

    @property
    def live(self) -> list[str]:
        return [] if self._is_gathering else [name for name, one in self.followers.items() if one.is_live]

    def shown(self, now_s: float) -> dict[str, Shown]:
        """By the device's name, as of the last `store`. A total that lacks a pack would be wrong, so there is none."""
        names = sorted(self._awaited)
        states = {name: self.followers[name].state(now_s) | _totals([self.saved[name]]) for name in self.live}
        series = {name: self.saved[name].series if name in self.saved else 0 for name in names}
        whole = None
        if states and len(states) == len(names):
            whole = total(list(states.values())) if len(names) > 1 else states[names[0]]
            whole = whole | _totals(list(self.saved.values()))
        shown = {self._name: Shown(max(series.values(), default=0), len(names) > 1, whole)}
        if len(names) > 1 and not self._is_gathering:
            shown |= {f"{self._name} {name}": Shown(series[name], False, states.get(name)) for name in names}
        return shown


def _totals(packs: list[SavedPack]) -> State:
    """A pack's wait for its sign: Home Assistant could never take back what went to the wrong total."""
    return {
        "charged_wh": sum(pack.charged_nj for pack in packs if pack.sign) // NJ_PER_MWH / 1000,
        "discharged_wh": sum(pack.discharged_nj for pack in packs if pack.sign) // NJ_PER_MWH / 1000,
    }
