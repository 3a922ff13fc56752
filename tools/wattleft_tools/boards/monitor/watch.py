"""Follow a board's port, without ever writing to it."""

import errno
import math
import time
from contextlib import ExitStack, suppress
from datetime import timedelta
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from wattleft_tools.boards.monitor import view
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.log import Log, NotWritten
from wattleft_tools.boards.monitor.publisher import Publisher
from wattleft_tools.boards.monitor.telemetry import Sample
from wattleft_tools.errors import UserError
from wattleft_tools.toolchain.runtimes.port import connect

_TURN_S = 0.2
_SILENT_S = 5


def _say(line: str) -> None:
    """The output may go to the very disk that is full."""
    try:
        print(line, flush=True)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise


class _Wire:
    """A port that is opened again when it comes back, as a USB board's does after a reset."""

    def __init__(self, port: str) -> None:
        self._port = port
        self.serial: Any = self._open()

    def _open(self) -> Any:
        serial = connect(self._port).serial
        serial.timeout = _TURN_S
        return serial

    def read(self) -> bytes:
        try:
            self.serial = self.serial or self._open()
            return self.serial.read(self.serial.in_waiting or 1)
        except (OSError, UserError):
            self.close()
            time.sleep(_TURN_S)
            return b""

    def close(self) -> None:
        if self.serial:
            with suppress(OSError):
                self.serial.close()
        self.serial = None


class _Watch:
    def __init__(self, port: str, log: Log | None, publisher: Publisher | None) -> None:
        self.listener = Listener()
        self.wire = _Wire(port)
        self._port = port
        self._log, self._publisher = log, publisher
        self._heard_s = time.monotonic()
        self._drawn_s = -math.inf
        self._printed: tuple = ()
        self._trouble = self._news = self._log_trouble = ""
        self.lost_rows = 0

    def turn(self, live: Live | None) -> None:
        """Take in what has arrived, and show it: in `live`, or else as lines."""
        for heard in self.listener.hear(self.wire.read()):
            if isinstance(heard, str):
                if not live:
                    _say(f"> {heard}")
                continue
            self._heard_s = time.monotonic()
            if self._log:
                self._write_log(self._log, heard, live)
            if self._publisher:
                self._publisher.add(heard, self.listener.state)
            news = (heard.uptime_s, heard.state, heard.trips, self.listener.state)
            if not live and news != self._printed:
                _say(f"{timedelta(seconds=heard.uptime_s)}  {view.summary(heard, self.listener.state)}")
                self._printed = news
        trouble = self._find_trouble()
        if not live and trouble and trouble != self._trouble:
            _say(trouble)
        self._trouble = trouble
        if self._publisher:
            self._follow_broker(self._publisher, live)
        if live and time.monotonic() - self._drawn_s >= _TURN_S:
            footer = f"{self._log.rows} rows to {self._log.path.name}. " if self._log else ""
            screen = view.screen(self._port, self.listener, trouble, footer, self._news)
            warnings = [Text(self._log_trouble, "bold red")] if self._log_trouble else []
            live.update(Group(screen, *warnings), refresh=True)
            self._drawn_s = time.monotonic()

    def _write_log(self, log: Log, sample: Sample, live: Live | None) -> None:
        trouble = ""
        try:
            log.add(sample, time.time(), self.listener.state)
        except NotWritten as error:
            self.lost_rows += 1
            trouble = f"Warning: {error} Watching goes on, and logging will as soon as it can."
        if not live and trouble != self._log_trouble:
            _say(trouble or f"Logging to {log.path} again.")
        self._log_trouble = trouble

    def _follow_broker(self, publisher: Publisher, live: Live | None) -> None:
        if self._trouble:
            publisher.miss()
        news = publisher.news
        if not live and news != self._news:
            _say(news)
        self._news = news

    def _find_trouble(self) -> str:
        if not self.wire.serial:
            return "The port is gone; waiting for it."
        if time.monotonic() - self._heard_s > _SILENT_S:
            return "No telemetry: reset the board, or deploy to it."
        return ""


def watch(port: str, log: Log | None, seconds: float | None, publisher: Publisher | None = None) -> None:
    """Show, log and publish the board until Ctrl-C, or for `seconds`."""
    console = Console()
    state = _Watch(port, log, publisher)
    end_s = time.monotonic() + (seconds or math.inf)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        stack.callback(state.wire.close)
        if publisher:
            stack.enter_context(publisher)
        live = stack.enter_context(Live(console=console, auto_refresh=False)) if console.is_interactive else None
        while time.monotonic() < end_s:
            state.turn(live)
    if state.listener.sample is None:
        raise UserError(f"No telemetry came from {port}. Reset the board, or deploy to it.")
    if log:
        lost = f" {state.lost_rows} more could not be written." if state.lost_rows else ""
        _say(f"Added {log.rows} rows to {log.path}.{lost}")
