import binascii
import io
from array import array
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import links
from support.links import captured_status
from wattleft.links.telemetry import Telemetry
from wattleft_tools.boards.monitor.telemetry import State, parse, parse_state
from wattleft_tools.errors import UserError
from wattleft_tools.toolchain.runtimes import run_script

VERSION_1 = (
    b"$WL1,        1,250,62,   1,  16,    4,   -27000, 363, 5520,  150, 5432,  2500000,  26"
    b"50000,  4700000,  97000, 9700,11000,  12345,   6700,     -1,       0,  480000,3324,3301,3330*7DC8\r\n"
)


def lines(status, count=1):
    stream = io.BytesIO()
    link = Telemetry(stream)
    for _ in range(count):
        link.report(status)
    return stream.getvalue().splitlines(keepends=True)


def sealed(text):
    return b"%s*%04X\r\n" % (text, binascii.crc_hqx(text, 0xFFFF))


def test_version_1_is_written_and_read_as_ever():
    status = captured_status()
    status.cell_mv = array("i", [3324, 3301, 3330])
    status.trips, status.warnings, status.balancing, status.charge_on, status.inverter_heard = 1, 16, 4, False, True
    assert lines(status, 5)[-1] == VERSION_1
    sample = parse(VERSION_1)
    del status.gauge.energy_sure_mwh  # the state line has it
    assert {name: getattr(sample, name) for name in vars(status.gauge)} == vars(status.gauge)
    for name in ("trips", "warnings", "balancing", "current_ma", "temperature_dc", "measured", "inverter_heard"):
        assert getattr(sample, name) == getattr(status, name)
    assert (sample.clock_ms, sample.cell_mv) == (1250, (3324, 3301, 3330))
    assert (sample.charge_on, sample.charge_limit_ma) == (False, 0)
    assert (sample.discharge_on, sample.discharge_limit_ma) == (True, 480_000)


@given(
    st.lists(st.integers(-999, 9999), min_size=1, max_size=192),
    st.integers(-60_000_000, 60_000_000),
    st.integers(-999, 9999),
    st.integers(0, 500_000_000),
)
def test_every_supported_reading_arrives_exactly(cell_mv, current_ma, temperature_dc, energy_mwh):
    status = captured_status()
    status.cell_mv, status.current_ma, status.temperature_dc = array("i", cell_mv), current_ma, temperature_dc
    status.gauge.energy_max_mwh = energy_mwh
    sample = parse(lines(status)[0])
    assert (list(sample.cell_mv), sample.current_ma, sample.temperature_dc) == (cell_mv, current_ma, temperature_dc)
    assert sample.energy_max_mwh == energy_mwh


def test_a_figure_too_long_saturates_and_a_short_one_leaves_no_digits_behind():
    status, stream = captured_status(), io.BytesIO()
    link = Telemetry(stream)
    for status.temperature_dc in (-2731, 32767, 0):
        link.report(status)
    assert [parse(line).temperature_dc for line in stream.getvalue().splitlines()] == [-999, 9999, 0]


@pytest.mark.parametrize("voltages", ["[3324, 3301]", "array('h', [3324, 3301])", "array('i', [3324, 3301])"])
def test_machine_code_takes_the_voltages_in_any_sequence_without_allocating(voltages):
    script = f"""
import known, micropython
from array import array
from wattleft.links.telemetry import Telemetry
status = known.captured_status()
status.cell_mv = {voltages}
link = Telemetry()
link.report(status)
micropython.heap_lock()
link.report(status)
micropython.heap_unlock()
"""
    printed = run_script(script, "micropython", {"known.py": Path(links.__file__)}, compiled=True)
    assert [parse(line).cell_mv for line in printed.encode().splitlines()] == [(3324, 3301)] * 2


def test_no_flipped_bit_and_no_cut_gives_a_wrong_sample():
    line = VERSION_1.rstrip()
    for at in range(len(line)):
        assert parse(line[:at]) is None
        assert parse(line[:at] + VERSION_1) == parse(VERSION_1)
        for bit in range(8):
            assert parse(line[:at] + bytes([line[at] ^ 1 << bit]) + line[at + 1 :]) is None


def test_another_version_is_refused_and_other_text_skipped():
    with pytest.raises(UserError, match="telemetry version 2"):
        parse(sealed(b"$WL2,1,2,3"))
    assert [parse(text) for text in (b">>> ", sealed(b"$WL1,1,2"), sealed(b"$WL1,x"))] == [None] * 3


def test_a_stream_that_fails_does_not_stop_the_loop():
    class Broken:
        def write(self, _):
            raise OSError(5)

    link = Telemetry(Broken())
    link.report(captured_status())
    assert link.errors == 1


def test_the_state_is_told_when_it_changes_and_every_two_seconds_but_only_on_request():
    status, stream = captured_status(), io.BytesIO()
    status.state, status.coldest_dc, status.hottest_dc = 2, -55, 363
    assert all(line.startswith(b"$WL1") for line in lines(status, 50))
    link = Telemetry(stream, states=True)
    for turn in range(50):
        status.state, status.causes, status.fet_dc = (5, 1 << 16, 900) if turn >= 45 else (2, 0, None)
        link.report(status)
    told = [line for line in stream.getvalue().splitlines() if line.startswith(b"#")]
    assert told[0].startswith(b"#WS1,2,0,        0, 53200, -55, 363,-999,  2300000,   0,") and told[0].count(b",") == 20
    assert told[0].endswith(b":%04X" % binascii.crc_hqx(told[0][:-5], 0xFFFF))
    running, latched = (
        State(2, 0, 0, 53_200, -55, 363, None, 2_300_000, 0, 0),
        State(5, 0, 1 << 16, 53_200, -55, 363, 900, 2_300_000, 0, 0),
    )
    assert list(map(parse_state, told)) == [running] * 6 + [latched]
    assert parse_state(told[0].replace(b"53200", b"53201")) is None


def test_the_state_is_told_again_for_a_doubt_and_before_its_sure_energy_is_stale():
    status, stream = captured_status(), io.BytesIO()
    status.state, link = 2, Telemetry(stream, states=True)
    for status.doubts, status.gauge.display_bp in ((0, 5432), (0, 5420), (2, 5420), (2, 5400), (2, 5390)):
        status.gauge.energy_sure_mwh = status.gauge.display_bp
        link.report(status)
    told = filter(None, map(parse_state, stream.getvalue().splitlines()))
    assert [(state.doubts, state.energy_sure_mwh) for state in told] == [(0, 5432), (2, 5420), (2, 5390)]


def test_a_state_line_without_the_later_fields_is_read():
    text = b"#WS1,2,0,        0, 53200, -55, 363,-999"
    assert parse_state(b"%s:%04X" % (text, binascii.crc_hqx(text, 0xFFFF))) == State(2, 0, 0, 53_200, -55, 363, None)
