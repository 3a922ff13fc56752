"""The JBD and JK drivers, on frames that are written out by hand from the vendors' documents."""

import random
import struct
from array import array
from types import SimpleNamespace

import pytest

from wattleft import _clock
from wattleft.drivers.jbd import JBD
from wattleft.drivers.jk import JK
from wattleft.links.status import Status
from wattleft_tools.simulation.bench import _ticks_add, _ticks_diff

CELLS = (3301, 3302, 3549, 3191)  # the last two hold the bytes that begin and end a JBD frame
JK_ASKS = bytes.fromhex("4e57 0013 00000000 06 03 00 00 00000000 68 00000129")
JBD_ASKS = {bytes.fromhex(text) for text in ("dda50300fffd77", "dda50400fffc77", "dda50500fffb77")}


def jbd_frame(register, data, status=0):
    body = bytes([status, len(data)]) + data
    return bytes([0xDD, register]) + body + struct.pack(">H", -sum(body) & 0xFFFF) + b"\x77"


def jbd(current="f824", protections="0000", switches="03", sensors="02 0b98 0a79", cells=CELLS, tail=""):
    basics = f"0536 {current} 0da5 0fa0 0002 2491 0000 0000 {protections} 12 57 {switches} 04 {sensors} {tail}"
    return {3: jbd_frame(3, bytes.fromhex(basics)), 4: jbd_frame(4, struct.pack(f">{len(cells)}H", *cells))}


def jk(current="07d0", alarms="0000", switches="000b", sensors="81 0017 82 0069", cells=CELLS, tail="c0 01"):
    data = bytes([0x79, 3 * len(cells)]) + b"".join(struct.pack(">BH", k + 1, mv) for k, mv in enumerate(cells))
    data += bytes.fromhex(f"80 001f {sensors} 83 0536 84 {current} 85 47 86 02 8b {alarms} 8c {switches} b1 14 {tail}")
    frame = b"NW" + struct.pack(">H", len(data) + 18) + bytes(4) + b"\6\0\1" + data + bytes(4) + b"\x68\0\0"
    return {0: frame + struct.pack(">H", sum(frame))}


FRAMES = {JBD: jbd, JK: jk}


class Line:
    """A UART and a clock. `answer(key)` gives the reply's pieces, each with its delay in ms."""

    def __init__(self, monkeypatch, driver, frames, **options):
        self.now, self.asked, self.steps, self.allowed_mah, self._coming = 2**30 - 20_000, [], [], 0, []
        self.answer = lambda key: [(30, frames.get(key, b""))]
        for name, value in {"ticks_ms": lambda: self.now, "ticks_diff": _ticks_diff, "sleep_ms": None}.items():
            monkeypatch.setattr(_clock, name, value)
        self.bms = driver(self, **options)
        self.bms.prepare(SimpleNamespace(series=4, leak_ma=500, charge_ma=50, discharge_ma=60, capacity_mah=100))
        self.cell_mv, self._feed = array("i", [0] * 4), self.bms.gauge_feed(self)

    def write(self, request):
        self.asked.append(bytes(request))
        for delay_ms, piece in self.answer(request[2]):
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
    ],
)
def test_a_reading_is_what_the_document_says(monkeypatch, driver, fields, current_ma):
    line = Line(monkeypatch, driver, FRAMES[driver](**fields))
    assert line.run(1) is None
    bms, warm_dc = line.bms, 237 if driver is JBD else 230
    assert (tuple(line.cell_mv), bms.current_ma, bms.coldest_dc, bms.hottest_dc) == (CELLS, current_ma, -50, warm_dc)
    assert (bms.charge_on, bms.discharge_on, bms.faults, bms.fet_dc) == (True, True, 0, None if driver is JBD else 310)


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
    ],
)
def test_its_own_protections_keep_their_names(monkeypatch, driver, fields, closed, faults):
    line = Line(monkeypatch, driver, FRAMES[driver](current="0000", **fields))
    line.run(1)
    assert (line.bms.charge_on, line.bms.discharge_on, line.bms.faults) == (*closed, faults)


@pytest.mark.parametrize(("sensors", "found_dc"), [((1,), 237), ((2,), -50), ((), 250), (None, 93)])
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
    assert set(line.asked) == (JBD_ASKS if driver is JBD else {JK_ASKS})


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
