"""What is published of a design and its mask: matrices, the mean image and a report section."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import RunDesign
from bvs_core.design.estimability import variance_inflation
from bvs_core.errors import listing
from bvs_fmri.design.design_file import Design
from bvs_fmri.design.figures import design_figure
from bvs_fmri.design.motion import framewise_displacement
from bvs_fmri.design.specification import RunFiles, Specification
from bvs_fmri.design.text import describe_design
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.files.names import run_entities
from bvs_fmri.inference import describe_mask
from bvs_fmri.outputs import LEFT_OUT, Map, Outputs, Section
from bvs_fmri.space import ImageSource, Space

_AS_ASKED = "If the data changed the response or anything else, see the table named regressors."


def mask_outputs(space: Space, mean: Floats, user_mask: ImageSource | None = None) -> Outputs:
    """Any meshes, and the (n_places,) mean image."""
    outputs = Outputs("design", describe_mask(user_mask))
    outputs.add_geometry(space)
    sidecar = {
        "Description": "Mean of the first run's first volumes, to view the maps on.",
        "Units": "arbitrary",
        "SkullStripped": False,
    }
    outputs.files.append(Map("boldref", {"desc": "mean"}, sidecar, space.whole(), mean))
    return outputs


def design_outputs(design: Design, runs: Sequence[RunFiles], asked: Specification) -> Outputs:
    """Each run's design matrix."""
    outputs = Outputs("design", *describe_design(asked, bool(runs[0].extra_confounds)))
    labels = run_entities([run.bold for run in runs])
    for entities, files, run in zip(labels, runs, design.runs, strict=True):
        clock = {"RepetitionTime": files.repetition_time, "StartTime": files.start_time}
        add_matrix(outputs, "design", entities, run, _AS_ASKED, clock)
    outputs.reports.append(partial(_section, design, runs))
    return outputs


def add_matrix(
    outputs: Outputs,
    suffix: str,
    entities: Mapping[str, str],
    run: RunDesign,
    remark: str,
    metadata: Mapping[str, Any],
) -> None:
    """Add one run's design matrix as a table. ``remark`` ends its description."""
    sidecar = {
        "Description": "Design matrix, with one row per volume. Rows with censored = 1 are left "
        f"out of the fit. {remark}".strip(),
        "Units": "arbitrary",
        **metadata,
        "Conditions": run.names,
    }
    header = [*run.names, *run.nuisance_names, "censored"]
    rows = np.column_stack([run.task, run.nuisance, ~run.kept]).tolist()
    outputs.add_table(suffix, entities, sidecar, header, rows)


def _section(design: Design, runs: Sequence[RunFiles], drawing: Drawing) -> list[Section]:
    volumes = sum(len(run.kept) for run in design.runs)
    kept = sum(int(run.kept.sum()) for run in design.runs)
    inflation = max(variance_inflation(run).max() for run in design.runs)
    facts = {
        "Runs": str(len(design.runs)),
        "Volumes fitted": f"{kept:,} of {volumes:,}",
        "Conditions": listing(design.names),
        "Largest variance inflation": f"{inflation:.1f}",
    }
    measures: dict[str, float] = {"Volumes": volumes, LEFT_OUT: volumes - kept}
    if (moved := framewise_displacement([run.confounds for run in runs])) is not None:
        facts["Framewise displacement"] = f"mean {moved.mean():.2f} mm, at most {moved.max():.2f}"
        measures |= {"Mean FD (mm)": moved.mean(), "Largest FD (mm)": moved.max()}
    caption = (
        "Left: the design matrix of the first run, each column scaled to its range, with "
        "volumes that are left out in orange. Right: correlations between its conditions once "
        "the nuisance columns are removed."
    )
    figure = design_figure(design.runs[0], drawing.folder / "design.svg")
    return [
        Section("Design", "checks", facts=facts, figures=[(figure, caption)], measures=measures)
    ]
