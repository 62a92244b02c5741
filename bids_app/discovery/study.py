"""The input datasets and their subjects. Nothing here looks at every subject's files."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_app.options.general import DataSelection
from bvs_core.errors import InputError, listing
from bvs_interfaces.files.text import read_json
from bvs_interfaces.stage.progress import LOGGER

_PREPROCESSED = ("*_desc-preproc_bold.nii*",)
# fMRIPrep output that cannot be used. Falling back on raw data would hide that.
_UNUSABLE = ("*_boldref.nii*", "*_bold.func.gii", "*_bold.dtseries.nii")


@dataclass(frozen=True)
class Study:
    """The raw dataset, and the preprocessed one if there is any."""

    raw: Path
    preprocessed: Path | None

    @property
    def bold_root(self) -> Path:
        """The dataset whose images are analysed."""
        return self.preprocessed or self.raw

    @property
    def links(self) -> dict[str, str]:
        """Each dataset's folder, under its name in BIDS URIs."""
        roots = {"preprocessed": self.preprocessed, "raw": self.raw}
        return {name: str(root) for name, root in roots.items() if root}

    def events_files(self) -> Iterator[Path]:
        """The events of every subject. Only a design that lacks a condition needs them."""
        for pattern in ("task-*", "sub-*/sub-*", "sub-*/func/sub-*", "sub-*/ses-*/func/sub-*"):
            yield from self.raw.glob(f"{pattern}_events.tsv")

    def uri(self, path: Path) -> str:
        """A file's BIDS URI, or its address if it is in neither dataset."""
        for name, root in self.links.items():
            if path.is_relative_to(root):
                return f"bids:{name}:{path.relative_to(root).as_posix()}"
        return path.absolute().as_uri()


def locate_study(bids_dir: Path, selection: DataSelection) -> Study:
    """Check the raw dataset, and find the preprocessed one."""
    require_folder(bids_dir, "BIDS_DIR")
    if not selection.skip_bids_validation:
        _check_description(bids_dir)
    if selection.derivatives:
        name, equals, path = selection.derivatives.partition("=")
        named = equals and name.isalnum()  # fMRIPrep also takes NAME=PATH.
        folder = Path(path if named else selection.derivatives).resolve()
        return Study(bids_dir, require_folder(folder, "--derivatives"))
    return Study(bids_dir, _default_derivatives(bids_dir, selection.participant_label))


def require_folder(folder: Path, role: str) -> Path:
    """Refuse a folder that does not exist, listing those beside it."""
    if not folder.is_dir():
        parent = next(parent for parent in folder.parents if parent.is_dir())
        there = sorted(path.name for path in parent.glob("[!.]*") if path.is_dir())
        raise InputError(
            f"{role} {folder} is not a folder. The folders in {parent} are: {listing(there)}."
        )
    return folder


def subjects_in(root: Path) -> list[str]:
    """The labels of a dataset's subject folders."""
    with os.scandir(root) as entries:
        return sorted(e.name[4:] for e in entries if e.name.startswith("sub-") and e.is_dir())


def select_subjects(root: Path, labels: Sequence[str]) -> list[str]:
    """The subjects that were asked for, or all."""
    present = subjects_in(root)
    if not present:
        raise InputError(f"{root} has no sub-<label> folder. Check the path.")
    if missing := [label for label in labels if label not in present]:
        raise InputError(
            f"{root} has no subject {listing(missing)}. Its subjects are: {listing(present)}."
        )
    return list(labels) or present


def _check_description(bids_dir: Path) -> None:
    path = bids_dir / "dataset_description.json"
    remedy = "Give the top folder of a BIDS dataset, or use --skip-bids-validation."
    if not (path.exists() or path.is_symlink()):
        there = listing(sorted(entry.name for entry in bids_dir.iterdir()))
        raise InputError(f"{bids_dir} has no {path.name}; it holds: {there}. {remedy}")
    description = read_json(path)
    if missing := [key for key in ("Name", "BIDSVersion") if key not in description]:
        LOGGER.warning("%s lacks %s, which BIDS requires.", path, listing(missing))


def _default_derivatives(bids_dir: Path, labels: Sequence[str]) -> Path | None:
    top = bids_dir / "derivatives"
    named = sorted(path for path in top.glob("[!.]*") if not path.name.startswith("sub-"))
    folders = [f for f in (top, *named, *(folder / "fmriprep" for folder in named)) if f.is_dir()]
    for patterns in (_PREPROCESSED, _UNUSABLE):
        found = [folder for folder in folders if _holds(folder, labels, patterns)]
        if len(found) > 1:
            raise InputError(
                f"Several folders have preprocessed BOLD: {listing(found)}. "
                "Choose one with --derivatives."
            )
        if found:
            return found[0]
    return None


def _holds(root: Path, first_labels: Sequence[str], patterns: Iterable[str]) -> bool:
    return any(
        any((root / f"sub-{label}").glob(f"{folder}/{pattern}"))
        for label in (*first_labels, *subjects_in(root))
        for pattern in patterns
        for folder in ("func", "ses-*/func")
    )
