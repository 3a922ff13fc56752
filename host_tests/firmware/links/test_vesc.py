import random
import struct
from array import array

import cantools
import pytest
from pytest import approx

from support.lab import BOARD, MONITORS, Lab
from support.links import captured_status, machine_can, machine_can_receiver, mcp2515, mcp2515_receiver
from support.rig import NCA
from wattleft.links.vesc import Vesc
from wattleft.links.vesc_tachometer import Tachometer
from wattleft_tools.shipped import LIBRARY
from wattleft_tools.simulation import can_chips
from wattleft_tools.simulation.vesc_controller import VescController, Wheel
from wattleft_tools.simulation.vesc_setup import VescSetup

DBC = cantools.database.load_file(LIBRARY / "links/vesc.dbc")
both_drivers = pytest.mark.parametrize("driver", [mcp2515, machine_can])
both_receivers = pytest.mark.parametrize("driver", [mcp2515_receiver, machine_can_receiver])


def decoded(frames):
    """The latest value of each signal, with the cells and the temperatures as lists."""
    found, cells, sensors = {}, {}, {}
    for can_id, data in frames:
        node = 1 if can_id >> 8 == 23 else can_id & 0xFF  # the file names one controller
        found |= (values := DBC.decode_message(can_id & ~0xFF | node, data))
        for kind, into in (("Cell", cells), ("Sensor", sensors)):
            if f"First{kind}" in values:
                into |= {values[f"First{kind}"] + k: values[kind + letter] for k, letter in enumerate("ABC")}
    found["cells"] = [cells[k] for k in range(found.get("CellCount", 0))]
    return found | {"sensors": [sensors[k] for k in range(found.get("SensorCount", 0))]}


class Rig:
    def __init__(self, driver=mcp2515, ids=(1,), setup=None, wheel=None, **options):
        self.bus, self.status, self.frames, self.seconds = can_chips.CanBus(), captured_status(), [], 0
        self.status.discharge_limit_ma, self.status.regen_limit_ma = 40_000, 12_000
        self.can, self.chip = driver(can_chips, self.bus)
        self.link, self.vesc = Vesc(self.can, **options), VescController(self.bus, setup, ids, wheel)
        self.bus.listener = self._hear

    def _hear(self, can_id, data):
        self.frames.append((can_id, bytes(data)))
        self.vesc.hear(self.seconds, can_id, data)

    def run(self, passes=1, **changes):
        """Gives what the VESCs then allow."""
        vars(self.status).update(changes)
        for _ in range(passes):
            self.seconds += self.status.dt_ms / 1000
            self.link.report(self.status)
            self.bus.settle()
        return self.vesc.allowed_a(self.seconds, 50)

    def commands(self):
        return [can_id >> 8 for can_id, _ in self.frames]


@both_drivers
def test_by_default_it_sends_only_a_bmss_frames(driver):
    rig = Rig(driver)
    cell_mv = array("i", range(3601, 3614))
    assert rig.run(cell_mv=cell_mv, coldest_dc=-53, hottest_dc=316, fet_dc=412, balancing=0x1001) == (99, 60)
    assert {can_id for can_id, _ in rig.frames} == {command << 8 | 10 for command in (38, 39, 40, 41, 42, 43, 45)}
    found = decoded(rig.frames)
    assert found["cells"] == approx([mv / 1000 for mv in cell_mv])
    assert found["sensors"] == approx([-300, -5.3, 31.6, 41.2, -300])
    expected = {
        "Voltage": 46.891, "ChargerVoltage": 0, "Current": 27, "ChipCurrent": 27, "DrawnCharge": 43.456,
        "DrawnEnergy": 2200, "BalancingCount": 13, "BalancingCells": 0x1001, "LowestCell": 3.601, "HighestCell": 3.613,
        "HottestCell": 32, "DataVersion": 1, "ChargeAllowed": 1, "IsBalancing": 1, "IsCharging": 0,
    }  # fmt: skip
    assert {name: found[name] for name in expected} == approx(expected)
    assert (found["Soc"], found["Soh"]) == approx((54.32, 97), abs=0.2)
    assert rig.status.inverter_heard is None  # or an empty pack would stay awake for a charge that no VESC gives


def test_the_bytes_are_in_the_order_that_a_vesc_reads():
    rig = Rig(limit_ids=(7,))
    rig.run(hottest_dc=-104, current_ma=2500, cell_mv=array("i", [3000, 4200]))
    sent = {can_id: data.hex(" ") for can_id, data in rig.frames}
    assert sent[0x1707] == "ff ff d1 20 00 00 9c 40"  # -12 A, then 40 A
    assert sent[0x2D0A] == "0b b8 10 68 8b f7 f6 15"
    assert sent[0x270A] == "c0 20 00 00 c0 20 00 00"  # -2.5 A
    assert sent[0x290A] == "00 02 0b b8 10 68 00 00"


def test_a_float_is_right_to_its_last_bit_but_one():
    rig, draw = Rig(), random.Random(0)
    for current_ma in (0, 1, -1, 999, 1000, 1024, 1000 << 19, *(draw.randint(-(2**k), 2**k) for k in range(30))):
        rig.run(dt_ms=1000, current_ma=current_ma)
        assert struct.unpack(">ff", rig.bus.frames[0x270A])[0] == approx(-current_ma / 1000, rel=2**-23, abs=0)


