"""Each kind of equipment meets each hard moment, behind one JK or the other. support/home.py runs them all."""

import itertools

import pytest

from support.home import EQUIPMENT, JKS, MOMENTS, run
from support.sweeps import quick_only
from wattleft.bms.charging import FLOAT

CASES = [
    (moment, jk, equipment)
    for (m, moment), (j, jk), (e, equipment) in itertools.product(*map(enumerate, (MOMENTS, JKS, EQUIPMENT)))
    if (m + j + e) % 2
]
QUICK = [
    ("frost", "3.45", "feeds in"),
    ("frost", "3.45", "follows, unnamed"),
    ("frost", "3.45", "ignores zeros"),
    ("frost", "3.60", "needs frames"),
    ("outage", "3.45", "follows"),
]


@pytest.mark.parametrize(("moment", "jk", "equipment"), quick_only(QUICK, CASES))
def test_the_jk_never_trips_the_bank_starts_again_and_nothing_goes_to_the_grid(moment, jk, equipment):
    problems, home = run(moment, jk, equipment, seed=int(moment != "outage"))
    assert problems == [] and not home.lab.chip.writes
    assert moment != "absorption" or any(state.charge_stage == FLOAT for _, state in home.lab.states)


@pytest.mark.long
def test_the_inverter_bms_serves_as_well():
    assert run("absorption", "3.45", "feeds in", monitor="jk_pb")[0] == []


@pytest.mark.long
def test_the_equipment_has_its_habits(monkeypatch):
    """Each shows, once the firmware's answer to it is taken away."""
    with monkeypatch.context() as patch:
        patch.setattr("wattleft.bms._charger._above", lambda mv: mv - 1000)
        assert "went to the grid" in run("frost", "3.60", "follows, unnamed")[0][0]
    with monkeypatch.context() as patch:
        patch.setattr("wattleft.bms._charger._HEARD_MS", 10**7)
        assert "in the frost" in run("frost", "3.60", "feeds in")[0][0]
    with monkeypatch.context() as patch:
        patch.setattr("wattleft.bms.shutdown._LINGER_S", -50)
        assert run("outage", "3.60", "needs frames")[0] == ["it did not start again"]
    monkeypatch.setattr("wattleft.drivers.jk.JK._note_limit", lambda *_: None)
    assert run("absorption", "3.45", "late", absorb_s=120)[1].tripped
