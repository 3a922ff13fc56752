"""`wattleft convert`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.errors import UserError
from wattleft_tools.files import check_writable
from wattleft_tools.interface.commands._reading import Columns, Temperature
from wattleft_tools.kinds import Kind


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A cycler's export, or a logger's table.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.csv", help="The file to write.")],
    columns: Columns = None,
    temperature: Temperature = None,
) -> None:
    """Write a recording as Battery Data Format CSV, as `replay` reads it."""
    from wattleft_tools.interface.api.reading import read
    from wattleft_tools.recordings.writing import write_recording

    if output.suffix.lower() in (".xlsx", ".xls", ".parquet"):
        raise UserError(f"Cannot write {output}: convert writes CSV. Name a .csv or .csv.gz file.")
    check_writable(output, file, kind=Kind.CONVERTED)
    recording = read(file, columns=columns, temperature_c=temperature)._recording
    write_recording(output, recording)  # in blocks: the whole frame would double the memory
    for note in recording.notes:
        print(f"{recording.name}: {note}", file=sys.stderr)
    rows, cells = recording.cell_v.shape
    hours = (recording.time_s[-1] - recording.time_s[0]) / 3600
    spans = [(recording.cell_v, "V" if cells == 1 else f"V in {cells} cells"), (recording.current_a, "A")]
    spans += [] if recording.temperature_c is None else [(recording.temperature_c, "degC")]
    ranges = ", ".join(f"{values.min():.4g} to {values.max():.4g} {unit}" for values, unit in spans)
    lacking = ", no temperature" if recording.temperature_c is None else ""
    print(f"Wrote {output}: {rows:,} rows over {hours:.4g} h, {ranges}{lacking}.", file=sys.stderr)
