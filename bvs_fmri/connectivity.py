"""The model of the coupling between one subject's regions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bvs_core.design import DesignSettings
from bvs_core.design.settings import MID_VOLUME
from bvs_core.dlm import DLMSettings
from bvs_core.errors import InputError, listing
from bvs_fmri.arguments.model import require_no_more, smoothing_of, take_settings
from bvs_fmri.arguments.runs import RunsModel, as_runs
from bvs_fmri.arguments.tables import as_table, listed
from bvs_fmri.methods.dlm.averages import average_regions
from bvs_fmri.methods.dlm.fit import connect
from bvs_fmri.methods.dlm.region_series import read_region_series
from bvs_fmri.outputs import Rows
from bvs_fmri.results import Result
from bvs_fmri.space import is_image
from bvs_fmri.space.memory import as_image
from bvs_fmri.space.regions import RegionSource


class ConnectivityModel(RunsModel):
    """Test how the task changes the coupling between regions, by the method ``dlm``.

    Parameters
    ----------
    t_r, slice_time_ref, hrf_model, drift_model, high_pass, mask_img, smoothing_fwhm
    verbose, n_jobs, subject_label, random_state
    confound_names, fd_threshold, dummy_scans, modulators, condition_column, no_screening, mesh
        As for :class:`FirstLevelModel`.
    atlas : path or image, optional
        A label image. Without it and ``spheres``, the runs are tables of the regions' series.
    atlas_names : path or DataFrame, optional
        With the columns index and name. By default, the ``.tsv`` beside the atlas.
    spheres : path or DataFrame, optional
        In place of an atlas, with the columns name, x, y, z and radius, in millimetres.
    rois : list of str, optional
        The regions to analyse. By default, all.
    """

    def __init__(
        self,
        t_r: float | None = None,
        slice_time_ref: float = MID_VOLUME,
        hrf_model: str = DesignSettings.hrf,
        drift_model: str | None = "cosine",
        high_pass: float = DesignSettings.high_pass,
        *,
        atlas: Any = None,
        atlas_names: Any = None,
        spheres: Any = None,
        rois: Sequence[str] | None = None,
        mask_img: Any = None,
        smoothing_fwhm: float | None = None,
        verbose: int = 1,
        n_jobs: int = 1,
        subject_label: str | None = None,
        random_state: int | None = None,
        confound_names: Sequence[str] | None = None,
        fd_threshold: float | None = None,
        dummy_scans: int | None = None,
        modulators: Sequence[str] | None = None,
        condition_column: str | None = None,
        no_screening: bool = False,
        mesh: Any = None,
    ) -> None:
        self.t_r = t_r
        self.slice_time_ref = slice_time_ref
        self.hrf_model = hrf_model
        self.drift_model = drift_model
        self.high_pass = high_pass
        self.atlas = atlas
        self.atlas_names = atlas_names
        self.spheres = spheres
        self.rois = rois
        self.mask_img = mask_img
        self.smoothing_fwhm = smoothing_fwhm
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.subject_label = subject_label
        self.random_state = random_state
        self.confound_names = confound_names
        self.fd_threshold = fd_threshold
        self.dummy_scans = dummy_scans
        self.modulators = modulators
        self.condition_column = condition_column
        self.no_screening = no_screening
        self.mesh = mesh

    def fit(
        self, run_imgs: Any, events: Any = None, confounds: Any = None, sample_masks: Any = None
    ) -> Self:
        """Build the design, and average the runs over the regions.

        Parameters
        ----------
        run_imgs : path, image, DataFrame, array, or a list with one for each run
            BOLD runs; or without an atlas or spheres, tables with a column for each region.
        events, confounds, sample_masks
            As for :meth:`FirstLevelModel.fit`.

        Returns
        -------
        ConnectivityModel
            This model.
        """
        self.__dict__.pop("analysis_", None)
        rois = [] if self.rois is None else [str(name) for name, _ in listed(self.rois, "rois")]
        with self._working() as (_, warnings):
            if self.atlas is None and self.spheres is None:
                tables = self._tables(run_imgs)
                self.series_, self.units_, self.averages_ = (
                    read_region_series(tables, rois),
                    "arbitrary",
                    [],
                )
                prepared = self._prepare(tables, events, confounds, sample_masks, self.series_.runs)
            else:
                runs, source = as_runs(run_imgs), self._regions(rois)
                prepared = self._prepare(runs, events, confounds, sample_masks)
                assert prepared.space is not None
                kept, smoothing = (
                    [run.kept for run in prepared.design.runs],
                    smoothing_of(self.smoothing_fwhm),
                )
                self.units_, outputs = average_regions(
                    runs, kept, prepared.space, source, smoothing
                )
                means = [
                    f.as_read()
                    for f in outputs.files
                    if isinstance(f, Rows) and f.suffix == "timeseries"
                ]
                self.series_, self.averages_ = read_region_series(means), [outputs]
        self.designs_, self.analysis_ = prepared.design.runs, prepared.analysis(warnings)
        return self

    def infer(self, **settings: Any) -> Result:
        """Estimate the changes in coupling, and test them on surrogates.

        Parameters
        ----------
        **settings
            The fields of ``DLMSettings``, such as ``conditions=["pain"]`` or ``alpha=0.01``.

        Returns
        -------
        Result
            With the tables ``pairs``, for coupling within a volume, and ``edges``.
        """
        analysis = self._require_fit("analysis_")
        with self._working() as (progress, warnings):
            own = take_settings(DLMSettings, settings)
            require_no_more(settings, "dlm", DLMSettings)
            inference = self._inference({}, analysis.stream, progress)
            outputs = connect(self.series_, self.designs_, own, self.units_, inference)
        return Result("coupling", analysis, [*self.averages_, outputs], warnings, {})

    def _tables(self, given: Any) -> list[Any]:
        items, for_images = (
            listed(given, "run_imgs"),
            ("atlas_names", "mask_img", "smoothing_fwhm", "mesh"),
        )
        names = [name for name in for_images if getattr(self, name) is not None]
        names += [name for item, name in items if not _is_table(item)]
        if names:
            raise InputError(
                f"Without atlas or spheres the runs are tables of regions, so {listing(names)} "
                "cannot be used. Give one of the two."
            )
        return [as_table(*each, "region_") for each in items]

    def _regions(self, rois: Sequence[str]) -> RegionSource:
        if self.atlas is None and self.atlas_names is not None:
            raise InputError("atlas_names names the regions of an atlas. Give atlas too.")
        return RegionSource(
            None if self.atlas is None else as_image(self.atlas, "atlas"),
            None if self.atlas_names is None else as_table(self.atlas_names, "atlas_names"),
            None if self.spheres is None else as_table(self.spheres, "spheres"),
            rois,
        )


def _is_table(given: Any) -> bool:
    if isinstance(given, str | Path):
        return not is_image(given)
    return isinstance(given, pd.DataFrame | np.ndarray)