@pytest.mark.parametrize("series", [1, 2, 3, 4, 16, 50, 96])
def test_each_cell_is_sent_as_far_as_a_vesc_has_room(series):
    rig = Rig()
    rig.run(cell_mv=array("i", range(3500, 3500 + series)))
    found = decoded(rig.frames)
    assert found["cells"] == approx([3.5 + k / 1000 for k in range(min(series, 50))])
    assert found["HighestCell"] == approx(3.499 + series / 1000)


def test_a_board_that_sees_no_cells_invents_none():
    rig = Rig()
    rig.run(sees_cells=False)
    assert set(rig.commands()) == {38, 39, 40, 43, 45}


@pytest.mark.parametrize(("display_bp", "drive_a"), [(600, 99), (250, 46.6), (1, 7.8), (0, 0)])
def test_a_vesc_as_it_comes_stops_driving_only_at_empty(display_bp, drive_a):
    rig = Rig()
    rig.status.gauge.display_bp = display_bp
    assert rig.run() == approx((drive_a, 60), abs=0.1)


def test_nothing_that_is_not_known_is_sent():
    rig = Rig(limit_ids=(1,))
    rig.status.gauge.ready, rig.status.gauge.display_bp = False, 0
    assert rig.run(8, discharge_on=False, charge_on=False) == (0, 0)
    rig.status.gauge.ready = True
    assert rig.run(8, discharge_on=True, charge_on=True, measured=False, hottest_dc=1500) == (40, 12)
    assert set(rig.commands()) == {23}


@both_drivers
@pytest.mark.parametrize("dt_ms", [100, 250, 999, 1000])
def test_the_derating_never_lapses_while_limits_change(driver, dt_ms):
    rig = Rig(driver, limit_ids=(1,))
    rig.status.gauge.display_bp, rig.bus.slowness = 0, 3
    for limit_ma in range(40_000, 10_000, -1000):
        assert rig.run(dt_ms=dt_ms, discharge_limit_ma=limit_ma)[0] == 0
        assert rig.vesc.allowed_a(rig.seconds + dt_ms / 1000, 50)[0] == 0


def test_a_limit_falls_at_once_and_seldom_changes():
    rig, draw = Rig(limit_ids=(1,)), random.Random(0)
    for k in range(1200):  # five minutes down to a quarter and up again, with noise
        limit_ma = round((10_000 + 50 * abs(k - 600)) * draw.uniform(0.98, 1.02))
        assert 0.8 * limit_ma < 1000 * rig.run(discharge_limit_ma=limit_ma)[0] <= limit_ma + 1e-6
    assert rig.vesc.reconfigurations < 60
    assert rig.run(8, discharge_limit_ma=41_000) == (41, 12)
    assert rig.run(charge_on=False) == (41, 0)
    assert rig.run(discharge_on=False) == (0, 0)
    assert 24 not in rig.commands()


def test_controllers_share_the_limits_under_their_ceilings():
    assert Rig(ids=(3, 4), limit_ids=(3, 4)).run() == (40, 12)
    assert Rig(ids=(3, 4), limit_ids=(3, 4), most_drive_ma=15_000, most_brake_ma=0).run() == (30, 0)
    assert Rig(ids=(3, 4), limit_ids=3).run() == (40 + 99, 12 + 60)


def test_a_vesc_that_restarts_has_its_limits_again_within_a_second():
    rig = Rig(limit_ids=(1,))
    rig.run()
    rig.vesc.restart()
    assert rig.run(0) == (99, 60)
    assert rig.run(4) == (40, 12)


def test_a_users_own_driver_with_a_short_queue_starves_no_frame():
    class Own:
        def send(self, can_id, data):
            if len(rig.frames) >= 3 * (turn + 1):
                return False
            return rig.bus.carry(500_000, can_id, data, 0, len(data))

        def check(self):
            return True

    rig = Rig(lambda *_: (Own(), None), ids=(1, 2, 3, 4), limit_ids=(1, 2, 3, 4))
    for turn in range(16):  # noqa: B007
        allowed_a = rig.run()
    assert allowed_a == (40, 12)
    assert len(decoded(rig.frames)["cells"]) == 15


