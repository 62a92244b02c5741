"""Reducing one subject to likelihood curves (Zhang et al., equations 2.1 to 2.4).

A voxel's delay (lambda), long-memory exponent (alpha) and variance (psi) are a priori independent
of other voxels'. They are integrated out here, once, which leaves a function of the effect alone.
The variance has the scale-free prior 1 / psi.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats
from bvs_core.calibration import CalibrationSettings
from bvs_core.compute import Progress, blocks, no_progress, thread_map
from bvs_core.design.contrasts import Contrast
from bvs_core.design.matrix import RunDesign, require_all_frequencies
from bvs_core.errors import CalibrationWarning, InputError
from bvs_core.hdp.axes import Axis
from bvs_core.hdp.curves import N_KNOTS, LikelihoodCurves
from bvs_core.hdp.mixture import mixture_of, parameter_means, tabulate, window
from bvs_core.hdp.regression import ContrastSolver, WaveletRegression
from bvs_core.hdp.response import POISSON, delay_range_for, response_of, usual_delay
from bvs_core.hdp.settings import SummarySettings
from bvs_core.hdp.z_map import CLEAR_Z, FEWEST_CLEAR_VOXELS, WhitenedRuns, ZMap
from bvs_core.noise import NoiseSettings
from bvs_core.response.delays import map_delay
from bvs_core.seeds import DEFAULT_SEED

_BLOCK = 256
# A response that shifts by at most this many seconds gives curves that fewer knots can follow.
_NARROW_RANGE, _FEWER_KNOTS = 4.0, 16


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class SubjectSummary:
    """One subject and contrast, as the group fit needs them.

    Attributes
    ----------
    valid : (n_given,) bool
        The voxels that could be analysed. The other arrays hold only those.
    curves : LikelihoodCurves
        Each voxel's likelihood as a function of its effect.
    delay, memory, variance : (n_voxels, 2) float32
        Posterior means if the effect is zero, and if it is free, of the response's delay in
        seconds, the noise's long-memory exponent, and its variance at the finest wavelet scale.
    delay_range : tuple of float
        The ends of the delay's prior, in seconds.
    z_map : ZMap, optional
        The map of z and its null maps. Without it, the subject's maps cannot be calibrated.
    response : str
        The name of the response that the effects are in units of.
    """

    valid: Bools
    curves: LikelihoodCurves
    delay: Floats
    memory: Floats
    variance: Floats
    delay_range: tuple[float, float]
    z_map: ZMap | None = None
    response: str = POISSON


@checked(runs="runs _ voxels", designs="runs")
def summarise_subject(
    runs: Iterable[Floats],
    designs: Sequence[RunDesign],
    contrasts: Sequence[Contrast],
    settings: SummarySettings | None = None,
    *,
    n_threads: int = 1,
    progress: Progress = no_progress,
    calibration: CalibrationSettings | None = None,
    seed: int = DEFAULT_SEED,
    noise: NoiseSettings | None = None,
) -> list[SubjectSummary]:
    """Reduce a subject's runs to what the group fit needs, for each contrast.

    Parameters
    ----------
    runs : iterable of (n_volumes, n_voxels) arrays
        Each run's series in percent signal change. They are read one at a time. If the response
        proves early or late, they are read again for z at its delay, which an iterator forgoes.
    designs : sequence of RunDesign
        One for each run. Its response is used, with a delay of each voxel's own. If the designs
        have a ``shape``, its delay moves the range of those.
    contrasts : sequence of Contrast
        The effects to summarise.
    settings : SummarySettings, optional
        The ranges of the delay and of the long-memory exponent.
    n_threads : int
        Threads to use. The result does not depend on their number.
    progress : callable
        Called with a stage's name, the work done and the most work there can be.
    calibration : CalibrationSettings, optional
        The number of null maps for each contrast.
    seed : int
        With a contrast's name, it determines the null maps.
    noise : NoiseSettings, optional
        The model that whitens the runs for z and the null maps. It cannot estimate delays.

    Returns
    -------
    list of SubjectSummary
        One for each contrast, in order.

    Raises
    ------
    InputError
        If a run does not fit its design, no voxel is usable, or a contrast cannot be estimated.
    """
    require_all_frequencies(designs, "hdp")
    if noise and noise.estimate_delay:
        raise InputError("The method hdp finds its own delays. Leave out estimate_delay.")
    settings = settings or SummarySettings()
    response, (low, high) = response_of(designs), delay_range_for(designs, settings)
    delay = Axis.of_delay(low, high) if response == POISSON else Axis.of_shift(low, high)
    memory = Axis.of_memory(*settings.memory_range)
    names = sorted({name for design in designs for name in design.names})
    for contrast in contrasts:
        contrast.vector(names)
    regression = WaveletRegression(names, delay.nodes, memory.nodes)
    n_maps, usual = (calibration or CalibrationSettings()).null_maps, usual_delay(response)
    shift = designs[0].shape.delay
    whitened = WhitenedRuns(
        usual if low <= usual <= high else (low + high) / 2, n_maps, seed, noise
    )
    n_steps = len(designs) + len(contrasts)
    for done, (series, design) in enumerate(zip(runs, designs, strict=True)):
        progress("summarising", done, n_steps)
        regression.add_run(series, design, n_threads)
        whitened.add_run(series, design, n_threads)
    if not regression.valid.any():
        raise InputError("No voxel has usable data in every run. Check the runs' masks.")

    summaries = []
    for done, contrast in enumerate(contrasts, start=len(designs) + 1):
        solver = regression.solver(contrast)
        summary = _summarise_contrast(regression, solver, delay, memory, n_threads)
        summaries.append(replace(summary, response=response))
        progress("summarising", done, n_steps)
    if not n_maps:
        return [_later_by(shift, summary) for summary in summaries]
    try:
        z_maps = whitened.z_maps(contrasts, regression.valid, n_threads)
    except InputError as error:
        CalibrationWarning.issue(
            f"The summaries have no null maps, so a group with them will not be calibrated. {error}"
        )
        return [_later_by(shift, summary) for summary in summaries]

    # A map is moved to its own delay only if no noise could have given it, so that choosing the
    # delay from the real map cannot make a subject without an effect active.
    delays = [_own_delay(summary, whitened.delay) for summary in summaries]
    for own in set() if isinstance(runs, Iterator) else set(delays) - {whitened.delay}:
        again = WhitenedRuns(own, n_maps, seed, noise)
        for series, design in zip(runs, designs, strict=True):
            again.add_run(series, design, n_threads)
        for index, z_map in enumerate(again.z_maps(contrasts, regression.valid, n_threads)):
            if delays[index] == own and z_map.is_beyond_noise():
                z_maps[index] = z_map
    return [_later_by(shift, replace(s, z_map=z)) for s, z in zip(summaries, z_maps, strict=True)]


def _own_delay(summary: SubjectSummary, expected: float) -> float:
    clear = np.abs(summary.curves.estimate) > CLEAR_Z * summary.curves.standard_error
    if np.count_nonzero(clear) <= FEWEST_CLEAR_VOXELS:
        return expected
    return float(np.clip(map_delay(summary.delay[clear, 1], expected), *summary.delay_range))


def _later_by(seconds: float, summary: SubjectSummary) -> SubjectSummary:
    """Delays so far leave out that of the designs' shape, which was part of the regressors."""
    low, high = summary.delay_range
    z_map = summary.z_map and replace(summary.z_map, delay=summary.z_map.delay + seconds)
    delays = summary.delay + np.float32(seconds)
    return replace(summary, delay=delays, delay_range=(low + seconds, high + seconds), z_map=z_map)


