"""Keep what is slow to compile in the user's cache folder. Losing it, or having none, only costs that time again."""

import functools
import hashlib
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs

from wattleft_tools.errors import UserError
from wattleft_tools.files import replacing
from wattleft_tools.shipped import LIBRARY

_KEPT = 24  # files, the newest
_CHECK_BYTES = 32
_MAKING = threading.RLock()


@functools.cache
def _sources_digest() -> bytes:
    """Of the firmware, and of all that compiles it."""
    tools = Path(__file__).resolve().parent
    paths = [*LIBRARY.rglob("*.py"), *tools.glob("toolchain/compiling/**/*.py"), *tools.glob("replaying/*.py")]
    return hashlib.sha256(sys.version.encode() + b"".join(path.read_bytes() for path in sorted(paths))).digest()


def cache_folder() -> Path:
    return Path(os.environ.get("WATTLEFT_CACHE") or platformdirs.user_cache_dir("wattleft", appauthor=False))


def cached(purpose: str, make: Callable[[], bytes]) -> bytes:
    """`purpose` names all that the result depends on, besides this project's source."""
    folder = cache_folder()
    path = folder / f"{hashlib.sha256(purpose.encode() + _sources_digest()).hexdigest()[:32]}.compiled"
    with _MAKING:
        with suppress(OSError):
            found = path.read_bytes()
            if hashlib.sha256(found[_CHECK_BYTES:]).digest() == found[:_CHECK_BYTES]:
                return found[_CHECK_BYTES:]
        made = make()
        with suppress(OSError, UserError):
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            with replacing(path) as draft:
                draft.write_bytes(hashlib.sha256(made).digest() + made)
            for old in sorted(folder.glob("*.compiled"), key=lambda one: one.stat().st_mtime)[:-_KEPT]:
                old.unlink()
        return made
