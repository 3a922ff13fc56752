"""`machine` and `network` as the user's code sees them: what the bench emulates, and stand-ins for the rest."""

import sys
import traceback
from typing import Any

from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.own_code.inert import StandIns

_CLOCK_HZ = 160_000_000
_GOT_IP = 3


def print_exception(error: BaseException, file: Any = None) -> None:
    (file or sys.stdout).write("".join(traceback.format_exception(error)))


class Timer:
    """On the bench's clock, so at most once a millisecond."""

    ONE_SHOT, PERIODIC = 0, 1

    def __init__(self, id: int = -1, **settings: Any) -> None:
        self.id, self.due_ms, self._bench, self._is_firing = id, 0, Bench.current, False
        if settings:
            self.init(**settings)

    def init(self, mode: int = PERIODIC, period: int = 1000, freq: float = 0, callback: Any = None, **_: Any) -> None:
        self.deinit()
        self._mode, self._callback = mode, callback
        self._period_ms = max(1000 / freq if freq > 0 else period, 1)
        self._exact_ms = self._bench.elapsed_ms + self._period_ms
        self.due_ms = round(self._exact_ms)
        self._bench.timers.append(self)

    def deinit(self) -> None:
        timers = self._bench.timers
        timers[:] = [one for one in timers if one is not self and (self.id == -1 or one.id != self.id)]

    def fire(self) -> None:
        self._exact_ms = max(self._exact_ms + self._period_ms, self._bench.elapsed_ms + 1)
        self.due_ms = round(self._exact_ms)
        if self._mode == Timer.ONE_SHOT:
            self.deinit()
        if self._callback and not self._is_firing:  # a callback may sleep
            self._is_firing = True
            try:
                self._callback(self)
            except Exception as error:  # a board prints it and goes on; here it is printed once
                print_exception(error)
                self._callback = None
            finally:
                self._is_firing = False


class Signal:
    def __init__(self, pin: Any, *settings: Any, invert: bool = False, **named: Any) -> None:
        self._pin = pin if hasattr(pin, "value") else sys.modules["machine"].Pin(pin, *settings, **named)
        self._invert = bool(invert)

    def value(self, level: Any = None) -> int:
        return int(self._pin.value(None if level is None else bool(level) ^ self._invert) ^ self._invert)

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)


class _NamedPins:
    def __init__(self, machine: dict[str, Any]) -> None:
        self._machine = machine

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._machine["Pin"](name)


def machine_members(emulated: Any, stand_ins: StandIns) -> dict[str, Any]:
    """`emulated` is the bench's `machine`."""

    def level(pin: Any, level: Any = None) -> int:
        if level is None:  # a loop may be waiting for it
            stand_ins.count_read()
        return emulated.Pin.__call__(pin, level)

    members: dict[str, Any] = {
        "Timer": Timer,
        "Signal": Signal,
        "unique_id": lambda: b"bench\0",
        "freq": lambda *_: _CLOCK_HZ,
    }
    for name, member in vars(emulated).items():
        is_offered = name.endswith("_RESET") or getattr(member, "__module__", "").endswith("machine")
        if is_offered and not name.startswith("_"):
            members[name] = member
    for name, member in members.items():
        if isinstance(member, type):
            more = {"__call__": level, **dict.fromkeys(("board", "cpu"), _NamedPins(members))} if name == "Pin" else {}
            members[name] = stand_ins.lenient(member, f"machine.{name}", **more)
    return members


class _Wlan:
    """It has always joined, since most code gives up otherwise. Nothing is sent."""

    def __init__(self, *_: Any) -> None:
        pass

    def active(self, *_: Any) -> bool:
        return True

    isconnected = active

    def status(self, *_: Any) -> int:
        return _GOT_IP

    def ifconfig(self, *_: Any) -> tuple[str, ...]:
        return ("0.0.0.0",) * 4

    def config(self, *asked: str, **_: Any) -> bytes | None:
        return bytes(6) if asked else None


def network_members(stand_ins: StandIns) -> dict[str, Any]:
    return {"WLAN": stand_ins.lenient(_Wlan, "network.WLAN"), "STAT_GOT_IP": _GOT_IP}
