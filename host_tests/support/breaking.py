"""Parts of a Lab's board that go wrong while a test says so."""

import errno
from types import SimpleNamespace
from unittest.mock import patch

from wattleft.bms import storage
from wattleft.estimators import overlay
from wattleft.links.button import ClearButton


class Parts:
    """`flash` is None, "refuses", "tears" or "forgets". The link takes `link_ms`. `raising` names those that raise."""

    def __init__(self, lab):
        self.flash, self.link_ms, self.raising, self.writes = None, 0, (), 0
        self._lab = lab

    def __enter__(self):
        write, report, read = storage._StateFiles.write, ClearButton.report, type(self._lab.chip).read

        def writing(files, slot, data):
            self.writes += 1
            if self.flash != "forgets":
                write(files, slot, data if not self.flash else data[:20] + bytes(8) if self.flash == "tears" else b"")
            if self.flash in ("refuses", "tears"):
                raise OSError(errno.EIO, "flash")

        def reporting(link, status):
            self._lab.bench.sleep_ms(self.link_ms)
            self._try("link")
            report(link, status)

        def reading(*given):
            self._try("driver")
            return read(*given)

        def estimator(*_):
            self._try("estimator")
            return SimpleNamespace(step=lambda *_: self._try("estimator"))

        self._patches = [
            patch.object(storage._StateFiles, "write", writing),
            patch.object(ClearButton, "report", reporting),
            patch.object(type(self._lab.chip), "read", reading),
            patch.object(overlay, "load", lambda name: estimator),
        ]
        for one in self._patches:
            one.start()
        return self

    def __exit__(self, *_):
        for one in self._patches:
            one.stop()

    def _try(self, part):
        if part in self.raising:
            raise Broken(part)


class Broken(Exception):
    """Of no kind that the firmware expects."""
