"""Fixed-point arithmetic in which no value, even an intermediate, leaves +-2^30."""

from wattleft._shim import busy, const
from wattleft.gauge._units import Share

ONE = const(1 << 28)  # as a Share
LARGE = const(1 << 29)


def clamp(value: int, lowest: int, highest: int) -> int:
    if value < lowest:
        value = lowest
    elif value > highest:
        value = highest
    return value


def times(value: int, share: Share) -> int:
    """`value` times `share`, rounded. Each is cut in two, so that no product overflows."""
    if not (value and share):  # as for most terms of a pack at rest
        return 0
    high, low = value >> 15, value & 0x7FFF
    coarse, fine = share >> 13, share & 0x1FFF
    return ((low * coarse >> 2) + high * fine + (low * fine >> 15) + 0x1000 >> 13) + high * coarse


@busy
def ratio(part: int, whole: int) -> Share:
    """`part` over `whole`, to one part in 8000. It stops at +-1, so a `whole` of 0 is safe."""
    if part >= whole:
        return ONE
    if part + whole <= 0:
        return -ONE
    bits = 28
    if whole >> 22:  # each cut is rounded up, so that the share stays within 1
        whole, bits = (whole - 1 >> 8) + 1, bits - 8
    if whole >> 18:
        whole, bits = (whole - 1 >> 4) + 1, bits - 4
    if whole >> 16:
        whole, bits = (whole - 1 >> 2) + 1, bits - 2
    while whole >> 15:
        whole, bits = whole + 1 >> 1, bits - 1
    first = bits >> 1  # long division, in three digits
    share = part // whole
    part = part - share * whole << first
    digit = part // whole
    bits -= first
    return ((share << first) + digit << bits) + (part - digit * whole << bits) // whole


def scaled(value: int, by: int, over: int) -> int:
    """`value` times `by` over `over`, for `by` >= 0 and `over` > 0. It stops near +-2^29."""
    while by > over:
        if not -LARGE < value < LARGE:
            return LARGE if value > 0 else -LARGE
        value <<= 1
        if over < LARGE:
            over <<= 1
        else:
            by >>= 1
    return times(value, ratio(by, over))


@busy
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


def approach(time: int, tau: int) -> Share:
    """How much of its way a first-order lag goes in `time`: 1 - exp(-time / tau). `tau` is under 2^25."""
    if time >> 4 >= tau:
        return ONE
    x = ratio(time, tau << 4)
    halvings = 4  # of the time, until three terms of the series are enough
    while halvings and x < ONE >> 4:
        x <<= 1
        halvings -= 1
    while x > ONE >> 3:
        x >>= 1
        halvings += 1
    square = (x >> 14) * (x >> 14)
    share = x - (square >> 1) + (square >> 14) * (x >> 14) // 6
    while halvings:  # 1 - (1 - share)^2 is the share for twice the time
        share = 2 * share - (share >> 14) * (share >> 14)
        halvings -= 1
    return min(share, ONE)
