"""MicroPython's `time`, `os`, `sys`, `gc` and `micropython`, and its builtins, where CPython's differ or would harm."""

import calendar
import os
import sys
import time
from array import array
from collections import namedtuple
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from wattleft import _clock
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.own_code.hardware import print_exception
from wattleft_tools.simulation.own_code.inert import StandIns

_POLL_US = 10  # what a look at the clock takes, so that a loop which only watches it ends
_TICKS = 1 << 30
_EPOCH_S = calendar.timegm((2000, 1, 1, 0, 0, 0))
_HEAP_BYTES = 100_000
_RELEASE = (1, 28, 0, "")
_Implementation = namedtuple("_Implementation", "name version")
_Uname = namedtuple("_Uname", "sysname nodename release version machine")


class Clock:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._spare_us = bench, 0

    def _sleep_us(self, time_us: float) -> None:
        time_ms, self._spare_us = divmod(self._spare_us + max(round(time_us), 0), 1000)
        self._bench.sleep_ms(time_ms)

    def _now_us(self) -> int:
        self._sleep_us(_POLL_US)
        return 1000 * self._bench.elapsed_ms + self._spare_us

    def _ticks_ms(self) -> int:
        self._sleep_us(_POLL_US)
        return _clock.ticks_ms()

    def _date(self, seconds: int | None = None) -> tuple[int, ...]:
        return time.gmtime(_EPOCH_S + (self._now_us() // 1_000_000 if seconds is None else seconds))[:8]

    def members(self) -> dict[str, Any]:
        return {
            "sleep": lambda seconds: self._sleep_us(1e6 * seconds),
            "sleep_ms": lambda time_ms: self._sleep_us(1000 * time_ms),
            "sleep_us": self._sleep_us,
            "ticks_ms": self._ticks_ms,
            **dict.fromkeys(("ticks_us", "ticks_cpu"), lambda: self._now_us() % _TICKS),
            "ticks_add": lambda ticks, delta: (ticks + delta) % _TICKS,
            "ticks_diff": _clock.ticks_diff,
            "time": lambda: self._now_us() // 1_000_000,
            "time_ns": lambda: 1000 * self._now_us(),
            **dict.fromkeys(("gmtime", "localtime"), self._date),
            "mktime": lambda date: calendar.timegm(date) - _EPOCH_S,
        }


class Flash:
    """The user's files go to a scratch folder. One that is not there is read from beside the board file."""

    def __init__(self, beside: Path, stand_ins: StandIns) -> None:
        self._beside, self._stand_ins = beside, stand_ins

    @cached_property
    def _scratch(self) -> TemporaryDirectory:
        return TemporaryDirectory()

    def close(self) -> None:
        if "_scratch" in vars(self):
            self._scratch.cleanup()

    def _path(self, name: str, is_read: bool = False) -> Path:
        inside = os.path.normpath(f"/{name}").lstrip("/\\").removeprefix("flash/")
        path = Path(self._scratch.name, inside)
        if is_read and not path.exists() and (self._beside / inside).is_file():
            self._stand_ins.names[f"the board's file {inside} (read from this computer; copy it there yourself)"] = None
            return self._beside / inside
        return path

    def _on(self, action: Callable[..., Any], is_read: bool = False) -> Callable[..., Any]:
        def act(name: str = "", *more: Any, **named: Any) -> Any:
            try:
                return action(self._path(name, is_read), *more, **named)
            except OSError as error:
                raise OSError(error.errno, error.strerror, name) from None

        return act

    def open(self, name: str, mode: str = "r", *_: Any, **__: Any) -> Any:
        return self._on(open, set(mode) <= set("rbt"))(name, mode, encoding=None if "b" in mode else "utf-8")

    def members(self, platform: str) -> dict[str, Any]:
        release = ".".join(map(str, _RELEASE[:3]))
        return {
            **{name: self._on(getattr(os, name)) for name in ("listdir", "mkdir", "remove", "rmdir")},
            "stat": self._on(lambda path: tuple(path.stat()), True),
            "rename": self._on(lambda path, new: path.replace(self._path(new))),
            "getcwd": lambda: "/",
            "sep": "/",
            "uname": lambda: _Uname(platform, platform, release, f"v{release}", "a simulated board"),
            "urandom": os.urandom,
        }


class _Stdout:
    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stdout, name)


def sys_members(platform: str, modules: dict[str, Any]) -> dict[str, Any]:
    return {
        **{name: getattr(sys, name) for name in ("byteorder", "exc_info", "exit")},
        **dict.fromkeys(("stdout", "stderr"), _Stdout()),
        "argv": [],
        "implementation": _Implementation("micropython", _RELEASE),
        "maxsize": 2**31 - 1,
        "modules": modules,
        "path": ["", ".frozen", "/lib"],
        "platform": platform,
        "print_exception": print_exception,
        "version": "3.4.0; MicroPython",
        "version_info": (3, 4, 0),
    }


def _same(value: Any) -> Any:
    return value


def _nothing(*_: Any) -> None:
    pass


GC = {
    **dict.fromkeys(("collect", "disable", "enable", "threshold"), _nothing),
    **dict.fromkeys(("mem_alloc", "mem_free"), lambda: _HEAP_BYTES),
}
MICROPYTHON: dict[str, Any] = {
    **dict.fromkeys(("const", "native", "viper"), _same),
    **dict.fromkeys(("alloc_emergency_exception_buf", "heap_lock", "heap_unlock", "kbd_intr", "opt_level"), _nothing),
    "schedule": lambda function, argument: function(argument),
}


class _Pointer:
    """Viper's, into a buffer. A store drops the bits that do not fit."""

    def __init__(self, buffer: Any, code: Any) -> None:
        raw, size = memoryview(buffer).cast("B"), array(code).itemsize
        self.items, self._mask = raw[: len(raw) // size * size].cast(code), (1 << 8 * size) - 1

    def __getitem__(self, at: int) -> int:
        return self.items[at]

    def __setitem__(self, at: int, value: int) -> None:
        self.items[at] = value & self._mask


def viper_casts(stand_ins: StandIns) -> dict[str, Any]:
    def cast(code: str) -> Callable[[Any], Any]:
        return lambda to: (
            stand_ins.inert("memory by its address")
            if isinstance(to, int)
            else _Pointer(to.items if isinstance(to, _Pointer) else to, code)
        )

    pointers = {"ptr": cast("B"), "ptr8": cast("B"), "ptr16": cast("H"), "ptr32": cast("I")}
    return pointers | {"uint": lambda value: int(value) & 0xFFFFFFFF}
