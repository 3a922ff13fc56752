"""What a build will do to its pack, in words."""

from types import ModuleType
from typing import Any

from wattleft.bms.settings import Settings
from wattleft_tools.profile import Profile


def _amps(current_ma: int) -> str:
    return f"{current_ma / 1000:.4g} A"


def _volts(mv: int) -> str:
    return f"{mv / 1000:.3f} V"


def _range(range_dc: tuple[int, int]) -> str:
    return f"{range_dc[0] / 10:g} to {range_dc[1] / 10:g} C"


def _current(limit_ma: int, asked_ma: int, trip_ma: int) -> str:
    held = f" (the cells' rating; the board file allows {_amps(asked_ma)})" if limit_ma < asked_ma else ""
    return f"up to {_amps(limit_ma)}{held}, trips over {_amps(trip_ma)}"


def _notes(monitor: Any, settings: Settings) -> list[str]:
    range_ma, most_ma = getattr(monitor, "range_ma", None), max(settings.charge_ma, settings.discharge_ma)
    notes = []
    if hasattr(monitor, "gauge_feed"):
        notes.append(f"The {monitor.MAKER} BMS protects the pack. A trip here moves no switch: it stops the inverter.")
        notes.append(f"A current under {_amps(monitor.dead_band_ma)} may go unseen, and the SOC bound allows for that.")
    if range_ma and range_ma < 2 * most_ma:
        notes.append(f"The sensor reads up to {_amps(range_ma)}: an inverter's ripple may be clipped, and miscounted.")
    if settings.charge_range_dc[0] < 0:
        notes.append("Charging is allowed below 0 C, which ruins most lithium cells. Check charge_c.")
    if not hasattr(monitor, "shut_down") or not settings.shutdown_s:
        notes.append("The board never shuts down, and will go on draining an empty pack.")
    return notes


def summarise(board: ModuleType, settings: Settings, profile: Profile) -> tuple[str, ...]:
    s, cells = settings, settings.series * settings.parallel
    monitor = board.connect()[0]
    monitor.prepare(settings)
    short_ma = min(s.short_ma, getattr(monitor, "range_ma", s.short_ma))
    rows = [
        (
            "Pack",
            f"{s.series} x {s.parallel} cells, {s.capacity_mah / 1000:.4g} Ah, {cells * profile.energy_wh:.0f} Wh",
        ),
        ("Charge", f"{_current(s.charge_ma, board.PACK['charge_ma'], s.charge_trip_ma)}; {_range(s.charge_range_dc)}"),
        ("", f"absorbs at {s.series * s.absorb_mv / 1000:.2f} V, floats at {s.series * s.float_mv / 1000:.2f} V"),
        ("Discharge", _current(s.discharge_ma, board.PACK["discharge_ma"], s.discharge_trip_ma)),
        ("", f"{_range(s.discharge_range_dc)}; a short circuit is {_amps(short_ma)} or more"),
        ("Each cell", f"trips over {_volts(s.over_mv)} and under {_volts(s.under_mv)}"),
        ("", f"trickled at {_amps(s.trickle_ma)} under {_volts(s.v_min_mv)}; refused under {_volts(s.floor_mv)}"),
        ("FETs", f"trip over {s.fet_max_dc / 10:g} C, where they have a thermistor"),
        *(("Note", note) for note in _notes(monitor, settings)),
    ]
    return tuple(f"  {label:<10} {text}" for label, text in rows)
