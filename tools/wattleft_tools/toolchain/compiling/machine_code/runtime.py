"""What each piece of machine code carries beside its own functions. It is compiled with them, and never imported.

`w` is the address of the parts' words, which begin with the address of the *frame*. That has two words for each
argument: a number, or a buffer's address and length. Its first two are for MicroPython's context and for a failure.
"""

from collections.abc import Callable

# These are the compiler's own.
peek: Callable[[int, int], int]  # the word at an address and an index
peek16: Callable[[int, int], int]
poke: Callable[[int, int, int], None]
scratch: Callable[[int], int]  # the address of so many words of stack
is_below: Callable[[int, int], int]  # as unsigned numbers
invoke: Callable[..., int]  # a C function
unreachable: Callable[[], None]
dispatch: Callable[[int, int, int], int]  # calls an entry, by its number
BITS = ON_BOARD = DIVIDES = SLOTS = SHORTCUT = SHARED = 0  # set for each target and module

# Places in MicroPython's table of functions, py/nativeglue.h
NONE, FALSE, TRUE, BOX, LOAD_GLOBAL, LOAD_ATTR, CALL, RAISE, FLOOR_DIVIDE, GET_BUFFER = 0, 1, 2, 4, 7, 9, 27, 34, 46, 65
ZERO_DIVISION_ERROR, INDEX_ERROR, VALUE_ERROR, TYPE_ERROR, LONG_WAY, FIRST_SHARED = 1, 2, 3, 4, 6, 7  # in its names


def run(function: int, count: int, keywords: int, given: int) -> int:
    """MicroPython calls this, with a selector and arguments; or as the method that has a shortcut. It must be first."""
    w, frame = scratch(1), scratch(2 * SLOTS + 1)
    poke(w, 0, frame)
    poke(frame, 0, peek(function, 1))
    table, first = constant(w, 0), peek(given, 0) if count else 1
    is_method, load_attr = SHORTCUT and not first & 1, peek(table, LOAD_ATTR)
    found, selector, shared = 1, SHORTCUT if is_method else first >> 1, SHARED if is_method else 0
    for k in range(1, min(shared + count, SLOTS)):
        value = peek(given, k - shared) if k > shared else invoke(load_attr, first, name(w, FIRST_SHARED - 1 + k))
        found = found << 2 | take(table, slot(w, k), value)
    if found == selector >> 10 and not keywords:
        result, kind = enter(frame, selector & 255), selector >> 8 & 3
        if result >= 0 or not is_method:
            return invoke(peek(table, BOX), result, kind) if kind else peek(table, NONE)
    if not is_method:
        fail(w, TYPE_ERROR, -1)
    long_way = invoke(load_attr, peek(first, 0), name(w, LONG_WAY))  # from its class, so that nothing is allocated
    return invoke(peek(table, CALL), long_way, keywords << 8 | count, given)


def take(table: int, into: int, value: int) -> int:
    """Put an object in the frame. Returns its two bits of a selector, or -1 for what machine code cannot take."""
    if value & 1 or value == peek(table, FALSE) or value == peek(table, TRUE):
        poke(into, 0, value >> 1 if value & 1 else value == peek(table, TRUE))
        return 0 if -1 <= peek(into, 0) >> 30 <= 0 else -1
    code = peek(into, 2) & 255 if invoke(peek(table, GET_BUFFER), value, into, 1) & 255 else 0  # the next slot is free
    kind = 3 if code == 105 else 2 if code == 72 else 1 if code == 66 or code == 1 else -1  # "i", "H", "B", a bytearray
    poke(into, 1, peek(into, 1) >> (kind - 1 & 3))
    return kind


def constant(w: int, k: int) -> int:
    """Of the module. The first is the table of functions: so the code needs no relocation, and can be frozen."""
    return peek(peek(peek(slot(w, 0), 0), 3), k)


def name(w: int, k: int) -> int:
    return peek16(peek(peek(slot(w, 0), 0), 2), k)


def enter(frame: int, entry: int) -> int:
    """A host calls this. An entry that needs no words is given 0 for them."""
    w = peek(frame, 2) or scratch(1)
    poke(w, 0, frame)
    return dispatch(w, frame, entry)


def slot(w: int, k: int) -> int:
    return peek(w, 0) + k * (BITS >> 2)


def has_failed(w: int) -> int:
    return 0 if ON_BOARD else peek(slot(w, 0), 0)


def fail(w: int, kind: int, place: int) -> None:
    if ON_BOARD:  # raise it, with the module's name and the place as its arguments
        table, arguments = constant(w, 0), scratch(2)
        poke(arguments, 0, constant(w, 1))
        poke(arguments, 1, place << 1 | 1)
        error = invoke(peek(table, LOAD_GLOBAL), name(w, kind))
        invoke(peek(table, RAISE), invoke(peek(table, CALL), error, 2, arguments))
        unreachable()
    poke(slot(w, 0), 0, kind)
    poke(slot(w, 0), 1, place)


def item(w: int, index: int, count: int, place: int) -> int:
    return index if is_below(index, count) else _odd_item(w, index, count, place)


def _odd_item(w: int, index: int, count: int, place: int) -> int:
    if not is_below(index + count, count):
        fail(w, INDEX_ERROR, place)
    return index + count


def bits(w: int, count: int, place: int) -> int:
    """Of a shift. A longer one has no defined result."""
    return count if is_below(count, BITS) else _odd_bits(w, count, place)


def _odd_bits(w: int, count: int, place: int) -> int:
    if count < 0:
        fail(w, VALUE_ERROR, place)
    return BITS - 1


def divide(w: int, value: int, by: int, place: int) -> int:
    return value // by if DIVIDES and value >= 0 and by > 0 else _odd_divide(w, value, by, place)


def _odd_divide(w: int, value: int, by: int, place: int) -> int:
    """Python rounds a quotient down, and a processor toward zero."""
    if not by:
        fail(w, ZERO_DIVISION_ERROR, place)
        return 0
    if not DIVIDES:
        return invoke(peek(constant(w, 0), FLOOR_DIVIDE), value, by)
    quotient = value // by
    return quotient - (value ^ by < 0 and quotient * by != value)


def __udivsi3(value: int, by: int) -> int:
    """LLVM counts a loop's turns with this function of the C library, where the processor cannot divide."""
    quotient = rest = 0
    for _ in range(BITS):
        rest, value, quotient = rest << 1 | (value < 0), value << 1, quotient << 1
        if not is_below(rest, by):
            rest, quotient = rest - by, quotient | 1
    return quotient
