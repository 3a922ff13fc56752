"""Run a board that has no current sensor: wake, read the voltage, step the gauge, do the board's work, and sleep."""

from wattleft import _clock
from wattleft._shim import Anything, const
from wattleft.gauge.voltage_only import VoltageGauge

_SETTINGS = ("voltage_only", "series", "parallel", "period_s", "error_mv")
_LONGEST_S = const(1_000_000)  # within a step's range
_REACHABLE_MS = const(30_000)  # after a reset, for `wattleft deploy`: a board in deep sleep hears nothing
_ROOM_DC = const(250)


def gauge_for(board: Anything, cell: Anything) -> VoltageGauge:
    """Raises ValueError for a board file that cannot run."""
    pack = board.PACK
    if board.FORMAT != 1 or sorted(pack) != sorted(_SETTINGS):
        raise ValueError("FORMAT must be 1, and PACK must have just these: %s." % ", ".join(_SETTINGS))
    if not isinstance(pack["period_s"], int) or not 1 <= pack["period_s"] <= _LONGEST_S:
        raise ValueError("PACK['period_s'] must be a whole number from 1 to %d." % _LONGEST_S)
    gauge = VoltageGauge(cell, pack["series"], pack["parallel"])
    gauge.set_voltage_error(pack["error_mv"])
    return gauge


def _read_dc(thermometer: Anything) -> int:
    try:
        return thermometer.read_dc() if thermometer else _ROOM_DC
    except OSError:
        return _ROOM_DC


def run(board: Anything, cell: Anything) -> None:
    """Never returns: deep sleep restarts the program."""
    import machine

    started, rtc, gauge = _clock.ticks_ms(), machine.RTC(), gauge_for(board, cell)
    series, period_ms = board.PACK["series"], 1000 * board.PACK["period_s"]
    has_slept = machine.reset_cause() == machine.DEEPSLEEP_RESET
    try:
        gauge.restore(rtc.memory(), has_slept)
    except ValueError:  # after a power cut there is nothing to restore
        pass
    divider, thermometer = board.connect()
    pack_mv = divider.read_mv()  # before the board's work starts a radio
    if not gauge.step([pack_mv // series] * series, 0, _read_dc(thermometer), period_ms):
        rtc.memory(gauge.save())
    try:
        board.work(gauge, pack_mv)
    except Exception as error:  # to restart at once would drain the cell
        print("work failed: %r" % error)
    if not has_slept:
        _clock.sleep_ms(_REACHABLE_MS)
    machine.deepsleep(max(period_ms - _clock.ticks_diff(_clock.ticks_ms(), started), 1))
