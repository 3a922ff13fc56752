import pytest

from support.links import machine_can, machine_can_receiver, mcp2515, mcp2515_receiver
from wattleft.drivers.mcp2515 import MCP2515
from wattleft.drivers.mcp2515_receiver import MCP2515Receiver
from wattleft_tools.simulation import can_chips


class Wire:
    """Records each chip-select period. With no chip, MISO rests at `idle`."""

    def __init__(self, chip=None, idle=0):
        self.chip, self.idle, self.periods = chip, idle, []

    def select(self, level):
        if not level:
            self.periods.append(b"")
        if self.chip:
            self.chip.select(level)

    def write(self, data):
        self.write_readinto(data, bytearray(len(data)))

    def write_readinto(self, data, into):
        self.periods[-1] += bytes(data)
        if self.chip:
            self.chip.write_readinto(data, into)
        else:
            into[:] = bytes([self.idle]) * len(into)


def test_mcp2515_speaks_the_datasheets_instructions():
    wire = Wire(can_chips.Mcp2515Chip(can_chips.CanBus(), 16_000_000))
    can = MCP2515(wire, wire.select, crystal_hz=16_000_000)
    can.check()
    assert can.send(0x355, b"\x36\x00\x61\x00")
    assert can.send(0x1234_5678, b"\x01")
    assert [period.hex(" ") for period in wire.periods if period[0] not in (0x03, 0xA0)] == [
        "c0",  # RESET
        "02 28 03",  # 16 quanta: 1 + 5 + 6 + 4
        "02 29 ac",
        "02 2a 00",
        "02 0f 00",  # normal mode
        "44 6a a0 00 00 04 36 00 61 00",  # LOAD TX BUFFER 2
        "84",  # REQUEST TO SEND
        "44 91 a8 56 78 01 01",  # bits 28 to 21; 20 to 18, EXIDE, 17 and 16; the rest
        "84",
    ]


@pytest.mark.parametrize("crystal_mhz", [8, 10, 12, 16, 20, 24])
@pytest.mark.parametrize("bitrate", [125_000, 250_000, 500_000])
def test_mcp2515_makes_the_exact_rate(crystal_mhz, bitrate):
    chip = can_chips.Mcp2515Chip(can_chips.CanBus(), crystal_mhz * 1_000_000)
    MCP2515(chip, chip.select, crystal_mhz * 1_000_000, bitrate).check()
    assert chip.bitrate() == bitrate


def test_mcp2515_refuses_a_rate_that_its_crystal_cannot_make():
    with pytest.raises(ValueError, match="4000000 Hz crystal"):
        MCP2515(None, None, crystal_hz=4_000_000)


def test_the_wrong_crystal_shows_as_unacknowledged_frames():
    bus = can_chips.CanBus()
    chip = can_chips.Mcp2515Chip(bus, 16_000_000)
    can = MCP2515(chip, chip.select, crystal_hz=8_000_000)
    can.check()
    assert can.send(0x351, b"x")
    assert not can.check()
    assert not bus.frames


@pytest.mark.parametrize("idle", [0x00, 0xFF])
def test_a_missing_mcp2515_is_noticed(idle):
    wire = Wire(idle=idle)
    can = MCP2515(wire, wire.select)
    assert [can.check(), can.check(), can.send(0x351, b"x")] == [False] * 3


@pytest.mark.parametrize("driver", [mcp2515, machine_can])
def test_three_frames_queue_and_a_check_drops_them(driver):
    bus = can_chips.CanBus()
    can, _ = driver(can_chips, bus)
    can.check()
    bus.acknowledged = False
    assert [can.send(can_id, b"old") for can_id in range(4)] == [True, True, True, False]
    assert not can.check()
    bus.acknowledged = True
    assert can.send(0x7FF, b"12345678")
    assert can.check()
    assert bus.frames == {0x7FF: b"12345678"}


@pytest.mark.parametrize(
    ("driver", "upset"), [(mcp2515, lambda chip: chip.reset()), (machine_can, lambda chip: setattr(chip, "bus_off", 1))]
)
def test_service_resumes_after_a_reset_or_bus_off(driver, upset):
    bus = can_chips.CanBus()
    can, chip = driver(can_chips, bus)
    can.check()
    upset(chip)
    can.send(1, b"lost")
    assert not can.check()
    assert can.send(2, b"heard")
    assert bus.frames == {2: b"heard"}


both_drivers = pytest.mark.parametrize("driver", [mcp2515, machine_can])


@both_drivers
def test_every_bit_of_an_identifier_arrives(driver):
    bus = can_chips.CanBus()
    can, _ = driver(can_chips, bus)
    can.check()
    ids = [0, 0x7FF, 0x1FFF_FFFF, *(1 << bit for bit in range(29)), 0x351]
    assert all(can.send(can_id, b"x") for can_id in ids)
    assert list(bus.frames) == ids


