"""The simulation of a board that has no current sensor, and sleeps."""

from pathlib import Path

from wattleft_tools.boards.building.voltage_only import checked_sleeper
from wattleft_tools.boards.monitor.log import Log
from wattleft_tools.boards.rehearsal.scenario import Scenario
from wattleft_tools.errors import UserError
from wattleft_tools.export import cell_module
from wattleft_tools.profile import Profile
from wattleft_tools.simulation.pack import VirtualPack
from wattleft_tools.simulation.sleeping_board import run_sleeper


def simulate_sleeper(board_file: Path, profile: Profile, scenario: Scenario, log: Log | None) -> None:
    """A steady C/5 until the cell is empty, and then C/2 until it is full."""
    if scenario.published:
        raise UserError("A voltage-only board sends no telemetry to publish. Leave --mqtt out.")
    if log or scenario.speed:
        raise UserError("A voltage-only board sends no telemetry to log or to watch. Leave --log and --speed out.")
    if scenario.ride:
        raise UserError(
            "A voltage-only board has no current limits, switches or links for a ride to try. "
            "Leave --load out, or give that file to wattleft replay --voltage-only."
        )
    cells, is_charging = checked_sleeper(board_file, profile)[0].PACK, False
    pack = VirtualPack(profile, cells["series"], cells["parallel"], scenario.soc_pct / 100, 1, 1, scenario.ambient_c)

    def demand_a() -> float:
        nonlocal is_charging
        charge_a = pack.current_for(len(pack.soc) * profile.v_max, pack.capacity_ah / 2)
        is_charging = charge_a > pack.capacity_ah / 20 if is_charging else pack.cell_v.min() <= profile.v_min
        return charge_a if is_charging else -pack.capacity_ah / 5

    load = f"a steady {1000 * pack.capacity_ah / 5:.0f} mA, asleep or not"
    print(f"Simulated: {load}, and a charger once the cell is empty. The profile is {profile.name}.")
    run_sleeper(board_file, cell_module(profile), pack, demand_a, 60 * scenario.minutes)
    print(f"Simulated: the true SOC is now {100 * pack.soc.min():.1f} %.")
