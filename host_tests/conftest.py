import gc
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings

from wattleft_tools.demo.leaf import leaf_folder
from wattleft_tools.errors import UserError

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_terminal_summary(terminalreporter):
    """Each reason for skipping once, where `-rs` would repeat it for every test."""
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", []))
    for reason, count in reasons.items():
        terminalreporter.write_line(f"{count} skipped: {reason.removeprefix('Skipped: ')}", yellow=True)


@pytest.fixture(scope="module", autouse=True)
def _frozen_heap():
    """The firmware collects garbage at each boot, which would walk all that pytest and the libraries hold."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def leaf():
    """The folder of the real cell that every clone can download. Without it a test skips, except under CI."""
    try:
        return leaf_folder()
    except UserError as error:
        reason = str(error)
    pytest.fail(reason, pytrace=False) if os.environ.get("CI") else pytest.skip(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of all the other real recordings. Without it a test skips, unless one was named."""
    named = os.environ.get("WATTLEFT_DATA")
    folder = Path(named or Path(__file__).resolve().parents[2] / "shared/data")
    if not (folder / "recordings").is_dir():
        if named:
            pytest.fail(f"WATTLEFT_DATA names {folder}, which has no folder `recordings`.", pytrace=False)
        pytest.skip("They need more cells. Prepare those as docs/accuracy.md says, and set WATTLEFT_DATA.")
    return folder


@pytest.fixture(scope="session")
def wattleft():
    """Run the command as a user would; `check=False` where it is meant to fail."""

    def run(*words, check=True, **options):
        command = [sys.executable, "-m", "wattleft_tools", *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert not check or done.returncode == 0, done.stderr
        return done

    return run
