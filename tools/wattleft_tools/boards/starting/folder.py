"""Settle a pack's cell and hardware, check them as `build` would, and write them into a folder."""

import os
import shlex
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wattleft_tools.boards.building.bundle import is_build
from wattleft_tools.boards.building.firmware import checked
from wattleft_tools.boards.starting import hardware as parts
from wattleft_tools.boards.starting.board_file import board_file
from wattleft_tools.boards.starting.divider_folder import DIVIDER_BOARD, check_options, divider_board_file
from wattleft_tools.boards.starting.hardware import BOARDS, INVERTERS, LINKS, NO_INVERTER, Hardware
from wattleft_tools.boards.starting.questions import UNKNOWN, Questions, if_any, number, one_of, whole
from wattleft_tools.boards.starting.vehicle import ask_vehicle, given_link, vehicle_checks
from wattleft_tools.errors import UserError
from wattleft_tools.files import scratch_folder, write_all
from wattleft_tools.fitting import CHEMISTRIES, Ratings, fit_cell
from wattleft_tools.fitting.chemistries import SOLD_AS
from wattleft_tools.fitting.ratings import USUAL_CHARGE_C
from wattleft_tools.profile import CELL_FILE, Profile, load_profile, profile_path, save_profile
from wattleft_tools.simulation.host import BOARD_FILE

_RATINGS = ("--capacity-ah", "--v-min", "--v-max", "--i-discharge-max", "--i-charge-max", "--resistance-mohm")


def _files_to_write(folder: Path, given: dict[str, Any]) -> tuple[str, ...]:
    """A profile that was fitted into this very folder stays as it is."""
    has_cell = given["--cell"] is not None and profile_path(given["--cell"]).resolve() == (folder / CELL_FILE).resolve()
    return (BOARD_FILE,) if has_cell else (CELL_FILE, BOARD_FILE)


def _check_free(folder: Path, given: dict[str, Any]) -> None:
    for path in (folder, *folder.parents):
        if os.path.lexists(path) and not path.is_dir():
            raise UserError(f"Cannot write into {folder}: {path} is not a folder. Name another.")
    if is_build(folder):
        raise UserError(f"Cannot write into {folder}: it holds a build. Name another folder.")
    if taken := [name for name in sorted(_files_to_write(folder, given)) if os.path.lexists(folder / name)]:
        raise UserError(
            f"{folder} already has {' and '.join(taken)}, and init replaces no file. "
            "Name another folder, or move what is there away."
        )


def _cell(ask: Questions) -> Profile:
    if ask.given["--cell"] is None:
        return _rated_cell(ask)
    if extra := [option for option in ("--chemistry", *_RATINGS) if ask.given[option] is not None]:
        raise UserError(
            f"--cell has the cell's ratings, so leave {' and '.join(extra)} out. "
            f"To change a limit, edit {CELL_FILE} afterwards."
        )
    return load_profile(ask.given["--cell"])


def _rated_cell(ask: Questions) -> Profile:
    names = [*CHEMISTRIES, *SOLD_AS]
    chemistry = ask.answer("--chemistry", f"Chemistry ({', '.join(names)})", one_of(names))
    usual = CHEMISTRIES[SOLD_AS.get(chemistry, chemistry)]
    ratings = Ratings(1, usual.v_min, usual.v_max, chemistry=chemistry)

    def settle(field: str, option: str, question: str, default: Any, parse: Any = number) -> None:
        nonlocal ratings
        value = ask.answer(option, question, parse, default, lambda value: replace(ratings, **{field: value}))
        if option in ask.chosen:  # a rating that is left out is named among the profile's warnings
            ratings = replace(ratings, **{field: value})

    settle("capacity_ah", "--capacity-ah", "One cell's capacity, in Ah", None)
    settle("v_min", "--v-min", "Its cut-off voltage", usual.v_min)
    settle("v_max", "--v-max", "Its charge voltage", usual.v_max)
    one_c_a = ratings.capacity_ah
    settle("discharge_max_a", "--i-discharge-max", "Its discharge rating, in A", ratings.usual_discharge_c * one_c_a)
    settle("charge_max_a", "--i-charge-max", "Its charge rating, in A", USUAL_CHARGE_C * one_c_a)
    settle("resistance_ohm", "--resistance-mohm", "Its resistance, in mOhm", UNKNOWN, _ohms)
    return fit_cell([], ratings, f"{chemistry} {ratings.capacity_ah:g} Ah").profile


