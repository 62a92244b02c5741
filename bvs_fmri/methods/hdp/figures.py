"""Figures of the multi-subject model: its atoms and its dendrogram."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bvs_core.hdp import HDPFit, Population
from bvs_fmri.figures.canvas import BLUE, GREY, literal, new_figure, save_figure

_MOST_NAMED = 60


def atoms_figure(fit: HDPFit, subjects: Sequence[str], units: str, path: Path) -> Path:
    """The group's weight on each atom, beside each subject's."""
    atoms, gap = fit.atoms, fit.prior.min_effect
    figure = new_figure(float(np.clip(1 + 0.12 * len(subjects), 2.8, 6)))
    group, each = figure.subplots(1, 2)
    group.axvspan(-gap, gap, color=GREY, alpha=0.25, linewidth=0)
    group.vlines(atoms.value, 0, atoms.weight, color=BLUE)
    group.errorbar(atoms.value, atoms.weight, xerr=2 * atoms.sd, fmt="o", color=BLUE, markersize=4)
    group.set(xlabel=f"atom ({units})", ylabel="group's weight", ylim=(0, None))
    if len(atoms.value):
        image = each.imshow(atoms.subject_weights, aspect="auto", cmap="Blues", vmin=0)
        figure.colorbar(image, label="subject's weight")
    step = math.ceil(len(atoms.value) / 20) or 1
    labels = [f"{value:.3g}" for value in atoms.value[::step]]
    each.set_xticks(range(0, len(atoms.value), step), labels, rotation=90, fontsize=8)
    step = math.ceil(len(subjects) / 40)
    each.set_yticks(range(0, len(subjects), step), map(literal, subjects[::step]), fontsize=7)
    each.set_xlabel("atom")
    return save_figure(figure, path)


def dendrogram_figure(group: Population, subjects: Sequence[str], path: Path) -> Path:
    """Ward's tree, with each cluster in a colour and numbered."""
    from scipy.cluster.hierarchy import dendrogram

    clusters = list(group.membership)
    for left, right in group.linkage[:, :2].astype(int):
        clusters.append(clusters[left] if clusters[left] == clusters[right] else 0)

    def colour(node: int) -> str:
        return f"C{(clusters[node] - 1) % 10}" if clusters[node] else GREY

    tree = dendrogram(group.linkage, no_plot=True, link_color_func=colour)
    figure = new_figure(3.2)
    axes = figure.subplots()
    for x, y, link_colour in zip(tree["icoord"], tree["dcoord"], tree["color_list"], strict=True):
        axes.plot(x, y, color=link_colour, linewidth=1.2)
    places, leaves = 5 + 10 * np.arange(len(subjects)), np.array(tree["leaves"])
    step = math.ceil(len(subjects) / _MOST_NAMED)
    names = [literal(subjects[leaf]) for leaf in leaves[::step]]
    axes.set_xticks(places[::step], names, rotation=90, fontsize=8)
    numbers = np.unique(group.membership)
    centres = [places[group.membership[leaves] == number].mean() for number in numbers]
    axes.secondary_xaxis("top").set_xticks(centres, [f"cluster {number}" for number in numbers])
    axes.set(ylabel="Ward distance", ylim=(0, None))
    return save_figure(figure, path)
