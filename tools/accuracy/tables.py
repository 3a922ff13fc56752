"""The tables of docs/accuracy.md: which runs make each row, and how its figures are written."""

from itertools import permutations
from pathlib import Path

import numpy as np

from accuracy import left_out, pack_logs
from accuracy.ageing import whole_life
from accuracy.cells import LCO, LEAF, LFP, LFP_18650, LMO, NASA, NCA, NCA_PACK, NMC, NMC811, at
from accuracy.each_recording import ending
from accuracy.pages import Rows
from accuracy.pulses import pulse_tests
from accuracy.runs import Runs, score_after
from accuracy.scores import COUNTER, Score
from accuracy.sources import SOURCES
from accuracy.trials import asleep, boot_under_load, field_run, from_full, known_start, poor_contact, wrong_start
from accuracy.tuning.goals import LFP_THIRDS
from wattleft_tools.demo.leaf import leaf_folder

_NCA_WARM = Runs(NCA, at((25, 10), "us06", "hwfet", "mixed2"))
_NCA_STEADY_END = Runs(NCA, (*at((25, 10), "us06", "hwfet"), *at((25,), "mixed2", "mixed3", "mixed4")))
_NCA_CHANCE_END = Runs(NCA, at((10,), "mixed2", "mixed3", "mixed4"))
_NCA_SERVICE = Runs(NCA, (*at((25, 10), "us06", "hwfet", "mixed2", "mixed3"), "mixed4_10C"))
_NCA_COLD = at((-10, -20), "us06", "hwfet", "mixed2", "mixed3", "mixed4")
_NMC_US06, _NMC_DST = (Runs(NMC, at((0, 25, 45), test)) for test in ("us06_from80", "dst_from50"))
LEAF_RATES = Runs(LEAF, tuple(f"cc_{rate_c}c_25C#{number}" for rate_c in (1, 2, 3) for number in (1, 2, 3, 4)))
_LFP_18650 = Runs(LFP_18650, at((25,), "cc_1c", "drive"))
_LFP_BOTH, _LFP_WARM = Runs(LFP, at((-5, 35), "dynamic")), Runs(LFP, ("dynamic_35C",))


def _soc(found: Score) -> str:
    return f"{found.soc_rmse:.2f} / {found.soc_worst:.2f}"


def _bound(found: Score) -> list[str]:
    return [f"{found.outside_pct:.1f} %", f"{found.median_bound:.1f}"]


def _sure(found: Score) -> list[str]:
    return [f"{found.overpromised_pct:.1f} %", f"{found.held_back:.1f}"]


def _doubted(found: Score) -> str:
    return f"{found.doubted_pct:.1f} %"


def headline(data: Path) -> Rows:
    yield "", "wattleft", "Charge counter"
    energy = _NCA_STEADY_END.score(data, wrong_start), _NCA_STEADY_END.counter(data, wrong_start)
    yield "Usable energy in seven drives at 10 and 25 °C (NCA)", *(f"{one.usable_rmse:.1f} %" for one in energy)
    energy = _NCA_CHANCE_END.score(data, wrong_start), _NCA_CHANCE_END.counter(data, wrong_start)
    yield "The same in the other three, which a chance peak ended", *(f"{one.usable_rmse:.1f} %" for one in energy)
    cold = [[ending(data, NCA, name, method) for name in _NCA_COLD] for method in (None, COUNTER)]
    yield (
        f"The same at -10 and -20 °C: median of the {sum(one.is_reached for one in cold[0])} that reach the cut-off",
        *(f"{np.median([one.usable_rmse for one in ends if one.is_reached]):.0f} %" for ends in cold),
    )
    yield (
        f"Energy still to come while it shows 0 %: the most in {len(_NCA_COLD)} cold drives",
        f"{max(one.stranded for one in cold[0]):.1f} %",
        "",
    )
    lives = ([whole_life(data, cell, method).mean() for cell in (NASA, LCO)] for method in (None, COUNTER))
    yield "Maximum energy over a cell's life (mean error, two cells)", *(f"{a:.1f} and {b:.1f} %" for a, b in lives)
    boots = (
        [method(runs, data, field_run) for runs in (_NCA_WARM, _LFP_BOTH)] for method in (Runs.score, Runs.counter)
    )
    yield (
        "SOC after a boot under load, with biased sensors (NCA, LFP)",
        *(f"{nca.soc_rmse:.1f} and {lfp.soc_rmse:.1f} points" for nca, lfp in boots),
    )
    known = _NCA_WARM.score(data, known_start), _NCA_WARM.counter(data, known_start)
    yield "SOC from a known full cell, with perfect sensors (NCA)", *(f"{one.soc_rmse:.2f} points" for one in known)


