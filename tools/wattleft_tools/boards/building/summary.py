"""What a build will do to its pack, in words."""

from types import ModuleType
from typing import Any

from wattleft.bms.settings import Settings
from wattleft.drivers.bq76952 import BQ76952
from wattleft.links.inverter import Pylontech
from wattleft.links.key import KeySwitch
from wattleft.links.mqtt import Mqtt
from wattleft.links.telemetry import Telemetry
from wattleft.links.vesc import Vesc
from wattleft.peaks import PEAK_S
from wattleft_tools.profile import Profile
from wattleft_tools.simulation.vesc_setup import VescSetup

_MOST_RETAINED_CELLS = 22
_NO_VESC_LIMITS = "The VESC is sent no current limits, and so no peaks. See docs/reference/equipment.md."
_VESC_STOPS = "A VESC that hears this link stops its motor when the pack is empty or hot. Do not fly with it."
_KEY_ONLY_TELLS = "The key moves no switch on this board: it only sets the limit to 0 A, and the board stays awake."


def _amps(current_ma: int) -> str:
    return f"{current_ma / 1000:.4g} A"


def _volts(mv: int) -> str:
    return f"{mv / 1000:.3f} V"


def _range(range_dc: tuple[int, int]) -> str:
    return f"{range_dc[0] / 10:g} to {range_dc[1] / 10:g} C"


def _current(name: str, pack: dict[str, Any], own: Settings, settings: Settings) -> str:
    """`own` are the settings before another BMS has narrowed them."""
    limit_ma, asked_ma = getattr(settings, name), pack[name]
    is_held = limit_ma == getattr(own, name) < asked_ma
    return f"up to {_amps(limit_ma)}" + f" (the cells' rating; the board file allows {_amps(asked_ma)})" * is_held


def _peaks(pack: dict[str, Any], own: Settings, settings: Settings, trips: str) -> list[tuple[str, str]]:
    seconds = pack.get("peak_s", PEAK_S)
    return [
        (label, f"{_current(name, pack, own, settings)} for {seconds} s, {trips} in 3 s over {_amps(trip_ma)}")
        for label, name, trip_ma in (
            ("Peak", "peak_ma", settings.discharge_trip_ma),
            ("Braking", "regen_ma", settings.charge_trip_ma),
        )
        if name in pack
    ]


def _sources(pack: dict[str, Any], own: Settings, settings: Settings, bms_limits: Any) -> list[str]:
    """Of the four limits that another BMS may narrow."""
    lines = []
    for words, name, shown, bms_limit in zip(
        ("full", "empty", "charge", "discharge"),
        ("absorb_mv", "under_mv", "charge_ma", "discharge_ma"),
        (_volts, _volts, _amps, _amps),
        bms_limits,
        strict=True,
    ):
        value = getattr(settings, name)
        source = "the board file" if pack.get(name) == value else "the cell's profile"
        source = source if value == getattr(own, name) else f"the BMS's own {shown(bms_limit)}"
        lines.append(f"{words} at {shown(value)}, from {source}")
    return lines


def _riding(monitor: Any, links: Any, settings: Settings) -> list[str]:
    is_heard = not all(isinstance(link, Telemetry | Mqtt) for link in links)
    effect = "it stops the inverter or the motor" if is_heard else "with no CAN link, it and the limits are only shown"
    notes = [
        f"The {monitor.MAKER} BMS protects the pack. A trip here moves no switch: {effect}.",
        f"A current under {_amps(monitor.dead_band_ma)} may go unseen, and the SOC bound allows for that.",
        f"Energy is counted down to {_volts(settings.v_min_mv)}. If the BMS trips higher, set v_min 0.1 V over that.",
    ]
    if monitor.MAKER != "JBD":
        notes.append("The board reads the BMS's own limits and stays inside them. `wattleft monitor` shows the result.")
    elif not all(monitor.limits):
        notes.append(
            "The BMS's own limits cannot be read, so it may trip first. Give them from its app, with init's --bms-... "
            "options, or in the board file as JBD(..., over_mv=, under_mv=, charge_ma=, discharge_ma=)."
        )
    return notes


def _vesc_settings(links: Any, settings: Settings) -> list[tuple[str, str]]:
    rows = []
    for link in (link for link in links if isinstance(link, Vesc)):
        count = len(link.limit_ids) or 1
        rows.append(("VESC", "In VESC Tool, set these" + f" on each of the {count} controllers" * (count > 1) + ":"))
        rows += [("", f"  {setting}") for setting in VescSetup.for_pack(settings, count).in_words()]
    return rows


