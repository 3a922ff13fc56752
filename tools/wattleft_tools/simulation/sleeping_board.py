"""Run a voltage-only board inside this process, on a simulated pack and an ADC with made-up errors."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np

from wattleft import sleeper
from wattleft_tools.simulation.bench import NOWHERE, Bench, DeepSleepReset, adc_pin, held
from wattleft_tools.simulation.host import loaded_board, own_code, running
from wattleft_tools.simulation.pack import VirtualPack

_NOISE_UV = 8000  # at the pin, in each reading
_STEP_MS = 10_000  # of the pack


class _Over(BaseException):
    """The time is up."""


def _check(board: ModuleType, cell: ModuleType) -> None:
    sleeper.gauge_for(board, cell)
    divider, _ = board.connect()
    if not (hasattr(divider, "read_mv") and callable(board.work)):
        raise ValueError("connect must return a Divider and a thermometer or None, and work must be a function.")


@contextmanager
def sleeper_on_bench(bench: Bench, path: Path, cell: ModuleType) -> Iterator[ModuleType]:
    """The board at `path`, checked as it checks itself at boot."""
    with loaded_board(bench, path, cell, _check) as (board, _):
        yield board


def run_sleeper(
    path: Path, cell: ModuleType, pack: VirtualPack, demand_a: Callable[[], float], seconds: float, bias_mv: float = 0
) -> None:
    """Wake after wake, for so many seconds. `bias_mv` is the ADC's, at the pin."""
    bench, chance = Bench(), np.random.default_rng(0)
    with sleeper_on_bench(bench, path, cell) as board, running(board):
        divider, thermometer = board.connect()
        bench.thermistors = {adc_pin(thermometer): False}

        def pin_uv() -> int:
            return round(chance.normal(1e9 * pack.cell_v.sum() / divider.ratio_milli + 1000 * bias_mv, _NOISE_UV))

        def world(dt_ms: int) -> None:
            pack.step(demand_a(), dt_ms / 1000)
            bench.temperature_dc = round(10 * pack.temperature_c)
            if bench.elapsed_ms > 1000 * seconds:
                raise _Over

        bench.chip = SimpleNamespace(step_ms=_STEP_MS, tick=lambda dt_ms: None)  # it has none, but that sets the pace
        bench.world, bench.is_stm32, bench.i2c_place, bench.requests = world, False, NOWHERE, ()
        if divider := held(divider, "ratio_milli"):  # else it is the user's own, and reads stand-ins
            bench.divided_uv = {adc_pin(divider): pin_uv}
        with suppress(_Over):
            while True:
                with suppress(DeepSleepReset):
                    own_code(board).start()
                    sleeper.run(board, cell)