def leaf(_: Path) -> Rows:
    """The one table that needs no folder of data."""
    data, rated = leaf_folder(), Runs(LEAF.from_ratings("lmo"), LEAF_RATES.names)
    yield (
        "Nissan Leaf (counter)",
        "SOC RMSE",
        "Usable energy RMSE",
        "Outside the bound",
        "Median bound",
        "Overpromised",
        "Held back",
    )
    for label, runs, way in (
        ("Wrong start", LEAF_RATES, wrong_start),
        ("Field run", LEAF_RATES, field_run),
        ("Asleep from 85 to 50 %, at 1C and 2C", Runs(LEAF, LEAF_RATES.names[:8]), asleep),  # 3C ends too soon
        ("Through a poor contact", LEAF_RATES, poor_contact),
        ("From ratings alone, as `lmo`, from full", rated, from_full),
    ):
        found, counter = runs.score(data, way), runs.counter(data, way)
        soc_rmse = f"{found.soc_rmse:.2f} ({counter.soc_rmse:.1f})"
        yield label, soc_rmse, f"{found.usable_rmse:.2f} ({counter.usable_rmse:.1f})", *_bound(found), *_sure(found)


def soc(data: Path) -> Rows:
    yield "SOC: RMSE / worst", "Wrong start", "Counter, told the truth", "Field run", "Counter, in the field run"
    cold = Runs(NCA, at((-10, -20), "us06", "hwfet", "mixed2"))
    for label, whole, field in (
        ("NCA drives, 10 and 25 °C", _NCA_WARM, _NCA_WARM),
        ("NCA drives, -20 and -10 °C", cold, cold),
        (
            "NMC, 0 to 45 °C: US06, and for the wrong start DST too",
            Runs(NMC, _NMC_US06.names + _NMC_DST.names),
            _NMC_US06,
        ),
        ("LFP, -5 and 35 °C", _LFP_BOTH, _LFP_BOTH),
    ):
        ways = (whole, wrong_start), (field, field_run)
        yield label, *(_soc(method(runs, data, way)) for runs, way in ways for method in (Runs.score, Runs.counter))


def bound(data: Path) -> Rows:
    yield "Field run", "SOC RMSE", "Outside the bound", "Median bound"
    for label, runs in (
        ("NCA drives, 10 and 25 °C", _NCA_WARM),
        *((f"NCA drives, {cold} °C", Runs(NCA, at((cold,), "us06", "hwfet", "mixed2"))) for cold in (-10, -20)),
        ("NMC, US06, 0 to 45 °C", _NMC_US06),
        ("LFP, -5 and 35 °C", _LFP_BOTH),
        ("LFP 18650, 1C and a drive", _LFP_18650),
    ):
        found = runs.score(data, field_run)
        yield label, f"{found.soc_rmse:.2f}", *_bound(found)


def energy(data: Path) -> Rows:
    yield "Wrong start (counter)", "SOE RMSE", "SOE, worst", "Usable energy RMSE", "Maximum energy"
    for label, runs in (
        ("LMO, 1C to 3C", Runs(LMO, at((25,), "cc_1c", "cc_2c", "cc_3c"))),
        ("NMC811, 0.5C and 2C, 0 to 45 °C", Runs(NMC811, at((0, 10, 25, 45), "cc_0p5c") + at((10, 25), "cc_2c"))),
        ("NMC, a fifth at 1 A and then US06, 0 to 45 °C", _NMC_US06),
        ("NMC, half at 1 A and then DST, 0 to 45 °C", _NMC_DST),
        ("NCA drives, 10 and 25 °C, without the next row's", _NCA_STEADY_END),
        ("NCA, three mixed drives at 10 °C", _NCA_CHANCE_END),
        ("LFP, 35 °C", _LFP_WARM),
        ("LFP 18650, 1C and a drive", _LFP_18650),
    ):
        both = runs.score(data, wrong_start), runs.counter(data, wrong_start)
        gauge, counter = ((one.soe_rmse, one.soe_worst, one.usable_rmse, one.maximum_energy) for one in both)
        yield label, *(f"{ours:.2f} ({theirs:.1f})" for ours, theirs in zip(gauge, counter, strict=True))


