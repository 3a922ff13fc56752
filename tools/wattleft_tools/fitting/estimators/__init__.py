"""The host's part of the other estimators: what each needs in a profile."""

from collections.abc import Iterable

from threadpoolctl import threadpool_limits

from wattleft.estimators import BASELINES, NAMES
from wattleft_tools.errors import UserError
from wattleft_tools.fitting import Fit
from wattleft_tools.fitting.estimators import dual_ekf, fractional_ekf, wavelet_pf
from wattleft_tools.profile import Profile

_FITTERS = dict(zip(NAMES, (dual_ekf.fit, wavelet_pf.fit, fractional_ekf.fit), strict=True))


def wanted(names: Iterable[str]) -> list[str]:
    """Those of `names` that need fitting; `all` is each of them."""
    names = list(names)
    for name in names:
        if name not in ("all", "gauge", *NAMES, *BASELINES):
            raise UserError(f"There is no estimator {name!r}. --estimator takes all, or one of: {', '.join(NAMES)}.")
    return [name for name in NAMES if name in names or "all" in names]


def with_estimators(fit: Fit, names: Iterable[str]) -> Profile:
    with threadpool_limits(1):
        return fit.profile.model_copy(update={"estimators": {name: _FITTERS[name](fit) for name in names}})
