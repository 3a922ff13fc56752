"""Ways in which a real chip, bus or USB host could keep the BMS from running."""

import pytest

from support.lab import PLAIN, Lab
from support.rig import NCA
from support.sweeps import long
from wattleft.bms import states
from wattleft.links.status import Status


def load(seconds):
    return -20


@pytest.mark.parametrize("crc", [False, True])
def test_a_chip_that_moves_on_when_checksum_and_length_are_read_together_is_set_up(tmp_path, crc):
    lab = Lab(tmp_path, NCA, load, monitor=f"BQ76952(I2C(1), 500, crc={crc})")
    assert lab.run(10).current_ma == -20_000
    assert not any("does not answer" in message for message in lab.messages)
    assert lab.states_seen() == [states.OFF, states.PRECHARGE, states.RUNNING]


@pytest.mark.parametrize("monitor", ["bq76952", "bq76952+"])
def test_no_subcommand_comes_so_soon_after_the_settings_that_the_chip_resets_itself(tmp_path, monitor):
    lab = Lab(tmp_path, NCA, monitor=monitor)
    lab.at(10, lab.chip.reset)
    assert lab.run(20).discharge_on
    assert lab.chip.watchdog_resets == 0


def test_a_board_that_restarts_alone_does_not_set_the_chip_up_again(tmp_path):
    lab = Lab(tmp_path, NCA)
    lab.run(6)
    lab.run(4)
    assert lab.closed_at(6.5) == (False, False) and lab.closed_at(9) == (True, True)


@pytest.mark.parametrize("jammed_s", [0, 10])
@pytest.mark.parametrize("making", ["MachineCan(CAN(", "MachineCan(lambda: CAN("])
def test_a_jammed_can_bus_stops_neither_protection_nor_the_link_for_good(tmp_path, jammed_s, making):
    lab = Lab(tmp_path, NCA, load, habits={"obeys_current": False})
    board = tmp_path / "board.py"
    board.write_text(board.read_text().replace("MachineCan(CAN(", making))
    lab.bench.can.jammed = not jammed_s
    lab.at(jammed_s, on=lab.bench.can, jammed=True)
    lab.at(20, warmer_dc={"TS1": 370})
    lab.at(30, on=lab.bench.can, jammed=False)
    last = lab.run(35)
    assert lab.closed_at(19) == (True, True) and lab.closed_at(24) == (False, False)
    assert not any(sample.inverter_heard for sample in lab.samples if 13 < sample.uptime_s < 29)
    assert last.inverter_heard and lab.frames[-1].alarms == 1 << 3


def test_a_link_that_raises_does_not_stop_the_bms(tmp_path):
    lab = Lab(tmp_path, NCA, load)
    board = tmp_path / "board.py"
    broken = "type('Link', (), {'report': lambda self, status: 1 // 0})(), "
    board.write_text(board.read_text().replace("(Telemetry(), ", f"({broken}Telemetry(), "))
    assert lab.run(10).current_ma == -20_000
    assert sum("A link has failed" in message for message in lab.messages) == 1


@pytest.mark.parametrize("arch", ["armv7emsp", "xtensawin"])
def test_a_usb_host_that_stops_reading_costs_only_the_lines(tmp_path, arch):
    lab = Lab(tmp_path, NCA, load, arch=arch)
    lab.at(10, on=lab.usb, host_reads=False)
    lab.at(20, warmer_dc={"TS1": 220})  # a trip, which prints
    lab.at(60, on=lab.usb, host_reads=True)
    last = lab.run(75)
    assert (lab.trace(8).amps == -20).all()
    assert lab.sent().seconds.size > 65
    assert last.uptime_s >= 74 and last.trips == Status.CHARGE_HOT
    assert lab.usb._flow == 0  # the REPL gets its port back as it was


@pytest.mark.parametrize("monitor", PLAIN)
@pytest.mark.parametrize("arch", ["armv7emsp", *long("xtensawin")])
def test_no_write_that_is_lost_at_a_boot_goes_unnoticed(tmp_path, monitor, arch):
    writes = range(0, 400, 9) if monitor == "bq76952" else range(2)
    for skipped in writes:
        lab = Lab(tmp_path / str(skipped), NCA, load, monitor=monitor, arch=arch)
        write, count = lab.chip.write, iter(range(10**6))
        lab.chip.write = lambda *sent, write=write, count=count, lost=skipped: next(count) != lost and write(*sent)
        assert lab.run(13).current_ma == pytest.approx(-20_000, abs=10), skipped
        assert lab.chip.watchdog_resets == 0 if monitor == "bq76952" else lab.chip._result_ms > 100


@pytest.mark.parametrize("arch", ["armv7emsp", "xtensawin"])
def test_the_fets_open_when_the_chip_answers_reads_but_takes_no_order(tmp_path, arch):
    lab = Lab(tmp_path, NCA, load, arch=arch, habits={"obeys_current": False})
    lab.at(10, refused_writes=10**6)
    lab.at(10, warmer_dc={"TS1": 370})  # too hot for the firmware, and not yet for the chip
    lab.at(50, refused_writes=0, warmer_dc={})
    last = lab.run(100)
    assert not lab.trace(17, 50).amps.any()
    assert last.current_ma == -20_000


def test_an_ina_whose_settings_are_lost_unseen_is_not_trusted(tmp_path):
    lab = Lab(tmp_path, NCA, load, monitor="ina228")
    lab.bench.refused_writes = 10**6
    assert lab.run(10).trips == Status.SENSOR
    assert not lab.trace().amps.any()
