"""A test across subjects of the change in coupling, with family-wise control by sign flips.

The subjects' estimates enter an unweighted linear model. All pairs and edges of a subject flip
together, so the largest statistic of each flip allows for the dependence between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats
from bvs_core.calibration import NullMaps
from bvs_core.calibration.group import SplitDesign, count_flips, draw_flips, flipped_maps
from bvs_core.dlm.family import PValues, family_p_values, stack_family
from bvs_core.dlm.results import Edges, Pairs
from bvs_core.dlm.settings import DLMSettings
from bvs_core.errors import InputError
from bvs_core.seeds import DEFAULT_SEED

MOST_FLIPS = 4999


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class CouplingEstimates:
    """What a group needs of one subject. Each array is (n_regions, n_regions).

    Attributes
    ----------
    edge_rest, edge_change, edge_granger
        ``rest``, ``change`` and ``change_granger`` of the subject's :class:`Edges`.
    pair_rest, pair_change
        ``rest`` and ``change`` of the subject's :class:`Pairs`. Without them, only the edges are
        tested.
    """

    edge_rest: Floats
    edge_change: Floats
    edge_granger: Floats
    pair_rest: Floats | None = None
    pair_change: Floats | None = None

    @classmethod
    @checked()
    def of(cls, edges: Edges, pairs: Pairs | None) -> "CouplingEstimates":
        """Take the estimates from a subject's results.

        Parameters
        ----------
        edges, pairs
            From :func:`fit_dlm` or :func:`fit_coupling`.

        Returns
        -------
        CouplingEstimates
        """
        if edges.rest is None or edges.change is None or edges.change_granger is None:
            raise InputError(
                "The paper's model does not tell rest from task, so its estimates cannot be "
                "tested. Count its edges with fit_group_edges."
            )
        of_pairs = () if pairs is None else (pairs.rest, pairs.change)
        return cls(edges.rest, edges.change, edges.change_granger, *of_pairs)


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class GroupChange:
    """One contrast across subjects, of pairs or of edges. Each array is (n_regions, n_regions).

    Attributes
    ----------
    rest, change
        The contrast of the subjects' coupling at rest, and of its change with the task.
    sd
        The standard deviation of the subjects' changes about the design.
    lower, upper
        The 95% t interval of ``change``.
    p_value, p_familywise
        The sign-flip test of ``change``, alone and among all pairs and edges.
    supported
        True where ``p_familywise`` is at most ``alpha``.
    """

    rest: Floats
    change: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    p_value: Floats
    p_familywise: Floats
    supported: Bools


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class GroupCoupling:
    """One contrast of a group's coupling.

    Attributes
    ----------
    pairs : GroupChange or None
        Within a volume. It is None if the subjects' pairs were not given.
    edges : GroupChange
        From one volume to the next, as (target, source).
    n_flips : int
        The sign flips that the p-values rest on.
    warnings : tuple of str
        What the user must know before trusting the test.
    """

    pairs: GroupChange | None
    edges: GroupChange
    n_flips: int
    warnings: tuple[str, ...]


@checked()
def fit_group_coupling(
    subjects: Sequence[CouplingEstimates],
    design: Floats | None = None,
    contrast: Floats | None = None,
    settings: DLMSettings | None = None,
    *,
    seed: int = DEFAULT_SEED,
) -> GroupCoupling:
    """Test a contrast of the subjects' changes in coupling, over all pairs and edges together.

    Parameters
    ----------
    subjects : sequence of CouplingEstimates
        All with the same regions, in the same order.
    design : (n_subjects, n_columns), optional
        By default a constant, for the mean.
    contrast : (n_columns,), optional
        The weights of the columns. A design of one column needs none.
    settings : DLMSettings, optional
        Only ``alpha`` is read.
    seed : int
        The seed of the flips.

    Returns
    -------
    GroupCoupling
        The estimate and the test of each pair and edge.

    Raises
    ------
    InputError
        If the subjects' arrays differ in shape or are not finite, or the design does not fit them.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(12, 3, 2, 2)) / 10
    >>> subjects = [CouplingEstimates(*own + [[0, 0], [0.4, 0]]) for own in noise]
    >>> fit_group_coupling(subjects).edges.supported.tolist()
    [[False, False], [True, False]]
    """
    alpha = (settings or DLMSettings()).alpha
    design, contrast = _checked_design(design, contrast, len(subjects))
    changes = _stacked_changes(subjects)
    split = SplitDesign.of(design, contrast)
    n_flips = min(MOST_FLIPS, count_flips(len(split.independent)))
    # Pairs and edges have different units, and the flips compare subjects over all of them.
    sizes = np.linalg.norm(changes, axis=0)
    changes /= np.where(sizes > 0, sizes, 1)
    flips = draw_flips(split, n_flips, seed)
    z, null = flipped_maps(changes, np.ones_like(changes), split, flips)
    # The real scores are rounded like the null ones, so that ties count against them.
    rounded = NullMaps.of(z[None]).z()[:, 0]
    pair_test, edge_test = family_p_values(rounded, null.z().T, len(subjects[0].edge_change))

    def summarise(kind: str, test: PValues) -> GroupChange:
        rest = np.array([getattr(subject, f"{kind}_rest") for subject in subjects])
        change = np.array([getattr(subject, f"{kind}_change") for subject in subjects])
        inverse, dof = np.linalg.pinv(design), len(design) - design.shape[1]
        weights = contrast @ inverse
        left = change - np.tensordot(design @ inverse, change, 1)
        estimate, sd = np.tensordot(weights, change, 1), np.sqrt((left**2).sum(axis=0) / dof)
        margin = special.stdtrit(dof, 0.975) * sd * np.linalg.norm(weights)
        return GroupChange(
            rest=np.tensordot(weights, rest, 1),
            change=estimate,
            sd=sd,
            lower=estimate - margin,
            upper=estimate + margin,
            p_value=test.p_value,
            p_familywise=test.p_familywise,
            supported=test.p_familywise <= alpha,
        )

    warnings = []
    if 1 / (n_flips + 1) > alpha:
        warnings.append(
            f"Connectivity: with {len(split.informative)} subjects the smallest p-value of the "
            f"sign flips is {1 / (n_flips + 1):.3g}, so nothing can be supported at {alpha:g}."
        )
    pairs = None if subjects[0].pair_change is None else summarise("pair", pair_test)
    return GroupCoupling(pairs, summarise("edge", edge_test), n_flips, tuple(warnings))


def _checked_design(
    design: Floats | None, contrast: Floats | None, n_subjects: int
) -> tuple[Floats, Floats]:
    design = np.ones((n_subjects, 1)) if design is None else np.asarray(design, dtype=float)
    contrast = np.ones(1) if contrast is None else np.asarray(contrast, dtype=float)
    if design.shape != (n_subjects, contrast.size) or contrast.ndim != 1 or not contrast.any():
        raise InputError(
            f"The design must have a row for each of the {n_subjects} subjects, and the contrast "
            f"a weight for each column, not all 0. Their shapes are {design.shape} and "
            f"{contrast.shape}."
        )
    if n_subjects <= len(contrast):
        raise InputError(
            f"The design needs {len(contrast) + 1} subjects or more, not {n_subjects}."
        )
    if not np.isfinite(design).all() or np.linalg.matrix_rank(design) < len(contrast):
        raise InputError("The design's columns must be finite and not collinear.")
    if len(SplitDesign.of(design, contrast).informative) < 2:
        raise InputError("The contrast rests on one subject alone, so it cannot be tested.")
    return design, contrast


def _stacked_changes(subjects: Sequence[CouplingEstimates]) -> Floats:
    """(n_subjects, n_tests), with 0 for pairs that were not given."""
    shapes = {tuple(map(np.shape, vars(subject).values())) for subject in subjects}
    if len(shapes) > 1:
        raise InputError("All subjects must have the same regions, and all or none their pairs.")
    rows = []
    for subject in subjects:
        pairs = 0 * subject.edge_change if subject.pair_change is None else subject.pair_change
        rows.append(stack_family(pairs, subject.edge_change, subject.edge_granger))
    if not np.isfinite(rows).all():
        raise InputError("The subjects' changes must be finite.")
    return np.array(rows, dtype=float)
