"""Spatial Bayesian variable selection for one set of pooled runs."""

from pathlib import Path

from nipype import Node

from bvs_core.bvs import BVSSettings
from bvs_core.bvs.slab import SMALLEST_SCALE
from bvs_core.decisions import DecisionRule
from bvs_core.seeds import DEFAULT_SEED
from bvs_interfaces.bvs.interface import SpatialBVS
from bvs_interfaces.stage.base import as_inputs
from bvs_workflows.base import DescribedWorkflow

_INPUTS = ("statistics_file", "mask_file", "design_file", "background_file")

LEE = (
    "Lee KJ, Jones GL, Caffo BS, Bassett SS (2014). Spatial Bayesian variable selection models on "
    "functional magnetic resonance imaging time-series data. Bayesian Analysis 9, 699-732."
)
_GONG = (
    "Gong L, Flegal JM (2015). A practical sequential stopping rule for high-dimensional Markov "
    "chain Monte Carlo."
)


def init_bvs_wf(
    *,
    settings: BVSSettings | None = None,
    decision: DecisionRule | None = None,
    prior_file: Path | str | None = None,
    random_seed: int = DEFAULT_SEED,
    stream: str = "",
    num_threads: int = 1,
    name: str = "bvs_wf",
) -> DescribedWorkflow:
    """Map where each of the design's contrasts is active.

    Parameters
    ----------
    settings : BVSSettings, optional
    decision : DecisionRule, optional
    prior_file : path, optional
        An image of prior probabilities, such as of grey matter.
    random_seed, stream, num_threads, name
        See :mod:`bvs_workflows`.

    Returns
    -------
    DescribedWorkflow

    Inputs
    ------
    statistics_file, mask_file
        From :func:`init_prewhiten_wf`.
    design_file, background_file
        From :func:`init_design_wf`. ``background_file`` is optional.

    Outputs
    -------
    ppi_files, effect_files, sd_files, active_files
        One per contrast.
    bundle
        All maps, cluster tables and report sections.
    """
    settings, decision = settings or BVSSettings(), decision or DecisionRule()
    settings = settings.resolved(calibrated=True)
    description = _describe(settings, decision, prior_file is not None)
    references = [LEE, _GONG] if settings.stopping == "relative" else [LEE]
    interface = SpatialBVS(random_seed=random_seed, stream=stream, **as_inputs(settings, decision))
    if prior_file is not None:
        interface.inputs.prior_file = str(Path(prior_file).absolute())
    select = Node(interface, "select", n_procs=num_threads)
    return DescribedWorkflow(name, "bvs", description, references).around(select, _INPUTS)


def _describe(settings: BVSSettings, decision: DecisionRule, anatomical: bool) -> str:
    coupling = f"learned under a uniform prior up to {settings.theta_max:g}"
    if settings.theta is not None:
        coupling = f"fixed at {settings.theta:g}"
    centre, scale = "zero", f"learned from all voxels, at least {SMALLEST_SCALE:g}"
    if settings.slab == "paper":
        centre, scale = "the estimate", "equal to the number of volumes"
    if settings.slab_scale is not None:
        scale = f"= {settings.slab_scale:g}"
    outside = ", with voxels outside the mask inactive" if settings.boundary == "inactive" else ""
    sentences = [
        "Activation was mapped by spatial Bayesian variable selection (Lee et al., 2014).",
        f"Indicators had an Ising prior over {settings.neighbours} neighbours weighted by "
        f"reciprocal distance{outside}; its coupling was {coupling}.",
        f"Active effects had a g-prior centred on {centre}, with g {scale}.",
        "Maps of single conditions were selected jointly; for any other contrast, the rest of the "
        "task stayed in the model."
        if settings.selection == "joint"
        else "Each contrast was selected with the rest of the task in the model.",
    ]
    if anatomical:
        refit = ""
        if settings.theta is None:
            refit = ", in a second fit at the coupling of a first one without it"
        sentences.append(
            f"An anatomical probability image, times {settings.prior_rate:g}, set the external "
            f"field{refit}."
        )
    tolerance = f"{settings.tolerance:g}"
    if settings.stopping == "relative":
        tolerance += " posterior standard deviations (Gong and Flegal, 2015)"
    sentences += [
        f"{settings.chains} Gibbs chains ran until the Monte Carlo error of every probability was "
        f"within {tolerance}, or for at most {settings.max_iterations} iterations.",
        f"Voxels were called active at {decision.describe()}.",
    ]
    return " ".join(sentences)