def _ohms(milliohms: Any) -> float | None:
    return None if milliohms == UNKNOWN else number(milliohms) / 1000


def _shunt_uohm(ask: Questions, board: parts.Board, most_a: float) -> int:
    if not board.rides:
        check = partial(parts.check_shunt, board=board, most_a=most_a)
        return ask.answer("--shunt-uohm", "The shunt, in uOhm", whole, parts.usual_shunt_uohm(board, most_a), check)
    if ask.given["--shunt-uohm"] is not None:
        raise UserError(f"A {board.chip} measures the current itself. Leave --shunt-uohm out.")
    return 0


def _grid_charge(ask: Questions, inverter: str) -> bool:
    if inverter in parts.ASKED_FOR_CHARGE:
        question = "May an empty pack ask to be charged, even from the grid (yes, no)"
        return ask.answer("--grid-charge", question, one_of(("yes", "no")), "yes") == "yes"
    if ask.given["--grid-charge"] is not None:
        raise UserError(f"--grid-charge is for these inverters: {', '.join(sorted(parts.ASKED_FOR_CHARGE))}.")
    return True


def _bms_limits(ask: Questions, board: parts.Board, profile: Profile) -> dict[str, int]:
    """A JK's are read from it."""
    limits = {}
    for name, option, words in (
        ("over_mv", "--bms-over-v", "cell over-voltage, in V"),
        ("under_mv", "--bms-under-v", "cell under-voltage, in V"),
        ("charge_ma", "--bms-charge-a", "charge over-current, in A"),
        ("discharge_ma", "--bms-discharge-a", "discharge over-current, in A"),
    ):
        if board.name == "esp32_jbd":
            check: Any = partial(parts.check_bms_amps, option=option)
            if name.endswith("_mv"):
                check = partial(parts.check_bms_volts, option=option, profile=profile)
            if value := ask.answer(option, f"In the BMS's app: its {words}", if_any(number), UNKNOWN, check):
                limits[name] = round(1000 * value)
        elif ask.given[option] is not None:
            raise UserError(
                f"{option} is only for a JBD: a JK's limits are read from it, and other boards have no BMS."
            )
    return limits


def _cells_in_parallel(ask: Questions, board: parts.Board, parallel: int) -> int:
    """Those behind the one BMS that the board reads. It sees none of another pack's current."""
    if not board.rides:
        if ask.given["--parallel-of"] is not None:
            raise UserError(f"--parallel-of is for a board on another BMS, and {board.name} is none. Leave it out.")
        return parallel
    question = f"{parallel} in parallel: cells behind one BMS, or packs with a BMS each (cells, packs)"
    if parallel == 1 and ask.given["--parallel-of"] is None:
        return 1
    if ask.answer("--parallel-of", question, one_of(("cells", "packs")), "cells", always=True) == "packs":
        ask.notes.append(
            "A board reads one BMS, so this folder is for one pack. Give each pack a board and a name of its own, "
            "and link at most one of them to the inverter, which then hears of that pack alone. "
            "`wattleft bridge` gives a total of packs whose BMSs publish over MQTT: see docs/reference/equipment.md."
        )
        return 1
    if "--parallel-of" not in ask.chosen:
        ask.notes.append(
            f"--parallel {parallel} is taken as {parallel} cells in parallel behind one BMS, as --parallel-of cells "
            f"would say. If you have {parallel} packs with a BMS each, this capacity is {parallel} times too high: "
            "start again with --parallel-of packs. For such packs, `wattleft bridge` gives a total."
        )
    return parallel


