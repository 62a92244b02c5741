"""Figures of the multi-subject model: its atoms and its dendrogram."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bvs_core.hdp import HDPFit, Population
from bvs_fmri.figures.chart import Box, Chart, Stroke, named_ticks, room_for, span
from bvs_fmri.figures.colours import BLUE, GREY, SERIES

_MOST_NAMED = 60


def atoms_figure(fit: HDPFit, subjects: Sequence[str], units: str, path: Path) -> Path:
    """The group's weight on each atom, beside each subject's."""
    atoms, gap = fit.atoms, fit.prior.min_effect
    names = named_ticks(subjects, 40)
    height = max(14 * len(names), 220)
    chart, ends = Chart(height + 85), atoms.value + np.outer([-2, 2], atoms.sd)
    y = 0, span(0, atoms.weight)[1]
    group = chart.axes(Box(70, 10, 380, height), span(ends, -gap, gap), y)
    group.block((-gap, gap), y, GREY + "40")
    for value, weight, interval in zip(atoms.value, atoms.weight, ends.T, strict=True):
        group.line((value, value), (0, weight), Stroke(BLUE))
        group.line(interval, (weight, weight), Stroke(BLUE))
    group.dots(atoms.value, atoms.weight, BLUE)
    group.label_x(f"atom ({units})")
    group.label_y("group's weight")
    if len(atoms.value):
        box = Box(470 + room_for(names), 10, 445 - room_for(names), height)
        limits = 0, atoms.subject_weights.max()
        each = chart.matrix(box, atoms.subject_weights, limits, "rising", "subject's weight")
        each.label_x("atom", named_ticks([f"{a:.3g}" for a in atoms.value], 20), upright=True)
        each.label_y("", names)
    return chart.save(path)


def dendrogram_figure(group: Population, subjects: Sequence[str], path: Path) -> Path:
    """Ward's tree, with each cluster in a colour and numbered."""
    from scipy.cluster.hierarchy import dendrogram

    clusters = list(group.membership)
    for left, right in group.linkage[:, :2].astype(int):
        clusters.append(clusters[left] if clusters[left] == clusters[right] else 0)

    def colour(node: int) -> str:
        return SERIES[(clusters[node] - 1) % len(SERIES)] if clusters[node] else GREY

    tree = dendrogram(group.linkage, no_plot=True, link_color_func=colour)
    names = named_ticks([subjects[leaf] for leaf in tree["leaves"]], _MOST_NAMED)
    chart, highest = Chart(270 + room_for(names)), span(0, tree["dcoord"])[1]
    axes = chart.axes(Box(80, 25, 910, 240), (-0.5, len(subjects) - 0.5), (0, highest))
    for x, y, link_colour in zip(tree["icoord"], tree["dcoord"], tree["color_list"], strict=True):
        # scipy puts the leaves at 5, 15, 25 and so on.
        axes.line((np.array(x) - 5) / 10, y, Stroke(link_colour))
    for number in np.unique(group.membership):
        middle = np.flatnonzero(group.membership[tree["leaves"]] == number).mean()
        axes.title(f"cluster {number}", over=middle)
    axes.label_x("", names, upright=True)
    axes.label_y("Ward distance")
    return chart.save(path)
