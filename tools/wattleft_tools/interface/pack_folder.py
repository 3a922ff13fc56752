"""A folder from `init`, given as the cell of a replay, says what pack the recordings are of too."""

from dataclasses import replace
from pathlib import Path

from wattleft_tools.profile import profile_path
from wattleft_tools.replaying.plan import Plan


def with_folders_pack(plan: Plan, cell: str | Path, parallel: int | None) -> Plan:
    """What the user gave overrides the folder: `parallel`, and the series and dead band of the plan's set-up."""
    path, setup = profile_path(cell), plan.setup
    if path.parent != Path(cell):
        return plan
    from wattleft_tools.export import cell_module
    from wattleft_tools.simulation.bench import Bench
    from wattleft_tools.simulation.host import BOARD_FILE, is_voltage_only, on_bench
    from wattleft_tools.simulation.sleeping_board import sleeper_on_bench

    if not (board_file := path.with_name(BOARD_FILE)).is_file():
        return plan
    if is_voltage_only(board_file):
        with sleeper_on_bench(Bench(), board_file, cell_module(plan.profile)) as board:
            pack, dead_band_ma = board.PACK, 0
    else:
        with on_bench(Bench(), board_file, cell_module(plan.profile)) as (board, _):
            pack, dead_band_ma = board.PACK, getattr(board.connect()[0], "dead_band_ma", 0)
    setup = replace(setup, series=setup.series or pack["series"], parallel=parallel or pack.get("parallel", 1))
    if setup.dead_band_a is None and dead_band_ma:
        setup = replace(setup, dead_band_a=dead_band_ma / 1000)
    hidden = f", and a current under {setup.dead_band_a:g} A may read as 0" if setup.dead_band_a else ""
    note = f"The pack has {setup.series} x {setup.parallel} cells{hidden}. To ignore {board_file}, name {path}."
    return replace(plan, setup=setup, notes=(note,))
