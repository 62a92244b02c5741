"""The methods text of a first-level design."""

from bvs_core.design.hrf import LEARNED
from bvs_core.errors import listing
from bvs_fmri.design.specification import Specification

_RESPONSES = {
    LEARNED: "a double-gamma response (Friston et al., 1998) whose timing was left to the data",
    "canonical": "the canonical double-gamma response (Friston et al., 1998)",
    "glover": "the response of Glover (1999)",
    "gamma": "a single-gamma response",
    "poisson": "a Poisson response",
}
_REFERENCES = {
    "canonical": [
        "Friston KJ, Fletcher P, Josephs O, Holmes A, Rugg M, Turner R (1998). "
        "Event-related fMRI: characterizing differential responses. NeuroImage 7, 30-40."
    ],
    "glover": [
        "Glover GH (1999). Deconvolution of impulse response in event-related BOLD fMRI. "
        "NeuroImage 9, 416-429."
    ],
}
_REFERENCES[LEARNED] = _REFERENCES["canonical"]
_NAMED_SETS = {
    "*": "the confounds that were given",
    "motion6": "six motion parameters",
    "motion24": "24 motion parameters",
    "compcor": "up to six anatomical CompCor components",
    "wmcsf": "mean white matter and CSF signals",
}


def describe_design(
    specification: Specification, has_extra_confounds: bool
) -> tuple[str, list[str]]:
    """The text, and the works that it cites."""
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
    return " ".join(sentences).strip(), _REFERENCES.get(settings.hrf, [])
