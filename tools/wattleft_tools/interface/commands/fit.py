import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wattleft_tools.errors import UserError
from wattleft_tools.files import check_writable
from wattleft_tools.interface.commands import _ratings
from wattleft_tools.interface.commands._output import Report
from wattleft_tools.interface.commands._pack import Parallel
from wattleft_tools.interface.commands._reading import Columns, Temperature
from wattleft_tools.kinds import Kind

if TYPE_CHECKING:
    from wattleft_tools.fitting import Fit


def command(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.json", help="The profile to write.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE",
            help="Cell tests, pack logs or a datasheet's curves. "
            "Or one parameter set: a BPX file, or a name in PyBaMM.",
        ),
    ] = None,
    capacity_ah: _ratings.Capacity = None,
    v_min: _ratings.CutOff = None,
    v_max: _ratings.ChargeVoltage = None,
    chemistry: _ratings.Chemistry = None,
    resistance_mohm: _ratings.Resistance = None,
    series: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Cells in series, in a pack's log.", rich_help_panel="Pack")
    ] = None,
    parallel: Parallel = 1,
    i_discharge_max: _ratings.DischargeRating = None,
    i_charge_max: _ratings.ChargeRating = None,
    estimator: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Also fit dual-ekf, wavelet-pf, fractional-ekf, or all.")
    ] = None,
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="The cell's name. Default: the output's.")] = None,
    report: Report = None,
    columns: Columns = None,
    temperature: Temperature = None,
) -> None:
    """Make a cell profile from ratings and any recordings.

    Only a parameter set can do without --capacity-ah, --v-min and --v-max.
    With --chemistry, no file is needed.
    """
    from wattleft_tools.fitting import Fit
    from wattleft_tools.fitting.edits import earlier_profile, with_edits
    from wattleft_tools.interface.api.fitting import fit
    from wattleft_tools.profile import save_profile

    files = files or []
    check_writable(output, *files, kind=Kind.PROFILE)
    if report:
        check_writable(report, *files, kind=Kind.REPORT)
    if report and report.resolve() == output.resolve():
        raise UserError(f"The profile and the report would both be written to {output}. Give them different names.")
    earlier = earlier_profile(output)
    cell = fit(
        *files,
        capacity_ah=capacity_ah,
        v_min=v_min,
        v_max=v_max,
        chemistry=chemistry,
        resistance_mohm=resistance_mohm,
        discharge_max_a=i_discharge_max,
        charge_max_a=i_charge_max,
        series=series,
        parallel=parallel,
        estimator=estimator or [],
        name=name or output.stem,
        columns=columns,
        temperature_c=temperature,
    )
    profile = cell._profile
    profile, changes = (
        with_edits(profile, earlier, bool(name), i_discharge_max, i_charge_max) if earlier else (profile, [])
    )
    if report:
        cell.write_report(report)
    save_profile(profile, output)
    for note in cell._source_notes:
        print(note, file=sys.stderr)
    _print_fit(Fit(profile, cell._runs or []), output)
    for change in changes:
        print("Note:", change)


def _print_fit(fit: "Fit", output: Path) -> None:
    from wattleft_tools.fitting.uncertainty import in_words
    from wattleft_tools.terminal import print_rows

    if fit.runs:
        print_rows(fit.table())
        print()
    profile, soe = fit.profile, fit.profile.soe_map
    print(f"Wrote {output}: {profile.capacity_ah:g} Ah, {profile.energy_wh:g} Wh.")
    print(f"SOE map: a = {soe.a:.6f}, b = {soe.b:.6f}, c = {soe.c:.6f}")
    print(*in_words(profile.uncertainty), sep="\n")
    for warning in profile.warnings:
        print("Note:", warning)
