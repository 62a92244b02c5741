"""One subject's series, checked and standardised, with each region's own regressor."""

from collections.abc import Sequence
from dataclasses import dataclass

from bvs_core.arrays import Floats
from bvs_core.design.matrix import RunDesign
from bvs_core.dlm.regression import check_estimable
from bvs_core.dlm.runs import Run, checked_series, prepare_runs, region_names, region_scales
from bvs_core.dlm.settings import DLMSettings
from bvs_core.dlm.surrogates import check_testable
from bvs_core.response.delays import region_delays


@dataclass(frozen=True, eq=False)
class SubjectSeries:
    """What either model starts from.

    Attributes
    ----------
    series : list of (n_volumes, n_regions) arrays
        Each run's series in their own units, with 0 at censored volumes.
    scales, delays : (n_regions,)
        The standard deviations about the model's mean, and the regressors' delays in seconds.
    """

    names: tuple[str, ...]
    series: list[Floats]
    runs: list[Run]
    scales: Floats
    delays: Floats

    @classmethod
    def of(
        cls,
        series: Sequence[Floats],
        designs: Sequence[RunDesign],
        settings: DLMSettings,
        regions: Sequence[str] | None,
    ) -> "SubjectSeries":
        """Check the series against their designs, and estimate the delays."""
        names = region_names(series, designs, regions)
        runs = check_designs(designs, len(names), settings)
        series = checked_series(series, runs, names)
        delays = region_delays(series, designs, settings.delay_limit)
        if delays.any():
            runs = prepare_runs(designs, settings, delays)
        return cls(names, series, runs, region_scales(series, runs), delays)

    @property
    def standardised(self) -> list[Floats]:
        """The series over their scales."""
        return [values / self.scales for values in self.series]

    @property
    def units(self) -> Floats:
        """(target, source) factors that take standardised coupling back to the series' units."""
        return self.scales[:, None] / self.scales


def check_designs(designs: Sequence[RunDesign], n_regions: int, settings: DLMSettings) -> list[Run]:
    """Refuse designs that cannot be fitted, before any series is read. Return undelayed runs."""
    runs = prepare_runs(designs, settings, [0.0] * n_regions)
    if not settings.follows_paper:
        check_estimable(runs)
    elif settings.surrogates:
        check_testable(runs, n_regions)
    return runs
