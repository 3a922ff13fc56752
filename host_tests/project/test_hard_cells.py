"""Real cells that the gauge finds hard, each with a fresh fit: an LFP 18650 from steady tests, and a very old cell."""

import pytest

from accuracy.cells import LFP_18650, NASA, at
from accuracy.runs import Runs, each_after
from accuracy.scores import together
from accuracy.trials import asleep, field_run, from_full
from accuracy.tuning.goals import LFP_THIRDS

pytestmark = pytest.mark.long
BOTH, DRIVE = (Runs(LFP_18650, at((25,), *names)) for names in (("cc_1c", "drive"), ("drive",)))


def test_lfp_that_was_fitted_to_steady_discharges_is_followed_through_a_drive(data):
    both = BOTH.score(data, from_full)
    assert both.usable_rmse <= 2.5 and both.held_back <= 6 and both.overpromised_pct <= 5 and not both.doubted_pct
    assert DRIVE.score(data, from_full).soc_rmse < 2


@pytest.mark.parametrize(("way", "widest"), [(asleep, 20), (field_run, 30)])
def test_its_bound_holds_after_a_sleep_and_after_a_blind_boot(data, way, widest):
    found = DRIVE.score(data, way)
    assert found.outside_pct <= 5 and found.median_bound <= widest


def test_from_its_ratings_it_is_learned_in_two_discharges(data):
    found = together(each_after(data, LFP_18650.from_ratings("lfp"), LFP_THIRDS))
    assert found.soc_rmse <= 2 and found.usable_rmse <= 2.5


def test_the_sure_energy_of_a_cell_at_the_end_of_its_life_is_delivered(data):
    assert Runs(NASA, (150,)).score(data, from_full).overpromised_pct <= 5
