"""The mean current over time, pauses included: what the time to empty rests on.

A load that strays from its mean for long enough is a new load. But a fridge strays at every start and stop. So the
patience grows to three times what the last few loads lasted, and after a few cycles the pauses are part of the mean.
Charges here are positive in discharge, and exact: a mean of microamps is one count in many seconds.
"""

from wattleft._shim import Bytes, const, integers, part
from wattleft.gauge._fixed import ONE, clamp, scaled
from wattleft.gauge._meter import CoulombCounter
from wattleft.gauge._record import kept
from wattleft.gauge._units import FineCharge, FineRate

_TICK_MS = const(20_000)
_LEAST_PATIENCE_MS = const(120_000)
_MOST_PATIENCE_MS = const(1 << 26)  # 19 h
_PATIENCES = const(4)  # the mean is over this many
_MOST_STRAYED = const(1 << 25)  # 12 % of the capacity more than was foretold is a new load, however soon
_MOST_DRAWN = const(1 << 27)
_BEGUN = const(1 << 14)  # 0.2C for a second
_RECHARGED = const(-(1 << 23))  # 3 %: more than braking returns


@part
class Span:
    def __init__(self) -> None:
        self.drawn: FineCharge = 0
        self.returned: FineCharge = 0  # the part that flowed the other way
        self.time_ms = 0

    def add(self, drawn: FineCharge, returned: FineCharge, time_ms: int) -> None:
        self.drawn, self.returned = clamp(self.drawn + drawn, -ONE, ONE), min(self.returned + returned, ONE)
        self.time_ms += time_ms

    def clear(self) -> None:
        self.drawn = self.returned = self.time_ms = 0

    def fade(self) -> None:
        self.drawn -= self.drawn + 4 >> 3
        self.returned -= self.returned + 4 >> 3
        self.time_ms -= (self.time_ms >> 3) + 1

    def over(self, time_ms: int) -> FineCharge:
        """What its mean current draws in that time."""
        return clamp(scaled(self.drawn, time_ms, max(self.time_ms, 1)), -ONE, ONE)

    def keep(self, record: Bytes) -> None:
        self.drawn = kept(record, self.drawn)
        self.returned = kept(record, self.returned)
        self.time_ms = kept(record, self.time_ms)


@part
class Draw:
    def __init__(self) -> None:
        self._counter = CoulombCounter()
        self._spans = [Span() for _ in range(2)]
        self._strayed = [Span() for _ in range(2)]  # since it went above that mean; and since it went below
        self._age_ms = 0  # of this load
        self._lasted_ms = integers(3)  # of the last ones

    @property
    def _tick(self) -> Span:
        return self._spans[0]

    @property
    def _usual(self) -> Span:
        """Since the load began, or lately."""
        return self._spans[1]

    @property
    def mean(self) -> Span:
        """The open tick stands in while there is no load yet, or one has only just begun."""
        is_new = not self._usual.time_ms or (self._usual.drawn <= 0 and self._tick.drawn > _BEGUN)
        return self._spans[0 if is_new else 1]

    def add(self, measured: FineRate, dt_ms: int) -> None:
        moved = self._counter.count(measured, dt_ms)
        self._tick.add(-moved, max(moved, 0), dt_ms)
        if self._tick.time_ms >= _TICK_MS:
            self._close_tick()
            self._tick.clear()

    def _close_tick(self) -> None:
        tick, usual, lasted_ms = self._tick, self._usual, self._lasted_ms
        patience_ms = self._patience_ms()
        self._age_ms = min(self._age_ms + tick.time_ms, _MOST_PATIENCE_MS)
        for below in range(2):
            span = self._strayed[below]
            span.add(tick.drawn, tick.returned, tick.time_ms)
            due = usual.over(span.time_ms)
            beyond = (due - span.drawn if below else span.drawn - due) - (abs(due) >> 2)
            if beyond <= 0:
                span.clear()
            elif span.drawn < _RECHARGED:
                self.forget()
                return
            elif span.time_ms >= patience_ms or (not below and self._is_no_burst(beyond, patience_ms)):
                self._take_up(span)
                return
        usual.add(tick.drawn, tick.returned, tick.time_ms)
        while usual.time_ms > _PATIENCES * (patience_ms + tick.time_ms) or usual.drawn > _MOST_DRAWN:
            usual.fade()
        if usual.drawn < _RECHARGED:  # a charge has no pauses to remember
            lasted_ms[0] = lasted_ms[1] = lasted_ms[2] = 0

    def _patience_ms(self) -> int:
        """Loads take turns if the first and the last of three lasted about as long."""
        lasted_ms = self._lasted_ms
        shorter_ms, longer_ms = min(lasted_ms[0], lasted_ms[2]), max(lasted_ms[0], lasted_ms[2])
        if longer_ms > 3 * shorter_ms + _TICK_MS:
            return _LEAST_PATIENCE_MS
        return clamp(3 * clamp(lasted_ms[1], shorter_ms, longer_ms), _LEAST_PATIENCE_MS, _MOST_PATIENCE_MS)

    def _is_no_burst(self, beyond: FineCharge, patience_ms: int) -> bool:
        """Whether it is more than any cycle of this load can hold."""
        return beyond > min(2 * abs(self._usual.over(patience_ms)), _MOST_STRAYED)

    def _take_up(self, span: Span) -> None:
        lasted_ms = self._lasted_ms
        lasted_ms[0], lasted_ms[1], lasted_ms[2] = lasted_ms[1], lasted_ms[2], max(self._age_ms - span.time_ms, 0)
        self._age_ms = span.time_ms
        self._usual.clear()
        self._usual.add(span.drawn, span.returned, span.time_ms)
        for strayed in self._strayed:
            strayed.clear()

    def forget(self) -> None:
        self._usual.clear()
        for strayed in self._strayed:
            strayed.clear()
        self._age_ms = self._lasted_ms[0] = self._lasted_ms[1] = self._lasted_ms[2] = 0

    def keep(self, record: Bytes) -> None:
        self._tick.keep(record)
        self._usual.keep(record)
        for strayed in self._strayed:
            strayed.keep(record)
        self._age_ms = kept(record, self._age_ms)
        for load in range(3):
            self._lasted_ms[load] = kept(record, self._lasted_ms[load], 2, 12)
