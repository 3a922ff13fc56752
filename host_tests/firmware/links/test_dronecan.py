"""What the `dronecan` package, which shares no code with the link, makes of its frames."""

import math
import struct
from array import array
from pathlib import Path

import dronecan
import numpy as np
import pytest
from dronecan.transport import Transfer

from support import links
from support.aircraft import CONTROLLERS, Decoded, aircraft, name_of
from support.sweeps import quick_only
from wattleft import _clock
from wattleft.gauge import DOUBT_CAPACITY, DOUBT_REPLACED, DOUBT_REVERSED
from wattleft.links._dronecan_wire import float16
from wattleft.links.dronecan import DroneCan
from wattleft.links.status import Status, coarse
from wattleft_tools.simulation import can_chips
from wattleft_tools.simulation.flight_controller import FlightController
from wattleft_tools.toolchain.runtimes import run_script

INFO, NODE = dronecan.uavcan.equipment.power.BatteryInfo(), dronecan.uavcan.protocol.NodeStatus()
both_drivers = pytest.mark.parametrize("driver", [links.mcp2515_receiver, links.machine_can_receiver])


def half(value):
    return pytest.approx(value, rel=2**-11)


class Rig:
    """The link alone, with a status of known figures."""

    def __init__(self, driver=links.machine_can_receiver, **options):
        self.bus, self.status, self.heard = can_chips.CanBus(1_000_000), links.captured_status(), Decoded()
        self.pilot, self.seconds, self.slept_ms = FlightController(self.bus), 0, 0
        self.status.gauge.needs_balance = False
        self.link = DroneCan(driver(can_chips, self.bus)[0], **options)
        self.bus.listener, _clock.sleep_ms = self._hear, self._sleep

    def _hear(self, can_id, data):
        self.heard.hear(self.seconds, can_id, data)
        self.pilot.hear(self.seconds, can_id, data)

    def _sleep(self, dt_ms):
        self.slept_ms += dt_ms
        self.bus.settle()

    def run(self, seconds, **changes):
        vars(self.status).update(changes, trips=coarse(changes.get("causes", self.status.causes)))
        for _ in range(round(1000 * seconds / self.status.dt_ms)):
            self.seconds += self.status.dt_ms / 1000
            self.link.report(self.status)
            self.bus.settle()
        return self

    def last(self, name):
        return self.heard.of(name)[-1]

    def texts(self):
        return [message.text.decode() for message in self.heard.of("LogMessage")]


@pytest.fixture(autouse=True)
def own_clock(monkeypatch):
    monkeypatch.setattr(_clock, "sleep_ms", None)


def test_a_float16_is_the_nearest_one():
    for milli in [*range(1, 4300), *np.geomspace(4300, 65_504_000, 5000).astype(int).tolist()]:
        below, ours, above = struct.unpack("<3e", struct.pack("<3H", *(float16(milli) + k for k in (-1, 0, 1))))
        assert abs(1000 * ours - milli) <= min(milli - 1000 * below, 1000 * above - milli)
        assert float16(-milli) == float16(milli) | 0x8000
    assert (float16(0), float16(500_000_000), float16(-(2**30) + 1)) == (0, 0x7BFF, 0xFBFF)


