"""The model of a group of subjects."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bvs_core.arrays import Floats
from bvs_core.bvs import BVSSettings
from bvs_core.design import Contrast
from bvs_core.dlm import DLMSettings
from bvs_core.errors import InputError, collecting, listing
from bvs_core.group import GroupSettings
from bvs_core.group.fit import estimate_group
from bvs_core.hdp import FitSettings, SummarySettings
from bvs_fmri.arguments import model as arguments
from bvs_fmri.arguments.contrasts import as_contrast
from bvs_fmri.arguments.model import Model, choice, require_no_more, smoothing_of, take_settings
from bvs_fmri.arguments.runs import mesh_files
from bvs_fmri.inference import Inference
from bvs_fmri.maps.plain import is_plain, plain_image, require_map
from bvs_fmri.members import Members
from bvs_fmri.methods.bvs_group.fit import compare, load_subjects
from bvs_fmri.methods.dlm.group import compare_coupling, plan_designs
from bvs_fmri.methods.dlm.saved import from_paper
from bvs_fmri.methods.hdp.fit import fit_jointly, summarise
from bvs_fmri.methods.hdp.summary_file import by_contrast
from bvs_fmri.outputs import Outputs
from bvs_fmri.results import Result
from bvs_fmri.space import ImageSource
from bvs_fmri.space.memory import as_image
from bvs_fmri.space.runs import RunReader
from bvs_fmri.space.user_mask import read_user_mask
from bvs_fmri.subjects.design import MEAN, GroupDesign, GroupDesignSettings, checked_design
from bvs_fmri.subjects.formula import INTERCEPT
from bvs_fmri.subjects.spread import SpreadSettings, with_variance_groups


class SecondLevelModel(Model):
    """Map a group's mean, differences between groups, or the effects of covariates.

    The arguments have nilearn's names, order and meanings. Subjects' first-level variances enter a
    mixed-effects model where they are known, as they are for models and results.

    Parameters
    ----------
    mask_img : path or image, optional
        Analyse only within this mask, which may be on another grid.
    smoothing_fwhm : float, optional
        In millimetres, for volumes. Smoothed maps have no variances, so subjects weigh alike.
    verbose, n_jobs, random_state, mesh
        As for :class:`FirstLevelModel`.
    group_variance : "auto" or "shared"
        Whether the groups that columns of zeros and ones mark each get their own variance.
    target_affine, target_shape, memory, memory_level, minimize_memory, reports
        Not supported: any other value than the default is refused.

    Attributes
    ----------
    design_matrix_ : DataFrame
        The design that was fitted, with a row for each subject.

    Examples
    --------
    >>> import nibabel as nib
    >>> maps = np.random.default_rng(0).normal(size=(8, 8, 4, 12))
    >>> maps[:3, :3, :2] += 3
    >>> result = SecondLevelModel().fit(nib.Nifti1Image(maps, np.diag([3, 3, 3, 1]))).infer()
    >>> int(result.clusters.voxels[0])
    18
    """

    _refused: ClassVar = {
        **dict.fromkeys(("target_affine", "target_shape"), arguments.NO_RESAMPLING),
        **dict.fromkeys(("memory", "memory_level"), arguments.NO_CACHE),
        "minimize_memory": arguments.NO_RESIDUALS,
        "reports": arguments.ALWAYS_REPORTS,
    }

    def __init__(
        self,
        mask_img: Any = None,
        target_affine: None = None,
        target_shape: None = None,
        smoothing_fwhm: float | None = None,
        memory: None = None,
        memory_level: int = 1,
        verbose: int = 1,
        n_jobs: int = 1,
        minimize_memory: bool = True,
        reports: bool = True,
        *,
        random_state: int | None = None,
        group_variance: str = SpreadSettings.group_variance,
        mesh: Any = None,
    ) -> None:
        self.mask_img = mask_img
        self.target_affine = target_affine
        self.target_shape = target_shape
        self.smoothing_fwhm = smoothing_fwhm
        self.memory = memory
        self.memory_level = memory_level
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.minimize_memory = minimize_memory
        self.reports = reports
        self.random_state = random_state
        self.group_variance = group_variance
        self.mesh = mesh

    def fit(
        self, second_level_input: Any, confounds: Any = None, design_matrix: Any = None
    ) -> Self:
        """Take the subjects and the design.

        Parameters
        ----------
        second_level_input : list, 4D image or DataFrame
            For each subject a fitted :class:`FirstLevelModel`, a :class:`Result`, or the path or
            image of an unshrunk estimate, in which 0 and NaN are outside the mask. A DataFrame has
            the columns subject_label, map_name and effects_map_path, and is sorted by the first.
        confounds : DataFrame, optional
            Covariates, joined by the column subject_label. An intercept is added.
        design_matrix : DataFrame, optional
            In their place, the whole design, with a row for each subject in order. By default, it
            is an intercept.

        Returns
        -------
        SecondLevelModel
            This model.
        """
        self.__dict__.pop("members_", None)
        self._refuse_arguments()
        with self._working() as (_, warnings):
            members = Members.of(second_level_input)
            if design_matrix is None:
                members.warn_of_repeats()
            if members.kind not in ("models", "table"):
                # This refuses unusable maps now. Their warnings come with each contrast.
                with collecting([]):
                    members.rows(None, None)
            self.design_matrix_ = _design_matrix(members, confounds, design_matrix)
        self.analysis_ = replace(
            members.analysis(), warnings=warnings, options=self._plain_params()
        )
        self.members_ = members
        return self

    def compute_contrast(
        self,
        second_level_contrast: Any = None,
        first_level_contrast: Any = None,
        second_level_stat_type: str | None = None,
        output_type: str = "z_score",
    ) -> Any:
        """One map of a contrast, as in nilearn.

        Parameters
        ----------
        second_level_contrast : str or array, optional
            An expression of the design's columns, or weights. A design of one column needs none.
        first_level_contrast : str or array, optional
            The contrast of first-level models, the map_name of a DataFrame, or a name for images.
        second_level_stat_type, output_type
            As ``stat_type`` and ``output_type`` of :meth:`FirstLevelModel.compute_contrast`.

        Returns
        -------
        image
        """
        asked = second_level_contrast, first_level_contrast, second_level_stat_type
        if not is_plain(output_type):
            require_map(output_type)
            return self.infer(*asked)._image(output_type)
        if self._members.kind == "coupling":
            raise InputError("Connectivity has no maps. Call infer.")
        with self._working():
            design = self._design(*asked)
            space, estimates, variances = load_subjects(design, mesh_files(self.mesh), self._mask)
            weights = {"": design.weights_of(design.contrasts[0])}
            analysed, _, (estimate,) = estimate_group(
                estimates,
                variances,
                design.matrix,
                weights,
                GroupSettings(),
                design.groups,
                self._n_threads,
            )
            return plain_image(space.restrict(analysed), estimate, output_type)

    def infer(
        self,
        second_level_contrast: Any = None,
        first_level_contrast: Any = None,
        second_level_stat_type: str | None = None,
        *,
        method: str | None = None,
        fdr: float | None = None,
        fwe: float | None = None,
        threshold: float | None = None,
        null_maps: int | None = None,
        labels: Any = None,
        **settings: Any,
    ) -> Result:
        """Fit a spatial model to one contrast, or test the subjects' changes in coupling.

        Parameters
        ----------
        second_level_contrast, first_level_contrast, second_level_stat_type
            As for :meth:`compute_contrast`.
        method : "bvs", "hdp" or "dlm", optional
            "bvs" maps the contrast, and is the default for maps. "hdp" maps each subject with the
            help of the others; it needs first-level models, and reads their runs again. "dlm" is
            for the results of :class:`ConnectivityModel`.
        fdr, fwe, threshold : float, optional
            The rule: a false discovery rate for voxels, which is the default at 0.05; a
            family-wise rate for clusters; or a cut on the posterior probability.
        null_maps : int, optional
            The null maps that calibrate those rates; a few hundred.
        labels : path or image, optional
            An atlas that names the clusters.
        **settings
            The fields of ``BVSSettings`` and ``GroupSettings``, or of ``HDPSettings``; or for
            "dlm", ``alpha`` and ``edge_probability``.

        Returns
        -------
        Result
            That of "hdp" has each subject's own in ``subjects``.
        """
        options = settings | {
            "fdr": fdr,
            "fwe": fwe,
            "threshold": threshold,
            "null_maps": null_maps,
            "labels": labels,
        }
        asked = second_level_contrast, first_level_contrast, second_level_stat_type
        methods = {"coupling": ["dlm"], "models": ["bvs", "hdp"]}.get(self._members.kind, ["bvs"])
        with self._working() as (progress, warnings):
            if method not in (None, *methods):
                raise InputError(
                    f"method={method!r} cannot be fitted to what was given, which allows: "
                    f"{listing(methods)}. The method hdp needs fitted first-level models."
                )
            method = method or methods[0]
            inference = self._inference(
                {} if method == "dlm" else options, self.analysis_.stream, progress
            )
            if method == "hdp":
                contrast, outputs = self._hdp(*asked, inference, options)
                return Result(
                    contrast.name, self.analysis_, outputs, warnings, {"contrast": contrast.label}
                )
            design = self._design(*asked)
            outputs = (self._dlm if method == "dlm" else self._bvs)(design, inference, options)
        first, own = design.saved.contrast, design.entities_of(design.contrasts[0])
        name = f"{first.name}, {design.contrasts[0].name}" if own else first.name
        entities = own if method == "dlm" else {**own, "contrast": first.label}
        return Result(name, self.analysis_, outputs, warnings, entities)

    @property
    def _members(self) -> Members:
        return self._require_fit("members_")

    @property
    def _mask(self) -> ImageSource | None:
        return None if self.mask_img is None else as_image(self.mask_img, "mask_img")

    def _contrast(self, given: Any, stat_type: str | None) -> Contrast | None:
        """None for the plain mean, whatever its column is called."""
        columns = list(self.design_matrix_.columns)
        if given is None and len(columns) > 1:
            raise InputError(
                f"second_level_contrast is missing. The columns are: {listing(columns)}."
            )
        contrast = as_contrast(
            [1] if given is None else given, columns, stat_type, "second_level_contrast"
        )
        is_mean = (self.design_matrix_ == 1).all(axis=None) and len(columns) == 1
        return None if is_mean and contrast == Contrast(columns[0], {columns[0]: 1.0}) else contrast

    def _design(self, given: Any, first_level_contrast: Any, stat_type: str | None) -> GroupDesign:
        members, contrast = self._members, self._contrast(given, stat_type)
        saved = members.rows(first_level_contrast, smoothing_of(self.smoothing_fwhm))
        if members.kind == "coupling" and contrast is None:
            return plan_designs(saved, None, GroupDesignSettings())[0]
        if contrast is None:
            columns: dict[str, Floats] = {INTERCEPT: np.ones(len(saved.rows))}
            design = GroupDesign(
                saved, columns, [Contrast(MEAN, {INTERCEPT: 1.0})], origin="an intercept"
            )
        else:
            # The rows are in the order of the subjects' labels.
            matrix = self.design_matrix_.iloc[[members.labels.index(s) for s in saved.subjects]]
            columns = {name: column.to_numpy() for name, column in matrix.items()}
            design = GroupDesign(
                saved, columns, [contrast], origin=f"the columns {listing(columns)}"
            )
        if members.kind == "coupling":
            return checked_design(design)
        spread = choice(self.group_variance, "group_variance", {k: k for k in ("auto", "shared")})
        return with_variance_groups(
            checked_design(design), SpreadSettings(group_variance=spread), None
        )

    def _bvs(
        self, design: GroupDesign, inference: Inference, options: dict[str, Any]
    ) -> list[Outputs]:
        # It scales an anatomical prior, which only a subject's model has.
        unused = {"prior_rate": options.pop("prior_rate", None)}
        settings = take_settings(GroupSettings, options), take_settings(BVSSettings, options)
        require_no_more(options | unused, "bvs", GroupSettings, BVSSettings)
        outputs = list(compare([design], *settings, inference, mesh_files(self.mesh), self._mask))
        if fwhm := smoothing_of(self.smoothing_fwhm):
            outputs[0].methods = f"The subjects' maps were smoothed (Gaussian, {fwhm:g} mm FWHM)."
        return outputs

    def _dlm(
        self, design: GroupDesign, inference: Inference, options: dict[str, Any]
    ) -> list[Outputs]:
        rule = take_settings(
            DLMSettings, {n: options.pop(n, None) for n in ("edge_probability", "alpha")}
        )
        unused = options | {"mask_img": self.mask_img, "mesh": self.mesh}
        if names := [name for name, value in unused.items() if value is not None]:
            raise InputError(f"The method dlm takes no {listing(names)}. Its rule is alpha.")
        if from_paper(design.saved) and design.entities_of(design.contrasts[0]):
            raise InputError("The edges of the paper's model take no group design. Leave it out.")
        return [compare_coupling([design], rule.edge_probability, rule.alpha, inference)]

    def _hdp(
        self,
        given: Any,
        first: Any,
        stat_type: str | None,
        inference: Inference,
        options: dict[str, Any],
    ) -> tuple[Contrast, list[Outputs]]:
        summary, settings = (
            take_settings(SummarySettings, options),
            take_settings(FitSettings, options),
        )
        require_no_more(
            options | {"smoothing_fwhm": self.smoothing_fwhm, "mesh": self.mesh},
            "hdp",
            SummarySettings,
            FitSettings,
        )
        if self._contrast(given, stat_type) or first is None:
            raise InputError("The method hdp takes a first_level_contrast, and no group design.")
        files = []
        for label, model in zip(self._members.labels, self._members.items, strict=True):
            fitted, contrast = model._fitted, model._contrast(first)
            space = fitted.first_level.space
            if self._mask:
                space = space.restrict(read_user_mask(self._mask, space))
            own = replace(
                inference, random_seed=model._seed, stream=fitted.analysis.stream or label
            )
            design, reader = (
                replace(fitted.design, contrasts=[contrast]),
                RunReader(space, fitted.smoothing),
            )
            runs, noise_model = fitted.runs_to_read(), model._noise_settings().noise_model
            files += summarise(label, runs, design, reader, summary, own, noise_model)[0]
        (comparable, *others) = by_contrast(files)
        if others:
            raise InputError("first_level_contrast differs between subjects. Give an expression.")
        return contrast, [fit_jointly(comparable, settings, inference)]


def _design_matrix(members: Members, confounds: Any, given: Any) -> pd.DataFrame:
    n_subjects = len(members.items)
    if confounds is not None and given is not None:
        raise InputError("design_matrix is the whole design. Add the confounds to it, or drop it.")
    name, table = ("design_matrix", given) if confounds is None else ("confounds", confounds)
    if table is None:
        return pd.DataFrame({"intercept": np.ones(n_subjects)})
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{name} is a {type(table).__name__}. Give a DataFrame.")
    if confounds is not None:
        labels = [str(label).removeprefix("sub-") for label in table.get("subject_label", [])]
        if unjoined := [own for own in members.given_labels if labels.count(str(own)) != 1]:
            raise InputError(
                "confounds needs a column subject_label with one row for each subject, and lacks "
                f"that for: {listing(unjoined)}. For subjects without labels, give a design_matrix."
            )
        rows = [labels.index(str(own)) for own in members.given_labels]
        table = table.drop(columns="subject_label").iloc[rows].reset_index(drop=True)
        table = pd.concat([table, pd.DataFrame({"intercept": np.ones(n_subjects)})], axis=1)
    table = table.rename(columns=str)
    if len(table) != n_subjects or table.columns.has_duplicates:
        raise InputError(
            f"{name} has {len(table)} rows and the columns {listing(table.columns)}. Give a row "
            f"for each of the {n_subjects} subjects, and each column a name of its own."
        )
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    if broken := [column for column in numbers if not np.isfinite(numbers[column]).all()]:
        raise InputError(
            f"{name} has text or missing values in {listing(broken)}. Give numbers, with a column "
            "of zeros and ones for each group, and leave out subjects that lack a value."
        )
    return numbers
