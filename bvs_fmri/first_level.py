"""The model of one subject's runs."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bvs_core.bvs import BVSSettings
from bvs_core.calibration.subject import estimate_contrasts
from bvs_core.design import Contrast, DesignSettings, ResponseShape
from bvs_core.design.settings import MID_VOLUME
from bvs_core.errors import InputError
from bvs_core.gmrf import GMRFSettings
from bvs_core.noise import NoiseSettings
from bvs_core.noise.settings import NOISE_MODELS
from bvs_fmri.arguments import model as arguments
from bvs_fmri.arguments.contrasts import as_contrast
from bvs_fmri.arguments.model import (
    choice,
    require_default,
    require_no_more,
    smoothing_of,
    take_settings,
)
from bvs_fmri.arguments.runs import RunsModel, as_runs, design_matrix
from bvs_fmri.files.digests import array_digest
from bvs_fmri.maps.plain import is_plain, plain_image, require_map
from bvs_fmri.methods.bvs.fit import select
from bvs_fmri.methods.gmrf.fit import smooth
from bvs_fmri.model_file import FittedSubject
from bvs_fmri.noise.fit import fit_first_level
from bvs_fmri.results import Result
from bvs_fmri.space.memory import as_image

_NOISE_MODELS = {"ols": "white"} | {name: name for name in NOISE_MODELS}
_SCALING = "Series are always scaled to percent of each voxel's mean."


class FirstLevelModel(RunsModel):
    """Fit one subject's runs once, and then map any contrast.

    The arguments have nilearn's names, order and meanings, and the command's defaults. The runs
    share their effects, which are in percent signal change.

    Parameters
    ----------
    t_r : float
        The repetition time, in seconds.
    slice_time_ref : float
        When a volume was taken, as a share of ``t_r``. The default is its middle, which suits data
        without slice-timing correction, and fMRIPrep's default correction.
    hrf_model : str
        "learned" is the canonical response with the delay and width that the runs show. Others are
        "spm" or "canonical", "glover", "gamma" and "poisson". Any may be followed by
        " + derivative" or " + derivative + dispersion".
    drift_model : "cosine" or None
    high_pass : float
        The cut-off of the drift model, in Hz.
    mask_img : path, image, list of those, None or False
        The brain. Several masks are intersected, and one on another grid is resampled. None
        computes a mask, and False analyses the whole image.
    smoothing_fwhm : float, optional
        In millimetres, for volumes. The models need none.
    verbose : int
        With 0, long work shows no progress bar.
    n_jobs : int
        Threads, or -1 for all cores. Results do not depend on it.
    subject_label : str, optional
        Names the files that are saved. By default, that in the runs' BIDS names.
    random_state : int, optional
        The seed. None is 0, so that results can always be reproduced.
    confound_names : list of str, optional
        The columns of the confounds to use: names, patterns, or the sets "motion6", "motion24",
        "compcor" and "wmcsf". By default all are used, as in nilearn.
    fd_threshold, dummy_scans, modulators, condition_column, no_screening : optional
        As the command's options of these names.
    mesh : path or list of paths, optional
        The midthickness of surface files that have none beside them, and are on no standard mesh.
    noise_model : str
        "auto" takes the simplest model that whitens each run. Others are "ols", "ar1", "ar2" and
        those of ``--noise-model``.
    low_pass, estimate_delay : optional
        As the command's options of these names.
    drift_order, fir_delays, min_onset, target_affine, target_shape, memory, memory_level
    standardize, signal_scaling, minimize_memory, reports
        Not supported: any other value than the default is refused.

    Examples
    --------
    >>> import nibabel as nib
    >>> events = pd.DataFrame({"onset": [20, 100, 180], "duration": 30, "trial_type": "tap"})
    >>> data = np.random.default_rng(0).normal(100, 1, (8, 8, 4, 120))
    >>> data[:3, :3, :2] += 3 * ((np.arange(120) * 2 - 24) % 80 < 30)
    >>> run = nib.Nifti1Image(data, np.diag([3, 3, 3, 1]))
    >>> model = FirstLevelModel(t_r=2, mask_img=False).fit(run, events)
    >>> int(model.infer("tap").clusters.voxels[0])
    18
    """

    _refused: ClassVar = {
        "drift_order": "Drift is modelled by cosines, up to high_pass.",
        "fir_delays": "There is no finite impulse response model.",
        "min_onset": "Events are modelled however early they start.",
        **dict.fromkeys(("target_affine", "target_shape"), arguments.NO_RESAMPLING),
        **dict.fromkeys(("memory", "memory_level"), arguments.NO_CACHE),
        **dict.fromkeys(("standardize", "signal_scaling"), _SCALING),
        "minimize_memory": arguments.NO_RESIDUALS,
        "reports": arguments.ALWAYS_REPORTS,
    }

    def __init__(
        self,
        t_r: float | None = None,
        slice_time_ref: float = MID_VOLUME,
        hrf_model: str = DesignSettings.hrf,
        drift_model: str | None = "cosine",
        high_pass: float = DesignSettings.high_pass,
        drift_order: int = 1,
        fir_delays: None = None,
        min_onset: float = -24,
        mask_img: Any = None,
        target_affine: None = None,
        target_shape: None = None,
        smoothing_fwhm: float | None = None,
        memory: None = None,
        memory_level: int = 1,
        standardize: bool = False,
        signal_scaling: int = 0,
        noise_model: str = NoiseSettings.noise_model,
        verbose: int = 1,
        n_jobs: int = 1,
        minimize_memory: bool = True,
        subject_label: str | None = None,
        random_state: int | None = None,
        reports: bool = True,
        *,
        confound_names: Sequence[str] | None = None,
        fd_threshold: float | None = None,
        dummy_scans: int | None = None,
        modulators: Sequence[str] | None = None,
        condition_column: str | None = None,
        no_screening: bool = False,
        mesh: Any = None,
        low_pass: float | None = None,
        estimate_delay: bool = False,
    ) -> None:
        self.t_r = t_r
        self.slice_time_ref = slice_time_ref
        self.hrf_model = hrf_model
        self.drift_model = drift_model
        self.high_pass = high_pass
        self.drift_order = drift_order
        self.fir_delays = fir_delays
        self.min_onset = min_onset
        self.mask_img = mask_img
        self.target_affine = target_affine
        self.target_shape = target_shape
        self.smoothing_fwhm = smoothing_fwhm
        self.memory = memory
        self.memory_level = memory_level
        self.standardize = standardize
        self.signal_scaling = signal_scaling
        self.noise_model = noise_model
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.minimize_memory = minimize_memory
        self.subject_label = subject_label
        self.random_state = random_state
        self.reports = reports
        self.confound_names = confound_names
        self.fd_threshold = fd_threshold
        self.dummy_scans = dummy_scans
        self.modulators = modulators
        self.condition_column = condition_column
        self.no_screening = no_screening
        self.mesh = mesh
        self.low_pass = low_pass
        self.estimate_delay = estimate_delay

    def fit(
        self,
        run_imgs: Any,
        events: Any = None,
        confounds: Any = None,
        sample_masks: Any = None,
        design_matrices: None = None,
        bins: int = 100,
    ) -> Self:
        """Build the design, and read and whiten the runs.

        Parameters
        ----------
        run_imgs : path, image, or a list with one for each run
            NIfTI, CIFTI or GIFTI files, images of nibabel, or ``SurfaceImage`` objects.
        events : path, DataFrame, or a list of those
            With the columns onset, duration, trial_type and optionally modulation.
        confounds : path, DataFrame, array, or a list of those, optional
        sample_masks : array or list of arrays, optional
            The volumes to keep, as indices or as booleans.
        design_matrices, bins
            Not supported.

        Returns
        -------
        FirstLevelModel
            This model.
        """
        self.__dict__.pop("fitted_", None)
        self._refuse_arguments()
        reason = "A matrix does not say which columns are the task. Give events and confounds."
        require_default("design_matrices", design_matrices, None, reason)
        require_default("bins", bins, 100, "The noise model sets its own precision.")
        with self._working() as (progress, warnings):
            settings = self._noise_settings()
            runs, smoothing = as_runs(run_imgs), smoothing_of(self.smoothing_fwhm)
            inference = self._inference({}, "", progress)
            prepared = self._prepare(runs, events, confounds, sample_masks, low_pass=self.low_pass)
            assert prepared.space is not None
            first_level, outputs = fit_first_level(
                runs,
                prepared.design.runs,
                prepared.space,
                settings,
                smoothing=smoothing,
                n_threads=inference.n_threads,
                progress=progress,
            )
        whitened = array_digest(*(run.cross for run in first_level.pooled.runs))
        analysis = prepared.analysis(warnings, [outputs], {"noise-model": whitened})
        design = replace(prepared.design, runs=list(first_level.designs))
        self.fitted_ = FittedSubject(first_level, design, analysis, runs, smoothing)
        return self

    @property
    def design_matrices_(self) -> list[pd.DataFrame]:
        """Each run's design matrix, with a row for every volume."""
        return [design_matrix(run) for run in self._fitted.design.runs]

    @property
    def response_(self) -> ResponseShape:
        """The ``delay`` in seconds and the relative ``width`` of the response that was fitted."""
        return self._fitted.design.runs[0].shape

    @property
    def mask_img_(self) -> Any:
        """The image of the voxels that are analysed."""
        space = self._fitted.first_level.space
        return space.image(np.ones(space.n_sites, dtype=bool))

    def compute_contrast(
        self, contrast_def: Any, stat_type: str | None = None, output_type: str = "z_score"
    ) -> Any:
        """One map of a contrast, as in nilearn.

        Parameters
        ----------
        contrast_def : str, array, or a list with one for each run
            An expression of the conditions, such as "house - face", or weights on the columns of
            ``design_matrices_``. Rows between semicolons, or a 2D array, make an F contrast.
        stat_type : "t" or "F", optional
        output_type : str
            "z_score", "stat", "p_value", "effect_size" or "effect_variance", which need no spatial
            model, or "all" for a dictionary of these. The name of any map of :meth:`infer`, such as
            "ppi" or "active", runs that with its defaults.

        Returns
        -------
        image
        """
        if not is_plain(output_type):
            require_map(output_type)
            return self.infer(contrast_def, stat_type)._image(output_type)
        first_level = self._fitted.first_level
        with self._working():
            contrast = self._contrast(contrast_def, stat_type)
            (estimate,) = estimate_contrasts(first_level.pooled, [contrast])
            return plain_image(first_level.space, estimate, output_type)

    def infer(
        self,
        contrast_def: Any,
        stat_type: str | None = None,
        *,
        method: str = "bvs",
        fdr: float | None = None,
        fwe: float | None = None,
        threshold: float | None = None,
        null_maps: int | None = None,
        labels: Any = None,
        prior: Any = None,
        **settings: Any,
    ) -> Result:
        """Fit a spatial model to one contrast, and decide where it is active.

        Parameters
        ----------
        contrast_def, stat_type
            As for :meth:`compute_contrast`. ``"places=house - face"`` gives the result a name.
        method : "bvs" or "gmrf"
            Spatial variable selection, or smoothing that keeps edges.
        fdr, fwe, threshold : float, optional
            The rule: a false discovery rate for voxels, which is the default at 0.05; a
            family-wise rate for clusters; or a cut on the posterior probability.
        null_maps : int, optional
            The null maps that calibrate those rates; a few hundred.
        labels : path or image, optional
            An atlas that names the clusters.
        prior : path or image, optional
            For "bvs", probabilities such as of grey matter. 0 excludes a voxel.
        **settings
            The fields of ``BVSSettings`` or ``GMRFSettings``, such as ``neighbours=26``.

        Returns
        -------
        Result
        """
        fitted = self._fitted
        options = settings | {
            "fdr": fdr,
            "fwe": fwe,
            "threshold": threshold,
            "null_maps": null_maps,
            "labels": labels,
        }
        with self._working() as (progress, warnings):
            if method in ("hdp", "dlm"):
                where = {"hdp": "SecondLevelModel.infer", "dlm": "ConnectivityModel"}[method]
                raise InputError(f"The method {method} maps no single subject. Use {where}.")
            kind = choice(method, "method", {"bvs": BVSSettings, "gmrf": GMRFSettings})
            contrast = self._contrast(contrast_def, stat_type)
            inference = self._inference(options, fitted.analysis.stream, progress)
            own = take_settings(kind, options)
            require_no_more(options | ({} if method == "bvs" else {"prior": prior}), method, kind)
            if method == "gmrf":
                outputs = list(smooth(fitted.first_level, [contrast], own, inference))
            elif prior is None and settings.get("prior_rate") is not None:
                raise InputError("prior_rate scales an anatomical prior. Give prior too.")
            else:
                image = None if prior is None else as_image(prior, "prior")
                outputs = [select(fitted.first_level, [contrast], own, inference, image)]
        return Result(
            contrast.name, fitted.analysis, outputs, warnings, {"contrast": contrast.label}
        )

    def save(self, path: Path | str) -> Path:
        """Write the fitted model to one file, which holds arrays and JSON and no pickle.

        Parameters
        ----------
        path : path
            Such as ``sub-01_model.npz``.

        Returns
        -------
        Path
        """
        with self._working():
            return self._fitted.save(_as_path(path), self._plain_params())

    @classmethod
    def load(cls, path: Path | str) -> Self:
        """Read a model that :meth:`save` wrote. It needs the runs no more, except for ``hdp``.

        Parameters
        ----------
        path : path

        Returns
        -------
        FirstLevelModel
            If its ``mask_img`` was in memory, the voxels that were analysed take its place.
        """
        fitted, params = FittedSubject.load(_as_path(path))
        model = cls(**params)
        model.fitted_ = fitted
        if "mask_img" not in params:
            model.mask_img = model.mask_img_
        return model

    @property
    def _fitted(self) -> FittedSubject:
        return self._require_fit("fitted_")

    def _noise_settings(self) -> NoiseSettings:
        noise_model = choice(self.noise_model, "noise_model", _NOISE_MODELS)
        return NoiseSettings(noise_model=noise_model, estimate_delay=self.estimate_delay)

    def _contrast(self, given: Any, stat_type: str | None = None) -> Contrast:
        """As in nilearn, a list holds each run's contrast. Pooled runs must agree on it."""
        matrices, design = self.design_matrices_, self._fitted.design
        is_per_run = isinstance(given, list | tuple) and not all(isinstance(w, Real) for w in given)
        items = list(given) if is_per_run else [given]
        if len(items) not in (1, len(matrices)):
            raise InputError(
                f"contrast_def lists {len(items)} contrasts, and there are {len(matrices)} runs. "
                "Give one, or for an F contrast a 2D array."
            )
        first, *others = (
            as_contrast(
                item,
                design.names if isinstance(item, str) else list(matrix),
                stat_type,
                "contrast_def",
            )
            for item, matrix in zip(cycle(items), matrices)
        )
        if differing := [other.expression() for other in others if other != first]:
            raise InputError(
                f"contrast_def is {first.expression()} in the first run and {differing[0]} in "
                "another. The runs share their effects, so give one expression of the conditions."
            )
        first.matrix(design.names)
        return first


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}. Give the path of a file.")
    return Path(path).expanduser()
