"""Two ways to get more from MicroPython's heap. On CPython neither does anything."""

import gc
import sys

_ROOM_WORDS = 250
_MOST_CRUMBS = 1000


def unload(module: str) -> None:
    """Its RAM is free once nothing else refers to it. The next import reads its file again."""
    if sys.implementation.name == "micropython":
        package, name = module.rsplit(".", 1)
        del sys.modules[module]
        delattr(sys.modules[package], name)


def make_room() -> None:
    """Have the heap's first free space be a wide one, by filling the crumbs before it with garbage.

    MicroPython borrows most call frames from the heap, and searches from that space on. Left to chance, those searches
    can take most of a pass. A caller that returns undoes this, as its own frame becomes the first free space.
    """
    if sys.implementation.name == "micropython":
        gc.collect()
        try:
            room = id((0,) * _ROOM_WORDS)
        except MemoryError:  # it is only slower without
            return
        gc.collect()
        for _ in range(_MOST_CRUMBS):
            if id(object()) >= room:
                break
