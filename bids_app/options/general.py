"""The command line's own settings: what to select, how to run it."""

import re
from dataclasses import dataclass
from pathlib import Path

from bvs_core.design import parse_contrast
from bvs_core.design.settings import MID_VOLUME
from bvs_core.errors import InputError
from bvs_core.seeds import DEFAULT_SEED
from bvs_core.settings import Settings, option
from bvs_fmri.files import limits

_MEGABYTES = {"K": 1e-3, "M": 1.0, "G": 1e3, "T": 1e6}


@dataclass(frozen=True, kw_only=True)
class DataSelection(Settings):
    """Which data to analyse."""

    participant_label: tuple[str, ...] = option(
        (), "subjects, with or without 'sub-' (default: all)", metavar="LABEL"
    )
    session_label: tuple[str, ...] = option(
        (), "sessions, with or without 'ses-' (default: all)", metavar="LABEL"
    )
    task_id: tuple[str, ...] = option((), "tasks (default: all that have events)", metavar="TASK")
    space: str | None = option(
        None,
        "space of the preprocessed data, such as T1w, MNI152NLin2009cAsym:res-2 or func, or for "
        "surfaces fsLR, fsaverage5 or fsnative",
        metavar="SPACE",
    )
    mesh: tuple[str, ...] = option(
        (),
        "GIFTI midthickness of each hemisphere, for surface data whose subject has none "
        "(default: the standard mesh of fsLR 32k or fsaverage5)",
        metavar="FILE",
    )
    bids_filter_file: str | None = option(
        None, 'JSON with a pybids query under "bold", as for fMRIPrep', metavar="FILE"
    )
    derivatives: str | None = option(
        None,
        "preprocessed data (default: the one folder under BIDS_DIR/derivatives that has some, "
        "or else the dataset's own BOLD, which 'none' asks for)",
        metavar="PATH",
    )
    extra_confounds: tuple[str, ...] = option(
        (),
        "folders with confounds of your own, such as physiological regressors: for each run, a "
        "table named like sub-01_task-x_desc-physio_timeseries.tsv",
        metavar="PATH",
    )
    mask: str | None = option(
        None,
        "analyse only where this image is positive, as a small-volume correction, at either "
        "level; it must be in the space of the data, but may have another grid",
        metavar="FILE",
    )
    pool_sessions: bool = option(False, "pool a task's runs over sessions")
    skip_bids_validation: bool = option(False, "do not check BIDS_DIR's dataset_description.json")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, key in (
            ("participant_label", "sub"),
            ("session_label", "ses"),
            ("task_id", "task"),
        ):
            labels = (label.removeprefix(f"{key}-") for label in getattr(self, name))
            object.__setattr__(self, name, tuple(dict.fromkeys(labels)))

    @property
    def mask_file(self) -> Path | None:
        """The file that ``mask`` names."""
        return None if self.mask is None else Path(self.mask).absolute()

    @property
    def derivatives_folder(self) -> Path | None:
        """The folder that ``derivatives`` names, which may be in fMRIPrep's form NAME=PATH."""
        if self.derivatives in (None, "none"):
            return None
        name, equals, path = str(self.derivatives).partition("=")
        return Path(path if equals and name.isalnum() else str(self.derivatives)).resolve()


@dataclass(frozen=True, kw_only=True)
class VolumeTime(Settings):
    """When a volume was taken, where its sidecar does not say."""

    slice_time_ref: float = option(
        MID_VOLUME,
        "when a volume without slice-timing correction was taken, as a share of its acquisition: "
        "0.5 is its middle, and 0 its start; a StartTime in the sidecar comes first",
        at_least=0,
        at_most=1,
        metavar="SHARE",
    )


