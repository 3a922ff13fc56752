"""Read a battery's recordings, fit a cell profile, replay it through the gauge firmware, compare methods, and plot.

The names in `__all__` are the public interface, which docs/reference/python.md describes. Every submodule is private.
Each subpackage is one job, and pyproject.toml says which may import which.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wattleft_tools.errors import UserError
    from wattleft_tools.interface.api.cell_profile import CellProfile
    from wattleft_tools.interface.api.comparing import CompareResult, compare
    from wattleft_tools.interface.api.fitting import fit
    from wattleft_tools.interface.api.plotting import plot
    from wattleft_tools.interface.api.reading import Reading, read
    from wattleft_tools.interface.api.replaying import ReplayResult, replay

__all__ = [
    "CellProfile",
    "CompareResult",
    "Reading",
    "ReplayResult",
    "UserError",
    "compare",
    "fit",
    "plot",
    "read",
    "replay",
]

_HOMES = {
    "CellProfile": "interface.api.cell_profile",
    "CompareResult": "interface.api.comparing",
    "Reading": "interface.api.reading",
    "ReplayResult": "interface.api.replaying",
    "UserError": "errors",
    "compare": "interface.api.comparing",
    "fit": "interface.api.fitting",
    "plot": "interface.api.plotting",
    "read": "interface.api.reading",
    "replay": "interface.api.replaying",
}


def __getattr__(name: str) -> Any:
    """Load each public name at its first use, so that `wattleft --help` needs no numerical library."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
