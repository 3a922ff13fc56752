"""A board's state, for a terminal of 80 by 24 and for a pipe."""

from datetime import timedelta

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.rule import Rule
from rich.table import Table
from rich.text import Text

from wattleft.bms.charging import STAGE_NAMES
from wattleft.bms.states import LATCHED, RUNNING, STATE_NAMES
from wattleft.links.doubts import in_sentences
from wattleft.links.status import in_words
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.telemetry import Sample, State, Trip, sure_mwh
from wattleft_tools.cells import CellState

_BAR_WIDTH = 30
_CELLS_A_ROW = 6


def _name(names: tuple[str, ...], number: int) -> str:
    return names[number] if 0 <= number < len(names) else f"number {number}"


def _state(state: State) -> str:
    return _name(STATE_NAMES, state.state) + (", until `wattleft clear`" if state.state == LATCHED else "")


def _tripped(sample: Sample, state: State | None) -> str:
    """A board that tells its state names the causes more exactly."""
    return in_words(state.causes if state and state.causes else sample.trips)


def _span(seconds: int) -> str:
    return f"{seconds // 3600} h {seconds // 60 % 60:02} min" if seconds >= 3600 else f"{seconds // 60} min"


def _wh(energy_mwh: int) -> str:
    return f"{energy_mwh / 1000:.{0 if energy_mwh >= 1_000_000 else 1}f} Wh"


def _readings(sample: Sample) -> str:
    if not sample.measured:
        return "no valid reading"
    pack_v, current_a = sum(sample.cell_mv) / 1000, sample.current_ma / 1000
    return f"{pack_v:.2f} V  {current_a:+.2f} A  {pack_v * current_a:+.0f} W  {sample.temperature_dc / 10:.1f} C"


def _sure(sample: Sample, state: State | None) -> str:
    energy_mwh = sure_mwh(sample, state)
    return "" if energy_mwh is None else f", {_wh(energy_mwh)} for sure"


def _km(metres: int) -> str:
    return f"{metres / 1000:.{1 if metres >= 10_000 else 2}f} km"


def _range(trip: Trip) -> str:
    said = _km(trip.likely_m) if trip.likely_m >= 0 else "not known yet"
    said += f", {_km(trip.sure_m)} for sure" if trip.sure_m >= 0 else ""
    said += f", at {trip.mwh_per_km / 1000:.1f} Wh/km" if trip.mwh_per_km >= 0 else ""
    return f"{said}; {_km(trip.trip_m)} gone" + ("; no distance comes: check its source" if trip.source_lost else "")


def summary(sample: Sample, state: State | None = None) -> str:
    """The sample in one line."""
    parts = [_readings(sample)]
    if sample.ready:
        parts.append(f"{sample.display_bp / 100:.1f} %  {_wh(sample.energy_usable_mwh)} usable")
    parts.append(f"charge {'on' if sample.charge_on else 'OFF'}  discharge {'on' if sample.discharge_on else 'OFF'}")
    if state:
        parts.append(_state(state))
    if sample.trips:
        parts.append(f"tripped: {_tripped(sample, state)}")
    parts += filter(None, [_sure(sample, state).removeprefix(", ")])
    if sample.ready:
        parts.append(f"SOC {sample.soc_bp / 100:.1f} ± {sample.soc_bound_bp / 100:.1f} %")
    if state and state.trip:
        parts.append(f"range {_range(state.trip)}")
    parts += [f"doubt: {sentence}" for sentence in in_sentences(state.doubts if state else 0)]
    if sample.ready and state and state.verdict and state.verdict.needs_action:
        parts.append(state.verdict.advice)
    return "  ".join(parts)


def _switch(on: bool, limit_ma: int) -> Text:
    return Text.assemble(("on", "green"), f", up to {limit_ma / 1000:.1f} A") if on else Text("OFF", "bold red")


def _estimates(sample: Sample, state: State | None) -> dict[str, Text | str]:
    if not sample.ready:
        return {"Left": "not known yet"}
    filled = round(sample.display_bp * _BAR_WIDTH / 10000)
    bar = Text.assemble(("█" * filled, "green" if sample.display_bp > 1500 else "red"), "░" * (_BAR_WIDTH - filled))
    outlook = ""
    if sample.time_to_empty_s >= 0:
        outlook = f"; empty in {_span(sample.time_to_empty_s)}"
    elif sample.time_to_full_s >= 0:
        outlook = f"; full in {_span(sample.time_to_full_s)}"
    soc = f"  (SOC {sample.soc_bp / 100:.1f} ± {sample.soc_bound_bp / 100:.1f} %)"
    return {
        "Left": Text.assemble(bar, (f" {sample.display_bp / 100:.1f} %", "bold"), soc),
        "Energy": Text.assemble(
            (f"{_wh(sample.energy_usable_mwh)} usable", "bold"),
            f" of {_wh(sample.energy_max_mwh)}{_sure(sample, state)}{outlook}",
        ),
        "Health": f"{sample.capacity_mah / 1000:.2f} Ah ({sample.soh_capacity_bp / 100:.0f} %), "
        f"resistance {sample.resistance_bp / 100:.0f} %, {sample.cycles_centi / 100:.1f} cycles",
    }


