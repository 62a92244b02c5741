"""What the sidecars and the report say of a map's comparison with its null maps."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.calibration import Calibration
from bvs_core.decisions import DEFAULT_FDR, DecisionRule
from bvs_fmri.figures.chart import Box, Chart, Stroke
from bvs_fmri.figures.colours import BLUE, GREY, ORANGE
from bvs_fmri.outputs import Figure
from bvs_fmri.space import Noun

NOT_CALIBRATED = (
    "This map was not calibrated on null maps. Its probabilities take noise as independent between "
    "{noun.plural}, and overstate the evidence where the data have been resampled or smoothed."
)
# The picture ends at this multiple of the highest null score. Real scores can be far higher.
_REACH = 1.5
_POINTS = 220


def calibration_sentence(
    calibration: Calibration, rule: DecisionRule, active: Ints, noun: Noun
) -> str:
    """State the decision and its error rate. ``active`` (n_sites,) is what the rule gave."""
    n_active = int(np.count_nonzero(active))
    found = {0: f"no {noun} is", 1: f"1 {noun} is"}.get(n_active, f"{n_active:,} {noun.plural} are")
    if rule.threshold is not None:
        passing = np.count_nonzero(calibration.q <= DEFAULT_FDR)
        support = (
            f"that cut has no known error rate, and {passing:,} have a q of at most {DEFAULT_FDR:g}"
        )
    elif rule.fwe is not None and n_active:
        support = (
            f"the weakest of their clusters has p = {calibration.p_fwe[active != 0].max():.2g}"
        )
    elif rule.fwe is not None:
        support = f"the smallest p of a cluster is {calibration.p_fwe.min():.2g}"
    elif n_active:
        n_false = n_active * calibration.q[active != 0].max()
        expected = f"about {n_false:,.0f} of them are" if n_false >= 1.5 else "at most about 1 is"
        support = f"{expected} expected to be false"
    else:
        support = f"the smallest q is {calibration.q.min():.2g}"
    return (
        f"Against {calibration.n_null_maps:,} null maps, which have these data's own noise and no "
        f"effect and were scored like the real map, {found} active at "
        f"{rule.describe(calibrated=True)}; {support}."
    )


def calibration_fields(
    calibration: Calibration, rule: DecisionRule, active: Ints, noun: Noun
) -> dict[str, Any]:
    """The sidecars' ``Calibration``."""
    return {
        "Description": calibration_sentence(calibration, rule, active, noun),
        "NullMaps": calibration.n_null_maps,
        "NullSD": calibration.null_sd,
        "Temper": calibration.temper,
        "SmallestRate": calibration.smallest_rate,
    }


def calibration_figure(
    calibration: Calibration, rule: DecisionRule, active: Ints, path: Path, noun: Noun
) -> list[Figure]:
    """Draw how many sites reach each score, in the real map and in the null maps.

    There is no picture if no site of any map has a score.
    """
    if not len(calibration.levels):
        return []
    cut = _level_of_cut(calibration, active) if rule.fdr is not None and active.any() else None
    scores = calibration.levels
    highest_null = scores[calibration.null_counts > 0].max(initial=0) or scores[-1]
    fewest = calibration.smallest_rate

    def logged(counts: Any) -> Floats:
        # A count of 0 is drawn below the axes.
        return np.log10(np.maximum(counts, fewest / 10))

    curves = {
        "real map": (calibration.real_counts, Stroke(ORANGE, 2.5)),
        "null maps, mean": (calibration.null_counts, Stroke(BLUE, 2)),
        "null maps, 95th percentile": (calibration.null_counts_95, Stroke(BLUE, 2, "2 3")),
    }
    if calibration.leak_counts is not None:
        with_rims = calibration.null_counts + calibration.leak_counts
        curves["mean, with rims of activations"] = (with_rims, Stroke(BLUE, 2, "9 3 2 3"))
    end = _REACH * max(highest_null, scores[cut or 0])
    low, high = np.log10(fewest), max(logged(counts).max() for counts, _ in curves.values()) + 0.3
    chart = Chart(250)
    axes = chart.axes(Box(85, 10, 660, 195), (-0.02 * end, end), (low, high))
    shown = np.unique(np.searchsorted(scores[:-1], np.linspace(0, end, _POINTS)))
    for counts, stroke in curves.values():
        axes.line(scores[shown], logged(counts[shown]), stroke)
    legend = {label: stroke for label, (_, stroke) in curves.items()}
    if cut is not None:
        legend[f"cut at q = {rule.fdr:g}"] = stroke = Stroke(GREY, 1.5, "6 4")
        axes.line(scores[[cut, cut]], axes.y, stroke)
    powers = range(math.ceil(low), math.floor(high) + 1)
    axes.label_y(f"{noun.plural} reaching it", {power: f"{10.0**power:,.10g}" for power in powers})
    axes.label_x("score (evidence for an effect)")
    chart.legend(760, 20, legend)
    caption = (
        f"Calibration: the {noun.plural} that reach each score, in the real map and in the null "
        "maps. The further the real curve lies above the null maps', the lower the false discovery "
        "rate."
    )
    return [(chart.save(path), caption)]


def _level_of_cut(calibration: Calibration, active: Ints) -> int:
    """The index of the highest level that all active sites reach."""
    weakest = np.abs(calibration.score[active != 0]).min()
    return max(int(np.searchsorted(calibration.levels, weakest, side="right")) - 1, 0)
