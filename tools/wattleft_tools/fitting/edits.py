"""What a user may have edited in a profile, which fitting it again must not lose in silence."""

from pathlib import Path

from wattleft_tools.errors import UserError
from wattleft_tools.fitting.assembly import SIMULATED_CREDIT, TYPICAL_CREDIT
from wattleft_tools.profile import Profile, load_profile


def earlier_profile(path: Path) -> Profile | None:
    """The one that is about to be replaced."""
    if not path.is_file() or not path.stat().st_size or path.as_posix().startswith("/dev/"):
        return None
    try:
        return load_profile(path)
    except UserError as error:
        raise UserError(f"{error} Its edits would be lost: mend it, delete it, or name another file.") from error


def with_edits(
    profile: Profile, earlier: Profile, is_named: bool, discharge_max_a: float | None, charge_max_a: float | None
) -> tuple[Profile, list[str]]:
    """Keep what no option or recording sets. Returns also what was kept, and what was not."""
    kept = ["charge_c", "discharge_c"] if is_named else ["charge_c", "discharge_c", "name"]
    if earlier.credit and not earlier.credit.startswith((TYPICAL_CREDIT, SIMULATED_CREDIT)):
        kept.append("credit")
    edits = {name: getattr(earlier, name) for name in kept if getattr(earlier, name) != getattr(profile, name)}
    notes = [f"Kept from the profile before: {name} = {_shown(value)}." for name, value in edits.items()]
    for name, option, given in (
        ("v_min", "--v-min", True),
        ("v_max", "--v-max", True),
        ("discharge_max_a", "--i-discharge-max", discharge_max_a),
        ("charge_max_a", "--i-charge-max", charge_max_a),
    ):
        before, now = getattr(earlier, name), getattr(profile, name)
        if before != now:
            notes.append(f"{name} was {before:g} and is now {now:g}" + ("." if given else f"; {option} sets it."))
    if lost := [name for name in earlier.estimators if name not in profile.estimators]:
        notes.append(f"The data for {', '.join(lost)} is dropped; --estimator fits it again.")
    notes.append(f"It replaces a profile of {earlier.capacity_ah:g} Ah, and with it any edit to the model's figures.")
    return profile.model_copy(update=edits), notes


def _shown(value: str | tuple[float, float]) -> str:
    return repr(value) if isinstance(value, str) else f"{value[0]:g} to {value[1]:g} degC"
