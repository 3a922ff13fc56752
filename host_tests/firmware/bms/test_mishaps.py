import pytest

from support.mishaps import Ride, live
from support.sweeps import long

COLLAPSING_CELLS = [380, 406, 483, 695, 839]  # a load pulls their readings past what can be trusted
MISSED_JUMPS = [323, 1610]  # a stuck current sensor, and a load that comes just as the switches close


@pytest.mark.parametrize("seed", [*range(5), *long(*range(5, 40)), *COLLAPSING_CELLS, *MISSED_JUMPS])
def test_no_limit_is_overstayed_and_the_pack_comes_back_or_says_why_not(seed):
    assert live(seed)[1] == []


UNSAVED_LATCH = 968  # the key is off while the flash fails
STUCK_AFTER_A_STEP = 135


@pytest.mark.parametrize("seed", [3, 4, 9, 17, UNSAVED_LATCH, STUCK_AFTER_A_STEP, *long(*range(20, 40))])
def test_nor_with_peaks_braking_and_a_key(seed):
    assert live(seed, Ride)[1] == []