@dataclass(frozen=True, kw_only=True)
class Targets(Settings):
    """What to map."""

    contrast: tuple[str, ...] = option(
        (),
        "a contrast of conditions, such as places=house+scene-face-body, or an F contrast such as "
        "'any=house;face'; repeatable (default: each condition against rest)",
        metavar="NAME=EXPR",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        remedy = "Split them over several output folders."
        limits.within_limit("contrast", len(self.contrast), limits.CONTRASTS, "values", remedy)
        for text in self.contrast:
            parse_contrast(text)


@dataclass(frozen=True, kw_only=True)
class ModelFile(Settings):
    """A BIDS Stats Model, and how much of it to run."""

    model: str | None = option(
        None, "a BIDS Stats Model, in place of --contrast and --confounds", metavar="FILE"
    )
    model_nodes: tuple[str, ...] = option(
        (), "run only these nodes of the model, and those that feed them", metavar="NAME"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model_nodes and self.model is None:
            raise InputError("model_nodes needs --model.")


@dataclass(frozen=True, kw_only=True)
class ForeignMaps(Settings):
    """First-level results that another tool made."""

    maps: str | None = option(
        None,
        "another tool's first-level maps, in place of saved results: a FitLins or nilearn output "
        "folder, or a table with the columns participant_id, contrast and estimate, and optionally "
        "variance and session",
        metavar="PATH",
    )


@dataclass(frozen=True, kw_only=True)
class GroupName(Settings):
    """What lets a group analysis stand beside others."""

    group_name: str | None = option(
        None,
        "a name for this group analysis, which adds design-NAME to its files so that other "
        "analyses do not replace them (default: none, and it replaces the last unnamed one)",
        metavar="NAME",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.group_name is not None and not re.fullmatch("[A-Za-z0-9]+", self.group_name):
            raise InputError(f"group_name must be letters and digits, not {self.group_name!r}.")


@dataclass(frozen=True, kw_only=True)
class ClusterNames(Settings):
    """What names the clusters."""

    labels: str | None = option(
        None,
        "an atlas that names the clusters and their peaks, at either level: a label image in the "
        "space of the data, on any grid, with names in a .tsv beside it or in the file itself",
        metavar="FILE",
    )


@dataclass(frozen=True, kw_only=True)
class Smoothing(Settings):
    """What is done to the images as they are read."""

    smoothing: float | None = option(
        None,
        "smooth the images with a Gaussian of this FWHM in millimetres; the models need no "
        "smoothing, and with --null-maps 0 it causes false positives",
        at_least=0,
        at_most=limits.SMOOTHING,
        metavar="FWHM",
    )


@dataclass(frozen=True, kw_only=True)
class Execution(Settings):
    """How to run. Only the seed changes results."""

    random_seed: int = option(
        DEFAULT_SEED, "seed of all random streams", at_most=2**256, metavar="N"
    )
    nprocs: int | None = option(
        None,
        "cores to use (default: those that the cgroup or Slurm allows)",
        at_least=1,
        at_most=limits.CORES,
        metavar="N",
    )
    omp_nthreads: int | None = option(
        None,
        "threads for each subject (default: the cores, shared out)",
        at_least=1,
        at_most=limits.CORES,
        metavar="N",
    )
    mem: str | None = option(
        None,
        "memory to plan for, in megabytes or with a suffix, such as 8G (default: what the cgroup "
        "or Slurm allows)",
        metavar="SIZE",
    )
    work_dir: str | None = option(
        None,
        "where to keep intermediate files (default: OUTPUT_DIR/.work, emptied on success)",
        metavar="PATH",
    )
    use_plugin: str | None = option(
        None,
        "a nipype plugin's name, or a YAML file with 'plugin' and 'plugin_args'",
        metavar="PLUGIN",
    )
    reports_only: bool = option(False, "rebuild the reports from saved results")
    dry_run: bool = option(
        False, "print the runs, designs and contrasts and every problem found; write nothing"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.megabytes()
        if self.reports_only and self.dry_run:
            raise InputError("Give either reports_only or dry_run, not both.")

    def megabytes(self) -> float | None:
        """``mem`` as a number."""
        if self.mem is None:
            return None
        match = re.fullmatch(r"(\d+\.?\d*) ?([KMGT])?B?", self.mem.upper())
        if not match or not float(match[1]):
            raise InputError(f"mem must be a size such as 8000 or 8G, not {self.mem!r}.")
        if (size := float(match[1]) * _MEGABYTES[match[2] or "M"]) > limits.MEGABYTES:
            raise InputError(f"mem must be at most {limits.MEGABYTES:,} MB, not {self.mem}.")
        return size
