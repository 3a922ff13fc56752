"""Keep calls quick on MicroPython's heap."""

import gc
import sys

_ROOM_WORDS = 250
_MOST_CRUMBS = 1000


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
