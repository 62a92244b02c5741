"""The simulated studies of Zhang et al., sections 4.1 and 4.2. A scan lasts one second."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.calibration import CalibrationSettings
from bvs_core.design import Condition, Contrast, DesignSettings, build_design
from bvs_core.design.hrf import poisson_response
from bvs_core.graph import NeighbourGraph
from bvs_core.hdp import HDPSettings, SubjectSummary, summarise_subject
from bvs_core.hdp.wavelets import octaves, wavelet_transform

N_VOLUMES = 256
BLOCKS = Condition.of("task", onsets=np.arange(0, N_VOLUMES, 16.0), durations=8.0)
DESIGN = build_design(
    [BLOCKS], np.arange(float(N_VOLUMES)), DesignSettings(hrf="poisson", high_pass=0)
)
CONTRAST = Contrast("task", {"task": 1.0})

# Row, column, height and width. The paper gives the areas (121, 100, 144, 75), not the places.
_TABLE_ONE_PATTERNS = [(3, 3, 11, 11), (17, 4, 10, 10), (15, 15, 12, 12), (4, 12, 5, 15)]
_SECTION_42_PATTERNS = [(10, 14, 14, 14), (36, 12, 12, 18), (24, 36, 16, 12)]


@dataclass(frozen=True, eq=False)
class Study:
    """``series`` is (subject, volume, voxel) and ``effect`` is (subject, voxel)."""

    mask: Bools
    series: Floats
    effect: Floats
    pattern: np.ndarray
    settings: HDPSettings

    def summaries(self) -> list[SubjectSummary]:
        """Each subject's summary. Without null maps, they get the paper's model."""
        chosen = {"settings": self.settings, "calibration": CalibrationSettings(null_maps=0)}
        return [summarise_subject([y], [DESIGN], [CONTRAST], **chosen)[0] for y in self.series]

    def graphs(self) -> list[NeighbourGraph]:
        """Each subject's graph."""
        return [NeighbourGraph.from_mask(self.mask, self.settings.neighbours)] * len(self.series)


def table_one_study(seed: int, variance: float | None = None) -> Study:
    """30 subjects of 30 x 30 voxels. ``variance`` fixes psi, as in table 2."""
    random = np.random.default_rng(seed)
    pattern = np.repeat(np.arange(4), [7, 8, 7, 8])
    effect = _effects(random, 30, _TABLE_ONE_PATTERNS, pattern, random.normal(size=10))
    psi = np.abs(random.normal(size=effect.shape)) if variance is None else variance
    settings = HDPSettings(delay_range=(0, 8), slab_variance=5)
    return _study(random, effect, psi, pattern, settings)


def clustering_study(seed: int) -> Study:
    """27 subjects of 64 x 64 voxels in three patterns."""
    random = np.random.default_rng(seed)
    pattern = np.repeat(np.arange(3), 9)
    effect = _effects(random, 64, _SECTION_42_PATTERNS, pattern, random.uniform(0, 80, 10))
    psi = np.abs(random.normal(0, np.sqrt(80), effect.shape))
    return _study(random, effect, psi, pattern, HDPSettings(delay_range=(0, 5), slab_variance=50))


def long_memory_noise(
    random: np.random.Generator, n_volumes: int, memory: Floats, coarsest_variance: Floats | float
) -> Floats:
    """(n_volumes, n_voxels) noise by equation 2.4, with m = 0 at the coarsest scale."""
    scale = octaves(n_volumes).max() - octaves(n_volumes)
    spread = np.sqrt(coarsest_variance * 2.0 ** -np.outer(scale, memory))
    return wavelet_transform(np.eye(n_volumes)).T @ (spread * random.standard_normal(spread.shape))


def _effects(
    random: np.random.Generator,
    side: int,
    rectangles: Sequence[tuple[int, int, int, int]],
    pattern: np.ndarray,
    values: Floats,
) -> Floats:
    effect = np.zeros((len(pattern), side, side))
    for subject, which in zip(effect, pattern, strict=True):
        row, column, height, width = rectangles[which]
        subject[row : row + height, column : column + width] = random.choice(
            values, (height, width)
        )
    return effect.reshape(len(pattern), -1)


def _study(
    random: np.random.Generator,
    effect: Floats,
    psi: Floats | float,
    pattern: np.ndarray,
    settings: HDPSettings,
) -> Study:
    # Delays are uniform to the nearest hundredth of a scan.
    delays = np.arange(0.005, settings.delay_range[1], 0.01)
    regressors = np.hstack([DESIGN.task_with(poisson_response(delay)) for delay in delays])
    series = np.empty((len(effect), N_VOLUMES, effect.shape[1]), dtype=np.float32)
    for i, variance in enumerate(np.broadcast_to(psi, effect.shape)):
        noise = long_memory_noise(random, N_VOLUMES, random.random(len(variance)), variance)
        series[i] = (
            noise + effect[i] * regressors[:, random.integers(len(delays), size=len(variance))]
        )
    side = round(np.sqrt(effect.shape[1]))
    return Study(np.ones((side, side, 1), dtype=bool), series, effect, pattern, settings)
