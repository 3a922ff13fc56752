"""`wattleft simulate`: a board runs on a simulated pack, and is watched as a real one would be."""

import contextlib
import math
import sys
import tempfile
import time
from pathlib import Path

from rich.console import Console
from rich.live import Live

from wattleft_tools.boards.broadcast import Broadcast
from wattleft_tools.boards.building.contradictions import check_settings, check_voltages
from wattleft_tools.boards.monitor import view
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.log import Log
from wattleft_tools.boards.rehearsal.account import Account
from wattleft_tools.boards.rehearsal.scenario import Scenario
from wattleft_tools.boards.rehearsal.sleeper import simulate_sleeper
from wattleft_tools.boards.rehearsal.surroundings import links_lines, surround
from wattleft_tools.boards.rehearsal.terminal import Terminal, truth
from wattleft_tools.export import cell_module
from wattleft_tools.profile import Profile
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.host import boot, is_voltage_only, on_bench, plugged_in, running
from wattleft_tools.simulation.usb import UsbPort

__all__ = ["Scenario", "simulate"]

_FRAME_S = 0.2


def simulate(board_file: Path, profile: Profile, scenario: Scenario, log: Log | None) -> None:
    check_voltages(profile)
    if is_voltage_only(board_file):
        simulate_sleeper(board_file, profile, scenario, log)
        return
    bench, listener, console = Bench(), Listener(), Console(file=sys.stdout)
    with contextlib.ExitStack() as stack:
        board, settings = stack.enter_context(on_bench(bench, board_file, cell_module(profile, profile.estimators)))
        cell_module(profile, [settings.estimator] if settings.estimator else [])  # refuses a profile without its data
        check_settings(board_file, board.PACK, settings, profile)
        if log:
            log.columns_for(settings.series)  # a refusal from within the firmware would look like its crash
        stack.enter_context(running(board))
        bench.wire(board)
        world, ride = surround(bench, settings, profile, scenario, listener), scenario.ride
        account = ride and Account(world, board, profile)
        broadcast = None
        if scenario.published:
            broadcast = stack.enter_context(Broadcast(*scenario.published, scenario.speed == 1))
        terminal = Terminal(listener, log, console, world, broadcast, ride)
        live = Live(console=console, auto_refresh=False, redirect_stdout=False) if console.is_interactive else None
        started_s, drawn_s = time.monotonic(), -math.inf

        def watch() -> None:
            nonlocal drawn_s
            if scenario.speed:
                time.sleep(max(started_s + world.seconds / scenario.speed - time.monotonic(), 0))
            if live and time.monotonic() - drawn_s > _FRAME_S:
                footer, news = f"Simulated: {truth(world)}. ", broadcast.news if broadcast else ""
                news = "\n".join(filter(None, [news, *(links_lines(world) if ride else ())]))
                live.update(view.screen("a simulated board", listener, "", footer, news), refresh=True)
                drawn_s = time.monotonic()
            if world.seconds > 60 * scenario.minutes or (account and account.is_ruined):
                raise KeyboardInterrupt

        world.watchers.append(watch)
        cells = f"{settings.series} x {settings.parallel} cells"
        console.out(f"Simulated: {cells} on emulated chips. The profile is {profile.name}.", highlight=False)
        for line in ride.about(scenario.soc_pct, scenario.ambient_c) if ride else ():
            console.out(line, highlight=False)
        if broadcast:
            console.out(broadcast.about, highlight=False)
        if live:
            stack.enter_context(live)
        stack.enter_context(contextlib.chdir(stack.enter_context(tempfile.TemporaryDirectory())))  # the board's flash
        with plugged_in(UsbPort(bench, terminal.hear)), contextlib.suppress(KeyboardInterrupt):
            boot()
        if ride:
            terminal.say_sample()
    for line in (*links_lines(world), *(account.lines() if account else ())):
        console.out(line, highlight=False)
