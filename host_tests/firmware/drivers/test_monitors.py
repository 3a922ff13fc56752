"""The drivers against the vendors' own bytes, so that a mistake shared with an emulator shows."""

from array import array
from types import SimpleNamespace

import pytest

from wattleft import _clock
from wattleft.bms.settings import Settings
from wattleft.drivers._bq_bus import BqBus
from wattleft.drivers.bq76952 import BQ76952
from wattleft.drivers.ina219 import INA219
from wattleft.drivers.ina226 import INA226
from wattleft.drivers.ina228 import INA228
from wattleft.drivers.thermistor import Thermistor
from wattleft_tools.export import cell_module
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation import machine
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.bq_chip import Bq76952Chip
from wattleft_tools.simulation.ina_chip import InaChip

CELL = cell_module(load_profile("panasonic_18650pf"))


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(_clock, "sleep_ms", lambda ms: None)


@pytest.fixture
def bench(monkeypatch, no_waiting):
    bench = Bench.current = Bench()
    monkeypatch.setattr(_clock, "sleep_ms", bench.sleep_ms)
    return bench


class Wire:
    def __init__(self, replies=None):
        self.replies, self.written = replies or {}, []

    def writeto_mem(self, address, register, data):
        self.written.append(bytes([address << 1, register, *data]).hex(" "))
        self.replies[register] = data.hex()

    def readfrom_mem_into(self, address, register, into):
        into[:] = bytes.fromhex(self.replies[register])


def settings(**pack):
    return Settings(
        SimpleNamespace(FORMAT=1, PACK={"series": 4, "charge_ma": 9000, "discharge_ma": 20_000} | pack), CELL
    )


def test_a_write_to_data_memory_is_tis_worked_example():
    BqBus(wire := Wire(), 0x08, crc=False).send(0x9180, 0x307A, 2)
    assert wire.written == ["10 3e 80 91 7a 30", "10 60 44 06"]


def test_crcs_are_tis_examples():
    bus = BqBus(wire := Wire({0x14: "68 33 0b 31"}), 0x08, crc=True)
    bus.send(0x0022)
    assert wire.written == ["10 3e 22 63 00 00"]
    assert bus.word(0x14) == 2920
    for wrong in ("68 32 0b 31", "68 33 0a 31"):
        wire.replies[0x14] = wrong
        with pytest.raises(OSError, match="CRC"):
            bus.word(0x14)


@pytest.mark.parametrize(
    ("charge", "discharge", "sent"),
    [(0, 0, "0f|59"), (0, 1, "0c|5c"), (1, 0, "03|65"), (1, 1, "00|68")],
)
def test_the_fet_byte_has_a_one_for_each_fet_forced_off(charge, discharge, sent):
    monitor = BQ76952(wire := Wire({0x7F: "00"}), 1000)
    monitor._configured = True
    monitor.switch(charge, discharge)
    assert wire.written == [f"10 3e 97 00 {sent[:2]}", f"10 60 {sent[3:]} 05"]


def test_the_chips_own_protections_lie_just_outside_the_firmwares():
    monitor, pack = BQ76952(Wire(), 1000), settings()
    monitor.prepare(pack)
    memory = {address: value for address, value, _ in monitor._memory()}
    assert 0 < memory[0x9278] * 50.6 - pack.over_mv < 75 and 0 < pack.under_mv - memory[0x9275] * 50.6 < 105
    assert 1.2 * 9 < memory[0x9280] * 2 <= 1.7 * 9 and 1.2 * 20 < memory[0x9282] * 2 <= 1.7 * 20  # mV are A here
    assert (memory[0x9286], memory[0x9304], memory[0x9303]) == (3, 0x8007, 0x06)
    assert memory[0x91A8] == 0x40F23055  # 7.5684
    assert (memory[0x929A], memory[0x92A6]) == (50, 0xFD)


