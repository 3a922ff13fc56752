"""Cases beyond one discharge of a new, fitted cell: sleeps, poor contacts, earlier loads, age and bare ratings."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

from accuracy import left_out
from accuracy.cells import LCO, LEAF, LFP, LFP_18650, NASA, NCA, NCA_PACK, NMC, Cell, at
from accuracy.pages import Rows, figure
from accuracy.runs import Runs, Way, each_after
from accuracy.scores import COUNTER, Score, together
from accuracy.trials import asleep, field_run, from_full, poor_contact, wrong_start
from accuracy.tuning.goals import LFP_THIRDS
from wattleft_tools.demo.leaf import leaf_folder

LEAF_RATES = Runs(LEAF, tuple(f"cc_{rate_c}c_25C#{number}" for rate_c in (1, 2, 3) for number in (1, 2, 3, 4)))
_LFP_DRIVES, _NCA_DRIVES = at((-5, 35), "dynamic"), ("us06_25C", "hwfet_25C", "hwfet_10C")


class Case(NamedTuple):
    label: str
    scores: list[Score]  # of each run
    counter: Score | None = None
    has_true_soc: bool = True  # an aged cell's true capacity is not known


def _columns(case: Case) -> dict[str, float | None]:
    mean, counter = together(case.scores), case.counter
    soc = {
        "SOC RMSE: mean": mean.soc_rmse,
        "SOC RMSE: worst run": max(one.soc_rmse for one in case.scores),
        "Largest SOC error": mean.soc_worst,
        "% of samples outside the bound: worst run": max(one.outside_pct for one in case.scores),
        "Median bound": mean.median_bound,
        "Counter: SOC RMSE": counter.soc_rmse if counter else None,
    }
    return {
        **(soc if case.has_true_soc else dict.fromkeys(soc)),
        "SOE RMSE: mean": mean.soe_rmse,
        "Usable energy RMSE: mean": mean.usable_rmse,
        "Usable energy RMSE: worst run": max(one.usable_rmse for one in case.scores),
        "Counter: usable energy RMSE": counter.usable_rmse if counter else None,
        "Maximum energy error": mean.maximum_energy,
        "% of samples with the sure energy too high: worst run": max(one.overpromised_pct for one in case.scores),
        "Mean margin of the sure energy": mean.held_back,
        "% of samples with a false doubt": mean.doubted_pct,
    }


def _rows(cases: Iterable[Case]) -> Rows:
    for place, case in enumerate(cases):
        if not place:
            yield "Case", "Runs", *_columns(case)
        yield case.label, str(len(case.scores)), *map(figure, _columns(case).values())


def _case(data: Path, label: str, runs: Runs, way: Way = from_full) -> Case:
    return Case(label, runs.each(data, way), runs.counter(data, way), has_true_soc=not runs.cell.life)


def _with_and_without_past(data: Path, label: str, cell: Cell, histories: Sequence[tuple[str, ...]]) -> list[Case]:
    """The gauge sees the earlier discharges, but not the charges between them."""
    last = Runs(cell, tuple(names[-1] for names in histories))
    return [Case(label, each_after(data, cell, histories)), _case(data, "The same runs with no past", last)]


def _in_service(data: Path) -> Iterator[Case]:
    sleep, contact = "asleep from 85 to 50 % and woken under load", "through a contact that drops 30 mV at 1C"
    yield _case(data, f"NCA, {sleep}", Runs(NCA, ("us06_25C", "hwfet_10C")), asleep)
    yield _case(data, f"LFP, {sleep}", Runs(LFP, _LFP_DRIVES), asleep)
    yield _case(data, f"LFP 18650, {sleep}", Runs(LFP_18650, at((25,), "cc_1c", "drive")), asleep)
    yield _case(data, f"NCA, {contact}", Runs(NCA, ("us06_25C", "hwfet_25C", "mixed2_10C")), poor_contact)
    untuned = Runs(NCA, ("mixed2_25C", "mixed3_25C", "us06_10C"))
    yield _case(data, f"NCA, {contact}: runs outside the tuning", untuned, poor_contact)
    yield _case(data, f"LFP at 35 °C, {contact}", Runs(LFP, _LFP_DRIVES[1:]), poor_contact)

    mixed_25c, mixed_10c = (at((celsius,), "mixed2", "mixed3", "mixed4") for celsius in (25, 10))
    alike = [at((25, 10), "us06"), at((25, 10), "hwfet"), mixed_25c, mixed_10c[:2], mixed_10c]
    unlike = list(permutations(at((25,), "us06", "hwfet", "mixed2"), 2))
    after_dst = [at((celsius,), "dst_from80", "dst_from50") for celsius in (25, 45)]
    after_dst.append(at((45,), "dst_from50", "us06_from80"))
    yield from _with_and_without_past(data, "NCA, after one or two drives of the same kind", NCA, alike)
    yield from _with_and_without_past(data, "NCA at 25 °C, after a drive of another kind", NCA, unlike)
    yield from _with_and_without_past(data, "NMC at 25 and 45 °C, after a DST drive", NMC, after_dst)


def _aged(data: Path) -> Iterator[Case]:
    for label, cell, cycles, remark in (
        ("NASA 18650", NASA, (60, 80, 110, 140), ""),
        ("NASA 18650", NASA, (30, 50, 70, 100, 120), ": outside the tuning"),
        ("NASA 18650", NASA, (150,), ": only its sure energy is tuned on"),
        ("LCO", LCO, (94, 313, 532, 605), ""),
        ("LCO", LCO, (50, 150, 250, 350, 450, 570), ": outside the tuning"),
    ):
        which = f"cycle{'s' * (len(cycles) > 1)} {', '.join(map(str, cycles))}"
        yield _case(data, f"Aged {label} with no saved state, {which}{remark}", Runs(cell, cycles))


def _from_ratings(data: Path) -> Iterator[Case]:
    """With the chemistries as they ship, whose curves these cells helped to make."""
    nmc, lfp_18650 = NMC.from_ratings("nmc"), LFP_18650.from_ratings("lfp")
    thirds = [at((celsius,), "dst_from80", "dst_from50", "us06_from80") for celsius in (25, 45)]
    yield _case(data, "NMC from ratings: US06 at 0 to 45 °C", Runs(nmc, at((0, 25, 45), "us06_from80")))
    yield from _with_and_without_past(data, "NMC from ratings at 25 and 45 °C, after two discharges", nmc, thirds)
    yield from _with_and_without_past(data, "LFP 18650 from ratings, after two discharges", lfp_18650, LFP_THIRDS)
    yield _case(data, "LFP from ratings at 35 °C", Runs(LFP.from_ratings("lfp"), _LFP_DRIVES[1:]))
    yield _case(data, "NCA from ratings, but as nmc: drives", Runs(NCA.from_ratings("nmc"), _NCA_DRIVES))
    label = "NCA from ratings and a 14 x 4 pack's coarse log of three other drives: boot under load"
    yield _case(data, label, Runs(NCA_PACK, _NCA_DRIVES[:2]), field_run)


def others(data: Path) -> Rows:
    return _rows([*_in_service(data), *_aged(data), *_from_ratings(data)])


def leaf(_: Path) -> Rows:
    """It needs no folder of data."""
    data, slower = leaf_folder(), Runs(LEAF, LEAF_RATES.names[:8])  # after a sleep, 3C ends too soon to be scored
    return _rows(
        _case(data, *case)
        for case in (
            ("Wrong start", LEAF_RATES, wrong_start),
            ("Boot under load with biased sensors", LEAF_RATES, field_run),
            ("Asleep from 85 to 50 %, at 1C and 2C", slower, asleep),
            ("Through a contact that drops 30 mV at 1C", LEAF_RATES, poor_contact),
            ("From ratings alone, as lmo", Runs(LEAF.from_ratings("lmo"), LEAF_RATES.names), from_full),
        )
    )


def each_left_out(data: Path) -> Rows:
    return _rows(
        Case(
            f"{cell.label} as {cell.ratings.chemistry}, {start}" + " (not left out)" * (not left_out.is_left_out(name)),
            left_out.each_left_out(data, name, way),
            together(left_out.each_left_out(data, name, way, COUNTER)),
        )
        for name, cell in left_out.CELLS.items()
        for start, way in left_out.STARTS.items()
    )
