"""What a board has said so far."""

import re
from collections import deque
from collections.abc import Iterator

from wattleft_tools.boards.monitor.telemetry import Sample, State, parse, parse_state, parse_trip

_LONGEST_LINE = 4096
_UNPRINTABLE = re.compile(r"[^ -~]")


class Listener:
    """Splits a board's output into samples and other text."""

    def __init__(self) -> None:
        self.sample: Sample | None = None
        self.state: State | None = None
        self.messages: deque[str] = deque(maxlen=4)
        self.damaged = 0
        self.cells_differ = False  # a board that measures only the pack gives its mean for each
        self._rest = b""

    def hear(self, data: bytes) -> Iterator[Sample | str]:
        """The samples and the lines of text that `data` completes."""
        *lines, rest = (self._rest + data).split(b"\n")
        self._rest = rest[-_LONGEST_LINE:]
        for line in lines:
            if sample := parse(line):
                if self.state and self.state.cells and not sample.ready:  # they mean nothing yet
                    self.state = self.state._replace(cells={})
                if self.state and self.sample and sample.clock_ms < self.sample.clock_ms:  # it was reset
                    self.state = self.state._replace(trip=None)
                self.sample = sample
                self.cells_differ |= sample.measured and max(sample.cell_mv) - min(sample.cell_mv) > 1
                yield sample
            elif state := parse_state(line):
                earlier = self.state or state
                self.state = state._replace(cells={**earlier.cells, **state.cells}, trip=earlier.trip)
            elif trip := parse_trip(line):
                self.state = self.state and self.state._replace(trip=trip)
            elif re.search(rb"\$WL|#WS|#WR1|\*[0-9A-F]{4}\s*$", line):
                self.damaged += self.sample is not None  # listening may begin in the middle of a line
            elif text := _UNPRINTABLE.sub("", line.decode(errors="replace")).rstrip().removeprefix("# "):
                self.messages.append(text)
                yield text