@both_drivers
@pytest.mark.parametrize(("can_id", "length"), [(1 << 29, 8), (-1, 8), (0x351, 9)])
def test_what_is_no_frame_is_refused(driver, can_id, length):
    bus = can_chips.CanBus()
    can, _ = driver(can_chips, bus)
    can.check()
    with pytest.raises((ValueError, OverflowError)):
        can.send(can_id, bytes(length))
    assert not bus.frames


@both_drivers
@pytest.mark.parametrize("slowness", [0, 1, 2, 3, 5, 8, 13, 40])
def test_one_identifiers_frames_leave_in_order_at_1_mbit(driver, slowness):
    bus, heard = can_chips.CanBus(1_000_000), []
    bus.slowness, bus.listener = slowness, lambda _, data: heard.append(data[0])
    can, _ = driver(can_chips, bus)
    can.check()
    refused = 0
    for k in range(20):
        while not can.send(0x1004_4464, bytes([k])):
            refused += 1
    bus.settle()
    assert heard == list(range(20))
    assert not refused or slowness > 8  # so a whole transfer goes in one pass


def test_the_emulated_mcp2515_sends_its_highest_buffer_first():
    bus = can_chips.CanBus()
    can, chip = mcp2515(can_chips, bus)
    can.check()
    for instruction in ("40 00 20 00 00 00", "42 00 40 00 00 00", "83"):
        chip.select(0)
        chip.write(bytes.fromhex(instruction))
        chip.select(1)
    assert list(bus.frames) == [2, 1]


both_receivers = pytest.mark.parametrize("driver", [mcp2515_receiver, machine_can_receiver])


def listening(driver, *wanted):
    bus = can_chips.CanBus()
    can, chip = driver(can_chips, bus)
    can.listen(*wanted)
    can.check()
    return bus, can, chip


def received(can):
    return [(can_id, bytes(can.data[: can.length])) for can_id in iter(can.receive, -1)]


@both_receivers
@pytest.mark.parametrize(("wanted", "bits"), [(0x1234_5678, 29), (0x1B0A, 29), (0x305, 11)])
def test_a_busy_bus_does_not_crowd_out_the_wanted_frames(driver, wanted, bits):
    bus, can, _ = listening(driver, wanted)
    for data in (b"12345678", b"a"):
        for other in (*(wanted ^ 1 << bit for bit in range(bits)), 0, wanted >> 18 if bits == 29 else wanted << 18):
            bus.put(other, b"other")
        bus.put(wanted, data)
    assert received(can) == [(wanted, b"12345678"), (wanted, b"a")]


@both_receivers
def test_a_mask_leaves_bits_free(driver):
    bus, can, _ = listening(driver, 0x0001_E480, 0x00FF_FF80)
    for can_id in (0x1E01_E580, 0x1E01_E48A, 0x0001_E4FF):
        bus.put(can_id, b"")
    assert received(can) == [(0x1E01_E48A, b""), (0x0001_E4FF, b"")]


@both_receivers
def test_frames_are_received_in_order_while_more_come(driver):
    bus, can, _ = listening(driver, 0x1B0A)
    bus.put(0x1B0A, bytes([0]))
    got = []
    for k in range(1, 9):
        bus.put(0x1B0A, bytes([k]))
        can.receive()
        got.append(can.data[0])
    assert got == list(range(8))


@pytest.mark.parametrize(
    ("driver", "upset"),
    [(mcp2515_receiver, lambda chip: chip.reset()), (machine_can_receiver, lambda chip: setattr(chip, "bus_off", 1))],
)
def test_the_filter_outlasts_a_restart(driver, upset):
    bus, can, chip = listening(driver, 0x1B0A)
    upset(chip)
    assert not can.check()
    for can_id in (0x90A, 0x305, 0xE0A, 0x1B0A):
        bus.put(can_id, b"x")
    assert received(can) == [(0x1B0A, b"x")]


def test_an_mcp2515_that_ran_before_the_boot_gets_its_filters():
    bus, _, chip = listening(mcp2515_receiver, 0x305)
    wire = Wire(chip)
    can = MCP2515Receiver(wire, wire.select)
    can.listen(0x1234_5678)
    can.check()
    written = {period[1]: period[2] for period in wire.periods if period[0] == 0x02}
    assert bytes(written[address] for address in range(0x14, 0x18)).hex(" ") == "91 a8 56 78"  # RXF4
    bus.put(0x1234_5678, b"x")
    assert received(can) == [(0x1234_5678, b"x")]


@pytest.mark.parametrize("idle", [0x00, 0xFF])
def test_a_missing_mcp2515_receives_nothing(idle):
    wire = Wire(idle=idle)
    can = MCP2515Receiver(wire, wire.select)
    assert [can.check(), can.check(), can.receive()] == [False, False, -1]
