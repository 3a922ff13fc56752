"""`wattleft simulate`: a board drives a pack to empty and charges it again, and is watched as a real one would be."""

import contextlib
import math
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from types import ModuleType

import numpy as np
from rich.console import Console
from rich.live import Live

from wattleft.bms.settings import Settings
from wattleft_tools.boards.broadcast import Broadcast
from wattleft_tools.boards.broker import Broker
from wattleft_tools.boards.building.contradictions import check_settings, check_voltages
from wattleft_tools.boards.building.voltage_only import checked_sleeper
from wattleft_tools.boards.monitor import view
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.log import Log
from wattleft_tools.boards.monitor.telemetry import Sample, State
from wattleft_tools.errors import UserError
from wattleft_tools.export import cell_module
from wattleft_tools.profile import Profile
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.equipment import last_heard
from wattleft_tools.simulation.host import boot, is_voltage_only, on_bench, plugged_in
from wattleft_tools.simulation.ina_chip import InaChip
from wattleft_tools.simulation.jbd_chip import JbdChip
from wattleft_tools.simulation.pack import VirtualPack
from wattleft_tools.simulation.serial_chip import SerialChip
from wattleft_tools.simulation.sleeping_board import run_sleeper
from wattleft_tools.simulation.usb import UsbPort
from wattleft_tools.simulation.world import World

_DRIVE = (0.5, 1, 0.4, 0.8, 0, -0.2, 0.6)  # shares of the peak load, 20 s each
_LINE_EVERY_S = 300
_PRECHARGE_S = 0.11  # the time constant of the precharge resistor and the load's capacitors
_FRAME_S = 0.2


@dataclass(frozen=True)
class Scenario:
    minutes: float
    soc_pct: float
    ambient_c: float
    speed: float | None  # times real time; None: as fast as it goes
    published: tuple[Broker, str] | None = None  # where, and under which name


