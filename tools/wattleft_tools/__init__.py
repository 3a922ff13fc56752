"""Read a battery's recordings, fit a cell profile, replay it through the gauge firmware, and plot the result.

The names in `__all__` are the public interface, which docs/python.md describes. Every submodule is private.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wattleft_tools.api.cell_profile import CellProfile
    from wattleft_tools.api.fitting import fit
    from wattleft_tools.api.plotting import plot
    from wattleft_tools.api.reading import Reading, read
    from wattleft_tools.api.replaying import ReplayResult, replay
    from wattleft_tools.errors import UserError

__all__ = ["CellProfile", "Reading", "ReplayResult", "UserError", "fit", "plot", "read", "replay"]

_HOMES = {
    "CellProfile": "api.cell_profile",
    "Reading": "api.reading",
    "ReplayResult": "api.replaying",
    "UserError": "errors",
    "fit": "api.fitting",
    "plot": "api.plotting",
    "read": "api.reading",
    "replay": "api.replaying",
}


class _Package(ModuleType):
    """Loads each public name at its first use, so that `wattleft --help` needs no numerical library."""

    def __getattr__(self, name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        setattr(self, name, value := getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name))
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the subpackage `replay` would put it in the place of the function.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *__all__})


sys.modules[__name__].__class__ = _Package
