"""What to replay a recording on, and against which truth: the options of the command and of the function."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

from wattleft.estimators import BASELINES, NAMES
from wattleft_tools.errors import UserError
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Origin, Recording, read_recording
from wattleft_tools.replaying.hosted import HOSTED, Method, load_class, name_of
from wattleft_tools.replaying.run import Setup
from wattleft_tools.replaying.truth import Truth, find_truth

BUILT_IN = ("gauge", *HOSTED, *NAMES, *BASELINES)
_ROOM_C = 25


@dataclass(frozen=True)
class Plan:
    """What is the same for every file."""

    profile: Profile
    setup: Setup
    columns: str | None = None
    temperature_c: float | None = None
    reference: bool = False
    reference_soc: float | str | None = None  # % at the first row, or a column's name
    judges_power: bool = False  # the power limits need no truth, so they can be judged without `reference`
    notes: tuple[str, ...] = ()  # what was assumed of them all


def chosen_estimator(choice: str | Method | None) -> tuple[str | None, Method | None]:
    """`Setup.estimator` and `Setup.own`, from a built-in name, FILE.py:CLASS, or the class itself."""
    if choice is None or choice == "gauge":
        return None, None
    if isinstance(choice, str) and choice in BUILT_IN:
        return choice, None
    if isinstance(choice, str) and ":" not in choice:
        raise UserError(f"There is no estimator {choice!r}. --estimator takes {', '.join(BUILT_IN)}, or FILE.py:CLASS.")
    own = load_class(choice) if isinstance(choice, str) else choice
    return name_of(own), own


def own_estimators(choices: Iterable[str | Method | None]) -> list[tuple[str, Method]]:
    """The user's classes among `choices`, each with its name."""
    return [(name, own) for name, own in map(chosen_estimator, choices) if name and own]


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
    if plan.setup.voltage_only and recording.temperature_c is None:  # such a device seldom has a thermometer either
        note = f"logs no temperature; took {_ROOM_C} degC (--temperature). A cold cell reads too low, past its bound"
        recording = replace(read_recording(recording, temperature_c=_ROOM_C), notes=(*recording.notes, note))
    recording = replace(recording, notes=(*recording.notes, *plan.notes))
    if not plan.reference:
        return recording, None
    true_soc = recording.extra[soc] if isinstance(soc, str) else soc
    return recording, find_truth(recording, plan.profile, plan.setup.parallel, true_soc, plan.setup.series)
