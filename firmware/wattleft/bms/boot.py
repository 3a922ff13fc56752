"""Start the BMS on a board, run it at a fixed rate, and open the switches whatever ends it."""

import gc

from wattleft import _clock
from wattleft._console import say, wait_for_host
from wattleft._faults import Fault, in_words
from wattleft._heap import make_room
from wattleft._shim import TYPE_CHECKING, const, seldom
from wattleft.bms.keeper import Keeper, clear_saved_latch
from wattleft.bms.loop import Bms
from wattleft.bms.settings import Settings
from wattleft.bms.states import PARKED, SHUT_DOWN
from wattleft.bms.storage import Storage

if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    from wattleft.interfaces import Link, Monitor

_WATCHDOG_MS = const(4000)
_BOOT_MS = const(30_000)  # a boot that hangs is restarted after this
_RP2350_MS = const(16_777)  # the longest that its watchdog waits
_RP2040_MS = const(8388)
_SAMPLE_MS = const(62)  # between passes; about one voltage scan of a monitor chip


def run(board: "Any", cell: "Any") -> None:
    """Never returns. After an error, main.py has the watchdog restart the board."""
    wait_for_host(False)
    try:
        _run(board, cell)
    finally:
        wait_for_host(True)


@seldom
def clear_latch(forget: bool = False) -> str:
    """For `wattleft clear`, while the BMS is stopped. Returns what was latched, in words."""
    import machine

    return in_words(clear_saved_latch(Storage(machine), forget))


@seldom
def _start(board: "Any", cell: "Any", machine: "Any") -> "tuple[Bms, Keeper, Monitor, int]":
    """With the switches open. The last is the time of a pass, in ms."""
    slept = hasattr(machine, "DEEPSLEEP_RESET") and machine.reset_cause() == machine.DEEPSLEEP_RESET
    if not slept:
        _guard_boot(machine)
    monitor, links = _connect(board)
    _open(monitor)
    settings = Settings(board, cell)
    monitor.prepare(settings)
    bms = Bms(cell, settings, monitor, links)
    keeper = Keeper(Storage(machine), bms.gauge, bms.log, settings.save_every_s)
    say("wattleft: %d x %d of %r" % (settings.series, settings.parallel, cell.NAME))
    keeper.restore()
    bms.log.print_all()
    bms.protection.resume(keeper.latched, keeper.shorts)
    if settings.peaks and machine.reset_cause() == machine.WDT_RESET:
        settings.peaks.use_up()
    if hasattr(monitor, "seen_pins"):
        monitor.seen_pins = keeper.seen_pins
    if slept and bms.shutdown.goes_on(bms.protection, *machine.RTC().datetime()[5:7]):
        _sleep(machine)
    _guard_boot(machine)
    return bms, keeper, monitor, settings.pass_ms


def _run(board: "Any", cell: "Any") -> None:
    import machine

    bms, keeper, monitor, pass_ms = _start(board, cell, machine)
    gc.collect()
    if hasattr(gc, "threshold"):  # main.py set one; left on, large call frames would bring on collections
        gc.threshold(-1)
    try:
        _repeat(bms, keeper, monitor, machine, pass_ms)
    except KeyboardInterrupt:  # as a deployment sends
        _open(monitor)
        keeper.save(to_flash=True)
        raise
    except BaseException as error:
        _open(monitor)
        bms.log.add(bms.uptime_s, Fault.INTERNAL, bms.readings)
        keeper.save(to_flash=False)  # a fault that returns at every boot must not wear the flash out
        if isinstance(error, Exception):
            bms.sign_off()
        raise
    _sleep(machine)


def _guard_boot(machine: "Any") -> None:
    for timeout_ms in (_BOOT_MS, _RP2350_MS, _RP2040_MS):
        try:
            machine.WDT(timeout=timeout_ms)
            return
        except ValueError:  # this chip's cannot wait so long
            pass


def _sleep(machine: "Any") -> None:
    """Until the next full minute. An STM32's watchdog ends the first sleep early; the next starts before it does."""
    machine.deepsleep(1000 * (60 - machine.RTC().datetime()[6]))


def _connect(board: "Any") -> "tuple[Monitor, Iterable[Link]]":
    """`CAN(...)` raises on a jammed bus. Where a board file calls it itself, leave that call to MachineCan."""
    try:
        return board.connect()
    except OSError:
        if not hasattr(board, "CAN"):
            raise
    make = board.CAN
    board.CAN = lambda *values, **options: lambda: make(*values, **options)
    try:
        return board.connect()
    finally:
        board.CAN = make


def _repeat(bms: Bms, keeper: Keeper, monitor: "Monitor", machine: "Any", pass_ms: int) -> None:
    """Returns once the monitor is shut down."""
    sample, watchdog, was_shut_down = getattr(monitor, "sample", None), None, False
    last = due = _clock.ticks_ms()
    saves = -1
    while True:
        due = _clock.ticks_add(due, pass_ms)
        _wait(due, sample)
        now = _clock.ticks_ms()
        if _clock.ticks_diff(now, due) > pass_ms >> 1:  # late: do not hurry to catch up
            due = now
        tripped = bms.step(max(_clock.ticks_diff(now, last), 1))
        last = now
        # The first pass closes no switch, and may take seconds to set a chip up.
        watchdog = watchdog or machine.WDT(timeout=_WATCHDOG_MS)
        watchdog.feed()
        keeper.note_latch(bms.protection.latched, bms.protection.shorts, getattr(monitor, "seen_pins", 0))
        keeper.step(bms.uptime_s, tripped)
        if keeper.saves != saves:
            saves = keeper.saves
            make_room()
        if bms.status.state == SHUT_DOWN:
            if not was_shut_down:  # first, since the monitor may switch the board's supply off
                say("shut down: the pack is empty, or cannot be read. Connect a charger.")
                keeper.save(to_flash=not bms.shutdown.listening)
            if monitor.shut_down():  # type: ignore[attr-defined]  # no other monitor gets to this state
                return
        elif bms.status.state == PARKED:  # and so not latched: a latch may still be on its way to flash
            bms.status.key.sleep(monitor, watchdog)
        was_shut_down = bms.status.state == SHUT_DOWN


def _wait(due: int, sample: "Any") -> None:
    """Sleep until `due`, and let the monitor take readings for its means on the way."""
    wait_ms = _clock.ticks_diff(due, _clock.ticks_ms())
    while sample and wait_ms > _SAMPLE_MS + (_SAMPLE_MS >> 2):
        _clock.sleep_ms(wait_ms - (wait_ms - (_SAMPLE_MS >> 2)) // _SAMPLE_MS * _SAMPLE_MS)
        try:
            sample()
        except OSError:  # if it lasts, the pass finds it too
            pass
        wait_ms = _clock.ticks_diff(due, _clock.ticks_ms())
    if wait_ms > 0:
        _clock.sleep_ms(wait_ms)


def _open(monitor: "Monitor") -> None:
    """If the chip cannot be reached, its own watchdog opens the switches."""
    for _ in range(3):
        try:
            monitor.switch(False, False)
            if monitor.balances:
                monitor.balance(0)  # type: ignore[attr-defined]
            return
        except OSError:
            pass
