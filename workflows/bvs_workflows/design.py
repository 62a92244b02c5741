"""From events, confounds and masks to a design and the voxels to fit it to."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype import Merge, Node

from bvs_core.design import DesignSettings
from bvs_core.errors import listing
from bvs_fmri.design.reading import specify
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.specification import Specification
from bvs_interfaces.design import HRFConvolution
from bvs_interfaces.mask import AnalysisMask
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import DescribedWorkflow, boundary, describe_mask, same

_DESIGN_FIELDS = (
    *("events_files", "confounds_files", "repetition_times", "start_times"),
    "extra_confounds_files",
)
_SPACE_FIELDS = ("mask_files", "mesh_files", "hemisphere")
RUN_FIELDS = ("bold_files", *_SPACE_FIELDS, *_DESIGN_FIELDS)

_RESPONSES = {
    "canonical": "the canonical double-gamma response (Friston et al., 1998)",
    "glover": "the response of Glover (1999)",
    "gamma": "a single-gamma response",
    "poisson": "a Poisson response",
}
_RESPONSE_REFERENCES = {
    "canonical": "Friston KJ, Fletcher P, Josephs O, Holmes A, Rugg M, Turner R (1998). "
    "Event-related fMRI: characterizing differential responses. NeuroImage 7, 30-40.",
    "glover": "Glover GH (1999). Deconvolution of impulse response in event-related BOLD fMRI. "
    "NeuroImage 9, 416-429.",
}
_NAMED_SETS = {
    "motion6": "six motion parameters",
    "motion24": "24 motion parameters",
    "compcor": "up to six anatomical CompCor components",
    "wmcsf": "mean white matter and CSF signals",
}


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
        Whether the methods text is to say that ``extra_confounds_files`` are given.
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
        Seconds; one, or one per run. ``start_times`` is optional.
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
    hrf = specification.settings.hrf
    references = [_RESPONSE_REFERENCES[hrf]] if hrf in _RESPONSE_REFERENCES else []
    description = _describe(specification, has_extra_confounds)
    if user_mask_file is not None:
        description += f" {describe_mask(user_mask_file)}"
    workflow = DescribedWorkflow(name, "design", description, references)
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


def _describe(specification: Specification, has_extra_confounds: bool) -> str:
    settings, regressors = specification.settings, specification.regressors
    sentences = [specification.summary, f"Events were convolved with {_RESPONSES[settings.hrf]}."]
    if settings.hrf_derivatives:
        which = ("time derivative was", "time and dispersion derivatives were")
        sentences.append(f"Its {which[settings.hrf_derivatives - 1]} modelled as nuisance.")
    if regressors.condition_column:
        sentences.append(f"Conditions were taken from the column {regressors.condition_column}.")
    if regressors.modulators:
        sentences.append(
            f"Parametric modulators ({listing(regressors.modulators)}) were centred within each "
            "condition and run."
        )
    if settings.epochs:
        how = (
            "by repetition" if settings.epochs == "repetition" else f"into {settings.epochs} epochs"
        )
        sentences.append(f"Each condition was split {how}.")

    if names := [contrast.name for contrast in specification.contrasts if contrast.is_f]:
        sentences.append(
            f"F contrasts ({listing(names)}) had one indicator without a sign for all their rows, "
            "and any null maps of them were F maps of as many null regressors."
        )

    chosen = specification.confounds
    nuisance = ["a constant"]
    if settings.high_pass:
        drift = f"a cosine drift basis with a cut-off of {1 / settings.high_pass:.0f} s"
        has_cosines = any(name.startswith("cosine") for name in chosen)
        nuisance.append(f"{drift} where the confounds had none" if has_cosines else drift)
    if settings.low_pass:
        nuisance.append(f"the cosines above {settings.low_pass:g} Hz, as a low-pass filter")
    if not chosen:
        nuisance.append("six motion parameters where they were available")
    nuisance += [_NAMED_SETS.get(name, name) for name in chosen if name != "none"]
    if has_extra_confounds:
        nuisance.append("further confounds from separate tables")
    sentences.append(f"Each run had its own nuisance regressors: {listing(nuisance)}.")

    censored = []
    if regressors.dummy_scans:
        censored.append(f"the first {regressors.dummy_scans} volumes")
    elif regressors.dummy_scans is None and "none" not in chosen:
        censored.append("any volumes marked as non-steady-state")
    if regressors.fd_threshold:
        censored.append(f"volumes with framewise displacement above {regressors.fd_threshold:g} mm")
    if censored:
        sentences.append(f"The fit left out {' and '.join(censored)}.")
    return " ".join(sentences).strip()