class _User:
    """Draws a varying load until the pack is empty, then charges it until it is full, and so on."""

    def __init__(self, listener: Listener, settings: Settings) -> None:
        self._listener = listener
        self._peak_a = min(0.8 * settings.discharge_ma, 1.5 * settings.capacity_mah) / 1000
        self._charge_a = min(settings.charge_ma, settings.capacity_mah) / 1000
        self._charging = False

    def __call__(self, seconds: float) -> float:
        sample = self._listener.sample
        if sample and sample.ready and seconds > 5:
            turns = sample.display_bp == 10_000 if self._charging else sample.display_bp == 0 or not sample.discharge_on
            self._charging ^= turns
        return self._charge_a if self._charging else -self._peak_a * _DRIVE[int(seconds // 20) % len(_DRIVE)]


class _Terminal:
    """Reads the board's REPL port."""

    def __init__(
        self, listener: Listener, log: Log | None, console: Console, world: World, broadcast: Broadcast | None
    ) -> None:
        self._listener, self._log, self._console, self._world = listener, log, console, world
        self._started_s, self._printed = time.time(), ()
        self._broadcast, self._news = broadcast, ""
        self._unlogged: list[tuple[Sample, float, State | None]] = []
        world.watchers.append(self._write_log)

    def _write_log(self) -> None:
        """Not from `hear`: the firmware would outlive an error there, as it does any link's."""
        while self._log and self._unlogged:
            self._log.add(*self._unlogged.pop(0))

    def hear(self, data: bytes) -> None:
        for heard in self._listener.hear(data):
            if isinstance(heard, str):
                self._say(f"> {heard}")
                continue
            if self._log:
                self._unlogged.append((heard, self._started_s + self._world.seconds, self._listener.state))
            state = self._listener.state
            if self._broadcast:
                self._broadcast.add(heard, state)
                if self._broadcast.news != self._news:
                    self._news = self._broadcast.news
                    self._say(self._news)
            news = (heard.uptime_s // _LINE_EVERY_S, heard.state & 15, heard.trips, state and state[:2])
            if news != self._printed:
                summary = view.summary(heard, state)
                self._say(f"{timedelta(seconds=heard.uptime_s)}  {summary}  ({_truth(self._world)})")
                self._printed = news  # type: ignore[assignment]

    def _say(self, line: str) -> None:
        if not self._console.is_interactive:
            self._console.out(line, highlight=False)


def _truth(world: World) -> str:
    return f"true SOC {100 * world.pack.soc.min():.1f} to {100 * world.pack.soc.max():.1f} %"


def _precharge_ohm(board: ModuleType, settings: Settings, usual_ohm: float) -> float:
    """The one that the board file names, or else one that suits the pack."""
    named_ohm = getattr(board.connect()[0], "_precharge_ohm", 0)
    return named_ohm or max(usual_ohm, settings.series * settings.v_max_mv / settings.discharge_ma)


def _set_limits(chip: SerialChip, stated: Sequence[int], settings: Settings, profile: Profile) -> None:
    """As the board file has them. Else as an owner might: inside the cell's range, and over the wiring's currents."""
    most_ma = 1000 * math.ceil(max(settings.charge_ma, settings.discharge_ma) / 800)
    usual = round(1000 * profile.v_max) - 50, round(1000 * profile.v_min) + 100, most_ma, most_ma
    if isinstance(chip, JbdChip):  # the firmware cannot read these, so they are no narrower than it was told
        usual = settings.over_mv, settings.under_mv, most_ma, most_ma
    chip.over_mv, chip.under_mv, chip.charge_ma, chip.discharge_ma = (
        a or b for a, b in zip(stated, usual, strict=True)
    )


def _simulate_sleeper(board_file: Path, profile: Profile, scenario: Scenario) -> None:
    """A steady C/5 until the cell is empty, and then C/2 until it is full."""
    cells, is_charging = checked_sleeper(board_file, profile)[0].PACK, False
    pack = VirtualPack(profile, cells["series"], cells["parallel"], scenario.soc_pct / 100, 1, 1, scenario.ambient_c)

    def demand_a() -> float:
        nonlocal is_charging
        charge_a = pack.current_for(len(pack.soc) * profile.v_max, pack.capacity_ah / 2)
        is_charging = charge_a > pack.capacity_ah / 20 if is_charging else pack.cell_v.min() <= profile.v_min
        return charge_a if is_charging else -pack.capacity_ah / 5

    print(f"Simulated: a steady load, and a charger once the cell is empty. The profile is {profile.name}.")
    run_sleeper(board_file, cell_module(profile), pack, demand_a, 60 * scenario.minutes)
    print(f"Simulated: the true SOC is now {100 * pack.soc.min():.1f} %.")


def simulate(board_file: Path, profile: Profile, scenario: Scenario, log: Log | None) -> None:
    check_voltages(profile)
    if is_voltage_only(board_file):
        if scenario.published:
            raise UserError("A voltage-only board sends no telemetry to publish. Leave --mqtt out.")
        if log or scenario.speed:
            raise UserError("A voltage-only board sends no telemetry to log or to watch. Leave --log and --speed out.")
        _simulate_sleeper(board_file, profile, scenario)
        return
    bench, listener, console = Bench(), Listener(), Console(file=sys.stdout)
    with contextlib.ExitStack() as stack:
        board, settings = stack.enter_context(on_bench(bench, board_file, cell_module(profile, profile.estimators)))
        cell_module(profile, [settings.estimator] if settings.estimator else [])  # refuses a profile without its data
        check_settings(board_file, board.PACK, settings, profile)
        bench.wire(board)
        if isinstance(bench.chip, SerialChip):
            _set_limits(bench.chip, board.connect()[0].limits, settings, profile)
        spread = np.random.default_rng(0).uniform(0, 1, (2, settings.series)) * (not isinstance(bench.chip, InaChip))
        soc = np.clip(scenario.soc_pct / 100 - 0.02 * spread[0], 0, 1)
        pack = VirtualPack(
            profile, settings.series, settings.parallel, soc, 1 - 0.03 * spread[1], 1, scenario.ambient_c
        )
        world = World(bench, pack, _User(listener, settings), settings.series * (profile.v_max - 0.01))
        world.path.precharge_ohm = _precharge_ohm(board, settings, world.path.precharge_ohm)
        world.habits.waits_for_battery, world.habits.capacitance_f = True, _PRECHARGE_S / world.path.precharge_ohm
        broadcast = None
        if scenario.published:
            broadcast = stack.enter_context(Broadcast(*scenario.published, scenario.speed == 1))
        port = UsbPort(bench, _Terminal(listener, log, console, world, broadcast).hear)
        live = Live(console=console, auto_refresh=False, redirect_stdout=False) if console.is_interactive else None
        started_s, drawn_s = time.monotonic(), -math.inf

        def watch() -> None:
            nonlocal drawn_s
            if scenario.speed:
                time.sleep(max(started_s + world.seconds / scenario.speed - time.monotonic(), 0))
            if live and time.monotonic() - drawn_s > _FRAME_S:
                footer, news = f"Simulated: {_truth(world)}. ", broadcast.news if broadcast else ""
                live.update(view.screen("a simulated board", listener, "", footer, news), refresh=True)
                drawn_s = time.monotonic()
            if world.seconds > 60 * scenario.minutes:
                raise KeyboardInterrupt

        world.watchers.append(watch)
        cells = f"{settings.series} x {settings.parallel} cells"
        console.out(f"Simulated: {cells} on emulated chips. The profile is {profile.name}.", highlight=False)
        if broadcast:
            console.out(broadcast.about, highlight=False)
        if live:
            stack.enter_context(live)
        stack.enter_context(contextlib.chdir(stack.enter_context(tempfile.TemporaryDirectory())))  # the board's flash
        with plugged_in(port), contextlib.suppress(KeyboardInterrupt):
            boot()
    if heard := last_heard(bench.can.frames):
        console.out(f"The simulated inverter last heard, {heard}.", highlight=False)