@both_drivers
@pytest.mark.parametrize("slowness", [0, 3, 1000])
def test_every_field_arrives_in_order(driver, slowness):
    rig = Rig(driver, node_id=125, battery_id=201)
    rig.bus.slowness = slowness
    rig.run(12)
    info, aux, node = rig.last("BatteryInfo"), rig.last("BatteryInfoAux"), rig.last("NodeStatus")
    assert (info.temperature, info.voltage, info.current) == (half(309.45), half(49.86), 27)
    assert info.average_power_10sec == pytest.approx(49.86 * 27, rel=0.002)
    assert (info.remaining_capacity_wh, info.full_charge_capacity_wh, info.hours_to_full_charge) == (2500, 4700, 0)
    assert (info.state_of_health_pct, info.state_of_charge_pct, info.state_of_charge_pct_stdev) == (97, 54, 1)
    assert (info.status_flags, info.battery_id, aux.battery_id) == (INFO.STATUS_FLAG_IN_USE, 201, 201)
    assert list(aux.voltage_cell) == [half(3.324)] * 15 and aux.cycle_count == 123 and not aux.is_powering_off
    assert info.full_charge_capacity_wh / aux.nominal_voltage == pytest.approx(97, rel=0.001)  # as ArduPilot takes it
    assert (node.health, node.mode, node.uptime_sec) == (NODE.HEALTH_OK, NODE.MODE_OPERATIONAL, 11)
    assert not rig.heard.unfinished and not rig.link.errors
    transfers = [transfer for _, transfer in rig.heard.all()]
    battery = [transfer for transfer in transfers if name_of(transfer).startswith("Battery")]
    assert [name_of(transfer) for transfer in battery] == ["BatteryInfoAux", "BatteryInfo"] * 48
    assert [transfer.transfer_id for transfer in battery] == [k // 2 % 32 for k in range(96)]
    assert {transfer.source_node_id for transfer in transfers} == {125}


@pytest.mark.parametrize("series", [*range(1, 17), 96, 192])
def test_each_cell_arrives(series):
    cell_mv = array("i", range(3000, 3000 + 6 * series, 6))
    rig = Rig(links.mcp2515_receiver).run(0.5, cell_mv=cell_mv)
    assert (
        list(rig.last("BatteryInfoAux").voltage_cell) == [half(mv / 1000) for mv in cell_mv] == list(rig.pilot.cell_v)
    )
    rig.run(0.25, sees_cells=False)
    assert len(rig.last("BatteryInfoAux").voltage_cell) == (series == 1)
    assert rig.last("BatteryInfo").voltage == half(sum(cell_mv) / 1000)


def test_a_pack_too_large_for_a_float16_saturates():
    rig = Rig()
    vars(rig.status.gauge).update(energy_max_mwh=500_000_000, energy_usable_mwh=60_000_000, capacity_mah=700_000)
    info = rig.run(1, cell_mv=array("i", [3700] * 192), current_ma=-2_000_000).last("BatteryInfo")
    assert (info.full_charge_capacity_wh, info.remaining_capacity_wh) == (65_504, 60_000)
    assert (info.current, info.average_power_10sec) == (2000, 65_504)
    assert rig.last("BatteryInfoAux").nominal_voltage == pytest.approx(714.3, rel=0.002)


@pytest.mark.parametrize("dt_ms", [100, 250, 300, 700, 1000])
def test_its_status_is_never_more_than_a_second_apart(dt_ms):
    rig = Rig().run(10, dt_ms=dt_ms)
    gaps = np.diff([seconds for seconds, transfer in rig.heard.all() if name_of(transfer) == "NodeStatus"])
    assert len(gaps) >= 9 and gaps.min() > 0.5 and gaps.max() < 1.001


def test_the_mean_power_is_of_the_last_ten_seconds():
    rig = Rig().run(20.5, current_ma=0).run(5, current_ma=-10_000)
    assert rig.last("BatteryInfo").average_power_10sec == pytest.approx(499 / 2, rel=0.1)
    assert rig.run(6).last("BatteryInfo").average_power_10sec == pytest.approx(499, rel=0.002)


def test_braking_is_no_charger_since_px4_would_then_warn_no_more():
    rig = Rig()
    rig.status.gauge.time_to_full_s = 5400
    rig.run(40, current_ma=20_000, dt_ms=1000).run(1, current_ma=-1000).run(59, current_ma=20_000)
    assert {(info.status_flags, info.hours_to_full_charge) for info in rig.heard.of("BatteryInfo")} == {(1, 0)}
    info = rig.run(1).last("BatteryInfo")
    assert (info.status_flags, info.hours_to_full_charge, info.current) == (INFO.STATUS_FLAG_CHARGING, 1.5, -20)


@pytest.mark.parametrize(
    ("cause", "amps", "flag", "text"),
    [
        (Status.UNDER_VOLTAGE, 1, "OVERLOAD", "cell under-voltage"),
        (Status.OVER_VOLTAGE, 0, "OVERLOAD", "cell over-voltage"),
        (Status.DISCHARGE_CURRENT, 200, "OVERLOAD", "discharge over-current"),
        (Status.DISCHARGE_CURRENT, 1, "OVERLOAD", None),  # it has landed
        (Status.DISCHARGE_HOT | Status.CHARGE_HOT, 1, "TEMP_HOT", "too hot to discharge"),
        (Status.DISCHARGE_COLD | Status.CHARGE_COLD, 1, "TEMP_COLD", "too cold to discharge"),
        (Status.CHARGE_COLD, 1, "IN_USE", None),  # a winter's day
        (Status.CHARGE_HOT, 1, "IN_USE", None),
        (Status.SENSOR, 1, "BMS_ERROR", "sensor lost"),
        (Status.DEAD_CELL, 1, "BAD_BATTERY", "a cell below its floor"),
    ],
)
def test_only_what_bears_on_a_flight_stops_arming(cause, amps, flag, text):
    rig = Rig().run(1).run(2, causes=cause, current_ma=-1000 * amps)
    info, node = rig.last("BatteryInfo"), rig.last("NodeStatus")
    assert info.status_flags == INFO.STATUS_FLAG_IN_USE | getattr(INFO, "STATUS_FLAG_" + flag)
    assert math.isnan(info.temperature) == (cause == Status.SENSOR)
    assert (node.health, node.vendor_specific_status_code) == (NODE.HEALTH_WARNING * bool(text), coarse(cause))
    assert rig.texts() == rig.pilot.warnings == [f"Battery: {text}"] * bool(text)
    assert rig.pilot.may_arm(rig.seconds) == (not text)
    assert rig.run(1, causes=0).pilot.may_arm(rig.seconds)


def test_an_alarm_is_told_again_for_a_flight_controller_that_boots_late():
    rig = Rig().run(45, causes=Status.UNDER_VOLTAGE | Status.DISCHARGE_HOT, dt_ms=1000)
    assert rig.texts() == ["Battery: cell under-voltage", "Battery: too hot to discharge"] * 2


def test_readings_that_cannot_be_trusted_are_not_sent():
    rig = Rig().run(2, measured=False, causes=Status.SENSOR)
    assert rig.last("NodeStatus").mode == NODE.MODE_INITIALIZATION and not rig.texts()
    rig.run(2, measured=True, causes=0).run(7, measured=False, causes=Status.SENSOR)
    assert len(rig.heard.of("BatteryInfo")) == len(rig.heard.of("BatteryInfoAux")) == 8
    assert rig.last("NodeStatus").health == NODE.HEALTH_ERROR
    assert rig.pilot.last_heard() == "no reading of the battery; it would not arm; it was warned of sensor lost"
    rig.run(1, measured=True, causes=Status.INTERNAL, dt_ms=1000)  # as the BMS signs off, with its last readings
    assert len(rig.heard.of("BatteryInfo")) == 8 and rig.last("NodeStatus").health == NODE.HEALTH_CRITICAL


def test_an_unknown_charge_puts_no_nan_into_ardupilots_count():
    rig = Rig().run(1)
    rig.status.gauge.soc_bound_bp = 10_000
    info = rig.run(1, doubts=DOUBT_REVERSED, current_ma=27_000).last("BatteryInfo")
    assert (info.state_of_charge_pct, info.state_of_health_pct, info.current) == (127, 127, 27)
    assert math.isnan(info.remaining_capacity_wh) and info.status_flags & INFO.STATUS_FLAG_BMS_ERROR
    assert rig.last("NodeStatus").health == NODE.HEALTH_ERROR
    assert rig.texts() == ["Battery: check the gauge's set-up", "Battery: charge unknown"]
    rig.status.gauge.soc_bound_bp = 1100
    assert rig.run(1, doubts=DOUBT_CAPACITY).last("BatteryInfo").state_of_charge_pct_stdev == 6
    assert not rig.pilot.may_arm(rig.seconds) and rig.run(1, doubts=DOUBT_REPLACED).pilot.may_arm(rig.seconds)
    pairs = zip(rig.heard.of("BatteryInfo"), rig.heard.of("BatteryInfoAux")[1:], strict=False)
    assert {(math.isnan(info.remaining_capacity_wh), aux.nominal_voltage > 0) for info, aux in pairs} == {
        (False, True), (False, False), (True, False)
    }  # fmt: skip


@pytest.mark.parametrize(
    ("bounds_bp", "soc_pct", "sagged_pct"),
    [((5200,), 54, 54), ((300, 9900), 54, 54), ((9200, 5200), 127, 0), ((9200, 2000), 54, 54)],
)
def test_a_guess_is_unknown_until_it_narrows_and_only_then_is_a_sag_an_empty_pack(bounds_bp, soc_pct, sagged_pct):
    rig = Rig()
    for bound_bp in bounds_bp:
        rig.status.gauge.soc_bound_bp = bound_bp
        rig.run(1)
    assert rig.last("BatteryInfo").state_of_charge_pct == soc_pct
    info = rig.run(1, causes=Status.UNDER_VOLTAGE).last("BatteryInfo")
    assert (info.state_of_charge_pct, info.remaining_capacity_wh) == (sagged_pct, 2500 * bool(sagged_pct))


@both_drivers
def test_it_gives_its_name_to_whoever_asks_it_on_a_busy_bus(driver):
    rig = Rig(driver)
    rig.pilot = FlightController()
    rig.run(1)
    asked = []
    for source, destination, service in ((127, 50, "GetNodeInfo"), (9, 51, "GetNodeInfo"), (9, 50, "RestartNode")):
        request = getattr(dronecan.uavcan.protocol, service).Request()
        asked.append(Transfer(21, source, destination, request, 17, True, True))
        for _ in range(10):
            rig.bus.put(0x0804_060A, b"\0\0\0\0\0\0\0\xc0")  # the motors' commands
        rig.bus.put(asked[-1].message_id, asked[-1].to_frames()[0].bytes)
    (answer,) = [transfer for _, transfer in rig.run(1).heard.all() if transfer.service_not_message]
    assert answer.is_response_to(asked[0]) and answer.transfer_priority == 17
    assert answer.payload.name.decode() == "wattleft" and answer.payload.status.uptime_sec == 1
    assert bytes(answer.payload.hardware_version.unique_id) == b"wattleft\x32" + bytes(7)


@both_drivers
@pytest.mark.parametrize("trouble", [{"acknowledged": False}, {"jammed": True}])
def test_a_dead_bus_costs_little_time_and_leaves_nothing_stale(driver, trouble):
    rig = Rig(driver).run(1)
    vars(rig.bus).update(trouble)
    rig.run(10, causes=Status.UNDER_VOLTAGE)
    assert rig.slept_ms <= 4 * 40 and rig.link.errors >= 39
    vars(rig.bus).update(acknowledged=True, jammed=False)
    rig.run(1.5, current_ma=-5000)
    assert {info.current for info in rig.heard.of("BatteryInfo", 1.1)} == {5}
    assert rig.texts() == ["Battery: cell under-voltage"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"driver": links.mcp2515}, "MCP2515Receiver"),
        ({"node_id": 0}, "node_id"),
        ({"node_id": 126}, "node_id"),
        ({"battery_id": "1"}, "battery_id"),
    ],
)
def test_a_wrong_set_up_is_refused(options, said):
    with pytest.raises(ValueError, match=said):
        Rig(**options)


