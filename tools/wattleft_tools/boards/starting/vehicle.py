"""What `init` asks about a vehicle, and what it tells its builder to check."""

from functools import partial
from typing import Any

from wattleft.peaks import PEAK_S
from wattleft_tools.boards.starting import hardware as parts
from wattleft_tools.boards.starting.hardware import DRONECAN, LINKS, NO_INVERTER, VESC, Board, Hardware, Vehicle
from wattleft_tools.boards.starting.questions import NONE, Questions, if_any, number, one_of, whole
from wattleft_tools.errors import UserError
from wattleft_tools.profile import Profile
from wattleft_tools.simulation.host import BOARD_FILE

_MOST_PEAK_S = 600
_LEAST_WHEEL_MM, _MOST_WHEEL_MM = 100, 10_000
_MOST_VESC_ID, _LEAST_VESC_V, _USUAL_MOST_VESC_V = 254, 8, 57


def given_link(ask: Questions, board: Board) -> str | None:
    """The link that --link or the board settles, so that no inverter is asked for."""
    if ask.given["--link"] is None and not board.link:
        return None
    link = board.link if ask.given["--link"] is None else ask.answer("--link", "", _link)
    if board.link not in (None, link):
        raise UserError(f"{board.name} has the link {board.link}. For --link {link}, use --board {board.shipped}.")
    if (ask.given["--inverter"] or NO_INVERTER).lower() not in (NO_INVERTER, link):
        raise UserError(f"The {link} link takes the place of an inverter's on the CAN bus. Leave --inverter out.")
    return link


def _link(word: Any) -> str:
    try:
        return one_of(LINKS)(word)
    except ValueError as error:
        raise ValueError(f"{error} (name an inverter with --inverter)") from None


def _vesc_ids(given: str | list[str]) -> tuple[int, ...]:
    words = (given if isinstance(given, str) else ",".join(given)).replace(",", " ").split()
    if not (words and all(word.isdecimal() and int(word) <= _MOST_VESC_ID for word in words)):
        raise ValueError(f"takes a whole number from 0 to {_MOST_VESC_ID} for each controller")
    return tuple(dict.fromkeys(map(int, words)))


def _check_peak_s(seconds: int) -> None:
    if seconds > _MOST_PEAK_S:
        raise UserError(f"--pack-peak-s must be from 1 to {_MOST_PEAK_S}, not {seconds}.")


def _check_wheel(wheel_mm: int | None) -> None:
    if wheel_mm and not _LEAST_WHEEL_MM <= wheel_mm <= _MOST_WHEEL_MM:
        raise UserError(
            f"--wheel-mm is the wheel's circumference, from {_LEAST_WHEEL_MM} to {_MOST_WHEEL_MM} mm; not {wheel_mm}."
        )


def _check_rated(ask: Questions, vesc_ids: tuple[int, ...] | None) -> None:
    """A VESC takes whatever it is sent, so it must not be sent a default that the user has never seen."""
    for lasting, peak in (("--pack-discharge-a", "--pack-peak-a"), ("--pack-charge-a", "--pack-regen-a")):
        if vesc_ids and not (ask.asks or lasting in ask.chosen or peak in ask.chosen):
            raise UserError(
                f"With --vesc-id the pack's limits replace the VESC's own, even if they are higher. Give {lasting}, "
                "at what the wiring and the VESC bear."
            )


def ask_vehicle(
    ask: Questions, link: str, board: Board, parallel: int, profile: Profile, lasting_a: dict[str, float]
) -> Vehicle:
    """Only a vehicle's link brings questions. None of them has a rating for its usual answer."""

    def answer(option: str, question: str, parse: Any, check: Any = lambda value: None, links: Any = LINKS) -> Any:
        if link not in links and ask.given[option] is None:
            return None
        return ask.answer(option, question, if_any(parse), NONE, check)

    def peak_a(name: str, words: str, way: str, rated_a: float) -> float | None:
        option = f"--pack-{name}-a"
        within = partial(parts.check_current, way=way, rated_a=rated_a, parallel=parallel, board=board, option=option)

        def check(amps: float | None) -> None:
            if amps and amps < lasting_a[way]:
                raise UserError(
                    f"{option} is {amps:g} A, under the lasting limit of {lasting_a[way]:g} A. "
                    f"Raise it, or give a lower --pack-{way}-a."
                )
            if amps:
                within(amps)

        return answer(option, f"The {words} current that the wiring bears for some seconds, in A", number, check)

    drive_a = peak_a("peak", "peak discharge", "discharge", profile.discharge_max_a)
    regen_a, peak_s = peak_a("regen", "braking", "charge", profile.charge_max_a), None
    if drive_a or regen_a:
        peak_s = ask.answer("--pack-peak-s", "For how many seconds", whole, PEAK_S, _check_peak_s)
    elif ask.given["--pack-peak-s"] is not None:
        raise UserError("--pack-peak-s is how long --pack-peak-a and --pack-regen-a may last. Give one of them too.")
    if link != VESC and ask.given["--vesc-id"] is not None:
        raise UserError("--vesc-id is for --link vesc.")
    question = "To let the board set the battery currents, in place of your own settings: each VESC's CAN id"
    vesc_ids = answer("--vesc-id", question, _vesc_ids, partial(_check_rated, ask), [VESC])
    question = "For the range, from a wheel sensor: the wheel's circumference, in mm"
    return Vehicle(drive_a, regen_a, peak_s, vesc_ids, answer("--wheel-mm", question, whole, _check_wheel, [VESC]))


def vehicle_checks(ask: Questions, hardware: Hardware, profile: Profile) -> list[str]:
    vehicle, lines = hardware.vehicle, []
    peaks = [f"{amps:g} A {way}" for amps, way in ((vehicle.regen_a, "in"), (vehicle.peak_a, "out")) if amps]
    if peaks:
        usual = "" if "--pack-peak-s" in ask.chosen else " That time is a guess: peak_s."
        lines.append(f"They must also bear {' and '.join(peaks)} for {vehicle.peak_s} s.{usual}")
    if hardware.link == VESC and (empty_v := hardware.series * profile.v_min) < _LEAST_VESC_V:
        lines.append(f"A VESC stops under {_LEAST_VESC_V} V, and this pack goes down to {empty_v:.3g} V.")
    if hardware.link == VESC and (full_v := hardware.series * profile.v_max) > _USUAL_MOST_VESC_V:
        lines.append(f"Most VESCs take up to {_USUAL_MOST_VESC_V} V, and this pack goes up to {full_v:.3g} V.")
    if hardware.link == DRONECAN:
        lines.append(
            "The charger must keep the cells' limits itself. Set the aircraft up as docs/reference/equipment.md says."
        )
    elif hardware.link == VESC and not vehicle.vesc_ids:
        lines.append(
            "Sending current limits to the VESC is off, so set it up as noted above. "
            f"To turn it on, give --vesc-id N, or put that id in LIMIT_IDS in {BOARD_FILE}."
        )
    elif ids := vehicle.vesc_ids:
        share_a = (vehicle.peak_a or hardware.discharge_a) / len(ids)
        lines.append(
            f"The board sets the battery currents of VESC {' and '.join(map(str, ids))} in place of your own settings, "
            f"so {'each' if ids[1:] else 'it'} must bear {share_a:.4g} A, and run FOC (docs/reference/equipment.md). "
            "Name every controller on the pack, and both halves of a dual one."
        )
    return lines
