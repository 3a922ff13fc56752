"""The JBD, JK and JK PB drivers, on frames that are written out by hand from the vendors' documents."""

import random
import struct
from array import array
from types import SimpleNamespace

import pytest

from support.rig import LFP
from wattleft import _clock
from wattleft.bms.settings import Settings
from wattleft.drivers.jbd import JBD
from wattleft.drivers.jk import JK
from wattleft.drivers.jk_pb import JKPB, _crc, _request
from wattleft.links.status import Status
from wattleft_tools.export import cell_module
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.bench import _ticks_add, _ticks_diff

CELLS = (3301, 3302, 3549, 3191)  # the last two hold the bytes that begin and end a JBD frame
JK_ASKS = bytes.fromhex("4e57 0013 00000000 06 03 00 00 00000000 68 00000129")
JBD_ASKS = {bytes.fromhex(text) for text in ("dda50300fffd77", "dda50400fffc77", "dda50500fffb77")}
PB_ASKS = {bytes.fromhex(text) for text in ("01031000001ec102", "010312000022c0ab", "0103128a003ae14b")}
CELL = cell_module(load_profile(LFP))
JK_LIMITS = "90 0d7a 93 0bb8 97 0050 99 002b"  # 3.45 and 3.00 V, 80 A out and 43 A in


def jbd_frame(register, data, status=0):
    body = bytes([status, len(data)]) + data
    return bytes([0xDD, register]) + body + struct.pack(">H", -sum(body) & 0xFFFF) + b"\x77"


def jbd(current="f824", protections="0000", switches="03", sensors="02 0b98 0a79", cells=CELLS, tail=""):
    basics = (
        f"0536 {current} 0da5 0fa0 0002 2491 0000 0000 {protections} 12 57 {switches} {len(cells):02x} {sensors} {tail}"
    )
    return {3: jbd_frame(3, bytes.fromhex(basics)), 4: jbd_frame(4, struct.pack(f">{len(cells)}H", *cells))}


def jk(current="07d0", alarms="0000", switches="000b", sensors="81 0017 82 0069", cells=CELLS, tail="c0 01"):
    data = bytes([0x79, 3 * len(cells)]) + b"".join(struct.pack(">BH", k + 1, mv) for k, mv in enumerate(cells))
    data += bytes.fromhex(f"80 001f {sensors} 83 0536 84 {current} 85 47 86 02 8b {alarms} 8c {switches} b1 14 {tail}")
    frame = b"NW" + struct.pack(">H", len(data) + 18) + bytes(4) + b"\6\0\1" + data + bytes(4) + b"\x68\0\0"
    return {0: frame + struct.pack(">H", sum(frame))}


