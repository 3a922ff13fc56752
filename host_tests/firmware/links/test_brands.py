"""Each brand's frames, decoded with the shipped DBC files."""

import cantools
import pytest

from support.links import captured_status, mcp2515
from wattleft.links.brands import _BRANDS, inverter_link
from wattleft.links.inverter import Pylontech, Sma, Victron
from wattleft.links.status import Status
from wattleft_tools.shipped import LIBRARY
from wattleft_tools.simulation import can_chips

DBC = {path.stem: cantools.database.load_file(path) for path in LIBRARY.glob("links/*.dbc")}
PLAIN = {
    "Victron": Victron,
    "SMA": Sma,
    "Growatt": Pylontech,
    "Deye": Pylontech,
    "Sunsynk": Pylontech,
    "Sofar": Pylontech,
}


def frames(make, **changes):
    bus, status = can_chips.CanBus(), captured_status()
    status.cell_mv[1], status.cell_mv[11], status.coldest_dc, status.hottest_dc = 3300, 3348, -15, 401
    vars(status).update(changes)
    make(mcp2515(can_chips, bus)[0]).report(status)
    return bus.frames


def signals(brand, grid_charge=True, **changes):
    dbc = DBC.get(brand.lower()) or DBC["pylontech" if PLAIN[brand] is Pylontech else "victron"]
    sent, found = frames(lambda can: inverter_link(can, brand, grid_charge), **changes), {}
    assert {can_id: len(data) for can_id, data in sent.items()} == {one.frame_id: one.length for one in dbc.messages}
    for can_id, data in sent.items():
        found |= dbc.decode_message(can_id, bytes(data), decode_choices=False)
    return found


@pytest.mark.parametrize("brand", _BRANDS)
def test_every_frame_decodes(brand):
    expected = {"ChargeVoltage": 53.2, "ChargeLimit": 480, "DischargeVoltage": 45, "Soc": 54, "Soh": 97, "Current": -27}
    expected |= {"Voltage": 49.9 if brand == "Sol-Ark" else 49.86}
    expected |= {
        "Sol-Ark": {"Capacity": 97, "LetterP": ord("P")},
        "Solis": {"Capacity": 97, "SocFine": 54.32, "AlarmGeneral": 2},
        "Luxpower": {
            "Capacity": 97, "Cycles": 123, "HighestCell": 3348, "LowestCell": 3300, "Hottest": 40.1, "Coldest": -1.5,
        },
        "GoodWe": {
            "Capacity": 97, "Online": 1, "HighestCell": 3348, "LowestCell": 3300, "Hottest": 313, "Coldest": 271,
            "LowestCellLetters": ord("2"), "HighestCellLetters": int.from_bytes(b"12", "little"), "ItemAlarmGeneral": 2,
        },
    }.get(brand, {})  # fmt: skip
    assert {name: signals(brand)[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("brand", PLAIN)
def test_a_brand_with_no_frames_of_its_own_gets_its_dialects(brand):
    assert frames(lambda can: inverter_link(can, brand.upper())) == frames(PLAIN[brand])


@pytest.mark.parametrize("brand", ["Sol-Ark", "GoodWe", "Solis", "Luxpower"])
def test_these_get_eight_bytes(brand):
    assert {len(data) for data in frames(lambda can: inverter_link(can, brand)).values()} == {8}


@pytest.mark.parametrize("brand", _BRANDS)
def test_a_stop_is_sent_as_that_brand_takes_it(brand):
    found = signals(brand, charge_on=False, charge_mv=49_000, trips=Status.CHARGE_COLD)
    assert found["ChargeLimit"] == pytest.approx(0.1 if brand == "Sofar" else 0) and found["DischargeLimit"] == 480
    assert found["ChargeVoltage"] == pytest.approx(50 if brand in ("Deye", "Sunsynk", "Sol-Ark", "SMA") else 49)
    assert brand != "GoodWe" or (found["StoppingCharge"], found["ItemWarningChargeCold"]) == (1, 1)


@pytest.mark.parametrize("brand", _BRANDS)
def test_a_doubt_goes_only_to_those_that_are_known_to_go_on(brand):
    assert (signals(brand, doubts=2) != signals(brand)) == (brand in ("Victron", "SMA"))


@pytest.mark.parametrize("grid_charge", [False, True])
def test_the_user_chooses_whether_an_empty_pack_asks_for_a_charge(grid_charge):
    found = signals("Deye", grid_charge, trips=Status.UNDER_VOLTAGE, discharge_on=False)
    assert (found["ChargeNow"], found["ChargeSoon"], found["MayCharge"]) == (grid_charge, grid_charge, 1)


def test_an_unknown_brand_is_named_with_the_known():
    with pytest.raises(ValueError, match=r"no inverter 'Must'.*Sunsynk"):
        inverter_link(None, "Must")
