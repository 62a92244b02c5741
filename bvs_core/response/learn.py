"""The delay and width of one person's response, learned from the voxels that clearly respond.

1. Each sampled voxel is fitted at every whole second of delay. It responds if its best fit is as
   rare in noise as a z of 5.
2. Unless ten voxels respond, or a tenth of under a hundred, the response stays as it is. Noise
   seldom gives so many. So a design without an effect is almost never fitted to its noise, and its
   map stays exchangeable with the null maps, which do not learn.
3. Otherwise the delay and the width maximise the mean log likelihood of the strongest voxels, each
   with effects of its own. They are kept if they raise it by enough to matter.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats
from bvs_core.design.conditions import Condition
from bvs_core.design.hrf import Response, named_response
from bvs_core.design.matrix import RunDesign
from bvs_core.design.shape import ResponseShape
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph
from bvs_core.response.event_locked import event_locked
from bvs_core.response.likelihood import ResponseLikelihood
from bvs_core.response.result import LONGEST_DELAY, LearnedResponse
from bvs_core.response.sample import RunSample, sampled_voxels

DELAYS = np.arange(-LONGEST_DELAY, LONGEST_DELAY + 1)
"""Seconds. The best is refined to a quarter of a second."""
WIDTHS = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.4)

_STEP = 0.25
_CLEAR_Z, _FEWEST_CLEAR = 5.0, 10
# The strongest voxels are this share of the sample, or this many if that is more.
_STRONGEST_SHARE, _STRONGEST_COUNT = 0.02, 30
# In log likelihood for each voxel. Less would raise the z of a clear voxel by under 2%.
_LEAST_GAIN = 0.5
# A second delay that explains this share of what the best one does cannot be told from it.
_AS_GOOD = 0.7


@checked(designs="runs")
def learn_response(
    runs: Iterable[Floats], designs: Sequence[RunDesign], graph: NeighbourGraph
) -> LearnedResponse:
    """Learn one delay and one width for all voxels, conditions and runs.

    Parameters
    ----------
    runs : iterable of (n_volumes, n_voxels) arrays
        Each run's series in percent signal change. They are taken one at a time, and only a sample
        of their voxels is kept.
    designs
        One for each run. Their named response is what gets a delay and a width.
    graph
        The voxels' neighbours, which show the mask's edge. Regions have a graph without edges.

    Returns
    -------
    LearnedResponse
        Give its ``shape`` to each design's ``with_shape``, and then fit the runs.

    Examples
    --------
    >>> from bvs_core.design import Condition, build_design
    >>> task = Condition.of("task", [20, 70, 100, 150, 200], 10)
    >>> design = build_design([task], np.arange(120) * 2.0)
    >>> series = np.random.default_rng(0).normal(size=(120, 400))
    >>> series[:, 100:200] += 5 * design.task_with(shift=2.0)
    >>> graph = NeighbourGraph.from_mask(np.ones((20, 20), bool))
    >>> learned = learn_response([series], [design], graph)
    >>> learned.shape.delay, learned.shape.width
    (2.0, 1.0)
    >>> design = design.with_shape(learned.shape)
    """
    samples = _samples(runs, designs, graph)
    if not samples:
        return LearnedResponse()
    likelihood, n_sampled = ResponseLikelihood(samples), samples[0].series.shape[1]
    explained = likelihood.explained([ResponseShape(d) for d in DELAYS])
    best = explained.max(axis=0)
    n_clear = int(np.count_nonzero(best > likelihood.explained_by_chance(_CLEAR_Z)))
    if n_clear < min(_FEWEST_CLEAR, n_sampled / _FEWEST_CLEAR):
        return LearnedResponse(n_sampled=n_sampled, n_responding=n_clear)

    count = min(n_clear, max(_STRONGEST_COUNT, round(_STRONGEST_SHARE * n_sampled)))
    strongest = np.sort(np.argsort(-best, kind="stable")[:count])
    delay, rival = _nearest_peak(explained[:, strongest].mean(axis=1))
    # What the named response misses has passed for noise so far, so the noise is estimated again.
    samples = [run.narrowed(strongest, ResponseShape(delay)) for run in samples]
    shape, gain = _best_near(delay, ResponseLikelihood(samples))
    shape = _with_usual_peak(shape, designs) if gain >= _LEAST_GAIN else ResponseShape()
    curves = event_locked(samples, likelihood.names, shape)
    return LearnedResponse(shape, n_sampled, n_clear, gain, rival, curves)


def _samples(
    runs: Iterable[Floats], designs: Sequence[RunDesign], graph: NeighbourGraph
) -> list[RunSample]:
    if not designs:
        raise InputError("A response cannot be learned from no runs. Give at least one design.")
    voxels = sampled_voxels(graph, sum(len(design.kept) for design in designs))
    remaining, samples = iter(runs), []
    for number, design in enumerate(designs, 1):
        series = next(remaining, None)
        if series is None or np.shape(series) != (len(design.kept), graph.n_sites):
            found = "is missing" if series is None else f"has the shape {np.shape(series)}"
            raise InputError(
                f"Run {number} {found}. Its design and the graph need the shape "
                f"({len(design.kept)}, {graph.n_sites})."
            )
        # A run that is too short for its design is for the fit to refuse, or to pool.
        with suppress(InputError):
            if design.conditions:
                samples.append(RunSample.of(np.take(series, voxels, axis=1), design))
        del series
    if next(remaining, None) is not None:
        raise InputError(f"There are more runs than the {len(designs)} designs. Give one each.")
    return samples


def _nearest_peak(explained: Floats) -> tuple[float, float | None]:
    """Of the delays that fit about as well as the best, the one nearest 0, and the next nearest.

    Under periodic blocks, a delay of half a period more fits as well with every sign reversed. The
    peak nearest 0 keeps the signs that the named response gives.
    """
    before, after = np.r_[explained[1], explained[:-1]], np.r_[explained[1:], explained[-2]]
    at = (explained >= np.maximum(before, after)) & (explained >= _AS_GOOD * explained.max())
    # The top of the parabola through a peak and its neighbours.
    offset = (after - before) / np.maximum(2 * (2 * explained - before - after), 1e-12)
    peaks = DELAYS[at] + _STEP * np.round(offset[at] / _STEP)
    # Of two that are as near, a late response is likelier than an early one.
    nearest, *others = sorted(peaks.tolist(), key=lambda delay: (abs(delay), -delay))
    return nearest, others[0] if others else None


def _best_near(delay: float, likelihood: ResponseLikelihood) -> tuple[ResponseShape, float]:
    """The best shape near a delay, and its gain in the voxels' mean log likelihood."""

    def scores(shapes: list[ResponseShape]) -> Floats:
        return likelihood.log_ratio(likelihood.explained(shapes)).mean(axis=1)

    delays = np.unique(np.clip(delay + _STEP * np.arange(-2, 3), DELAYS[0], DELAYS[-1])).tolist()
    shapes = [[ResponseShape(each, width) for width in WIDTHS] for each in delays]
    # One delay at a time, since a design of many conditions needs much memory for each shape.
    found = np.array([scores(row) for row in shapes])
    row, column = np.unravel_index(found.argmax(), found.shape)
    return shapes[row][column], float(found.max() - scores([ResponseShape()])[0])


def _with_usual_peak(shape: ResponseShape, designs: Sequence[RunDesign]) -> ResponseShape:
    """Scale a response so that a stimulus of the median length peaks as under the named one.

    At unit area, a narrow response to a brief event would be taller, and the same change of the
    signal would be a smaller effect. People of different widths could then not be compared. All
    conditions share the factor, so it changes no contrast's z.
    """
    durations = [c.repetitions().durations for design in designs for c in design.conditions]
    stimulus = Condition.of("typical", [0.0], float(np.median(np.concatenate(durations))))
    lags = np.arange(-LONGEST_DELAY, 40, 0.05)

    def peak(response: Response) -> float:
        return float(stimulus.convolve(lags, response).max())

    named = named_response(designs[0].hrf)
    return replace(shape, area=round(peak(named) / peak(shape.apply(named)), 4))
