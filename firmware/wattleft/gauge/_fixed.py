"""Fixed-point arithmetic in which no value, even an intermediate, leaves +-2^30.

A *share* is a fraction from -1 to 1 in Q28, that is, in counts of 2^-28.
"""

from wattleft._shim import const, micropython, ptr8, ptr32

# Constants of other modules. `make format` writes this block.
_BIAS = const(1 << 29)

_ONE = const(1 << 28)
_LARGE = const(1 << 29)


@micropython.viper
def times(value: int, share: int) -> int:
    """`value` times `share`, rounded."""
    high = value >> 15
    value &= 0x7FFF
    coarse = share >> 13
    share &= 0x1FFF
    return ((value * coarse >> 2) + high * share + (value * share >> 15) + 0x1000 >> 13) + high * coarse


def terms(words: list) -> bytes:
    """A table for `accumulate`, from four words for each term: `into = onto + value * share`."""
    return bytes(words + [0])


@micropython.viper
def accumulate(s: ptr32, table: ptr8) -> object:
    """Work through a table of `terms` on biased words. This is `times` written out: a call costs more than it does."""
    k = 0
    while table[k]:
        value = s[table[k + 2]] - _BIAS
        share = s[table[k + 3]] - _BIAS
        high = value >> 15
        value &= 0x7FFF
        coarse = share >> 13
        share &= 0x1FFF
        value = ((value * coarse >> 2) + high * share + (value * share >> 15) + 0x1000 >> 13) + high * coarse
        s[table[k]] = s[table[k + 1]] + value
        k += 4


@micropython.viper
def ratio(part: int, whole: int) -> int:
    """`part` over `whole` as a share, to one part in 8000. It stops at +-1, so a `whole` of 0 is safe."""
    if part >= whole:
        return _ONE
    if part + whole <= 0:
        return -_ONE
    bits = 28
    while whole >> 15:  # rounded up, so that the share stays within 1
        if whole >> 19:
            whole = (whole - 1 >> 4) + 1
            bits -= 4
        else:
            whole = whole + 1 >> 1
            bits -= 1
    first = bits >> 1  # long division, in three digits
    share = part // whole
    part = part - share * whole << first
    digit = part // whole
    bits -= first
    return ((share << first) + digit << bits) + (part - digit * whole << bits) // whole


def scaled(value: int, by: int, over: int) -> int:
    """`value` times `by` over `over`, for `by` >= 0 and `over` > 0. It stops near +-2^29."""
    while by > over:
        if not -_LARGE < value < _LARGE:
            return _LARGE if value > 0 else -_LARGE
        value <<= 1
        if over < _LARGE:
            over <<= 1
        else:
            by >>= 1
    return times(value, ratio(by, over))


@micropython.viper
def root(square: int) -> int:
    """The square root, rounded up. Never less than 1."""
    guess = 1 << 15
    while guess > 4 and square < (guess >> 2) * (guess >> 2):
        guess >>= 2
    while guess > 1:  # Newton's method, from above
        better = square // guess + guess >> 1
        if better >= guess:
            break
        guess = better
    return guess + 1


@micropython.viper
def approach(time: int, tau: int) -> int:
    """The share of its way that a first-order lag goes in `time`: 1 - exp(-time / tau). `tau` is under 2^25."""
    if time >> 4 >= tau:
        return _ONE
    x = int(ratio(time, tau << 4))
    halvings = 4
    while halvings and x < _ONE >> 4:
        x <<= 1
        halvings -= 1
    while x > _ONE >> 3:
        x >>= 1
        halvings += 1
    square = (x >> 14) * (x >> 14)
    share = x - (square >> 1) + (square >> 14) * (x >> 14) // 6
    while halvings:  # 1 - (1 - share)^2 is the share for twice the time
        share = 2 * share - (share >> 14) * (share >> 14)
        halvings -= 1
    return share if share < _ONE else _ONE


def clamp(value: int, lowest: int, highest: int) -> int:
    return lowest if value < lowest else highest if value > highest else value