def modbus(size, **fields):
    """`fields` are hex, by their offset: at_0c is at 0x0C."""
    data = bytearray(size)
    for name, text in fields.items():
        data[int(name[3:], 16) : int(name[3:], 16) + len(text) // 2] = bytes.fromhex(text)
    frame = bytes([1, 3, size]) + data
    return frame + _crc(frame, len(frame)).to_bytes(2, "little")


def jk_pb(current="b1e0", alarms="00000000", switches="0101", cells=CELLS):
    sign = "ffff" if current >= "8" else "0000"
    return {  # the last block begins at 0x8A
        0x1000: modbus(60, at_04="00000bb8", at_0c="00000d7a", at_2c="0000a7f8", at_38="00013880"),
        0x1200: modbus(68, at_00="".join(f"{mv:04x}" for mv in cells), at_40=f"{2 ** len(cells) - 1:08x}"),
        0x128A: modbus(
            116, at_00="0136", at_0e=sign + current, at_12="00e600c8" + alarms, at_36=switches, at_6e="0136ffce0064"
        ),
    }


FRAMES = {JBD: jbd, JK: jk, JKPB: jk_pb}


class Line:
    """A UART and a clock. `answer(key)` gives the reply's pieces, each with its delay in ms."""

    def __init__(self, monkeypatch, driver, frames, series=4, **options):
        self.now, self.asked, self.steps, self.allowed_mah, self._coming = 2**30 - 20_000, [], [], 0, []
        self.answer = lambda key: [(30, frames.get(key, b""))]
        for name, value in {"ticks_ms": lambda: self.now, "ticks_diff": _ticks_diff, "sleep_ms": None}.items():
            monkeypatch.setattr(_clock, name, value)
        self.bms = driver(self, **options)
        pack = {"series": series, "parallel": 40, "charge_ma": 50_000, "discharge_ma": 60_000}
        self.settings = Settings(SimpleNamespace(FORMAT=1, PACK=pack), CELL)
        self.settings.capacity_mah, self.charge_limit_ma, self.discharge_limit_ma = 100, 10**6, 10**6
        self.bms.prepare(self.settings)
        self.cell_mv, self._feed = array("i", [0] * series), self.bms.gauge_feed(self)

    def write(self, request):
        self.asked.append(bytes(request))
        for delay_ms, piece in self.answer(int.from_bytes(request[2:4]) if request[1] == 3 else request[2]):
            self._coming += [(_ticks_add(self.now, delay_ms), byte) for byte in piece]
        self._coming.sort(key=lambda one: _ticks_diff(one[0], self.now))

    def any(self):
        return sum(_ticks_diff(self.now, due) >= 0 for due, _ in self._coming)

    def readinto(self, into, count):
        assert 0 < count <= self.any(), "a UART with a timeout would wait"
        into[:count], self._coming = bytes(byte for _, byte in self._coming[:count]), self._coming[count:]
        return count

    def step(self, cell_mv, current_ma, temperature_dc, dt_ms):
        self.steps.append((tuple(cell_mv), current_ma, temperature_dc, dt_ms))

    def allow_for(self, mah):
        self.allowed_mah += mah

    def run(self, seconds):
        """As the loop does. Returns why the last pass had no reading, or None."""
        unread_ms = 0
        for _ in range(round(8 * seconds)):
            self.now, unread_ms = _ticks_add(self.now, 125), unread_ms + 125
            try:
                self.bms.read(self.cell_mv)
            except OSError as error:
                trouble = str(error)
            else:
                self._feed.step(self.cell_mv, self.bms.current_ma, self.bms.temperature_dc, unread_ms)
                trouble, unread_ms = None, 0
        return trouble


@pytest.mark.parametrize(
    ("driver", "fields", "current_ma"),
    [
        (JBD, {}, -20_120),
        (JBD, {"current": "07d0"}, 20_000),
        (JBD, {"switches": "83"}, -201_200),
        (JBD, {"tail": "88 0000 0fa0 0da5 0000"}, -201_200),
        (JBD, {"tail": "20 0000 0fa0 0da5 0000"}, -20_120),
        (JBD, {"tail": "8b 8c0b 8d64 0000 0000"}, -20_120),  # another maker's tail
        (JK, {}, -20_000),
        (JK, {"current": "87d0"}, 20_000),
        (JK, {"current": "2af8", "tail": ""}, -10_000),
        (JK, {"current": "251c", "tail": "c0 00"}, 5000),
        (JK, {"tail": "c0 01 c7 1234"}, -20_000),
        (JKPB, {}, -20_000),
        (JKPB, {"current": "4e20"}, 20_000),
    ],
)
def test_a_reading_is_what_the_document_says(monkeypatch, driver, fields, current_ma):
    line = Line(monkeypatch, driver, FRAMES[driver](**fields))
    assert line.run(1) is None
    bms, (warm_dc, fet_dc) = line.bms, (-50, 237) if driver is JBD else (230, 310)
    assert (tuple(line.cell_mv), bms.current_ma, bms.coldest_dc, bms.hottest_dc) == (CELLS, current_ma, -50, warm_dc)
    assert (bms.charge_on, bms.discharge_on, bms.faults, bms.fet_dc) == (True, True, 0, fet_dc)


@pytest.mark.parametrize("second", [None, 0xA5])
def test_a_jbd_reads_its_documents_example_also_from_a_board_that_repeats_the_requests_second_byte(monkeypatch, second):
    basics = "dd03001b 1700 0000 02d0 03e8 0000 2078 0000 0000 0000 10 48 03 0f 02 0b76 0b82 fbff 77"
    cells = "dd04001e 0f66 0f63 0f63 0f64 0f3e 0f63 0f37 0f5b 0f65 0f3b 0f63 0f63 0f3c 0f66 0f3d f9f9 77"
    frames = {key: bytes([0xDD, second or key]) + bytes.fromhex(text)[2:] for key, text in ((3, basics), (4, cells))}
    line = Line(monkeypatch, JBD, frames, series=15)
    assert line.run(1) is None and (line.cell_mv[0], line.cell_mv[14], line.bms.current_ma) == (3942, 3901, 0)
    assert (line.bms.fet_dc, line.bms.temperature_dc, line.bms.charge_on) == (203, 215, True)


def test_a_jk_reads_its_documents_example(monkeypatch):
    """As printed, its sum is wrong."""
    cells = "ef9 ef8 f01 f03 f02 f05 f02 f05 efb ec8 ecb e9a ec5 ec6 ecb ec1 ecd ecb ebc ec2"
    frame = bytes.fromhex(
        "4e57 010b 00000000 060001 793c" + "".join(f"{k + 1:02x}0{mv}" for k, mv in enumerate(cells.split()))
        + "80001b 81001e 82001e 831dbc 842710 8547 8602 870001 8900000000 8a0014 8b0000 8c000b 8e20d0 8f15e0 901068"
        "911036 920004 930af0 940b54 950004 96012c 970028 980004 990014 9a0004 9b1036 9c0064 9d00 9e0064 9f0050 a00050"
        "a10046 a20014 a30064 a40064 a5ffec a6fff6 a7ffec a8fff6 a914 aa00000028 ab00 ac00 ad03e8 ae01 af01 b0000a b114"
        "b200000000000000000000 b301 b43630333030303031 b532303034 b600000001 b74e575f315f305f305f323030343238"
        "00000000 68 0000"
    )  # fmt: skip
    assert Line(monkeypatch, JK, {0: frame + b"\x49\x23"}, series=20).run(1) is not None
    line = Line(monkeypatch, JK, {0: frame + struct.pack(">H", sum(frame))}, series=20)
    assert line.run(1) is None and round(sum(line.cell_mv), -2) == 76_100
    assert (line.bms.fet_dc, line.bms.temperature_dc, list(line.bms.limits)) == (270, 300, [4200, 2800, 20_000, 40_000])


def test_a_jk_pb_is_asked_and_checked_as_in_its_documents_example():
    assert _request(1, 5, 4) == bytes.fromhex("01 03 0005 0002 d40a")
    assert not _crc(bytes.fromhex("01 03 04 1122 3344 4bc6"), 9) and _crc(bytes.fromhex("01 03 04 1122 3344 c64b"), 9)


@pytest.mark.parametrize("driver", FRAMES)
def test_the_settings_stay_inside_the_bms_s_own_limits_and_their_sources_are_told(monkeypatch, capsys, driver):
    given = {"over_mv": 3450, "under_mv": 3000, "charge_ma": 43_000, "discharge_ma": 80_000} if driver is JBD else {}
    line = Line(monkeypatch, driver, jk(tail=JK_LIMITS + "c001") if driver is JK else FRAMES[driver](), **given)
    line.run(5)
    s = line.settings
    assert (s.absorb_mv, s.over_mv, s.under_mv, s.discharge_mv) == (3400, 3430, 3050, 3100)
    assert (s.charge_ma, s.discharge_ma) == (38_700, 60_000) and s.float_mv <= 3400
    assert capsys.readouterr().out == (
        "# Limits: 3400 mV full (inside the BMS's 3450); 3050 mV empty (inside the BMS's 3000); "
        "38700 mA in (inside the BMS's 43000); 60000 mA out (this board's)\n"
    )


def test_limits_that_are_changed_in_a_jks_app_hold_at_once_and_impossible_ones_do_not(monkeypatch):
    frames = jk(tail=JK_LIMITS + "c001")
    line = Line(monkeypatch, JK, frames)
    own = line.settings.absorb_mv, line.settings.under_mv, line.settings.charge_ma
    line.run(2)
    frames |= jk(tail="90 0005 93 ffff 99 0000 c001")
    line.run(2)
    assert (line.settings.absorb_mv, line.settings.under_mv, line.settings.charge_ma) == own


@pytest.mark.parametrize(("alarms", "words"), [("0080", "cells far apart"), ("1000", "chip"), ("2000", "chip")])
def test_a_jks_other_alarms_are_named_once(monkeypatch, capsys, alarms, words):
    Line(monkeypatch, JK, jk(alarms=alarms)).run(4)
    assert capsys.readouterr().out.count(words) == 1


@pytest.mark.parametrize(
    ("driver", "fields", "closed", "faults"),
    [
        (JBD, {"protections": "0001", "switches": "02"}, (False, True), Status.OVER_VOLTAGE),
        (
            JBD,
            {"protections": "0208", "switches": "01"},
            (True, False),
            Status.UNDER_VOLTAGE | Status.DISCHARGE_CURRENT,
        ),
        (JBD, {"protections": "0420", "switches": "00"}, (False, False), Status.SHORT_CIRCUIT | Status.CHARGE_COLD),
        (JBD, {"protections": "1000", "switches": "02"}, (False, True), Status.CHIP),
        (JK, {"alarms": "0081"}, (True, True), 0),  # low capacity and cells far apart only warn
        (JK, {"alarms": "0800", "switches": "0009"}, (True, False), Status.UNDER_VOLTAGE),
        (JK, {"alarms": "0200", "switches": "0008"}, (False, False), Status.CHARGE_COLD | Status.CHIP),
        (JK, {"alarms": "0010", "switches": "000a"}, (False, True), Status.CHARGE_HOT),
        (JK, {"alarms": "0010", "switches": "0008"}, (False, False), Status.CHARGE_HOT | Status.DISCHARGE_HOT),
        (JK, {"alarms": "1000"}, (True, True), Status.CHIP),
        (JKPB, {"alarms": "00000210", "switches": "0001"}, (False, True), Status.OVER_VOLTAGE | Status.CHARGE_COLD),
        (JKPB, {"alarms": "000c0800", "switches": "0100"}, (True, False), Status.UNDER_VOLTAGE),  # with two reminders
        (JKPB, {"alarms": "00010000"}, (True, True), Status.SWITCH_FAILED),
    ],
)
def test_its_own_protections_keep_their_names(monkeypatch, driver, fields, closed, faults):
    line = Line(monkeypatch, driver, FRAMES[driver](current="0000", **fields))
    line.run(1)
    assert (line.bms.charge_on, line.bms.discharge_on, line.bms.faults) == (*closed, faults)


@pytest.mark.parametrize(("sensors", "found_dc"), [((1,), 237), ((2,), -50), ((), 250), ((1, 2), 93), (None, -50)])
def test_the_sensors_on_the_cells_can_be_named(monkeypatch, sensors, found_dc):
    line = Line(monkeypatch, JBD, jbd(), sensors=sensors)
    assert line.run(1) is None and line.bms.temperature_dc == found_dc


@pytest.mark.parametrize(
    ("driver", "frames", "cause"),
    [
        (JBD, jbd(cells=CELLS * 2), "has 8 cells, and PACK['series'] is 4"),
        (JK, jk(cells=CELLS[:3]), "has 3 cells"),
        (JBD, jbd(sensors="00"), "has 0 temperature sensors"),
        (JBD, jbd(sensors="05 0b98"), "another protocol"),
        (JBD, jbd(protections="0800"), "measuring chip has failed"),
        (JBD, jbd() | {4: jbd_frame(4, b"", 0x80)}, "refuses to be read"),
        (JK, jk(tail="c0 02"), "another protocol"),
        (JK, jk(tail="c7 00 c0 01"), "another protocol"),  # its version cannot be found, and so not the current's sign
        (JK, {0: JK_ASKS}, "damaged replies"),  # an echo
        (JKPB, jk_pb(cells=CELLS * 4), "has 16 cells"),
        (JKPB, jk_pb(alarms="00000008"), "cannot measure"),
        (JKPB, {}, "protocol 001"),
        (JBD, {key: ask for ask in JBD_ASKS for key in ask[2:3]}, "damaged replies"),  # an echo
        (JK, {}, "protocol 000"),
        (JK, {}, "each TX goes to the other's RX"),
        (JBD, {3: jbd()[3]}, "does not reply in time"),
    ],
)
def test_what_cannot_be_used_is_named(monkeypatch, driver, frames, cause):
    line = Line(monkeypatch, driver, frames)
    assert cause in line.run(8) and not line.steps


@pytest.mark.parametrize("options", [{"dead_band_ma": 0.5}, {"dead_band_ma": -1}, {"sensors": 1}, {"sensors": (0,)}])
def test_bad_settings_are_named(monkeypatch, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Line(monkeypatch, JK, {}, **options)


@pytest.mark.parametrize(
    ("driver", "options"),
    [(JKPB, {"address": 0}), (JBD, {"over_mv": 3.65}), (JBD, {"under_mv": 40_000}), (JBD, {"charge_ma": 100})],
)
def test_so_are_an_address_and_limits_in_another_unit(driver, options):
    with pytest.raises(ValueError, match="whole number"):
        driver(None, **options)


@pytest.mark.parametrize("driver", FRAMES)
def test_random_bytes_are_never_a_reading_even_behind_a_true_opening(monkeypatch, driver):
    chance, frames, line = random.Random(2), FRAMES[driver](), Line(monkeypatch, driver, {})

    def answer(key):
        frame = frames.get(key, b"")
        kept = chance.choice([0, 4])
        return [(30, frame[:kept] + chance.randbytes(max(len(frame) - kept, 0) + chance.choice([0, 0, 200])))]

    line.answer = answer
    line.run(1500)
    assert len(line.asked) > 300 and not line.steps


@pytest.mark.parametrize("driver", FRAMES)
def test_no_frame_with_a_wrong_bit_or_a_missing_end_is_taken(monkeypatch, driver):
    whole = FRAMES[driver]()
    for key, frame in whole.items():
        bits = int.from_bytes(frame)
        spoiled = [(bits ^ 1 << bit).to_bytes(len(frame)) for bit in range(8 * len(frame))]
        for one in spoiled + [frame[:end] for end in range(len(frame))]:
            line = Line(monkeypatch, driver, whole | {key: one})
            assert line.run(1) is not None and not line.steps, one.hex()


@pytest.mark.parametrize("driver", FRAMES)
@pytest.mark.parametrize("delay_ms", [2200, 3000, 4900, 5100, 6000, 10_100])
def test_a_bms_that_is_always_late_is_never_believed(monkeypatch, driver, delay_ms):
    line, frames = Line(monkeypatch, driver, {}), FRAMES[driver]()
    line.answer = lambda key: [(delay_ms, frames.get(key, b""))]
    line.run(60)
    assert not line.steps


@pytest.mark.parametrize("driver", FRAMES)
def test_on_a_bad_line_only_whole_and_timely_frames_reach_the_gauge_and_nothing_is_written(monkeypatch, driver):
    chance, good, bad = random.Random(1), FRAMES[driver](), FRAMES[driver](current="0100", cells=(3000,) * 4)
    line = Line(monkeypatch, driver, good)

    def answer(key):
        frame, other = good.get(key, b""), bad.get(key, b"\0\0")
        cut = chance.randrange(1, len(other))
        troubles = (
            [(30, other[:cut])],
            [(30, other[cut:])],
            [(30, other[:cut]), (2300, other[cut:])],
            [(chance.randrange(2200, 4800), other)],
            [(30, other[:cut] + other[cut + 1 :])],
            [(30, chance.randbytes(700))],
            [],
        )
        noise = chance.randbytes(chance.randrange(4))
        return chance.choice(troubles) if chance.random() < 0.15 else [(30, noise + frame[:cut]), (150, frame[cut:])]

    line.answer = answer
    line.run(900)
    assert len(line.steps) > 200 and {step[:2] for step in line.steps} == {
        (CELLS, -20_120 if driver is JBD else -20_000)
    }
    assert 880_000 < sum(step[3] for step in line.steps) <= 900_000  # and no time is lost
    assert set(line.asked) == {JBD: JBD_ASKS, JK: {JK_ASKS}, JKPB: PB_ASKS}[driver]


@pytest.mark.parametrize("driver", FRAMES)
def test_the_gauge_gets_each_reading_once_and_is_told_what_may_have_been_missed(monkeypatch, driver):
    frames = FRAMES[driver]()
    line = Line(monkeypatch, driver, frames, dead_band_ma=720)
    line.run(100)
    assert len(line.steps) == 100 and line.allowed_mah == 10  # for the restart
    frames |= FRAMES[driver](current="0000")
    line.run(100)
    assert line.allowed_mah == pytest.approx(10 + 20, abs=1)
    line.answer = lambda key: []
    assert line.run(13) is None and len(line.steps) == 200
    assert "does not reply" in line.run(3)
