"""Floating-point estimators on ulab, imported only on request.

from wattleft.estimators import load
estimator = load("dual-ekf")(my_cell, series=4)
estimator.step(cell_mv, current_ma, temperature_dc, dt_ms)

Each accepts the gauge's packs and readings, and has only the results that it estimates. The cell must have been fitted
and exported with `--estimator` and its name. `fit --estimator all` fits all three.
"""

from wattleft._shim import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any

NAMES = ("dual-ekf", "wavelet-pf", "fractional-ekf")
BASELINES = ("charge-counter", "power-integral")


def load(name: str) -> "Any":
    """The class of estimator `name`. Raises ValueError for an unknown name, ImportError without ulab."""
    if name == "dual-ekf":
        from wattleft.estimators._dual_ekf import DualEkf

        return DualEkf
    if name == "wavelet-pf":
        from wattleft.estimators._wavelet_pf import WaveletPf

        return WaveletPf
    if name == "fractional-ekf":
        from wattleft.estimators._fractional_ekf import FractionalEkf

        return FractionalEkf
    if name in BASELINES:
        from wattleft.estimators._baselines import ChargeCounter, PowerIntegral

        return ChargeCounter if name == BASELINES[0] else PowerIntegral
    raise ValueError("There is no estimator named %s. Choose from: %s." % (name, ", ".join(NAMES + BASELINES)))