PACKS = [("ina228", 1), ("ina228", 6), *(("bq76952", series) for series in range(3, 17)), ("ina228", 2)]


@pytest.mark.parametrize("can", CONTROLLERS)
@pytest.mark.parametrize(("monitor", "series"), quick_only([("ina228", 6), ("bq76952", 16)], PACKS))
def test_every_transfer_of_the_real_firmware_says_what_its_telemetry_does(tmp_path, can, monitor, series):
    soc = 0.7 - 0.005 * np.arange(series) * (monitor == "bq76952")
    lab = aircraft(tmp_path, lambda seconds: (-1, -80, -80, 15)[int(seconds) // 3 % 4], monitor, can, series, soc=soc)
    lab.run(13)
    infos, auxes = lab.heard.of("BatteryInfo"), lab.heard.of("BatteryInfoAux")
    assert not lab.heard.unfinished and len(infos) > 40
    for sample, info, aux in zip(lab.samples, infos, auxes, strict=True):
        assert (info.voltage, info.current) == (half(sum(sample.cell_mv) / 1000), half(-sample.current_ma / 1000))
        assert info.temperature == half(sample.temperature_dc / 10 + 273.15)
        assert info.remaining_capacity_wh == half(sample.energy_usable_mwh / 1000)
        assert info.full_charge_capacity_wh == half(sample.energy_max_mwh / 1000)
        assert abs(info.state_of_charge_pct - 100 * soc.min()) < 8
        assert info.state_of_charge_pct_stdev == math.ceil(sample.soc_bound_bp / 200)
        cell_mv = sample.cell_mv if monitor == "bq76952" or series == 1 else ()
        assert list(aux.voltage_cell) == [half(mv / 1000) for mv in cell_mv]
    assert lab.pilot.battery[1:] == (
        info.voltage, info.current, info.remaining_capacity_wh, info.full_charge_capacity_wh, info.state_of_charge_pct,
        info.state_of_charge_pct_stdev,
    )  # fmt: skip
    assert len(lab.heard.of("GetNodeInfo")) == 1 and lab.pilot.warnings == ["Battery: discharge over-current"]


def test_a_monitor_that_falls_silent_in_flight_is_told_and_recovers(tmp_path):
    lab = aircraft(tmp_path, lambda seconds: -30 if seconds > 3 else 0, soc=0.8)
    lab.at(5, i2c_errno=19)
    lab.at(12, i2c_errno=0)
    lab.run(16)
    assert not lab.heard.of("BatteryInfo", 5.6, 11.9) and len(lab.heard.of("NodeStatus", 5, 12)) >= 6
    assert lab.heard.of("NodeStatus", 0, 11)[-1].health == NODE.HEALTH_ERROR
    assert lab.pilot.warnings == ["Battery: sensor lost"] and lab.pilot.may_arm(16)


def test_a_cell_that_collapses_in_flight_is_told_as_an_empty_pack(tmp_path):
    def collapse():
        if lab.world.seconds > 6:
            lab.bench.cell_mv[2] = 1000

    lab = aircraft(tmp_path, lambda seconds: -50 if seconds > 4 else 0, soc=0.8)
    lab.world.watchers.append(collapse)
    lab.at(13, i2c_errno=19)
    lab.run(16)
    infos = lab.heard.of("BatteryInfo", 7)
    assert len(infos) > 12 and {(info.state_of_charge_pct, info.current) for info in infos} == {(0, 50)}
    assert lab.pilot.cell_v[2] == 1 and lab.pilot.battery.seconds < 13.6
    assert lab.heard.of("NodeStatus", 0, 12)[-1].health == NODE.HEALTH_ERROR


def test_a_broken_cell_wire_is_no_empty_pack(tmp_path):
    lab = aircraft(tmp_path, lambda seconds: -50 if seconds > 4 else 0, soc=0.8)
    lab.at(6, open_wire=2)
    lab.run(14)
    assert min(info.state_of_charge_pct for info in lab.heard.of("BatteryInfo")) > 70
    assert "Battery: open cell wire" in lab.pilot.warnings


FILES = {"known.py": Path(links.__file__), "can_chips.py": Path(can_chips.__file__)}
SCRIPT = """
import can_chips, known
from array import array
from wattleft.links.dronecan import DroneCan
from wattleft import _clock
from known import heap_lock, heap_unlock
_clock.sleep_ms = int

class Bus(can_chips.CanBus):
    digest = 0
    def carry(self, bitrate, can_id, source, start, length):
        for at in range(start, start + length * self.acknowledged):
            self.digest = (self.digest * 31 + source[at] + (can_id >> 8)) % 1_000_003
        self.count += self.acknowledged
        return self.acknowledged

for driver in (known.mcp2515_receiver, known.machine_can_receiver):
    bus, status = Bus(1_000_000), known.captured_status()
    link, gauge = DroneCan(driver(can_chips, bus)[0]), status.gauge
    gauge.needs_balance, gauge.time_to_full_s, status.cell_mv = True, 200_000, array("i", [4200] * 192)
    gauge.energy_max_mwh, gauge.capacity_mah = 500_000_000, 2_000_000
    for turn in range(2):
        bus.put(0x1F01B28A, b"\\xc1")
        link.report(status)
    heap_lock()
    try:  # the wasm32 build hangs on an error that leaves the heap locked
        for turn in range(34):
            bus.acknowledged = not 20 < turn < 25
            bus.put(0x1F01B28A, b"\\xc2")
            status.dt_ms = 1_800_000 if turn == 30 else 250
            status.current_ma = (turn - 20) * 3_000_000
            status.causes, status.doubts, gauge.soc_bound_bp = 1 << turn % 17, turn & 2, turn % 20 * 500
            link.report(status)
    finally:
        heap_unlock()
    print(bus.count, bus.digest, link.errors)
"""


@pytest.mark.parametrize("runtime", ["micropython", "wasm32"])
def test_it_sends_the_same_bytes_with_the_heap_locked(runtime):
    expected = run_script(SCRIPT, "cpython", FILES).splitlines()
    assert len(expected) == 2 and all(int(line.split()[0]) > 2000 for line in expected)
    assert run_script(SCRIPT, runtime, FILES, compiled=True).splitlines() == expected
