import pytest

from support.mishaps import live


@pytest.mark.parametrize("seed", range(40))
def test_no_limit_is_overstayed_and_the_pack_comes_back_or_says_why_not(seed):
    assert live(seed)[1] == []