def sure_energy(data: Path) -> Rows:
    yield "Sure energy", "Overpromised", "Held back", "In doubt"
    for label, runs, way in (
        ("NCA drives from full, 10 and 25 °C", _NCA_SERVICE, from_full),
        (
            "NMC811 from full, 0.5C and 2C, 0 to 25 °C",
            Runs(NMC811, at((0, 25), "cc_0p5c") + at((10, 25), "cc_2c")),
            from_full,
        ),
        ("LFP, field run at 35 °C", _LFP_WARM, field_run),
        ("LFP 18650 from full, 1C and a drive", _LFP_18650, from_full),
    ):
        found = runs.score(data, way)
        yield label, *_sure(found), _doubted(found)


def mishaps(data: Path) -> Rows:
    yield "SOC", "RMSE / worst", "Outside the bound", "Median bound", "In doubt"
    for label, runs, way in (
        ("Asleep from 85 to 50 %, and woken under load: NCA", Runs(NCA, ("us06_25C", "hwfet_10C")), asleep),
        ("The same: LFP", _LFP_BOTH, asleep),
        ("The same: LFP 18650", _LFP_18650, asleep),
        (
            "Through a contact that drops 30 mV at 1C: NCA",
            Runs(NCA, ("us06_25C", "hwfet_25C", "mixed2_10C")),
            poor_contact,
        ),
        ("The same: LFP", _LFP_WARM, poor_contact),
    ):
        found = runs.score(data, way)
        yield label, _soc(found), *_bound(found), _doubted(found)


def habits(data: Path) -> Rows:
    yield "Usable energy RMSE", "After earlier discharges", "With no past", "In doubt"
    mixed_25c, mixed_10c = (at((celsius,), "mixed2", "mixed3", "mixed4") for celsius in (25, 10))
    kinds = at((25,), "us06", "hwfet", "mixed2")
    for label, cell, histories in (
        (
            "NCA, after one or two drives of the same kind",
            NCA,
            [at((25, 10), "us06"), at((25, 10), "hwfet"), mixed_25c, mixed_10c[:2], mixed_10c],
        ),
        ("NCA at 25 °C, after a drive of another kind", NCA, list(permutations(kinds, 2))),
        (
            "NMC at 25 and 45 °C, after a DST",
            NMC,
            [
                *(at((celsius,), "dst_from80", "dst_from50") for celsius in (25, 45)),
                at((45,), "dst_from50", "us06_from80"),
            ],
        ),
    ):
        with_past, without = score_after(data, cell, histories)
        yield label, f"{with_past.usable_rmse:.2f}", f"{without.usable_rmse:.2f}", _doubted(with_past)


def ageing(data: Path) -> Rows:
    yield "", "NASA 18650", "Counter", "CALCE LCO", "Counter"
    aged = Runs(NASA, (60, 80, 110, 140)), Runs(LCO, (94, 313, 532, 605))
    alone = [method(runs, data, from_full) for runs in aged for method in (Runs.score, Runs.counter)]
    lives = [whole_life(data, cell, method) for cell in (NASA, LCO) for method in (None, COUNTER)]
    yield "One aged discharge, with no saved state: SOE RMSE", *(f"{found.soe_rmse:.2f}" for found in alone)
    yield "The same: maximum energy", *(f"{found.maximum_energy:.2f}" for found in alone)
    yield "A whole life: maximum energy, mean error", *(f"{errors.mean():.2f}" for errors in lives)
    yield "The same: 95th percentile", *(f"{np.percentile(errors, 95):.2f}" for errors in lives)


def power(data: Path) -> Rows:
    yield "NCA pulse tests", "Hit the cut-off", "Of those, allowed", "Completed", "Of those, held under 85 %"
    for label, cell, celsius in (
        ("-10, 10 and 25 °C: tests that the fit used", NCA, (-10, 10, 25)),
        ("0 °C, which the fit did not see", NCA, (0,)),
        ("0 and 25 °C, from ratings alone, as `nmc`", NCA.from_ratings("nmc"), (0, 25)),
    ):
        yield label, *map(str, pulse_tests(data, cell, at(celsius, "hppc")))


