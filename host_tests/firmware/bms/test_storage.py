import builtins
import functools
from array import array
from types import SimpleNamespace

import pytest

from support.rig import linear_profile
from wattleft import Gauge
from wattleft.bms.fault_log import FaultLog
from wattleft.bms.keeper import Keeper
from wattleft.bms.storage import Storage
from wattleft_tools.export import cell_module
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.host import board_names, find_board, on_bench

NO_RETAINED_RAM = SimpleNamespace()


@pytest.fixture(autouse=True)
def flash(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def booted(machine=NO_RETAINED_RAM):
    storage = Storage(machine)
    return storage, storage.load()


class PowerCut(BaseException):
    pass


@pytest.mark.parametrize("earlier_saves", [0, 1, 2, 3])
def test_a_power_cut_at_any_byte_of_a_save_leaves_the_old_state_or_the_new(tmp_path, monkeypatch, earlier_saves):
    payloads = [bytes([k + 1]) * (200 + k) for k in range(5)]
    for payload in payloads[:earlier_saves]:
        booted()[0].write_flash(payload)
    image = {path: path.read_bytes() for path in tmp_path.iterdir()}
    old, new, real_open, found = payloads[earlier_saves - 1] if earlier_saves else b"", payloads[4], open, []
    for cut in range(len(new) + 22):
        for path in tmp_path.iterdir():
            path.write_bytes(image[path]) if path in image else path.unlink()

        class Failing:
            def __init__(self, name, mode):
                self.file = real_open(name, mode)
                self.flush, self.read = self.file.flush, self.file.read

            def write(self, data, cut=cut):
                self.file.write(data[:cut])
                if cut < len(data):
                    raise PowerCut

            def __enter__(self):
                return self

            def __exit__(self, *_):
                self.file.close()

        storage = booted()[0]
        with monkeypatch.context() as patch:
            patch.setattr(builtins, "open", Failing)
            try:  # noqa: SIM105
                storage.write_flash(new)
            except PowerCut:
                pass
        found.append(booted()[1][0])
    assert found == [old] * (len(new) + 20) + [new] * 2


def test_retained_ram_is_trusted_when_whole_and_flash_stands_in_when_not():
    backup = memoryview(bytearray(4096))
    machine = SimpleNamespace(mem_backup=lambda: backup)
    storage = booted(machine)[0]
    storage.write_flash(b"old")
    storage.keep(b"new")
    assert booted(machine)[1] == (b"old", b"new")
    backup[17] ^= 1
    assert booted(machine)[1] == (b"old", b"")


@functools.cache
def writes_in_ten_years(save_every_s):
    """With a reset every week."""
    cell, backup, writes = cell_module(linear_profile()), memoryview(bytearray(4096)), []

    class Counting(Storage):
        def write_flash(self, payload, anywhere):
            writes.append(payload)

    for _ in range(522):
        gauge = Gauge(cell)
        keeper = Keeper(Counting(SimpleNamespace(mem_backup=lambda: backup)), gauge, FaultLog(), save_every_s)
        keeper.restore()
        gauge.step(array("i", [3700]), 0, 250, 1000)
        for hour in range(3, 7 * 24 + 1, 3):
            keeper.step(3600 * hour, 0)
    return len(writes)


@pytest.mark.long
def test_ten_years_of_saving_use_under_a_tenth_of_the_flashs_erases():
    """With no wear levelling. Saves take turns in two sectors, or an STM32 has one."""
    cell = cell_module(linear_profile(charge_max_a=3, discharge_max_a=6))
    for name in board_names():
        with on_bench(Bench(), find_board(name), cell) as (_, settings):
            writes = writes_in_ten_years(settings.save_every_s)
        worst_sector, rating = (writes, 10_000) if name.startswith("stm32") else (writes / 2, 100_000)
        assert 200 < worst_sector < rating / 10, name


def test_state_from_flash_keeps_what_was_learned_but_not_a_stale_soc():
    cell = cell_module(linear_profile(soc_pct=[0, 10, 90, 100], ocv_v=[3, 3.6, 3.61, 4.2]))
    gauge = Gauge(cell, soc_bp=2000)
    for _ in range(100):
        gauge.step(array("i", [3610]), 300, 250, 10_000)
    Keeper(booted()[0], gauge, FaultLog(), 3600).save(to_flash=True)
    after = Gauge(cell)
    Keeper(Storage(NO_RETAINED_RAM), after, FaultLog(), 3600).restore()
    after.step(array("i", [3605]), 0, 250, 1000)
    assert after.cycles_centi == gauge.cycles_centi > 0
    assert after.soc_bound_bp > 3000
