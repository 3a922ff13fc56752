"""The monitor's log on a full disk, under a limit, and after a crash."""

import errno
import resource
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from support.command import run
from wattleft_tools.boards.monitor import watch
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.log import Log, NotWritten
from wattleft_tools.errors import UserError
from wattleft_tools.recordings import read_recording

TELEMETRY = (Path(__file__).resolve().parents[3] / "project/stored/9203eaf/telemetry.txt").read_bytes()
SAMPLE = next(Listener().hear(TELEMETRY))


def add(log, seconds):
    for second in seconds:
        log.add(SAMPLE._replace(uptime_s=second), 2e9 + second)


def times(path):
    return [float(line.split(",")[0]) for line in path.read_text().splitlines()[2:]]


@contextmanager
def room_for(size):
    """The system then writes what fits and refuses the rest, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def board(monkeypatch):
    """Sends two samples at each read."""
    serial = SimpleNamespace(in_waiting=1, read=lambda size: TELEMETRY, close=lambda: None)
    monkeypatch.setattr(watch, "connect", lambda port: SimpleNamespace(serial=serial))


def test_a_full_disk_stops_only_the_log_and_only_while_it_is_full(board, tmp_path, capsys):
    log, publisher = Log(tmp_path / "log.csv"), Mock(news="")
    watching = watch._Watch("port", log, publisher)
    watching.turn(None)
    earlier = log.path.read_bytes()
    with room_for(len(earlier) + 20):
        watching.turn(None)
        watching.turn(None)
    assert log.path.read_bytes() == earlier
    watching.turn(None)
    assert (publisher.add.call_count, len(times(log.path)), watching.lost_rows) == (8, 4, 4)
    printed = capsys.readouterr().out
    assert printed.count("Warning: Cannot write") == printed.count("log.csv again") == 1


def test_monitor_outlives_a_disk_that_is_full_from_the_start_and_counts_what_was_lost(board):
    assert "more could not be written" in run("monitor", "--port", "port", "--log", "/dev/full", "--seconds", 0.1).out


def test_output_to_the_full_disk_does_not_end_it_but_a_closed_pipe_does(board, monkeypatch):
    publisher = Mock(news="Connected.")
    monkeypatch.setattr(sys, "stdout", Mock(write=Mock(side_effect=OSError(errno.ENOSPC, "full"))))
    watch._Watch("port", None, publisher).turn(None)
    assert publisher.add.call_count == 2
    sys.stdout.write.side_effect = BrokenPipeError(errno.EPIPE, "closed")
    with pytest.raises(BrokenPipeError):
        watch._Watch("port", None, publisher).turn(None)


@pytest.mark.parametrize("make_room", [Path.unlink, lambda path: path.write_text("")])
def test_a_log_that_is_cleared_to_make_room_starts_again_with_its_header(tmp_path, make_room):
    add(log := Log(tmp_path / "log.csv"), range(3))
    with room_for(30):
        for _ in range(2):
            with pytest.raises(NotWritten):
                add(log, [3])
            make_room(log.path)
    add(log, range(4, 20))
    assert len(read_recording(log.path).time_s) == 16


@pytest.mark.parametrize(
    ("damage", "kept"),
    [
        (lambda text: text[:-1], [0, 1, 2]),
        (lambda text: text.replace("\n", "\r\n")[:-2], [0, 1, 2]),
        (lambda text: text[:-1] + "\0" * 500, [0, 1, 2]),
        (lambda text: text[:-30], [0, 1]),
        (lambda text: text[:-30] + "\0" * 500, [0, 1]),
    ],
)
def test_a_last_row_with_no_line_end_is_kept_if_it_is_whole(tmp_path, damage, kept):
    add(Log(path := tmp_path / "log.csv"), range(3))
    path.write_bytes(damage(path.read_text()).encode())
    add(Log(path), [10])
    assert times(path) == [*kept, 10]
    assert len({line.count(",") for line in path.read_text().splitlines()[1:]}) == 1


def test_a_header_with_no_line_end_is_continued(tmp_path):
    add(Log(path := tmp_path / "log.csv"), [0])
    path.write_text("\n".join(path.read_text().splitlines()[:2]))
    add(Log(path), range(2))
    assert times(path) == [0, 1]


def test_a_limited_log_keeps_its_newest_rows_across_restarts_in_files_that_are_read(tmp_path):
    for start in range(0, 3000, 500):
        add(log := Log(tmp_path / "new/log.csv", 0.1), range(start, start + 500))
        assert sum(path.stat().st_size for path in log.path.parent.iterdir()) <= 100_000
    assert log.older == tmp_path / "new/log.older.csv" and log.older.stat().st_size > 49_000
    kept = times(log.older) + times(log.path)
    assert kept[-1] == 2999 and set(np.diff(kept)) == {1}
    assert sum(len(read_recording(path).time_s) for path in (log.older, log.path)) == len(kept)


def test_a_limit_deletes_no_earlier_log_that_is_over_it_and_no_other_file(tmp_path):
    add(Log(path := tmp_path / "log.csv"), range(1000))
    with pytest.raises(UserError, match="--log-max-mb 1 or more"):
        Log(path, 0.1)
    (tmp_path / "log.older.csv").write_text("mine")
    with pytest.raises(UserError, match=r"log\.older\.csv"):
        Log(path, 1)
    assert len(times(path)) == 1000 and (tmp_path / "log.older.csv").read_text() == "mine"


def test_monitor_says_what_a_limit_deletes_and_wants_a_log_for_it(board, tmp_path):
    words = "monitor", "--port", "port", "--seconds", 0.1, "--log-max-mb"
    assert "Older rows are deleted" in run(*words, 1, "--log", tmp_path / "log.csv").err
    assert "for --log" in run(*words, 1, status=2).err
    assert "a number" in run(*words, "inf", "--log", tmp_path / "log.csv", status=2).err
    assert "no ordinary file" in run(*words, 1, "--log", "/dev/null", status=2).err
