"""The methods text of connectivity, in a subject and in a group."""

from collections.abc import Sequence

from bvs_core.dlm import DLMSettings
from bvs_core.dlm.group_coupling import MOST_FLIPS
from bvs_core.errors import listing
from bvs_fmri.space.regions import RegionSource

_CITATION = "Fúquene Patiño et al."
_REFERENCE = (
    "Fúquene Patiño JA, Betancourt B, Pereira JBM. A weakly informative prior for Bayesian "
    "dynamic model selection with applications in fMRI."
)


def describe_group(
    settings: DLMSettings, columns: str, within: Sequence[str], from_paper: bool | None
) -> tuple[str, list[str]]:
    """The text on a group's test, or on both if ``from_paper`` is None, and the works it cites."""
    flips = (
        "the subjects' changes in coupling entered an unweighted linear model with "
        f"{columns}. Each contrast was tested on up to {MOST_FLIPS} sign flips of the reduced "
        "model's residuals, against the largest statistic over all pairs and edges, at a "
        f"family-wise level of {settings.alpha:g}. An edge had to pass in both its forms."
    )
    if expressions := "; ".join(dict.fromkeys(within)):
        return (
            "Coupling from pairwise regressions was first combined within each subject "
            f"({expressions}). Then {flips}"
        ), []
    counts = (
        "an edge's population mean was the mean of the subjects' posterior means, with a t "
        "interval. It was supported when a binomial test of its number of detections passed at a "
        f"family-wise level of {settings.alpha:g} by Holm's method."
    )
    sentences = [
        f"An edge was detected in a subject at a posterior probability above "
        f"{settings.edge_probability:g} and a surrogate p-value of at most {settings.alpha:g}. Its "
        "prevalence was estimated from the number of detections, allowing for false positives at "
        "that rate, under a uniform prior."
    ]
    if not from_paper:
        sentences.insert(0, f"With coupling from pairwise regressions, {flips}")
    if from_paper is not False:
        sentences.append(f"With edges from the dynamic linear model of {_CITATION}, {counts}")
    return " ".join(sentences), [] if from_paper is False else [_REFERENCE]


def describe_regions(source: RegionSource, smoothing: float | None) -> str:
    """The text on the regions' series."""
    kind = "the regions of the atlas" if source.atlas else "the spheres of"
    chosen = f" ({listing(source.names)})" if source.names else ""
    smoothed = f"smoothed by {smoothing:g} mm FWHM and " if smoothing else ""
    return f"BOLD series were {smoothed}averaged over {kind} {source.files[0].name}{chosen}."


def describe_coupling(settings: DLMSettings) -> tuple[str, list[str]]:
    """The text on one subject's fit, and the works that it cites."""
    driving = listing(settings.conditions) if settings.conditions else "all conditions together"
    sentences = [f"Coupling was driven by {driving}, and shared by all runs."]
    if settings.delay_limit:
        sentences.append(
            "Each region's regressor had its own delay, estimated from its response within "
            f"{settings.delay_limit:g} s either way."
        )
    if settings.follows_paper:
        sentences += _describe_sampler(settings, "the standardised series")
        sentences += _describe_paper_test(settings)
    else:
        sentences += _describe_regression(settings)
        sentences += _describe_sampler(settings, "each region alone, for its activation over time")
    return " ".join(sentences), [_REFERENCE]


def _describe_regression(settings: DLMSettings) -> list[str]:
    sentences = [
        "The design was regressed out, with copies of the response 2 s early and late and four "
        "transients at onsets and offsets. Each pair of regions was whitened by one AR(2) filter.",
        "For an edge, the target was regressed on the source's previous volume, alone and times "
        "the regressor, once given the source's present volume and once given the target's "
        "previous one.",
        "Coupling within a volume was the correlation of the two regions' errors in the latter "
        "form, with a Fisher transform linear in the regressor.",
    ]
    if settings.surrogates:
        sentences.append(
            "The robust z-score of each change was compared with the largest over all pairs and "
            f"edges in {settings.surrogates} surrogates, whose residuals were phase-randomised "
            f"jointly over regions, at a two-sided family-wise level of {settings.alpha:g}. An "
            "edge had to pass in both forms."
        )
    return sentences


def _describe_sampler(settings: DLMSettings, data: str) -> list[str]:
    innovations = "Student's t" if settings.local_weights else "normal"
    variance = "a beta-prime prior on their variance"
    if settings.state_variance:
        variance = f"{settings.state_variance:g} times the noise variance"
    sentences = [f"The dynamic linear model of {_CITATION} was fitted to {data}."]
    if settings.constant_response:
        sentences.append("Each region had a constant response to each condition.")
    return [
        *sentences,
        f"Activation varied over time, by {innovations} innovations with {variance}.",
        "Edges had point-mass priors, with a Gamma({:g}, {:g}) slab precision and a "
        "Beta({:g}, {:g}) share of edges.".format(*settings.slab_prior, *settings.edge_prior),
        f"{settings.chains} Gibbs chains ran, after a burn-in of {settings.burn_in}, until all "
        f"edge probabilities had a Monte Carlo error below {settings.tolerance:g} or for "
        f"{settings.max_iterations} iterations.",
    ]


def _describe_paper_test(settings: DLMSettings) -> list[str]:
    if not settings.surrogates:
        return []
    return [
        f"The model was refitted to {settings.surrogates} surrogates, whose residuals were "
        "phase-randomised jointly over regions. An edge's statistic was the robust z-score of "
        "the task's effect on its lag-one dependence, weighted by the posterior mean of the "
        "coupling's sign. Edges were supported at a posterior probability above "
        f"{settings.edge_probability:g} and a family-wise p-value, from the largest statistic "
        f"of each surrogate, of at most {settings.alpha:g}."
    ]
