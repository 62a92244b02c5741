"""From events, confounds and masks to a design and the voxels to fit it to."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype import Merge, Node

from bvs_core.design import DesignSettings
from bvs_fmri.design.reading import specify
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.text import describe_design
from bvs_fmri.inference import describe_mask, paragraph
from bvs_interfaces.design import HRFConvolution
from bvs_interfaces.mask import AnalysisMask
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import DescribedWorkflow, boundary, same

_DESIGN_FIELDS = (
    *("events_files", "confounds_files", "repetition_times", "start_times"),
    "extra_confounds_files",
)
_SPACE_FIELDS = ("mask_files", "mesh_files", "hemisphere")
RUN_FIELDS = ("bold_files", *_SPACE_FIELDS, *_DESIGN_FIELDS)


def init_design_wf(
    *,
    settings: DesignSettings | None = None,
    regressors: RegressorSettings | None = None,
    contrasts: Sequence[str] = (),
    model: Path | str | Mapping[str, Any] | None = None,
    name: str = "design_wf",
    has_extra_confounds: bool = False,
    user_mask_file: Path | str | None = None,
) -> DescribedWorkflow:
    """Build the design and the mask of runs that are to be pooled.

    Parameters
    ----------
    settings
        The response, the drift model and the epochs.
    regressors
        The confounds, the modulators and the volumes to leave out.
    contrasts
        Each as ``NAME=EXPR``. With none, each condition is mapped.
    model
        A BIDS Stats Model or its content, in place of contrasts, confounds and response.
    name
        The workflow's name.
    has_extra_confounds
        Whether ``description`` is to say that ``extra_confounds_files`` are given.
    user_mask_file
        An image on any grid. Only the voxels where it is positive are analysed.

    Returns
    -------
    DescribedWorkflow
        With the inputs and outputs below.

    Inputs
    ------
    bold_files, events_files
        One per run.
    mask_files, confounds_files
        Optional; one per run.
    repetition_times, start_times
        Seconds; one, or one per run. Without ``start_times``, each volume is at its middle.
    extra_confounds_files
        Optional; per run, a list of further tables of confounds.
    mesh_files, hemisphere
        Optional, for surface data; as for ``AnalysisMask``.

    Outputs
    -------
    design_file, mask_file, background_file
        For the later stages.
    bundle
        Design tables, their report section, and the mean image.
    """
    settings, regressors = settings or DesignSettings(), regressors or RegressorSettings()
    specification = specify(settings, regressors, contrasts, model)
    text, references = describe_design(specification, has_extra_confounds)
    text = paragraph(text, describe_mask(user_mask_file))
    workflow = DescribedWorkflow(name, "design", text, references)
    inputnode = boundary("inputnode", RUN_FIELDS)
    outputnode = boundary("outputnode", ["design_file", "mask_file", "background_file", "bundle"])
    convolve = Node(
        HRFConvolution(contrasts=list(contrasts), **as_inputs(settings, regressors)), "convolve"
    )
    if model is not None:
        convolve.inputs.model = dict(model) if isinstance(model, Mapping) else str(model)
    mask = Node(AnalysisMask(), "mask")
    if user_mask_file is not None:
        mask.inputs.user_mask_file = str(Path(user_mask_file).absolute())
    gather = Node(Merge(2), "gather", run_without_submitting=True)
    workflow.connect(
        [
            (inputnode, convolve, same("bold_files", *_DESIGN_FIELDS)),
            (inputnode, mask, same("bold_files", *_SPACE_FIELDS)),
            (convolve, outputnode, same("design_file")),
            (convolve, gather, [("bundle", "in1")]),
            (mask, gather, [("bundle", "in2")]),
            (gather, outputnode, [("out", "bundle")]),
            (mask, outputnode, same("mask_file", "background_file")),
        ]
    )
    return workflow
