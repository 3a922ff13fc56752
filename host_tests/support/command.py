"""The `wattleft` command inside the test's own process, which saves the second that its imports take."""

import io
import os
import pty
import subprocess
import sys
from collections import namedtuple
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

import pytest

from wattleft_tools.boards.monitor.watch import _Watch
from wattleft_tools.cli import main

Done = namedtuple("Done", "status out err")


def run(*words, status=0):
    """`status` is the exit status that it must end with."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        patch.object(sys, "argv", ["wattleft", *map(str, words)]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    done = Done(ending.value.code or 0, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
    assert done.status == status, done
    return done


def on_a_terminal(typed, *words):
    """`init`, in a process of its own, with this typed ahead."""
    keys, terminal = pty.openpty()
    try:
        os.write(keys, typed.encode())
        command = [sys.executable, "-m", "wattleft_tools", "init", *words]
        return subprocess.run(command, stdin=terminal, capture_output=True, text=True, timeout=60)
    finally:
        os.close(keys)
        os.close(terminal)


def watched(port, uptime_s=6):
    """What `monitor` prints until the board has been up for so long. It closes its switches within 5 s."""

    def turn(watch, live, turn=_Watch.turn):
        turn(watch, live)
        if watch.listener.sample and watch.listener.sample.uptime_s >= uptime_s:
            raise KeyboardInterrupt

    with patch.object(_Watch, "turn", turn):
        return run("monitor", "--port", port, "--seconds", 30).out
