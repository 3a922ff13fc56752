"""What each piece of machine code carries beside its own functions. It is compiled with them, and never imported.

`w` is the address of the parts' words, which begin with the address of the *frame*. That has two words for each
argument: a number, or a buffer's address and length. Its first two are for MicroPython's context and for a failure.
"""

from typing import Any

# The compiler's own: words of memory, words of stack, a call of a C function, the end of all ways, and an entry's call
peek = poke = peek16 = scratch = invoke = unreachable = dispatch = Any
BITS = ON_BOARD = DIVIDES = SLOTS = SHORTCUT = SHARED = 0  # set for each target and module

# Places in MicroPython's table of functions, py/nativeglue.h
NONE, FALSE, TRUE, BOX, LOAD_GLOBAL, LOAD_ATTR, CALL, RAISE, FLOOR_DIVIDE, GET_BUFFER = 0, 1, 2, 4, 7, 9, 27, 34, 46, 65
ZERO_DIVISION_ERROR, INDEX_ERROR, VALUE_ERROR, TYPE_ERROR, LONG_WAY, FIRST_SHARED = 1, 2, 3, 4, 6, 7  # in its names


def run(function: int, count: int, keywords: int, given: int) -> int:
    """MicroPython calls this, with a selector and arguments; or as the method that has a shortcut. It must be first."""
    w, frame = scratch(1), scratch(2 * SLOTS)
    poke(w, 0, frame)
    poke(frame, 0, peek(function, 1))
    first = peek(given, 0) if count else 1
    found, selector, shared = 1, first >> 1, 0
    is_method = SHORTCUT and not first & 1
    if is_method:
        selector, shared = SHORTCUT, SHARED
    for k in range(1, min(shared + count, SLOTS)):
        is_shared = k <= shared
        value = (
            invoke(offered(w, LOAD_ATTR), first, name(w, FIRST_SHARED - 1 + k))
            if is_shared
            else peek(given, k - shared)
        )
        found = found << 2 | take(w, frame + k * (BITS >> 2), value)
    if found == selector >> 10 and not keywords:
        result, kind = enter(frame, selector & 255), selector >> 8 & 3
        if result >= 0 or not is_method:
            return invoke(offered(w, BOX), result, kind) if kind else offered(w, NONE)
    if not is_method:
        fail(w, TYPE_ERROR, -1)
    return invoke(
        offered(w, CALL), invoke(offered(w, LOAD_ATTR), peek(first, 0), name(w, LONG_WAY)), keywords << 8 | count, given
    )


def take(w: int, slot: int, value: int) -> int:
    """Put a MicroPython object in the frame. Returns its two bits of a signature, or -1 for what machine code cannot take."""
    if value & 1:  # a small integer
        poke(slot, 0, value >> 1)
        return 0 if -1 <= value >> 31 <= 0 else -1
    if value == offered(w, FALSE) or value == offered(w, TRUE):
        poke(slot, 0, value == offered(w, TRUE))
        return 0
    code = (
        peek(slot, 2) & 255 if invoke(offered(w, GET_BUFFER), value, slot, 1) & 255 else 0
    )  # its third word is spare yet
    kind = 3 if code == 105 else 2 if code == 72 else 1 if code == 66 or code == 1 else -1  # "i", "H", "B", a bytearray
    poke(slot, 1, peek(slot, 1) >> (kind - 1 & 3))
    return kind


def offered(w: int, k: int) -> int:
    """The table is the first constant of the module. So the code needs no relocation, and can be frozen."""
    return peek(peek(peek(peek(peek(w, 0), 0), 3), 0), k)


def name(w: int, k: int) -> int:
    return peek16(peek(peek(peek(w, 0), 0), 2), k)


def enter(frame: int, entry: int) -> int:
    """A host calls this. An entry that needs no words is given 0 for them."""
    w = peek(frame, 2) or scratch(1)
    poke(w, 0, frame)
    return dispatch(w, frame, entry)


def shared_word(w: int, k: int) -> int:
    return peek(peek(w, 0), k)


def has_failed(w: int) -> int:
    return 0 if ON_BOARD else shared_word(w, 0)


def fail(w: int, kind: int, place: int) -> None:
    if ON_BOARD:  # raise it, with the module's name and the place as its arguments
        arguments = scratch(2)
        poke(arguments, 0, peek(peek(shared_word(w, 0), 3), 1))
        poke(arguments, 1, place << 1 | 1)
        invoke(
            offered(w, RAISE), invoke(offered(w, CALL), invoke(offered(w, LOAD_GLOBAL), name(w, kind)), 2, arguments)
        )
        unreachable()
    poke(peek(w, 0), 0, kind)
    poke(peek(w, 0), 1, place)


def item(w: int, index: int, count: int, place: int) -> int:
    if index < 0:
        index += count
    if not 0 <= index < count:
        fail(w, INDEX_ERROR, place)
    return index


def bits(w: int, count: int, place: int) -> int:
    """Of a shift. A longer one has no defined result."""
    if count < 0:
        fail(w, VALUE_ERROR, place)
    return min(count, BITS - 1)


def divide(w: int, value: int, by: int, place: int) -> int:
    """Python rounds a quotient down, and a processor toward zero."""
    if not by:
        fail(w, ZERO_DIVISION_ERROR, place)
        return 0
    if not DIVIDES:
        return invoke(offered(w, FLOOR_DIVIDE), value, by)
    quotient = value // by
    return quotient - (value ^ by < 0 and quotient * by != value)
