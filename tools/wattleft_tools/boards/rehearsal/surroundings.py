"""What `simulate` connects a board to: a pack, and the equipment that its links are for."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wattleft.bms.settings import Settings
from wattleft.links.dronecan import DroneCan
from wattleft.links.key import KeySwitch
from wattleft.links.vesc import Vesc
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.rehearsal.ride import START_S
from wattleft_tools.boards.rehearsal.scenario import Scenario
from wattleft_tools.profile import Profile
from wattleft_tools.simulation.bench import Bench, held
from wattleft_tools.simulation.equipment import last_heard
from wattleft_tools.simulation.flight_controller import FlightController
from wattleft_tools.simulation.ina_chip import InaChip
from wattleft_tools.simulation.jbd_chip import JbdChip
from wattleft_tools.simulation.pack import VirtualPack
from wattleft_tools.simulation.serial_chip import SerialChip
from wattleft_tools.simulation.vesc_controller import VescController
from wattleft_tools.simulation.wheel import Wheel
from wattleft_tools.simulation.world import World

_DRIVE = (0.5, 1, 0.4, 0.8, 0, -0.2, 0.6)  # shares of the peak load, 20 s each
_TAKE_OFF_S = 5  # with no switches, nothing else holds the load back until the board has its first reading
_PRECHARGE_S = 0.11  # the time constant of the precharge resistor and the load's capacitors


class _User:
    """Draws a varying load until the pack is empty, then charges it until it is full, and so on."""

    def __init__(self, listener: Listener, settings: Settings, starts_s: float) -> None:
        self._listener, self._starts_s = listener, starts_s
        self._peak_a = min(0.8 * settings.discharge_ma, 1.5 * settings.capacity_mah) / 1000
        self._charge_a = min(settings.charge_ma, settings.capacity_mah) / 1000
        self._charging = False

    def __call__(self, seconds: float) -> float:
        if seconds < self._starts_s:
            return 0
        sample = self._listener.sample
        if sample and sample.ready and seconds > 5:
            turns = sample.display_bp == 10_000 if self._charging else sample.display_bp == 0 or not sample.discharge_on
            self._charging ^= turns
        return self._charge_a if self._charging else -self._peak_a * _DRIVE[int(seconds // 20) % len(_DRIVE)]


def _precharge_ohm(bench: Bench, settings: Settings, usual_ohm: float) -> float:
    """The one that the board file names, or else one that suits the pack."""
    named_ohm = getattr(held(bench.monitor, "_precharge_ohm"), "_precharge_ohm", 0)
    return named_ohm or max(usual_ohm, settings.series * settings.v_max_mv / settings.discharge_ma)


def _set_limits(chip: SerialChip, stated: Sequence[int], settings: Settings, profile: Profile) -> None:
    """As the board file has them. Else as an owner might: inside the cell's range, and over the wiring's currents."""
    most_ma = 1000 * math.ceil(max(settings.regen_ma, settings.peak_ma) / 800)
    usual = round(1000 * profile.v_max) - 50, round(1000 * profile.v_min) + 100, most_ma, most_ma
    if isinstance(chip, JbdChip):  # the firmware cannot read these, so they are no narrower than it was told
        usual = settings.over_mv, settings.under_mv, most_ma, most_ma
    chip.over_mv, chip.under_mv, chip.charge_ma, chip.discharge_ma = (
        a or b for a, b in zip(stated, usual, strict=True)
    )


def part_of(links: Any, member: str, kind: type = object) -> Any:
    """The first of that kind, and with that member, in the links or inside a user's wrapper around one; or None."""
    return next((part for link in links if (part := held(link, member)) and isinstance(part, kind)), None)


def _add_vehicle(world: World, settings: Settings, scenario: Scenario) -> None:
    """What the board's links are for."""
    bench = world.bench
    if vesc := part_of(bench.links, "limit_ids", Vesc):
        world.controller = VescController.for_link(bench.can, vesc, settings)
    if part_of(bench.links, "BITRATE", DroneCan):
        world.listeners.append(FlightController(bench.can))
    if (key := part_of(bench.links, "wants_sleep", KeySwitch)) and (pin := held(key.pin, "id")):
        bench.set_pin(pin.id, key.on)
    if scenario.ride:
        world.ride(load=scenario.ride.load, starts_s=START_S)
        if (wheel := part_of(bench.links, "pulse_um")) and (pin := held(wheel.pin, "id")):
            world.watchers.append(Wheel(bench, pin.id, wheel.pulse_um / 1e6, scenario.ride.load, START_S).keep_turning)


def surround(bench: Bench, settings: Settings, profile: Profile, scenario: Scenario, listener: Listener) -> World:
    """The world of a board that is wired to `bench`."""
    if isinstance(bench.chip, SerialChip):
        _set_limits(bench.chip, held(bench.monitor, "_EXCHANGES").limits, settings, profile)
    spread = np.random.default_rng(0).uniform(0, 1, (2, settings.series)) * (not isinstance(bench.chip, InaChip))
    soc = np.clip(scenario.soc_pct / 100 - 0.02 * spread[0], 0, 1)
    pack = VirtualPack(profile, settings.series, settings.parallel, soc, 1 - 0.03 * spread[1], 1, scenario.ambient_c)
    user = _User(listener, settings, 0 if getattr(bench.monitor, "has_switches", True) else _TAKE_OFF_S)
    world = World(bench, pack, user, settings.series * (profile.v_max - 0.01))
    world.path.precharge_ohm = _precharge_ohm(bench, settings, world.path.precharge_ohm)
    world.habits.waits_for_battery, world.habits.capacitance_f = True, _PRECHARGE_S / world.path.precharge_ohm
    _add_vehicle(world, settings, scenario)
    return world


def links_lines(world: World) -> list[str]:
    """What each link has last sent."""
    heard = [
        ("inverter last heard,", last_heard(world.bench.can.frames)),
        ("VESC last heard", world.controller and world.controller.last_heard()),
        *(("flight controller last heard", listener.last_heard()) for listener in world.listeners),
    ]
    return [f"The simulated {who} {what}." for who, what in heard if what]
