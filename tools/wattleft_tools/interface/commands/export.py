from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.errors import UserError
from wattleft_tools.files import check_writable, replacing
from wattleft_tools.kinds import Kind


def command(
    cell: Annotated[str, typer.Argument(metavar="FILE|NAME", help="A profile.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.py", help="The module to write.")],
    estimator: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Include this estimator's data.")] = None,
) -> None:
    """Write a cell profile as a module for the firmware."""
    from wattleft_tools.export import module_source
    from wattleft_tools.fitting.estimators import wanted
    from wattleft_tools.profile import load_profile

    check_writable(output, Path(cell), kind=Kind.MODULE)
    if output.suffix != ".py" or not output.stem.isidentifier():
        raise UserError(f"Cannot write {output}: it could not be imported. Name it like my_cell.py.")
    source = module_source(load_profile(cell), wanted(estimator or []))
    with replacing(output) as draft:
        draft.write_text(source, encoding="ascii")
    print(f"Wrote {output}. Use it with: import {output.stem}; Gauge({output.stem}, series=...)")
