"""What to replay a recording on, and against which truth: the options of the command and of the function."""

from dataclasses import dataclass
from functools import partial

from wattleft.estimators import BASELINES, NAMES
from wattleft_tools.errors import UserError
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Origin, Recording, read_recording
from wattleft_tools.replaying.run import Setup
from wattleft_tools.replaying.truth import Truth, find_truth


@dataclass(frozen=True)
class Plan:
    """What is the same for every file."""

    profile: Profile
    setup: Setup
    columns: str | None = None
    temperature_c: float | None = None
    reference: bool = False
    reference_soc: float | str | None = None  # % at the first row, or a column's name


def checked_estimator(name: str | None) -> str | None:
    """None for the gauge."""
    if name not in (None, "gauge", *NAMES, *BASELINES):
        raise UserError(f"There is no estimator {name!r}. --estimator takes gauge, {', '.join(NAMES + BASELINES)}.")
    return None if name == "gauge" else name


def percent(option: str, value: float | None) -> float | None:
    if value is not None and not 0 <= value <= 100:
        raise UserError(f"{option} must be from 0 to 100 (%), not {value:g}.")
    return value


def percent_or_column(word: str | None) -> float | str | None:
    try:
        return None if word is None else percent("--reference-soc", float(word))
    except ValueError:
        return word


def read_with_truth(source: Origin, plan: Plan) -> tuple[Recording, Truth | None]:
    soc = plan.reference_soc
    read = partial(
        read_recording, source, plan.columns, plan.temperature_c, extra=[soc] if isinstance(soc, str) else []
    )
    try:
        recording = read(with_current=plan.reference or not plan.setup.voltage_only)  # the truth is counted from it
    except UserError:
        if not (plan.setup.voltage_only and plan.reference):
            raise
        recording = read(with_current=False)
        if not isinstance(soc, str):
            advice = "Leave --reference out, or name a column that holds the true SOC with --reference-soc."
            raise UserError(f"{recording.name} has no current that the truth can be counted from. {advice}") from None
    if not plan.reference:
        return recording, None
    true_soc = recording.extra[soc] if isinstance(soc, str) else soc
    return recording, find_truth(recording, plan.profile, plan.setup.parallel, true_soc, plan.setup.series)
