"""A device behind mpremote. It imports from the host over the wire, so its flash is never written."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar

from mpremote.commands import CommandError, do_connect
from mpremote.transport import TransportError

from wattleft_tools.errors import UserError
from wattleft_tools.toolchain.runtimes.runtime import Runtime, ScriptError

_OLDEST = (1, 28)
_GREETING_S = 5
_SILENCE_S = 60
_WATCHDOG_MS = (30_000, 16_777, 8388)  # about the longest that an STM32 allows; an RP2350's, and an RP2040's
# The timer gives up once the host does, so that a board whose cable is pulled still restarts its BMS.
_FEEDER = f"""
_lease_s = {_SILENCE_S}
def _feed(timer):
    global _lease_s
    if _lease_s:
        _lease_s -= 1
        _watchdog.feed()
_feeder = machine.Timer(-1, period=1000, callback=_feed)
"""
_SHORTCUTS = {"a": "/dev/ttyACM", "u": "/dev/ttyUSB", "c": "COM"}  # as on mpremote's command line


class _Line:
    """A serial port that reads in blocks and raises on silence; mpremote alone would wait for ever."""

    def __init__(self, serial: Any) -> None:
        self.serial = serial
        self.write, self.close = serial.write, serial.close
        self._unread = bytearray()

    def inWaiting(self) -> int:
        return len(self._unread) or self.serial.in_waiting

    def read(self, count: int) -> bytes:
        while len(self._unread) < count:
            block = self.serial.read(self.serial.in_waiting or 1)
            if not block:
                raise TransportError(f"silent for {self.serial.timeout} s")
            self._unread += block
        data = bytes(self._unread[:count])
        del self._unread[:count]
        return data


def connect(port: str) -> Any:
    """mpremote's transport for a port, named as mpremote names it."""
    device = _SHORTCUTS[port[0]] + port[1:] if re.fullmatch(r"[auc]\d", port) else port
    state = SimpleNamespace(transport=None)
    try:
        do_connect(state, SimpleNamespace(device=[device if device != "list" else "port:list"]))
    except (CommandError, ValueError) as error:
        raise UserError(f"Cannot open {port}: {error}.") from error
    return state.transport


class Port(Runtime):
    chunk_bytes = 1536  # a small heap in pieces has no larger hole for the answer
    _left_watched: ClassVar[set[str]] = set()  # ports whose watchdog outlived the soft reset that closed them

    def __init__(self, name: str, folder: Path) -> None:
        super().__init__(name)
        self._folder = folder
        self._transport = connect(name)
        self._line = self._transport.serial = _Line(self._transport.serial)
        self._transport.is_pty = True  # block in _Line rather than poll every 10 ms
        self._can_reset = self._was_bms = self._feeds_watchdog = self._busy = False

    @contextmanager
    def _talking(self, failure: str) -> Iterator[None]:
        self._busy = True
        try:
            yield
        except (TransportError, OSError) as error:
            raise UserError(f"{self.name} {failure} ({error}). Check the cable, and reset the board.") from error
        self._busy = False

    def run(self, code: str) -> str:
        with self._talking("stopped answering"):
            if self._feeds_watchdog:
                self._transport.exec(f"_watchdog.feed()\n_lease_s = {_SILENCE_S}")
            answer = self._transport.exec_raw(code, timeout=None)
        printed, traceback = (part.decode(errors="replace").replace("\r\n", "\n") for part in answer)
        if traceback:
            raise ScriptError(traceback, printed)
        return printed

    def _enter_repl(self, soft_reset: bool) -> None:
        self._line.serial.timeout = _GREETING_S
        with self._talking("does not answer as MicroPython"), redirect_stdout(io.StringIO()):
            self._transport.enter_raw_repl(soft_reset=soft_reset)
        self._line.serial.timeout = _SILENCE_S

    def identify(self) -> None:
        self._enter_repl(soft_reset=False)
        # The board's program is stopped now. Learn how to restart it before anything can refuse the board.
        self.run("import sys")
        self._can_reset = self.evaluate("sys.platform") not in ("linux", "darwin")  # there it ends the process
        self._was_bms = self.evaluate("'wattleft.bms.boot' in sys.modules or 'wattleft_watchdog' in globals()")
        super().identify()
        if self.evaluate("sys.implementation.version[:2]") < _OLDEST:
            raise UserError(f"{self.name} runs {self.description}. Update it to {_OLDEST[0]}.{_OLDEST[1]} or later.")
        if self._can_reset:
            self._enter_repl(soft_reset=True)
        else:
            self.run("sys.modules.clear()")
        if self._was_bms:
            print(f"{self.name}: the BMS is stopped, with its switches open, until this is done.", file=sys.stderr)
        if self._was_bms or self.name in self._left_watched:  # its main.py may not have got as far as the BMS again
            self.hold_watchdog()

    def hold_watchdog(self) -> None:
        """A running watchdog cannot be stopped, or even found. So start it anew, and feed it with every request."""
        for timeout_ms in _WATCHDOG_MS:
            if self._feeds_watchdog:
                return
            with suppress(ScriptError):
                self.run(f"import machine\n_watchdog = machine.WDT(timeout={timeout_ms})")
                self._feeds_watchdog = True
                if timeout_ms < _WATCHDOG_MS[0]:  # one request, or compiling between two, can take longer
                    self.run(_FEEDER)

    def restart(self) -> None:
        """A hard reset, after which the board is no longer ours."""
        with self._talking("stopped answering"):
            self._transport.exec_raw_no_follow("import time, machine\ntime.sleep_ms(100)\nmachine.reset()")
        self._transport.in_raw_repl = self._can_reset = self._was_bms = False

    def attach(self) -> None:
        self.run("import gc, os, sys\n_home = os.getcwd()\ngc.threshold(4096)")  # or imports leave the heap in crumbs
        with self._talking("cannot mount a folder of the host"):
            self._transport.mount_local(str(self._folder))

    def close(self) -> None:
        """Leave the device as it was found: a board restarts its own main.py."""
        with suppress(TransportError, OSError, UserError):
            if self._busy and self._transport.in_raw_repl:
                self._enter_repl(soft_reset=False)
            if self._transport.mounted:
                self._transport.umount_local()
                self._transport.exec("os.chdir(_home)\nsys.modules.clear()")
            if self._was_bms and not self._can_reset:  # with no soft reset, only a hard one brings it back
                self.restart()
            if self._transport.in_raw_repl:
                self._transport.exit_raw_repl()
            if self._can_reset:
                self._line.write(b"\x04")
                if self._feeds_watchdog:
                    self._left_watched.add(self.name)
        self._line.close()
