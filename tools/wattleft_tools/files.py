"""Output that appears whole or not at all, and never in place of a file of another kind."""

import itertools
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from wattleft_tools.errors import UserError
from wattleft_tools.kinds import Kind, kind_of

_DRAFTS: set[Path] = set()  # those being written, and scratch folders
_DRAFT_NUMBERS = itertools.count()


def check_writable(target: Path, *sources: Path, kind: Kind | None = None) -> None:
    """Before any slow work, refuse an output path that cannot work, is an input, or holds something but `kind`."""
    if not target.parent.exists() and ".." in target.parts:  # new/../old.csv may name a file that is there
        target = Path(os.path.realpath(target))
    if target.is_dir():
        raise UserError(f"Cannot write {target}: it is a folder. Name a file.")
    folder = _nearest_existing(target)
    if not folder.is_dir():
        raise UserError(f"Cannot write {target}: {folder} is not a folder.")
    if not target.exists() and not os.access(folder, os.W_OK):
        raise UserError(f"Cannot write {target}: the folder {folder} is read-only.")
    if target.exists() and any(source.exists() and target.samefile(source) for source in sources):
        raise UserError(f"Cannot write {target}: it is also an input. Name another file.")
    if kind and _has_content(target) and not _is_standard_output(target) and (found := kind_of(target)) != kind:
        holds = f"{found.value}, not" if found else "something other than"
        raise UserError(f"Cannot write {target}: it holds {holds} {kind.value}. Name another file, or delete it first.")


def _nearest_existing(target: Path) -> Path:
    return next((parent for parent in target.parents if os.path.lexists(parent)), target.parent)


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _is_standard_output(path: Path) -> bool:
    return path.as_posix() in ("/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a path to write, which becomes `target` only if the block succeeds. Only then is its folder made."""
    check_writable(target)
    if target.exists() and not target.is_file():  # a pipe or a device must not be renamed over
        yield target
        return
    if _is_standard_output(target) and _has_content(target):  # the shell sends it to a file: add to that
        with scratch_folder() as folder:
            yield folder / "output"
            sys.stdout.flush()
            with (folder / "output").open("rb") as written:
                shutil.copyfileobj(written, sys.stdout.buffer)
        return
    target = target.resolve()
    # Numbered, since drafts for several new folders may wait in the same one.
    draft = _nearest_existing(target) / f".{target.name}.{os.getpid()}.{next(_DRAFT_NUMBERS)}.part"
    _DRAFTS.add(draft)
    try:
        yield draft
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.replace(target)
    except OSError as error:
        if error.filename not in (None, str(draft)):
            raise
        raise UserError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        draft.unlink(missing_ok=True)
        _DRAFTS.discard(draft)


def write_all(folder: Path, files: Mapping[str, bytes]) -> None:
    """By path under `folder`, in their order, and each whole or not at all."""
    for name, content in files.items():
        with replacing(folder / name) as draft:
            draft.write_bytes(content)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="wattleft-") as name:
        _DRAFTS.add(Path(name))
        try:
            yield Path(name)
        finally:
            _DRAFTS.discard(Path(name))


def discard_drafts() -> None:
    """For a process that is about to end without unwinding its threads."""
    for draft in list(_DRAFTS):
        with suppress(OSError):
            shutil.rmtree(draft) if draft.is_dir() else draft.unlink()