def datasheet(data: Path) -> Rows:
    yield "Profile and runs", "SOC RMSE", "Usable energy RMSE", "Outside the bound", "Median bound"
    nmc, nca_drives = NMC.from_ratings("nmc"), ("us06_25C", "hwfet_25C", "hwfet_10C")
    histories = [at((celsius,), "dst_from80", "dst_from50", "us06_from80") for celsius in (25, 45)]
    for label, found in (
        ("The NMC cell as `nmc`: US06, 0 to 45 °C", Runs(nmc, _NMC_US06.names).score(data, from_full)),
        ("The same at 25 and 45 °C, after two earlier discharges", score_after(data, nmc, histories)[0]),
        ("The NCA cell as `nmc`: drives", Runs(NCA.from_ratings("nmc"), nca_drives).score(data, from_full)),
        ("The LFP cell as `lfp`, 35 °C", Runs(LFP.from_ratings("lfp"), _LFP_WARM.names).score(data, from_full)),
        (
            "The LFP 18650 as `lfp`, after two earlier discharges",
            score_after(data, LFP_18650.from_ratings("lfp"), LFP_THIRDS)[0],
        ),
        (
            "The NCA cell as `nca`, with a coarse pack log: field runs",
            Runs(NCA_PACK, nca_drives[:2]).score(data, field_run),
        ),
    ):
        yield label, f"{found.soc_rmse:.2f}", f"{found.usable_rmse:.2f}", *_bound(found)


def each_left_out(data: Path) -> Rows:
    yield "Cell", "As", "From full: SOC", "Usable", "Booted under load: SOC", "Usable", "Outside the bound, in each"
    for name, cell in left_out.CELLS.items():
        both = [left_out.score_left_out(data, name, way) for way in (from_full, boot_under_load)]
        errors = [(f"{one.soc_rmse:.1f} ({one.median_bound:.0f})", f"{one.usable_rmse:.1f}") for one in both]
        yield (
            cell.label if left_out.is_left_out(name) else f"{cell.label}, not left out",
            f"`{cell.ratings.chemistry}`",
            *errors[0],
            *errors[1],
            " and ".join(f"{one.outside_pct:.1f}" for one in both) + " %",
        )


def vehicles(data: Path) -> Rows:
    yield (
        "Logs",
        "As",
        "Ah, fitted / rated",
        "A cell's voltage RMSE, mV",
        "SOC, %",
        "Its own SOC, %",
        "Outside the bound",
        "Median bound",
    )
    for label, vehicle in pack_logs.VEHICLES.items():
        found = pack_logs.agreement(data, vehicle)
        yield (
            label,
            f"`{vehicle.ratings.chemistry}`",
            f"{found.fitted_ah:.3g} / {vehicle.ratings.capacity_ah:g}",
            " to ".join(dict.fromkeys(f"{pick(found.voltage_rmse_mv):.1f}" for pick in (min, max))),
            *(f"{first:.0f} to {lowest:.0f}" for first, lowest in (found.span_pct, found.own_span_pct)),
            f"{found.outside_pct:.0f} %",
            f"{found.median_bound:.0f}",
        )


def untuned(data: Path) -> Rows:
    yield "Runs", "SOC: RMSE / worst", "SOE RMSE", "Usable energy RMSE", "Maximum energy", "Overpromised", "Held back"
    for label, runs, way in (
        ("NASA 18650, cycles 30, 50, 70, 100 and 120", Runs(NASA, (30, 50, 70, 100, 120)), from_full),
        ("NASA 18650, cycle 150, whose sure energy alone is tuned on", Runs(NASA, (150,)), from_full),
        ("CALCE LCO, cycles 50, 150, 250, 350, 450 and 570", Runs(LCO, (50, 150, 250, 350, 450, 570)), from_full),
        ("NMC811, 2C at 0 °C and 1.5C at 45 °C", Runs(NMC811, ("cc_2c_0C", "cc_1p5c_45C")), from_full),
        (
            "NCA through the poor contact: two mixed drives at 25 °C, US06 at 10 °C",
            Runs(NCA, ("mixed2_25C", "mixed3_25C", "us06_10C")),
            poor_contact,
        ),
    ):
        found = runs.score(data, way)
        soc_errors = "" if runs.cell.life else _soc(found)  # an aged cell's true capacity is not known
        errors = found.soe_rmse, found.usable_rmse, found.maximum_energy
        yield label, soc_errors, *(f"{error:.2f}" for error in errors), *_sure(found)


def sources(data: Path) -> Rows:
    yield "Data set", "Measured by", "Licence", "Copy that was used, on GitHub"
    for source in SOURCES.values():
        yield source.what, source.makers, source.licence, f"[{source.repository.split('/')[0]}]({source.address})"
