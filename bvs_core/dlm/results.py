"""What is known of the coupling between one subject's regions."""

from dataclasses import dataclass

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class Edges:
    """The coupling from one volume to the next.

    Each array is (n_regions, n_regions): entry [i, j] is the influence of source j on target i.

    Attributes
    ----------
    ppi, mcse
        The posterior probability that the task brings coupling, and its Monte Carlo error.
    effect, sd, lower, upper
        The coupling that the task brings, in the units of the series, with its standard deviation
        and 95% interval. It is ``change``, or in the paper's model phi, zeros included.
    p_surrogate, p_familywise
        The surrogate test's p-value, alone and among all edges and pairs. It is NaN without
        surrogates.
    supported
        True where ``p_familywise`` is at most ``alpha``. In the paper's model, ``ppi`` must also
        exceed ``edge_probability``.
    rhat, ess
        Split R-hat and effective sample size of phi's stored draws. The regression samples
        nothing, so it gives 1 and infinity.
    rest, change
        The coupling at rest, and what the task adds to it, given the source's present. They are
        None in the paper's model, which has no coupling at rest.
    change_granger
        The change given the target's own past instead. An edge must pass in both forms.
    """

    ppi: Floats
    effect: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    p_surrogate: Floats
    p_familywise: Floats
    supported: Bools
    mcse: Floats
    rhat: Floats
    ess: Floats
    rest: Floats | None = None
    change: Floats | None = None
    change_granger: Floats | None = None


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class Pairs:
    """The coupling within a volume, which has no direction.

    Each array is (n_regions, n_regions) and symmetric, with NaN or False on the diagonal.

    Attributes
    ----------
    rest
        The correlation at rest between what is new in the two regions at each volume.
    change, sd
        What the task adds to that correlation, and its standard error.
    p_surrogate, p_familywise
        The surrogate test of the change, alone and among all pairs and edges. It is NaN without
        surrogates.
    supported
        True where ``p_familywise`` is at most ``alpha``.
    """

    rest: Floats
    change: Floats
    sd: Floats
    p_surrogate: Floats
    p_familywise: Floats
    supported: Bools


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class Coupling:
    """The regression's results for one subject.

    Attributes
    ----------
    pairs : Pairs
        The coupling within a volume.
    edges : Edges
        The coupling from one volume to the next.
    delays : (n_regions,)
        The seconds by which each region's regressor is later than the design's.
    """

    pairs: Pairs
    edges: Edges
    delays: Floats
