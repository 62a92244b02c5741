"""What the sampler's kernels read and update."""

from typing import NamedTuple

from bvs_core.arrays import Floats, Ints


class State(NamedTuple):
    """One chain's current values. Kernels update the arrays in place.

    Attributes
    ----------
    effect : (n_sites,)
        The paper's beta.
    field : (n_sites,)
        The Gaussian field u. It is empty in the approximate sampler.
    weights : (n_edges + 1,)
        The entries of K: the paper's w, divided by the edge's length. The last is always 0.
    forest : (rank,)
        The edges of the spanning forest. It is empty in the approximate sampler.
    estimate, data_precision : (n_sites,)
        The unsmoothed estimate, and its precision at the current noise variance.
    nu
        The weights have a Gamma(nu/2, nu/2) prior.
    roughness
        The paper's tau^2.
    """

    effect: Floats
    field: Floats
    weights: Floats
    forest: Ints
    estimate: Floats
    data_precision: Floats
    nu: float
    roughness: float
