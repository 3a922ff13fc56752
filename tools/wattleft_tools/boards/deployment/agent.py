"""The board's side of a deployment. It is sent as text, and runs at MicroPython's raw REPL."""

import binascii
import hashlib
import os

_FOLDER = 0x4000


def head(name: str) -> bytes:
    """Empty if there is no such file, or a power cut has left it unreadable."""
    try:
        with open(name, "rb") as file:
            return file.read(512)
    except OSError:
        return b""


def is_ours(name: str) -> bool:
    return b"wattleft.bms.boot" in head(name)


def is_foreign(name: str) -> bool:
    return bool(sizes(name)) and not is_ours(name)


def spare_name(name: str) -> str:
    name += ".old"
    return spare_name(name) if sizes(name) else name


def retire(name: str) -> str:
    """Remove our own main.py. Anyone else's is renamed, and its new name returned."""
    kept = ""
    if is_ours(name):
        os.remove(name)
    else:
        kept = spare_name(name)
        os.rename(name, kept)
    sync()
    return kept


def unique_id() -> str:
    import machine

    return machine.unique_id().hex() if hasattr(machine, "unique_id") else ""


def filesystem() -> str:
    """The class of the one that holds the current folder."""
    import vfs

    here = os.getcwd() + "/"
    holders = [(len(path), type(one).__name__) for one, path in vfs.mount() if here.startswith(path.rstrip("/") + "/")]
    return max(holders)[1] if holders else ""


def top_files() -> list[str]:
    """Those of ours, beside the library."""
    return [name for name in os.listdir() if name.startswith("wattleft_") and name in sizes(name)]


def uses_tls(name: str) -> "bool | None":
    """None if the network settings are missing or damaged. Read here, so that their passwords stay on the board."""
    import json

    try:
        with open(name) as file:
            return bool(json.load(file)["tls"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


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


def remove_file(path: str) -> None:
    """With the folders that it leaves empty, which would hide a module of their name."""
    os.remove(path)
    while (path := path.rpartition("/")[0]) and not os.listdir(path):
        os.rmdir(path)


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
