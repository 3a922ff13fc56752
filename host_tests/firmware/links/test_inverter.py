from collections import Counter

import cantools
import pytest

from support.links import captured_status, machine_can, mcp2515
from wattleft.bms.charging import ABSORB, BULK, FLOAT
from wattleft.links.inverter import Pylontech, Sma, Victron
from wattleft.links.status import Status, coarse
from wattleft_tools.shipped import LIBRARY
from wattleft_tools.simulation import can_chips

DIALECTS = [Pylontech, Victron, Sma]
DBC = {name: cantools.database.load_file(LIBRARY / f"links/{name}.dbc") for name in ("pylontech", "victron")}
both_drivers = pytest.mark.parametrize("driver", [mcp2515, machine_can])


class Rig:
    def __init__(self, dialect, driver=mcp2515):
        self.bus = can_chips.CanBus()
        self.can, self.chip = driver(can_chips, self.bus)
        self.link = dialect(self.can)
        self.status = captured_status()
        self.dbc = DBC["pylontech" if dialect is Pylontech else "victron"]
        self.sent = []
        self.bus.listener = lambda can_id, data: self.sent.append((can_id, bytes(data)))

    def run(self, seconds=1, **changes):
        vars(self.status).update(changes)
        for _ in range(seconds * 1000 // self.status.dt_ms):
            self.link.report(self.status)
        return self

    def signals(self):
        found = {}
        for can_id, data in self.bus.frames.items():
            assert len(data) == self.dbc.get_message_by_frame_id(can_id).length
            found |= self.dbc.decode_message(can_id, bytes(data))
        return found

    def raised(self):
        flags = {name: value for name, value in self.signals().items() if name.startswith(("Trip", "Alarm", "Warn"))}
        return {name for name, value in flags.items() if str(value) in ("1", "active")}


@both_drivers
def test_pylontech_frames_match_the_captures(driver):
    assert Rig(Pylontech, driver).run().bus.frames == {
        0x351: bytes.fromhex("14 02 C0 12 C0 12 C2 01"),
        0x355: bytes.fromhex("36 00 61 00"),
        0x356: bytes.fromhex("7A 13 F2 FE 6B 01"),
        0x359: b"\0\0\0\0\1PN",
        0x35C: b"\xc0\0",
        0x35E: b"PYLON   ",
    }


@both_drivers
def test_victron_frames_keep_their_bytes(driver):
    assert Rig(Victron, driver).run().bus.frames == {
        0x351: bytes.fromhex("14 02 C0 12 C0 12 C2 01"),
        0x355: bytes.fromhex("36 00 61 00 38 15"),
        0x356: bytes.fromhex("7A 13 F2 FE 6B 01"),
        0x35A: bytes.fromhex("AA AA 82 00 AA AA 82 00"),
        0x35E: b"WATTLEFT",
    }


@pytest.mark.parametrize("dialect", DIALECTS)
def test_frames_decode_from_the_dbc(dialect):
    rig = Rig(dialect).run(charge_limit_ma=12_399, discharge_limit_ma=87_000, temperature_dc=-55)
    assert set(rig.bus.frames) == {message.frame_id for message in rig.dbc.messages}
    expected = {"ChargeVoltage": 53.2, "ChargeLimit": 12.3, "DischargeLimit": 87, "DischargeVoltage": 45}
    expected |= {"Soc": 54, "Soh": 97, "Voltage": 49.86, "Current": -27, "Temperature": -5.5}
    expected |= {"MayCharge": 1, "MayDischarge": 1, "ChargeNow": 0} if dialect is Pylontech else {"SocFine": 54.32}
    assert {name: rig.signals()[name] for name in expected} == pytest.approx(expected)
    assert not rig.raised()


@pytest.mark.parametrize(
    ("cause", "pylontech", "victron"),
    [
        ("OVER_VOLTAGE", "HighVoltage", "HighVoltage"),
        ("UNDER_VOLTAGE", "LowVoltage", "LowVoltage"),
        ("CHARGE_CURRENT", "ChargeCurrent", "ChargeCurrent"),
        ("DISCHARGE_CURRENT", "DischargeCurrent", "DischargeCurrent"),
        ("CHARGE_HOT", "Hot", "ChargeHot"),
        ("CHARGE_COLD", "Cold", "ChargeCold"),
        ("DISCHARGE_HOT", "Hot", "Hot"),
        ("DISCHARGE_COLD", "Cold", "Cold"),
        ("SENSOR", "Internal", "Internal"),
        ("CHIP", "Internal", "Internal"),
        ("INTERNAL", "Internal", "Internal"),
    ],
)
def test_each_cause_raises_its_own_flag(cause, pylontech, victron):
    bit, both = getattr(Status, cause), cause in ("SENSOR", "CHIP", "INTERNAL")
    tripped = {"trips": bit, "charge_on": not both, "discharge_on": not both}
    kind = "Alarm" if both else "Warning"  # only what stops both ways is an alarm
    assert Rig(Pylontech).run(**tripped).raised() == {("Trip" if both else "Warning") + pylontech}
    assert Rig(Pylontech).run(warnings=bit).raised() == (set() if both else {"Warning" + pylontech})
    assert (
        Rig(Victron).run(**tripped).raised() == Rig(Sma).run(**tripped).raised() == {kind + "General", kind + victron}
    )
    assert Rig(Victron).run(warnings=bit).raised() == {"WarningGeneral", "Warning" + victron}


@pytest.mark.parametrize(
    ("cause", "items"),
    [
        ("SHORT_CIRCUIT", {"ShortCircuit", "DischargeCurrent"}),
        ("PRECHARGE", {"Contactor", "DischargeCurrent"}),
        ("SWITCH_HOT", {"Hot", "ChargeHot"}),
        ("SWITCH_FAILED", {"Contactor", "Internal"}),
        ("OPEN_WIRE", {"Internal"}),
        ("DEAD_CELL", {"LowVoltage"}),
    ],
)
def test_a_finer_cause_is_an_alarm_by_its_own_name_and_is_cleared_after(cause, items):
    bit = getattr(Status, cause)
    rig = Rig(Victron).run(causes=bit, trips=coarse(bit))
    assert rig.raised() == {"Alarm" + item for item in {"General", *items}}
    signals = rig.run(causes=0, trips=0).signals()
    assert {str(signals["Alarm" + item]) for item in items} == {"clear"}


def test_a_chips_protection_that_leaves_one_way_open_is_no_alarm():
    assert Rig(Pylontech).run(trips=Status.CHIP, charge_on=False).raised() == set()
    assert Rig(Victron).run(trips=Status.CHIP, charge_on=False).raised() == {"WarningGeneral", "WarningInternal"}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_doubt_is_never_an_alarm_nor_a_failure_of_communication(dialect):
    rig = Rig(dialect)
    assert rig.run(doubts=2).raised() == (set() if dialect is Pylontech else {"WarningGeneral", "WarningInternal"})
    assert rig.run(doubts=0).raised() == set()


def test_flags_sit_where_the_protocols_put_them():
    changes = {"trips": Status.UNDER_VOLTAGE | Status.CHARGE_CURRENT, "warnings": Status.DISCHARGE_COLD | Status.SENSOR}
    assert Rig(Pylontech).run(**changes).bus.frames[0x359][:4] == bytes.fromhex("04 01 10 00")
    assert Rig(Victron).run(**changes).bus.frames[0x35A] == bytes.fromhex("99 AA 81 00 A9 A9 42 00")


@pytest.mark.parametrize("dialect", DIALECTS)
def test_an_open_switch_zeroes_the_current_and_never_the_voltage(dialect):
    signals = Rig(dialect).run(charge_on=False).signals()
    assert (signals["ChargeLimit"], signals["DischargeLimit"]) == (0, 480)
    assert signals["ChargeVoltage"] == pytest.approx(53.2)


def test_an_empty_pack_asks_for_a_charge_with_both_bits_until_it_has_some():
    rig = Rig(Pylontech)
    rig.status.gauge.display_bp = 100
    assert rig.run(trips=Status.UNDER_VOLTAGE, discharge_on=False).bus.frames[0x35C] == b"\xb0\0"
    for rig.status.gauge.display_bp, sent in ((390, b"\xf0\0"), (400, b"\xc0\0"), (390, b"\xc0\0")):
        assert rig.run(trips=0, discharge_on=True).bus.frames[0x35C] == sent


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize(("stage", "percent"), [(BULK, 99), (ABSORB, 99), (FLOAT, 100)])
def test_a_pack_is_not_full_until_its_absorption_has_ended(dialect, stage, percent):
    rig = Rig(dialect)
    rig.status.gauge.display_bp = 10_000
    signals = rig.run(charge_stage=stage).signals()
    assert signals["Soc"] == signals.get("SocFine", percent) == percent


def test_sma_gets_voltages_it_accepts_and_runs_on_when_only_charging_is_barred():
    rig = Rig(Sma).run(charge_mv=66_400, discharge_mv=40_000, trips=Status.CHARGE_COLD, charge_on=False)
    assert (rig.signals()["ChargeVoltage"], rig.signals()["DischargeVoltage"]) == (63, 41)
    assert rig.raised() == {"WarningGeneral", "WarningChargeCold"}
    assert rig.run(trips=Status.SENSOR).raised() == {"AlarmGeneral", "AlarmInternal"}


def test_sma_gets_no_voltage_limit_below_the_packs_which_it_would_discharge_to():
    assert Rig(Sma).run(charge_mv=49_000).signals()["ChargeVoltage"] == pytest.approx(50)  # the pack has 49.86 V
    assert Rig(Victron).run(charge_mv=49_000).signals()["ChargeVoltage"] == pytest.approx(49)


@pytest.mark.parametrize(("display_bp", "percent"), [(0, 0), (1, 1), (149, 1), (150, 2), (9999, 99), (10000, 100)])
def test_rounding_never_makes_a_pack_empty_or_full(display_bp, percent):
    rig = Rig(Pylontech)
    rig.status.gauge.display_bp = display_bp
    assert rig.run(charge_stage=FLOAT).signals()["Soc"] == percent


def test_large_figures_saturate_and_keep_their_sign():
    signals = Rig(Pylontech).run(charge_limit_ma=9_000_000, discharge_limit_ma=-5, current_ma=-9_000_000).signals()
    assert [signals["ChargeLimit"], signals["DischargeLimit"], signals["Current"]] == pytest.approx(
        [3276.7, 0, -3276.7]
    )


def test_nothing_is_sent_until_the_gauge_knows_and_no_bad_reading_ever():
    rig = Rig(Pylontech)
    rig.status.gauge.ready = False
    assert not rig.run(5).sent
    rig.status.gauge.ready = True
    rig.run()
    signals = rig.run(measured=False, current_ma=99_000, charge_on=False).signals()
    assert (signals["Current"], signals["ChargeLimit"]) == (-27, 0)


@pytest.mark.parametrize("dt_ms", [100, 250, 300, 1000])
def test_each_frame_goes_once_a_second(dt_ms):
    counts = Counter(can_id for can_id, _ in Rig(Pylontech).run(30, dt_ms=dt_ms).sent)
    assert list(counts.values()) == [30] * 6


@both_drivers
@pytest.mark.parametrize(("dt_ms", "sets"), [(250, 20), (1000, 10)])
def test_a_queue_that_drains_only_between_passes_starves_no_frame(driver, dt_ms, sets):
    rig = Rig(Pylontech, driver)
    rig.status.dt_ms = dt_ms
    for _ in range(20_000 // dt_ms):
        rig.bus.acknowledged = False
        rig.link.report(rig.status)
        rig.bus.acknowledged = True
        rig.chip._transmit()
    assert list(Counter(can_id for can_id, _ in rig.sent).values()) == [sets] * 6


@both_drivers
def test_an_inverter_plugged_in_late_gets_no_old_limit(driver):
    rig = Rig(Pylontech, driver).run(3)
    assert rig.status.inverter_heard is True
    rig.bus.acknowledged = False
    rig.run(10).run(1, charge_on=False)
    assert rig.status.inverter_heard is False
    rig.sent.clear()
    rig.bus.acknowledged = True
    rig.run(2)
    assert {data[2:4] for can_id, data in rig.sent if can_id == 0x351} == {b"\0\0"}
    assert rig.status.inverter_heard is True


def test_a_failing_bus_is_counted_and_outlived():
    def fail(*_):
        raise OSError(5)

    rig = Rig(Pylontech).run()
    rig.chip.write_readinto = fail
    assert rig.run().link.errors == 4
    del rig.chip.write_readinto
    assert rig.run(charge_limit_ma=1000).signals()["ChargeLimit"] == 1
