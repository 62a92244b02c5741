"""The input datasets and their subjects. Nothing here reads every subject's files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_app.discovery.index import files_in, functional_folders, labelled_folders
from bids_app.discovery.preprocessed import default_derivatives
from bids_app.options.general import DataSelection
from bvs_core.errors import InputError, listing
from bvs_fmri.derivatives.dataset import generated_by
from bvs_fmri.files.names import is_bids_name, is_label
from bvs_fmri.files.text import read_json
from bvs_fmri.progress import LOGGER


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

    def pipeline(self) -> str:
        """The name of what made the images. It is empty where it is not given."""
        names = [str(step["Name"]) for step in generated_by(self.bold_root)] or [""]
        return next((name for name in names if name.lower() == "fmriprep"), names[0])

    def events_files(self) -> Iterator[Path]:
        """The events of every subject. Only a design that lacks a condition needs them."""
        folders = []
        for root in dict.fromkeys([self.raw, self.bold_root]):
            folders.append(root)
            for subject in subjects_in(root):
                for func in functional_folders(root / f"sub-{subject}"):
                    folders += [func.parent, func]
        for folder in folders:
            yield from filter(is_bids_name, sorted(folder.glob("*_events.tsv")))

    def uri(self, path: Path) -> str:
        """A file's BIDS URI, or its address if it is in neither dataset."""
        for name, root in self.links.items():
            if path.is_relative_to(root):
                return f"bids:{name}:{path.relative_to(root).as_posix()}"
        return path.absolute().as_uri()


def locate_study(
    bids_dir: Path, selection: DataSelection, descriptions: Sequence[Any] = ()
) -> Study:
    """Check the raw dataset, and find the preprocessed one that has images of some ``desc``."""
    require_folder(bids_dir, "BIDS_DIR")
    if not selection.skip_bids_validation:
        _check_description(bids_dir)
    if selection.derivatives is None:
        found = default_derivatives(bids_dir, selection.participant_label, descriptions)
        return Study(bids_dir, found)
    folder = selection.derivatives_folder
    return Study(bids_dir, folder and require_folder(folder, "--derivatives"))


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
    """The labels of a dataset's subjects. A renamed copy of a subject's folder is none."""
    labels = labelled_folders(root, "sub")
    return [label for label in labels if _named_for(root / f"sub-{label}") is not False]


def misnamed_subjects(root: Path) -> list[str]:
    """Warnings for folders that hold a subject under a label that BIDS does not allow."""
    folders = sorted(path for path in root.glob("sub-*") if not is_label(path.name[4:]))
    return [
        f"The folder {folder.name} is left out. Give it a label of letters and digits."
        for folder in folders
        if _named_for(folder)
    ]


def select_subjects(root: Path, labels: Sequence[str]) -> list[str]:
    """The subjects that were asked for, or all."""
    present = labelled_folders(root, "sub") if labels else subjects_in(root)
    if not present:
        raise InputError(f"{root} has no sub-<label> folder. Check the path.")
    if missing := [label for label in labels if label not in present]:
        raise InputError(
            f"{root} has no subject {listing(missing)}. Its subjects are: {listing(present)}."
        )
    return list(labels) or present


def _named_for(folder: Path) -> bool | None:
    """Whether functional files bear their subject folder's name. None if there are none."""
    names = [path.name for func in functional_folders(folder) for path in files_in(func)]
    names = [name for name in names if name.startswith("sub-")]
    return any(name.startswith(f"{folder.name}_") for name in names) if names else None


def _check_description(bids_dir: Path) -> None:
    path = bids_dir / "dataset_description.json"
    remedy = "Give the top folder of a BIDS dataset, or use --skip-bids-validation."
    if not (path.exists() or path.is_symlink()):
        there = listing(sorted(entry.name for entry in bids_dir.iterdir()))
        raise InputError(f"{bids_dir} has no {path.name}; it holds: {there}. {remedy}")
    description = read_json(path)
    if missing := [key for key in ("Name", "BIDSVersion") if key not in description]:
        LOGGER.warning("%s lacks %s, which BIDS requires.", path, listing(missing))
