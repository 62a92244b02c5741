"""The interface of spatial Bayesian variable selection."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File

from bvs_core.bvs import BVSSettings, fit_bvs
from bvs_core.compute import Progress, thread_map
from bvs_core.decisions import DecisionRule
from bvs_fmri.bundle import Bundle
from bvs_fmri.methods.bvs import sections
from bvs_fmri.methods.bvs.results import MappedContrast, publish_selection
from bvs_fmri.progress import timed
from bvs_fmri.space.prior import read_prior
from bvs_fmri.subjects.correlations import add_correlations
from bvs_interfaces.findings import FindingsOutputSpec
from bvs_interfaces.stage import Stage, file_list, settings_spec
from bvs_interfaces.whitened import Whitened, WhitenedInputSpec


class _SpatialBVSInputSpec(settings_spec(BVSSettings), WhitenedInputSpec):  # type: ignore[misc]
    prior_file = File(
        exists=True, desc="probabilities, such as of grey matter, on any grid; 0 excludes a voxel"
    )


class _SpatialBVSOutputSpec(FindingsOutputSpec):
    ppi_files = file_list("posterior probabilities of inclusion")
    mcse_files = file_list("Monte Carlo standard errors of the probabilities")
    estimate_files = file_list("generalised least squares estimates")
    variance_files = file_list("sampling variances of those estimates")
    f_files = file_list("F statistics, by F contrast")
    correlations_files = file_list("one with the correlations between them, for 2 to 16 contrasts")


class SpatialBVS(Stage):
    """Map where each contrast is active, under an Ising prior (Lee et al., 2014).

    Inputs
    ------
    statistics_file, mask_file
        From :class:`Prewhiten`.
    design_file
        From :class:`HRFConvolution`.
    prior_file, background_file, labels_file
        Optional: an anatomical prior, an image to draw maps on, and an atlas that names clusters.
    The fields of ``BVSSettings``, ``DecisionRule`` and ``CalibrationSettings``

    Outputs
    -------
    ppi_files, effect_files, sd_files, active_files, mcse_files, cluster_files, peak_files
        The posterior and the decisions, one file per contrast.
    q_files
        The calibrated false discovery rates. The list is empty with ``null_maps=0``.
    estimate_files, variance_files
        The unshrunk estimates, for :class:`GroupBVS`. An F contrast has none.
    f_files
        The F statistic of each F contrast.
    correlations_files
        The correlations between those estimates, for its contrasts within subjects.
    bundle
        All of these, and their report sections.

    Examples
    --------
    >>> selection = SpatialBVS(neighbours=26, fdr=0.05)
    >>> selection.inputs.model, selection.inputs.boundary
    ('auto', 'inactive')
    """

    input_spec = _SpatialBVSInputSpec
    output_spec = _SpatialBVSOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        bundle, prior_file = Bundle("bvs", folder), self.optional("prior_file")
        data = Whitened.read(self, bundle, self.settings(BVSSettings))
        n_null_maps = data.calibration.null_maps
        rule = self.settings(DecisionRule).resolved(n_null_maps)
        settings = self.settings(BVSSettings).resolved(calibrated=n_null_maps > 0)
        prior = read_prior(prior_file, data.space) if prior_file else None
        with timed("calibration and sampling"):
            selections = fit_bvs(
                data.statistics.pooled,
                data.contrasts,
                data.space.graph(settings.neighbours),
                settings,
                prior=prior,
                seed=self.seed(),
                n_threads=self.inputs.num_threads,
                progress=progress,
                calibration=data.calibration,
            )
        model = {
            "ModelSettings": settings.as_metadata(),
            "AnatomicalPrior": prior_file and Path(prior_file).name,
        }
        t_estimates = iter(data.estimates())
        estimates = [fit.f_estimate or next(t_estimates) for fit in selections]

        def publish(part: Bundle, index: int) -> MappedContrast:
            files = data.files(part, data.contrasts[index]).with_metadata(**model)
            return publish_selection(files, selections[index], estimates[index], rule).moved_to(
                bundle
            )

        with bundle.in_parts(len(selections) + 1) as (*parts, last):
            # The correlations take longest, so they start first.
            jobs: list[Callable[[], Any]] = [
                partial(add_correlations, last, data.space, data.statistics.pooled, data.contrasts),
                *(partial(publish, part, index) for index, part in enumerate(parts)),
            ]
            _, *results = thread_map(lambda job: job(), jobs, self.inputs.num_threads)
        sections.add_findings(results, data.painter, settings)
        sections.add_checks(bundle, selections, settings, self.inputs.random_seed, prior)
        return {"correlations_files": [], **self.output_spec.values_from(bundle)}
