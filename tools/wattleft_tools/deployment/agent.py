"""The board's side of a deployment. It is sent as text, and runs at MicroPython's raw REPL."""

import binascii
import hashlib
import os

_FOLDER = 0x4000


def retire(name: str) -> str:
    """Remove our own main.py. Anyone else's is renamed, and its new name returned."""
    with open(name, "rb") as file:
        ours = b"wattleft.bms.boot" in file.read(512)
    kept = ""
    if ours:
        os.remove(name)
    else:
        kept = name + ".old"
        while sizes(kept):
            kept += ".old"
        os.rename(name, kept)
    sync()
    return kept


def lacking(needs: list[tuple[str, str]]) -> list[str]:
    """Those of the (module, attribute or "") that cannot be imported."""
    names = set()
    for module, attribute in needs:
        name = module
        try:
            exec("import " + module, {})
            if attribute:
                name += "." + attribute
                exec("from " + module + " import " + attribute, {})
        except (ImportError, AttributeError):
            names.add(name)
    return sorted(names)


def sizes(path: str) -> dict[str, int]:
    """Each file at or under `path`."""
    try:
        status = os.stat(path)
    except OSError:
        return {}
    if not status[0] & _FOLDER:
        return {path: status[6]}
    found = {}
    for name in os.listdir(path):
        found.update(sizes(path + "/" + name))
    return found


def remove_tree(path: str) -> None:
    if os.stat(path)[0] & _FOLDER:
        for name in os.listdir(path):
            remove_tree(path + "/" + name)
        os.rmdir(path)
    else:
        os.remove(path)


def room() -> tuple[int, int]:
    """The filesystem's block size, and its free blocks."""
    status = os.statvfs(os.getcwd())
    return status[1], status[4]


def digest(path: str) -> str:
    hasher = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(256):
            hasher.update(block)
    return binascii.hexlify(hasher.digest()).decode()


def create(path: str) -> "object":
    parts = path.split("/")
    for depth in range(1, len(parts)):
        try:  # noqa: SIM105 (MicroPython has no contextlib)
            os.mkdir("/".join(parts[:depth]))
        except OSError:
            pass  # it is there; if not, open says so
    return open(path, "wb")


def sync() -> None:
    """An STM32 caches its flash in RAM."""
    if hasattr(os, "sync"):
        os.sync()