def _hardware(ask: Questions, profile: Profile) -> Hardware:
    series = ask.answer("--series", "Cells in series", whole, None, partial(parts.check_series, profile=profile))
    parallel = ask.answer("--parallel", "Cells in parallel", whole, 1, partial(parts.check_parallel, profile=profile))
    check: Any = partial(parts.check_board, series=series, profile=profile)
    usual = parts.usual_board(series)
    board = BOARDS[ask.answer("--board", f"Board ({', '.join(BOARDS)})", one_of(BOARDS), usual, check)]
    parallel = _cells_in_parallel(ask, board, parallel)
    check = partial(parts.check_link, board=board, series=series, parallel=parallel, profile=profile)
    if link := given_link(ask, board):
        check(link)
    else:
        question = f"Inverter ({', '.join(INVERTERS)}), or a vehicle's link ({', '.join(LINKS)})"
        link = ask.answer("--inverter", question, one_of((*INVERTERS, *LINKS)), NO_INVERTER, check)
    grid_charge, bms_limits = _grid_charge(ask, link), _bms_limits(ask, board, profile)

    def limit_a(way: str, rated_a: float) -> float:
        option, question = f"--pack-{way}-a", f"The pack's {way} limit, which {parts.wiring(link)} must bear, in A"
        check = partial(parts.check_current, way=way, rated_a=rated_a, parallel=parallel, board=board, option=option)
        return ask.answer(option, question, number, parts.usual_current_a(rated_a, parallel), check)

    charge_a, discharge_a = limit_a("charge", profile.charge_max_a), limit_a("discharge", profile.discharge_max_a)
    vehicle = ask_vehicle(ask, link, board, parallel, profile, {"charge": charge_a, "discharge": discharge_a})
    shunt_uohm = _shunt_uohm(ask, board, vehicle.most_a(charge_a, discharge_a))
    publishes = bool(ask.given["--home-assistant"]) or board.rides
    if publishes and not board.name.startswith("esp32"):
        raise UserError(f"{board.name} has no Wi-Fi. Leave --home-assistant out, and use wattleft monitor --mqtt.")
    precharge_ohm = parts.usual_precharge_ohm(series * profile.v_max, discharge_a)
    return Hardware(
        board,
        link,
        series,
        parallel,
        charge_a,
        discharge_a,
        shunt_uohm,
        precharge_ohm,
        publishes,
        grid_charge,
        bms_limits,
        vehicle,
    )


def _to_check(ask: Questions, profile: Profile, hardware: Hardware) -> list[str]:
    lines = [("Of the profile: " if ask.given["--cell"] else "") + warning for warning in profile.warnings]
    for way, rated_a in (("charge", profile.charge_max_a), ("discharge", profile.discharge_max_a)):
        if f"--pack-{way}-a" not in ask.chosen and rated_a * hardware.parallel > parts.USUAL_WIRING_A:
            lines.append(
                f"Without --pack-{way}-a, the {way} limit is {parts.USUAL_WIRING_A} A, below the cells' rating."
            )
    if not {"--v-min", "--v-max"} <= ask.chosen.keys():
        lines.append(f"Compare the cell's range, {profile.v_min:g} to {profile.v_max:g} V, with its datasheet.")
    lines += [
        f"Compare the temperatures above with the datasheet: they are charge_c and discharge_c in {CELL_FILE}.",
        f"The {parts.wiring(hardware.link)} must bear {hardware.charge_a:g} A in and "
        f"{hardware.discharge_a:g} A out: charge_ma and discharge_ma in {BOARD_FILE}.",
        *vehicle_checks(ask, hardware, profile),
    ]
    least_v, most_v = parts.SUNNY_ISLAND_V
    low_v, high_v = hardware.series * np.interp([5, 95], profile.soc_pct, profile.ocv_v)
    if hardware.link == "sma" and not (least_v < low_v and high_v < most_v):
        lines.append(f"A Sunny Island works from {least_v} to {most_v} V, so it cannot use all of this pack.")
    if hardware.link not in (NO_INVERTER, *LINKS):
        lines.append("Set the inverter's battery mode, and wire its cable, as docs/reference/equipment.md says.")
    if hardware.board.rides:
        return [
            *lines,
            f"dead_band_ma in {BOARD_FILE} must be no less than the smallest current that the BMS's app shows.",
            f"Wire it as the top of {BOARD_FILE} says. Keep its ground apart, as docs/guides/home-battery.md explains.",
        ]
    shunt_w = hardware.vehicle.most_a(hardware.charge_a, hardware.discharge_a) ** 2 * hardware.shunt_uohm / 1e6
    lines.append(
        f"The shunt must be {hardware.shunt_uohm} uOhm, and bear {shunt_w:.2g} W: shunt_uohm in {BOARD_FILE}. "
        "Every current and its trip level rest on that."
    )
    if hardware.board.chip != "BQ76952" and hardware.series > 1:
        need = "a balancing charger" if hardware.link == parts.DRONECAN else "a protection board of their own"
        lines.append(f"The {hardware.board.chip} sees no single cell, so the cells need {need}.")
    if hardware.link == parts.DRONECAN:
        return [*lines, f"Wire it as the top of {BOARD_FILE} says."]
    return [
        *lines,
        f"Wire it as the top of {BOARD_FILE} says. Power it up first with no cells: docs/reference/boards.md.",
    ]


