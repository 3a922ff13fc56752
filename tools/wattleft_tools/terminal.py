"""What commands draw on a terminal: progress bars and tables."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Column, Table
from rich.text import Text

from wattleft_tools.caller import is_command

_WIDEST = 1000


def new_progress() -> Progress:
    """On stderr, only for a command on a terminal, and gone when it is done."""
    console = Console(stderr=True, quiet=not is_command())
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    return Progress(*columns, console=console, transient=True, disable=console.quiet or not console.is_terminal)


def print_rows(rows: Sequence[Sequence[str]], caption: str | None = None) -> None:
    """The first row is the headings, and the first column names. Every cell is plain text."""
    first, *others = rows[0]
    columns = [Column(first, overflow="fold"), *(Column(name, justify="right", no_wrap=True) for name in others)]
    table = Table(*columns, box=box.SIMPLE_HEAD, caption=caption, show_edge=False)
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _WIDEST  # a log has no edge to fold at
    if console.measure(table, options=console.options.update_width(_WIDEST)).maximum > console.width:
        table.padding = 0  # rather than fold the names
    console.print(table)
