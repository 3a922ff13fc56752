"""Our SOC and the BMS's own, at the moments whose truth the log shows."""

import numpy as np

from wattleft_tools.interface.report.page import BLUE, INK, ORANGE, Line, Plot
from wattleft_tools.interface.report.units import TimeAxis
from wattleft_tools.replaying.judging import LEAD_PCT, Judgement

_METHOD = (
    f"Any gauge is right once the voltage shows full or empty. So each is judged at least {LEAD_PCT} points earlier, "
    "against the charge that then still flowed. That truth is good to a point or two. Until the first full charge "
    "the BMS has a head start: it knows what came before the log."
)


def bms_figures(judgement: Judgement) -> list[tuple[str, str]]:
    if not judgement.checkpoints:
        return []
    of_all = f", mean of {count}" if (count := len(judgement.checkpoints)) > 1 else ""
    labels = (f"{whose} SOC error{of_all}" for whose in ("wattleft's", "The BMS's"))
    return [
        (label, f"{np.abs(errors_pct).mean():.1f} points")
        for label, errors_pct in zip(labels, judgement.errors_pct, strict=True)
    ]


def truth_marks(judgement: Judgement, axis: TimeAxis) -> list[Line]:
    time_s, true_pct = np.array([(one.time_s, one.true_soc_pct) for one in judgement.checkpoints]).reshape(-1, 2).T
    return [Line("Truth, where the log shows it", axis.at(time_s), true_pct, INK, marker="x")] if len(time_s) else []


def bms_plots(judgement: Judgement, axis: TimeAxis, span_s: np.ndarray) -> list[Plot]:
    if not judgement.checkpoints:
        return []
    time_s = np.array([one.time_s for one in judgement.checkpoints])
    ours, theirs = judgement.errors_pct
    lines = [
        Line("Truth", axis.at(span_s), np.zeros(2), INK, dashed=True),
        Line("wattleft", axis.at(time_s), ours, BLUE, marker="circle"),
        Line("The BMS", axis.at(time_s), theirs, ORANGE, marker="diamond"),
    ]
    table = [[axis.title, "Before", "Truth", "wattleft", "BMS"]]
    table += [
        [when, one.before, *(f"{pct:.1f}" for pct in (one.true_soc_pct, one.soc_pct, one.bms_soc_pct))]
        for when, one in zip(axis.words(time_s), judgement.checkpoints, strict=True)
    ]
    reach = 1.15 * max(np.abs(ours).max(), np.abs(theirs).max(), 2)
    title = "SOC error before each full charge and cut-off"
    return [Plot(title, "points", axis.title, lines, "time", (-reach, reach), _METHOD, table)]