@pytest.mark.parametrize("crc", [False, True])
@pytest.mark.parametrize("series", [3, 16])
def test_a_bq76952_is_read_through_its_emulator(bench, crc, series):
    bench.thermistors = {"TS1": False}
    bench.cell_mv, bench.current_ma, bench.temperature_dc = array("i", range(3600, 3600 + series)), -12_340, -55
    bench.chip = Bq76952Chip(bench, 1000, crc, (1 << series - 1) - 1 | 0x8000)
    monitor, cell_mv = BQ76952(machine.I2C(), 1000, crc), array("i", [0] * series)
    monitor.prepare(settings(series=series))
    monitor.read(cell_mv)
    assert (cell_mv, monitor.current_ma, monitor.temperature_dc) == (bench.cell_mv, -12_340, -55)
    assert monitor.isolated and not bench.chip.charge_closed


def test_an_ina226_reads_the_datasheets_example_and_a_discharge():
    """11.98 V is 0x2570, and 10 A through 2 mOhm is 0x1F40."""
    sensor = INA226(wire := Wire({0: "4127", 1: "1f40", 2: "2570", 6: "0008", 0xFF: "2260"}), 2000)
    sensor.read()
    assert (sensor.pack_mv, sensor.current_ma, wire.written) == (11_980, 10_000, ["80 00 47 27"])
    wire.replies |= {1: "8300"}  # -80 mV
    sensor.read()
    assert (sensor.current_ma, len(wire.written)) == (-40_000, 1)


def test_an_ina219_reads_the_datasheets_examples_and_is_told_from_its_siblings():
    """11.98 V is 0x5D98 with its flags clear, 10 A through 2 mOhm is 0x07D0, and -320 mV is 0x8300."""
    sensor = INA219(wire := Wire({0: "399f", 1: "07d0", 2: "5d9a", 3: "0000"}), 2000)
    sensor.read()
    assert (sensor.pack_mv, sensor.current_ma, wire.written) == (11_980, 10_000, ["80 00 3e 7f"])
    wire.replies |= {1: "8300"}
    sensor.read()
    sensor.power_down()
    assert (sensor.current_ma, wire.written[1:]) == (-160_000, ["80 00 3e 78"])
    for config in ("4127", "0000"):
        with pytest.raises(OSError, match="not an INA219"):
            INA219(Wire({0: config}), 2000).read()


def test_an_ina228_drops_four_bits_and_extends_the_sign():
    sensor = INA228(wire := Wire({1: "fb68", 4: "c18000", 5: "3c0000", 0x3F: "2281"}), 1000)  # -80 mV, 48 V
    sensor.read()
    assert (sensor.pack_mv, sensor.current_ma) == (48_000, -80_000)
    assert wire.written == ["80 00 00 00", "80 0b 80 00", "80 01 bb 6b"]
    wire.replies |= {1: "fb68", 0x3F: "2381"}
    with pytest.raises(OSError, match="not an INA228"):
        sensor.read()


@pytest.mark.parametrize("driver", [INA219, INA226, INA228])
def test_an_ina_that_resets_does_not_look_like_an_idle_battery(bench, driver):
    bench.cell_mv, bench.current_ma = array("i", [3700] * 4), -5000
    bench.chip, sensor = InaChip(bench, int(driver.__name__[3:]), 2000, ()), driver(machine.I2C(), 2000)
    for _ in range(2):
        bench.chip.reset()
        sensor.read()
        assert (sensor.pack_mv, sensor.current_ma) == (14_800, -5000)


@pytest.mark.parametrize("driver", [INA219, INA226, INA228])
def test_an_ina_tells_a_new_result_from_the_last(bench, driver):
    bench.cell_mv = array("i", [3700] * 4)
    bench.chip, sensor = InaChip(bench, int(driver.__name__[3:]), 2000, ()), driver(machine.I2C(), 2000)
    assert [sensor.read(), sensor.read(), bench.sleep_ms(200), sensor.read()] == [True, False, None, True]


def test_a_thermistor_reads_its_table_and_refuses_an_open_or_a_short():
    def reading(ohm):
        return Thermistor(SimpleNamespace(read_uv=lambda: round(3.3e6 * ohm / (ohm + 47_000)))).read_dc()

    assert [reading(ohm) for ohm in (28_704, 10_000, 2981)] == pytest.approx([0, 250, 600], abs=2)
    for ohm in (0, 1e9):
        with pytest.raises(OSError, match="open or shorted"):
            reading(ohm)