def _cells(sample: Sample) -> Text:
    low, high = min(sample.cell_mv), max(sample.cell_mv)
    text = Text(f"{low / 1000:.3f} to {high / 1000:.3f} V, {high - low} mV apart")
    text.append("; * is balancing" if sample.balancing else "")
    for index, cell_mv in enumerate(sample.cell_mv):
        text.append(f"{' ' if index % _CELLS_A_ROW else chr(10)}{index + 1:>2} ", "dim")
        text.append(f"{cell_mv / 1000:.3f}", {low: "cyan", high: "yellow"}.get(cell_mv, "") if low < high else "")
        text.append("*" if sample.balancing >> index & 1 else " ")
    return text


def each_cell(listener: Listener) -> Text | None:
    """The results of the cells that the board has told so far, two to a line."""
    sample, state = listener.sample, listener.state
    if not (sample and state and state.cells and listener.cells_differ):
        return None
    text = Text(2 * f"{'Cell':>4}{'SOC %':>8}{'Capacity Ah':>14}{'Resist. %':>10}  ", "dim")
    half = (len(sample.cell_mv) + 1) // 2
    for index in sorted(range(len(sample.cell_mv)), key=lambda index: index % half):
        figures = "..."
        if index in state.cells:
            cell = CellState.from_counts(state.cells[index])
            places = 1 if cell.capacity_ah >= 10 else 2
            figures = f"{cell.soc_pct:.0f}±{cell.soc_bound_pct:.0f}".rjust(8)
            figures += f"{cell.capacity_ah:.{places}f}±{cell.capacity_bound_ah:.{places}f}".rjust(14)
            figures += f"{cell.resistance_pct:.0f}±{cell.resistance_bound_pct:.0f}".rjust(10)
        is_worn = state.verdict and state.verdict.worn_index == index
        text.append(
            "\n" * (index < half) + f"{index + 1:>4}{figures:>32}  ", "not dim yellow" if is_worn else "not dim"
        )
    return text


class _IfRoom:
    """The view with every cell's results, or without them where the terminal is too low."""

    def __init__(self, above: list[RenderableType], cells: Text | None, below: list[RenderableType]) -> None:
        self._short, self._long = Group(*above, *below), Group(*above, *filter(None, [cells]), *below)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        yield self._long if len(console.render_lines(self._long, options)) <= console.height else self._short


def _table(sample: Sample, state: State | None, cells_differ: bool) -> Table:
    rows = _estimates(sample, state)
    if state and state.trip:
        rows["Range"] = Text(_range(state.trip), "yellow" if state.trip.source_lost else "")
    rows["Pack"] = Text(_readings(sample), "" if sample.measured else "bold red")
    if state:
        heat = f"; cells {state.coldest_dc / 10:.1f} to {state.hottest_dc / 10:.1f} C" * sample.measured
        heat += f", FETs {state.fet_dc / 10:.1f} C" if sample.measured and state.fet_dc is not None else ""
        rows["State"] = Text.assemble((_state(state), "green" if state.state == RUNNING else "bold yellow"), heat)
    rows["Charge"] = charge = _switch(sample.charge_on, sample.charge_limit_ma)
    if state and sample.charge_on:
        charge.append(f" and {state.charge_mv / 1000:.1f} V ({_name(STAGE_NAMES, state.charge_stage)})")
    rows["Discharge"] = _switch(sample.discharge_on, sample.discharge_limit_ma)
    rows["Tripped"] = Text(_tripped(sample, state), "bold red") if sample.trips else "nothing"
    if sample.warnings & ~sample.trips:
        rows["Warning"] = Text(in_words(sample.warnings & ~sample.trips), "yellow")
    if state and state.doubts:
        rows["Doubt"] = Text(" ".join(in_sentences(state.doubts)), "bold yellow")
    if sample.inverter_heard is not None:
        unheard = Text("no answer on CAN: check the cable, terminators and crystal", "yellow")
        rows["Inverter"] = "acknowledging" if sample.inverter_heard else unheard
    if any(sample.cell_mv) and len(sample.cell_mv) > 1:  # untrusted ones too: they show which wire is wrong
        rows["Cells"] = _cells(sample)
    if state and (verdict := state.verdict) and sample.ready and cells_differ:
        rows["Advice"] = Text(verdict.advice, "yellow" if verdict.needs_action else "")
    table = Table.grid(padding=(0, 2))
    for label, value in rows.items():
        table.add_row(Text(label, "dim"), value)
    return table


def screen(port: str, listener: Listener, trouble: str, footer: str, note: str = "") -> RenderableType:
    """The whole view. `trouble` says why the figures are not live, if they are not."""
    sample = listener.sample
    title = f"wattleft on {port}" + (f", up {timedelta(seconds=sample.uptime_s)}" if sample else "")
    parts: list[RenderableType] = [Rule(Text(title), style="red" if trouble else "green")]
    if trouble:
        parts.append(Text(trouble + (" These figures are old." if sample else ""), "bold red"))
    if sample:
        parts.append(_table(sample, listener.state, listener.cells_differ))
    below: list[RenderableType] = [
        Text(f"> {message}", no_wrap=True, overflow="ellipsis") for message in listener.messages
    ]
    if note:
        below.append(Text(note, "dim"))
    damaged = f"Damaged lines: {listener.damaged}. " if listener.damaged else ""
    below.append(Rule(Text(f"{damaged}{footer}Ctrl-C stops watching"), style="dim"))
    return _IfRoom(parts, each_cell(listener), below)