def _summarise_contrast(
    regression: WaveletRegression, solver: ContrastSolver, delay: Axis, memory: Axis, n_threads: int
) -> SubjectSummary:
    voxels = np.flatnonzero(regression.valid)
    start, step = np.empty((2, len(voxels)), dtype=np.float32)
    is_smooth = delay.power == 1 and delay.high - delay.low <= _NARROW_RANGE
    n_knots = _FEWER_KNOTS if is_smooth else N_KNOTS
    misfit = np.empty((len(voxels), n_knots), dtype=np.float32)
    means = np.empty((3, len(voxels), 2), dtype=np.float32)

    def summarise_block(block: slice) -> None:
        mixture = mixture_of(solver.fit(voxels[block]), delay, memory)
        start[block], step[block] = window(mixture, n_knots)
        misfit[block] = tabulate(mixture, start[block], step[block], n_knots)
        means[:, block] = parameter_means(mixture)

    thread_map(summarise_block, blocks(len(voxels), _BLOCK), n_threads)
    delays, memories, variances = means
    variances *= regression.variance_unit
    curves = LikelihoodCurves(start, step, misfit, float(solver.dof))
    delay_range = (delay.low, delay.high)
    return SubjectSummary(regression.valid, curves, delays, memories, variances, delay_range)
