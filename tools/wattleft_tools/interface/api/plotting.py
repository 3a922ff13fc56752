"""`plot`."""

from typing import TYPE_CHECKING

from wattleft_tools.interface.api.arguments import wrong_type
from wattleft_tools.interface.api.cell_profile import CellProfile
from wattleft_tools.interface.api.comparing import CompareResult
from wattleft_tools.interface.api.reading import Reading
from wattleft_tools.interface.api.replaying import ReplayResult

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def plot(result: Reading | CellProfile | ReplayResult | CompareResult) -> "Figure":
    """Draw any other function's result as a plotly figure.

    Long lines are thinned, and keep their peaks. A notebook shows the figure by itself. Elsewhere, call its `show` or
    `write_html`.

    Raises:
        UserError: `result` is anything else.
    """
    from wattleft_tools.interface.report.figure import as_figure

    if not isinstance(result, Reading | CellProfile | ReplayResult | CompareResult):
        raise wrong_type("result", "what `read`, `fit`, `replay` or `compare` returned, and not its frame", result)
    return as_figure(result._page())
