"""A cell's open-circuit voltage, in the units of the settings."""

from wattleft._shim import TYPE_CHECKING
from wattleft.gauge._tables import ocv

if TYPE_CHECKING:
    from typing import Any


def ocv_mv(cell: "Any", soc_bp: int) -> int:
    return ocv(cell._MODEL, (soc_bp << 12) // 625) >> 4