def _typed(path: Path) -> str:
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def _next_steps(ask: Questions, folder: Path, profile: Profile, hardware: Hardware) -> list[str]:
    place, cell = _typed(folder), _typed(folder / CELL_FILE)
    steps = [
        f"wattleft simulate {place}",
        f"wattleft deploy {place}",
        *["wattleft network --wifi SSID --mqtt mqtt://USER@homeassistant.local"] * hardware.publishes,
        "wattleft monitor --log log.csv",
    ]
    if ask.given["--cell"] is not None:  # a fit to that log alone would lose the profile's own evidence
        return [*steps, f"wattleft replay log.csv --cell {place}"]
    known = ask.chosen | {"--v-min": profile.v_min, "--v-max": profile.v_max}
    if "--resistance-mohm" in known:
        known["--resistance-mohm"] *= 1000  # it was parsed to ohms
    numbers = " ".join(f"{option} {known[option]:g}" for option in _RATINGS if option in known)
    ratings = f"--chemistry {known['--chemistry']} {numbers}"
    return [
        *steps,
        f"wattleft fit log.csv {ratings} --series {hardware.series} --parallel {hardware.parallel} -o {cell}",
    ]


def _write(folder: Path, ask: Questions, profile: Profile, board: str, source: str, manner: str) -> None:
    """Prints the build's summary. Nothing is written unless it would build."""
    names = _files_to_write(folder, ask.given)
    with scratch_folder() as scratch:
        (scratch / BOARD_FILE).write_text(source, encoding="utf-8")
        save_profile(profile, scratch / CELL_FILE)
        try:
            summary = checked(scratch / BOARD_FILE, profile).summary
        except UserError as error:
            cause = str(error.__cause__ or error).replace(str(scratch / BOARD_FILE), "It")
            raise UserError(f"{board} cannot serve this pack. {cause}") from error
        _check_free(folder, ask.given)  # the questions may have taken long
        write_all(folder, {name: (scratch / name).read_bytes() for name in names})
    print(f"Wrote {' and '.join(str(folder / name) for name in names)}: {profile.name} on {board}, {manner}.")
    print(*summary, sep="\n")


def _start_voltage_only(folder: Path, given: dict[str, Any]) -> None:
    check_options(given)
    ask = Questions(given)
    profile = _cell(ask)
    _write(folder, ask, profile, DIVIDER_BOARD, divider_board_file(ask, profile), "by voltage only")
    cut_off = "--v-min" if given["--cell"] is None else f"v_min in {CELL_FILE}"
    print(
        "\nCheck before you connect a cell:",
        *(warning for warning in profile.warnings if "rating" not in warning),  # it limits no current
        f"Compare the cell's range, {profile.v_min:g} to {profile.v_max:g} V, with its datasheet. "
        f"If the device stops at a higher voltage, give that as {cut_off}.",
        f"Wire it as the top of {BOARD_FILE} says, and calibrate it: until then the bound is wide.",
        sep="\n  - ",
    )
    steps = f"wattleft simulate {_typed(folder)}", f"wattleft deploy {_typed(folder)}", "mpremote repl"
    print(f"\nThen put your own work into {BOARD_FILE}, try it, put it on the board, and watch it:", *steps, sep="\n  ")


def start(folder: Path, given: dict[str, Any]) -> None:
    """`given` has each option's value, or None."""
    _check_free(folder, given)
    if given.get("--voltage-only") or given["--board"] == DIVIDER_BOARD:
        _start_voltage_only(folder, given | {"--voltage-only": True})
        return
    ask = Questions(given)
    profile = _cell(ask)
    hardware = _hardware(ask, profile)
    link = "no inverter link" if hardware.link == NO_INVERTER else f"{hardware.link} frames on CAN"
    _write(folder, ask, profile, hardware.board.name, board_file(hardware), link)
    for note in ask.notes:
        print("\nNote:", note)
    print("\nCheck before you connect a cell:", *_to_check(ask, profile, hardware), sep="\n  - ")
    last = "improve the profile from" if given["--cell"] is None else "replay"
    print(f"\nThen try it, put it on the board, watch it, and {last} its log:", end="\n  ")
    print(*_next_steps(ask, folder, profile, hardware), sep="\n  ")
