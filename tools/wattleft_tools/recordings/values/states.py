"""The sign of a bare magnitude from a column beside it: from its words, or from what the voltage does in each state."""

import numpy as np

from wattleft_tools.recordings.common import fillers
from wattleft_tools.recordings.common.habits import MOST_STATES

_LOADED = 0.01  # of the peak current
_MOST_ROWS = 200_000
_SPANS = (1, 4)  # in rows: one reading can lag the other
_SURE = 6  # standard errors
_ALIKE = 5  # the factor within which the resistance is the same in every state


def signed_by_state(current_a: np.ndarray, states: np.ndarray, volts: np.ndarray) -> np.ndarray | None:
    """None if the current has a sign already, or if no state is a discharge.

    `states` has 1, -1 and 0 for charge, discharge and rest, and a code above 1 for each other word or number.
    """
    loaded = np.abs(current_a) > _LOADED * np.abs(current_a).max()
    is_negative = bool((current_a[loaded] < 0).any())  # some loggers put a minus before every magnitude
    if is_negative and (current_a[loaded] > 0).any():
        return None
    current_a = -current_a if is_negative else current_a
    direction = np.where(states > 1, np.nan, states)
    if (states[loaded] > 1).any():
        for code, sign in _shown_by_voltage(current_a, fillers.held(states), volts, loaded).items():
            direction[states == code] = sign
    if not (direction[loaded] < 0).any() or (is_negative and not (direction[loaded] > 0).any()):
        return None
    return np.where(fillers.held(direction) < 0, -np.abs(current_a), current_a)


def _shown_by_voltage(
    current_a: np.ndarray, states: np.ndarray, volts: np.ndarray, loaded: np.ndarray
) -> dict[float, float]:
    """The sign of each code. Fits dV = sum of R_k dI_k, where I_k is the current in state k: R_k > 0 in a charge.

    Empty unless the states do tell a charge from a discharge.
    """
    kinds = np.unique(states[loaded])
    if not 2 <= len(kinds) <= MOST_STATES or len(volts) < 10 * len(kinds):
        return {}
    rows = slice(_MOST_ROWS)
    within_a, volts = current_a[rows, None] * (states[rows, None] == kinds), volts[rows]
    for span in _SPANS:
        steps_a, steps_v = within_a[span:] - within_a[:-span], volts[span:] - volts[:-span]
        inverse = np.linalg.pinv(steps_a.T @ steps_a)
        resistances_ohm = inverse @ steps_a.T @ steps_v
        errors_ohm = np.sqrt(span * np.diag(inverse)) * np.std(steps_v - steps_a @ resistances_ohm)
        sizes_ohm = np.abs(resistances_ohm)
        sure = sizes_ohm > _SURE * errors_ohm
        signs = np.sign(resistances_ohm) * sure * (_ALIKE * sizes_ohm > sizes_ohm[sure].max(initial=0))
        if signs.min() < 0 < signs.max():
            return {kind: sign for kind, sign in zip(kinds, signs, strict=True) if sign and kind > 1}
    return {}