@both_receivers
@pytest.mark.parametrize("trouble", [{"jammed": True}, {"acknowledged": False}])
def test_a_jammed_or_empty_bus_raises_nothing_and_service_resumes(driver, trouble):
    rig = Rig(driver, limit_ids=(1,), tachometer=Tachometer(1, 2000, 46))
    rig.run()
    vars(rig.bus).update(trouble)
    assert rig.run(20, discharge_limit_ma=5000) == (40, 12)
    vars(rig.bus).update(jammed=False, acknowledged=True)
    assert rig.run(4) == (5, 12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda can: Vesc(can, limit_ids=(255,)), "0 to 254"),
        (lambda can: Vesc(can, limit_ids=(256 + 1,)), "not 257"),  # it would be command 24
        (lambda can: Vesc(can, limit_ids=(1, 1)), "given once"),
        (lambda can: Vesc(can, node_id=-1), "0 to 254"),
        (lambda can: Vesc(can, most_drive_ma=30_000), "need limit_ids"),
        (lambda can: Vesc(can, (1,), most_brake_ma=-5000), "from 0 up"),
        (lambda can: Vesc(can, tachometer=Tachometer(1, 2000, 46)), "MCP2515Receiver"),
        (lambda can: Vesc(can).read_mm(), "give Vesc a tachometer"),
        (lambda _: Tachometer(1, 2.2, 46), "circumference_mm is 50"),
        (lambda _: Tachometer(1, 2200, 23), "poles is even"),
    ],
)
def test_a_wrong_set_up_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make(mcp2515(can_chips, can_chips.CanBus())[0])


def riding(driver=mcp2515_receiver, diameter_m=0.7, poles=46, gearing=1):
    meter = Tachometer(1, 3141.593 * diameter_m, poles, gearing)
    return Rig(driver, wheel=Wheel(1, diameter_m, poles, gearing, status_hz=50), tachometer=meter)


def ride_m(rig, *metres):
    """A pass for each, on a bus with other frames; then a stop."""
    for one in (*metres, 0, 0):
        for k in range(10):
            rig.vesc.travel(rig.seconds + k / 40, one / 10)
            for other in (0x0901, 0x1B02):
                rig.bus.put(other, b"\x7f" * 8)
        rig.run()
    return rig.link.read_mm() / 1000


@both_receivers
@pytest.mark.parametrize("wheel", [(0.7, 46, 1), (0.083, 14, 3), (0.15, 8, 99.5)])
def test_the_distance_is_the_wheels(driver, wheel):
    rig = riding(driver, *wheel)
    rig.vesc.steps = 123_456_789  # before the BMS started
    assert ride_m(rig) == 0
    assert ride_m(rig, *[2.5] * 40) == approx(100, abs=0.12)
    assert rig.link.read_mm() == 0


@pytest.mark.parametrize("steps", [2**31 - 1000, 2**28 - 1000, 2**27 - 1000, 2**24 - 1000, -(2**31) + 1000])
@pytest.mark.parametrize("way", [1, -1])
def test_the_count_may_wrap_and_run_backwards(steps, way):
    rig = riding()
    rig.vesc.steps = steps
    ride_m(rig)
    assert ride_m(rig, *[way * 2.5] * 12) == approx(30, abs=0.12)


@pytest.mark.parametrize("way", [1, -1])
def test_a_restart_adds_no_distance_and_a_silence_loses_none(way):
    rig = riding()
    ride_m(rig)
    rig.vesc.steps = way * 20_000 * 138 / 2.199115
    assert ride_m(rig) == approx(20_000, abs=1)
    rig.vesc.restart()
    assert ride_m(rig, 0, way * 2, way * 2) == approx(4, abs=0.12)


def test_a_motor_that_trembles_at_rest_goes_nowhere():
    rig = riding()
    ride_m(rig)
    assert ride_m(rig, *[0.05, -0.05] * 20) == 0


def test_the_dbc_decodes_a_vescs_status():
    rig, frames = riding(), []
    rig.bus.put = lambda can_id, data: frames.append((can_id, data))
    rig.vesc.allowed_a(0, 48.25)
    rig.vesc.travel(0, -2.2)
    assert DBC.decode_message(*frames[0]) == approx({"Tachometer": -138, "InputVoltage": 48.2})


def test_the_real_firmwares_frames_decode_to_the_packs_values(tmp_path):
    link = "Vesc(MachineCan(CAN(1, 500_000)), limit_ids=(1,))"
    source = "from wattleft.links.vesc import Vesc" + BOARD.format(
        arch=None, series=13, settings={"charge_ma": 20_000}, monitor=MONITORS["bq76952"], link=link
    )
    lab, frames = Lab(tmp_path, NCA, lambda seconds: -200 * (seconds > 5), series=13, source=source, soc=0.6), []
    lab.world.ride(VescController(lab.bench.can, VescSetup(drive_a=200)))
    hear = lab.bench.can.listener
    lab.bench.can.listener = lambda can_id, data: (frames.append((can_id, bytes(data))), hear(can_id, data))
    sample, found = lab.run(20), decoded(frames)
    assert {can_id for can_id, _ in frames} == {one.frame_id for one in DBC.messages if one.senders == ["Battery"]}
    assert not any(one.trips for one in lab.samples if one.discharge_on) and sample.discharge_on
    assert 0.88 * sample.discharge_limit_ma < 1000 * found["MostCurrent"] <= sample.discharge_limit_ma + 100
    assert found["Current"] == approx(-lab.pack.current_a, rel=0.02) and found["Current"] > 30
    assert found["cells"] == approx(lab.pack.cell_v.tolist(), abs=0.005)
    assert found["Voltage"] == approx(lab.pack.cell_v.sum(), abs=0.05)
    assert found["Soc"] == approx(sample.display_bp / 100, abs=0.3)
    assert found["HottestCell"] == approx(lab.pack.temperature_c, abs=1)
