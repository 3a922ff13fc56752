"""The ways in which a discharge is put to the gauge. Each says what its sensors show, and keeps the truth apart."""

from dataclasses import dataclass, replace

import numpy as np

from accuracy.cutting import drawn_ah, in_a_row, rows_of
from wattleft_tools.recordings import Recording

WRONG_START_PCT = 48
_BOOT_SHARE = 0.3  # of the capacity, drawn before a boot under load
_ASLEEP_SHARES = 0.15, 0.5  # likewise, when a sleep begins and when it ends
_UNSEEN_S = 3 * 3600  # a sleep, or a charge between two discharges
_CONTACT_V_AT_1C = 0.03
_CURRENT_GAIN, _CURRENT_OFFSET_C, _CURRENT_NOISE_C = 1.01, -0.01, 0.002
_VOLTAGE_OFFSET_V, _VOLTAGE_NOISE_V = 0.003, 0.001


@dataclass(frozen=True)
class Trial:
    """`sensed` ends with the rows of `run` from `first_row` on. Only those are scored."""

    sensed: Recording
    run: Recording  # the discharge as it truly was, from full
    first_row: int = 0
    told_pct: float | None = None  # the SOC that the gauge is given at its start


def _row_at(run: Recording, charge_ah: float) -> int:
    return int(np.argmax(drawn_ah(run) > charge_ah))


def from_full(run: Recording, capacity_ah: float) -> Trial:
    return Trial(run, run)


def known_start(run: Recording, capacity_ah: float) -> Trial:
    return Trial(run, run, told_pct=100)


def wrong_start(run: Recording, capacity_ah: float) -> Trial:
    return Trial(run, run, told_pct=WRONG_START_PCT)


def boot_under_load(run: Recording, capacity_ah: float) -> Trial:
    first_row = _row_at(run, _BOOT_SHARE * capacity_ah)
    return Trial(rows_of(run, slice(first_row, None)), run, first_row)


def with_sensor_errors(trial: Trial, capacity_ah: float) -> Trial:
    true, chance = trial.sensed, np.random.default_rng(1)
    error_v = chance.normal(_VOLTAGE_OFFSET_V, _VOLTAGE_NOISE_V, true.cell_v.shape)
    error_a = capacity_ah * chance.normal(_CURRENT_OFFSET_C, _CURRENT_NOISE_C, true.current_a.shape)
    sensed = replace(true, cell_v=true.cell_v + error_v, current_a=_CURRENT_GAIN * true.current_a + error_a)
    return replace(trial, sensed=sensed)


def field_run(run: Recording, capacity_ah: float) -> Trial:
    return with_sensor_errors(boot_under_load(run, capacity_ah), capacity_ah)


def for_counter(trial: Trial) -> Trial:
    """Where a run starts full the charge counter is told so, whatever the gauge was told."""
    return replace(trial, told_pct=None if trial.first_row else 100)


def poor_contact(run: Recording, capacity_ah: float) -> Trial:
    """The true energy is what arrives behind the contact."""
    behind = replace(run, cell_v=run.cell_v + (_CONTACT_V_AT_1C / capacity_ah) * run.current_a[:, None])
    return Trial(behind, behind)


def asleep(run: Recording, capacity_ah: float) -> Trial:
    falls_asleep, wakes = (_row_at(run, share * capacity_ah) for share in _ASLEEP_SHARES)
    awake = [rows_of(run, slice(falls_asleep)), rows_of(run, slice(wakes, None))]
    return Trial(in_a_row(awake, _UNSEEN_S + run.time_s[wakes] - run.time_s[falls_asleep - 1]), run, wakes)


def after(earlier: list[Recording], run: Recording) -> Trial:
    return Trial(in_a_row([*earlier, run], _UNSEEN_S), run)
