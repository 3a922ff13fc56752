"""wattleft is changing its firmware. As main.py, this moves the new files in; then wattleft.bms.boot starts."""

import errno
import os


def _unless_done(step: "object", *paths: str) -> None:
    """Try, rather than look first: after a cut in a rename, littlefs can overlook a file until its next write."""
    try:
        step(*paths)  # type: ignore[operator]
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EEXIST):
            raise


def _remove(name: str) -> None:
    """With the folders that it leaves empty, which would hide a module of their name."""
    _unless_done(os.remove, name)
    while name := name.rpartition("/")[0]:
        try:  # noqa: SIM105 (MicroPython has no contextlib)
            os.rmdir(name)
        except OSError:
            pass


def swap(stage: str, names: list[str], stale: list[str]) -> None:
    """Safe to repeat after a cut at any point. A staged file is named by its index, and main.py is the last."""
    for name in stale:
        _remove(name)
    for index, name in enumerate(names):
        for end, letter in enumerate(name):
            if letter == "/":
                _unless_done(os.mkdir, name[:end])
        _unless_done(os.rename, stage + "/" + str(index), name)
    os.rmdir(stage)
