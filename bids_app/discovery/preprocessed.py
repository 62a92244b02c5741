"""Finding the preprocessed dataset. Raw images are analysed only where there is surely none."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from bids_app.discovery.images import SURFACES
from bids_app.discovery.index import Entry, files_in, functional_folders, labelled_folders
from bvs_core.errors import InputError, MissingDataError, listing
from bvs_fmri.derivatives.dataset import is_ours
from bvs_fmri.files.names import is_bids_name
from bvs_fmri.space import is_image, open_run

_DEEPEST = 7
_NOT_FUNCTIONAL = ("anat", "dwi", "fmap", "perf", "pet", "figures", "mri", "surf", "label")
# These occur in the names that SPM, FSL, AFNI and early fMRIPrep give to preprocessed runs.
_LIKE_A_RUN = re.compile(r"bold|task-|func|preproc|volreg|errts", re.IGNORECASE)


def default_derivatives(
    bids_dir: Path, labels: Sequence[str], descriptions: Sequence[Any]
) -> Path | None:
    """The one folder that has preprocessed BOLD. ``labels`` are the subjects to look at first."""
    top = bids_dir / "derivatives"
    named = sorted(path for path in top.glob("[!.]*") if not path.name.startswith("sub-"))
    folders = [top, *named, *(folder / "fmriprep" for folder in named)]
    folders = [folder for folder in folders if folder.is_dir() and not is_ours(folder)]

    def is_chosen(entry: Entry) -> bool:
        return _is_volumes(entry) and entry.entities.get("desc") in (descriptions or ["preproc"])

    for candidates, is_wanted in (
        (folders, is_chosen),
        ([bids_dir], lambda entry: is_chosen(entry) and "desc" in entry.entities),
        (folders, _is_surface),
        ([bids_dir], _is_surface),
        # Such a folder cannot be analysed as it is, and each subject's check says why.
        (folders, _is_other_output),
    ):
        found = [folder for folder in candidates if _holds(folder, labels, is_wanted)]
        if len(found) > 1:
            raise InputError(
                f"Several folders have preprocessed BOLD: {listing(found)}. "
                "Choose one with --derivatives."
            )
        if found:
            return found[0]
    for path in _possible_runs(top):
        raise InputError(
            f"{path} looks like preprocessed BOLD, under a name or in a place that bvs-fmri does "
            "not know. Name such files as fMRIPrep does since version 1.2, as in "
            "sub-01/func/sub-01_task-x_space-T1w_desc-preproc_bold.nii.gz, and give their folder "
            "with --derivatives. To analyse the raw images instead, give --derivatives none."
        )
    return None


def _is_volumes(entry: Entry) -> bool:
    return entry.suffix == "bold" and is_image(entry.path) and not _is_surface(entry)


def _is_surface(entry: Entry) -> bool:
    return entry.suffix == "bold" and entry.extension in SURFACES


def _is_other_output(entry: Entry) -> bool:
    """BOLD with another ``desc``, or the references of fMRIPrep's minimal level."""
    if entry.suffix == "boldref":
        return is_image(entry.path) and entry.entities.get("desc") != "mean"
    return _is_volumes(entry)


def _holds(root: Path, first_labels: Sequence[str], is_wanted: Callable[[Entry], bool]) -> bool:
    return any(
        path.name.startswith(f"sub-{label}_") and is_bids_name(path) and is_wanted(Entry.of(path))
        for label in (*first_labels, *labelled_folders(root, "sub"))
        for folder in functional_folders(root / f"sub-{label}")
        for path in files_in(folder)
    )


def _possible_runs(top: Path) -> Iterator[Path]:
    """Images anywhere below a folder that, by name and header, may be functional runs."""
    for place, folders, files in os.walk(top, followlinks=True):
        folders[:] = sorted(f for f in folders if f[0] != "." and f not in _NOT_FUNCTIONAL)
        if len(Path(place).relative_to(top).parts) >= _DEEPEST:
            folders.clear()
        if "dataset_description.json" in files and is_ours(Path(place)):
            folders[:] = [f for f in folders if not f.startswith(("sub-", "group", "logs"))]
        for name in sorted(files):
            if name[0] != "." and _LIKE_A_RUN.search(name) and _may_be_run(Path(place, name)):
                yield Path(place, name)


def _may_be_run(path: Path) -> bool:
    if "_statmap." in path.name or "_dwi" in path.name:
        return False
    if path.name.endswith((*SURFACES, ".BRIK", ".BRIK.gz")):
        return True
    if not is_image(path):
        return False
    if re.search(r"_bold_.*preproc\.", path.name):
        return True
    try:
        open_run(path)
    except InputError as error:
        return isinstance(error, MissingDataError) and "bold" in path.name
    return True
