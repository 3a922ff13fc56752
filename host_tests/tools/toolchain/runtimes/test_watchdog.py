"""A port keeps a stopped BMS's watchdog from biting, whatever the chip allows."""

import pytest

from support.ports import unix_port
from wattleft_tools.toolchain.runtimes import open_runtime, port

# Time passes only in `wait`, which tells whether the watchdog bit.
MACHINE = """
timers, timeout_ms, unfed_ms = [], 4000, 0

class WDT:
    def __init__(self, timeout):
        global timeout_ms
        if timeout > {most_ms}:
            raise ValueError("timeout exceeds {most_ms}")
        timeout_ms = timeout
        self.feed()
    def feed(self):
        global unfed_ms
        unfed_ms = 0

def Timer(id, *, period, callback):
    timers.append((period, callback))

def wait(seconds):
    global unfed_ms
    for now_ms in range(100, 1000 * seconds + 1, 100):
        unfed_ms += 100
        if unfed_ms > timeout_ms:
            return "bitten"
        for period_ms, callback in timers:
            if not now_ms % period_ms:
                callback(None)

def reset():
    pass
"""


@pytest.fixture
def board(tmp_path, monkeypatch, most_ms):
    (tmp_path / "machine.py").write_text(MACHINE.format(most_ms=most_ms))
    monkeypatch.setenv("MICROPYPATH", str(tmp_path))
    with unix_port(tmp_path, "-i", "-c", "wattleft_watchdog = None") as (name, _), open_runtime(name) as runtime:
        yield runtime


@pytest.mark.parametrize(("most_ms", "taken_ms"), [(32_768, 30_000), (16_777, 16_777), (8388, 8388)])
def test_the_longest_timeout_is_taken_and_slow_requests_are_outlasted(board, taken_ms):
    assert board.evaluate("machine.timeout_ms") == taken_ms
    for _ in range(4):
        assert board.evaluate("machine.wait(29)") is None


@pytest.mark.parametrize("most_ms", [8388])
def test_a_board_that_hears_no_more_from_the_host_still_restarts(board):
    board.hold_watchdog()  # as a deployment does once more
    assert board.evaluate("(len(machine.timers), machine.wait(60), machine.wait(10))") == (1, None, "bitten")


def test_a_watchdog_that_outlived_a_soft_reset_is_held_though_the_bms_is_not_back(tmp_path, monkeypatch):
    (tmp_path / "machine.py").write_text(MACHINE.format(most_ms=8388))
    monkeypatch.setenv("MICROPYPATH", str(tmp_path))
    monkeypatch.setattr(port.Port, "_left_watched", set())
    with unix_port(tmp_path) as (name, _):
        first = port.Port(name, tmp_path)
        first.identify()
        first.hold_watchdog()
        first._can_reset, write = True, first._line.write
        first._line.write = lambda data: data == b"\x04" or write(data)  # a soft reset would end the unix port
        first.close()
        with open_runtime(name) as second:
            assert second.evaluate("machine.wait(29)") is None