def _vehicle(monitor: Any, links: Any) -> list[str]:
    has_switches = getattr(monitor, "has_switches", True)
    notes = [] if has_switches else ["This board has no switches: it warns, and cannot cut the pack off."]
    for link in links:
        if isinstance(link, Vesc):
            notes += [_NO_VESC_LIMITS] * (not link.limit_ids) + [_VESC_STOPS] * (not has_switches)
        if isinstance(link, KeySwitch) and (hasattr(monitor, "gauge_feed") or not has_switches):
            notes.append(_KEY_ONLY_TELLS)
    return notes


def _notes(monitor: Any, links: Any, settings: Settings, arch: str | None) -> list[str]:
    range_ma, most_ma = getattr(monitor, "range_ma", None), max(settings.charge_ma, settings.discharge_ma)
    notes = _riding(monitor, links, settings) if hasattr(monitor, "gauge_feed") else []
    notes += _vehicle(monitor, links)
    if any(type(link) is Pylontech and not link._amend for link in links):
        notes.append(
            "The Pylontech link names no brand. A Victron system may take it for that battery, and then override "
            "its limits. Name your inverter, or drop the link: see docs/reference/equipment.md."
        )
    if isinstance(monitor, BQ76952) and not settings.precharge_ms:
        notes.append(
            "After 2.5 s of precharge the switch closes, even if the load has not come up. "
            "Set precharge_ms in PACK, such as 3000, for it to trip instead."
        )
    if settings.series > _MOST_RETAINED_CELLS and "arm" not in (arch or ""):
        notes.append(f"An ESP32 keeps the SOC of only {_MOST_RETAINED_CELLS} cells through a reset.")
    if range_ma and range_ma < 2 * most_ma:
        notes.append(f"The sensor reads up to {_amps(range_ma)}, so a pulsing load may be clipped, and miscounted.")
    if settings.charge_range_dc[0] < 0:
        notes.append("Charging is allowed below 0 C, which ruins most lithium cells. Check charge_c.")
    if not hasattr(monitor, "shut_down") or not settings.shutdown_s:
        notes.append("The board never shuts down, and will go on draining an empty pack.")
    return notes


def summarise(board: ModuleType, cell: ModuleType, profile: Profile) -> tuple[str, ...]:
    (monitor, links), own, s = board.connect(), Settings(board, cell), Settings(board, cell)
    monitor.prepare(s)
    cells, pack = s.series * s.parallel, board.PACK
    sources = _sources(pack, own, s, monitor.limits) if hasattr(monitor, "gauge_feed") else []
    short_ma = min(s.short_ma, getattr(monitor, "range_ma", s.short_ma))
    has_switches = getattr(monitor, "has_switches", True)
    trips = "trips" if has_switches else "warns"
    charge, discharge = (
        f"{_current(name, pack, own, s)}, {trips} over {_amps(getattr(own, name) * 6 // 5)}"
        for name in ("charge_ma", "discharge_ma")
    )
    absorbs = f"absorbs at {s.series * s.absorb_mv / 1000:.2f} V, floats at {s.series * s.float_mv / 1000:.2f} V"
    deep = f"trickled at {_amps(s.trickle_ma)} under {_volts(s.v_min_mv)}; refused under {_volts(s.floor_mv)}"
    fets = f"trip over {s.fet_max_dc / 10:g} C, where they have a thermistor"
    cell_label = "Each cell" if s.series == 1 or getattr(monitor, "sees_cells", True) else "Mean cell"
    rows = [
        (
            "Pack",
            f"{s.series} x {s.parallel} cells, {s.capacity_mah / 1000:.4g} Ah, {cells * profile.energy_wh:.0f} Wh",
        ),
        ("Charge", f"{charge}; {_range(s.charge_range_dc)}"),
        *[("", absorbs)] * has_switches,
        ("Discharge", discharge),
        ("", f"{_range(s.discharge_range_dc)}; a short circuit is {_amps(short_ma)} or more"),
        *_peaks(pack, own, s, trips),
        (cell_label, f"{trips} over {_volts(s.over_mv)} and under {_volts(s.under_mv)}"),
        *[("", deep), ("FETs", fets)] * has_switches,
        *(("" if k else "Limits", line) for k, line in enumerate(sources)),
        *_vesc_settings(links, s),
        *(("Note", note) for note in _notes(monitor, links, s, getattr(board, "ARCH", None))),
    ]
    return tuple(f"  {label:<10} {text}" for label, text in rows)
