"""Fixed-point arithmetic in which no value, even an intermediate, leaves +-2^30."""

from wattleft._shim import busy, const
from wattleft.gauge._units import ONE, Capacity, Charge, FineCharge, Ratio, Share

LARGE = const(1 << 29)


def of(factor: Ratio, value: int) -> int:
    """Their product. A Rate times a resistance is one too."""
    return factor * value >> 10


def by_capacity(value: int, capacity: Capacity) -> int:
    return value * capacity >> 13


def coarse(charge: FineCharge) -> Charge:
    return charge >> 12


def fine(charge: Charge) -> FineCharge:
    return charge << 12


def clamp(value: int, lowest: int, highest: int) -> int:
    return lowest if value < lowest else highest if value > highest else value


def square(value: int) -> int:
    return value * value


def hypot(one: int, other: int) -> int:
    """The root of the sum of their squares, to 3 %: how independent errors add. Neither is negative."""
    larger = max(one, other)
    return larger + max((one + other - larger >> 1) - (larger >> 3), 0)


def times(value: int, share: Share) -> int:
    """`value` times `share`, rounded. Each is cut in two, so that no product overflows."""
    if not (value and share):  # as for most terms of a pack at rest
        return 0
    high, low = value >> 15, value & 0x7FFF
    upper, lower = share >> 13, share & 0x1FFF
    return ((low * upper >> 2) + high * lower + (low * lower >> 15) + 0x1000 >> 13) + high * upper


@busy
def ratio(part: int, whole: int) -> Share:
    """`part` over `whole`, to one part in 8000. It stops at +-1, so a `whole` of 0 is safe."""
    if part >= whole:
        return ONE
    if part + whole <= 0:
        return -ONE
    bits = 28
    while whole >> 15:  # each cut is rounded up, so that the share stays within 1
        cut = 4 if whole >> 18 else 1
        whole, bits = (whole - 1 >> cut) + 1, bits - cut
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
        value, by, over = value << 1, by if over < LARGE else by >> 1, over << 1 if over < LARGE else over
    return times(value, ratio(by, over))


@busy
def root(value: int) -> int:
    """The square root, rounded up. Never less than 1."""
    guess = 1 << 15
    while guess > 4 and value < (guess >> 2) * (guess >> 2):
        guess >>= 2
    while guess > 1 and value // guess < guess:  # Newton's method, from above
        guess = value // guess + guess >> 1
    return guess + 1


def approach(time: int, tau: int) -> Share:
    """How much of its way a first-order lag goes in `time`: 1 - exp(-time / tau). `tau` is under 2^25."""
    if time >> 4 >= tau:
        return ONE
    x, halvings = ratio(time, tau << 4), 0  # of the time, until three terms of the series are enough
    while x > ONE >> 7:
        x, halvings = x >> 1, halvings + 1
    x <<= 4
    x2 = (x >> 14) * (x >> 14)
    share = x - (x2 >> 1) + (x2 >> 14) * (x >> 14) // 6
    for _ in range(halvings):  # 1 - (1 - share)^2 is the share for twice the time
        share = 2 * share - square(share >> 14)
    return min(share, ONE)
