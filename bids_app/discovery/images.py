"""Choosing a subject's BOLD images: by the user's selection, then one version of each run."""

import re
from collections.abc import Mapping

from bids_app.discovery.choice import ImageChoice
from bids_app.discovery.index import Entry, SubjectIndex, comparable, files_in
from bids_app.options.general import DataSelection
from bvs_core.errors import InputError, MissingDataError, listing
from bvs_fmri.files.companions import first_files
from bvs_fmri.files.names import is_bids_name, stem_of

NIFTI = (".nii", ".nii.gz")
SURFACES = (".func.gii", ".dtseries.nii")
_FORMATS = (NIFTI, (".dtseries.nii",), (".func.gii",))
"""Volumes, CIFTI and GIFTI, in the order of preference."""

SPACE_ENTITIES = ("space", "cohort", "res", "den")
ACQUISITION_ENTITIES = ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run")
"""What tells runs apart. Images that differ in other entities alone are versions of one run."""

PREFERRED_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
_PREFERRED_SURFACES = ("fsLR", "fsaverage5", "fsaverage6", "fsaverage")
_NATIVE = "func"


def selected_images(
    index: SubjectIndex, selection: DataSelection, choice: ImageChoice, preprocessed: bool
) -> list[Entry]:
    """The magnitude BOLD images that the selection and the choice allow."""
    images = [e for e in index.entries if _is_bold(e) and e.path.name.startswith("sub-")]
    images = [entry for entry in images if entry.entities.get("part", "mag") == "mag"]
    if choice.names is not None:
        images = [entry for entry in images if entry.path.name in choice.names]
        if not images or len(images) < len(choice.names):
            raise MissingDataError(
                f"{index.folder} lacks some of the images that its saved results were made from: "
                f"{listing(choice.names)}. Restore them, or run the participant level again."
            )
        return images
    if not choice.descriptions:
        usual = "preproc" if preprocessed else None
        # fMRIPrep gives its surface data no desc.
        images = [
            entry
            for entry in images
            if entry.entities.get("desc", usual if entry.extension in SURFACES else None) == usual
        ]
    if not images:
        raise _why_none(index, preprocessed)
    for key, noun, labels in (
        ("ses", "session", selection.session_label),
        ("task", "task", selection.task_id),
    ):
        present = sorted({entry.entities[key] for entry in images if key in entry.entities})
        images = [entry for entry in images if not labels or entry.entities.get(key) in labels]
        if not images:
            raise InputError(
                f"{index.folder} has no BOLD run of {noun} {listing(labels)}. "
                f"Its {noun}s are: {listing(present)}."
            )
    images = [e for e in images if all(e.entities.get(k) == v for k, v in choice.like.items())]
    return choice.filtered(images, index.folder) if images else []


def misnamed_images(index: SubjectIndex) -> list[str]:
    """Warnings for images that are ignored for their names, unless they are renamed copies."""
    known = [stem_of(entry.entities).split("_") for entry in index.entries if _is_bold(entry)]
    return [
        f"{entry.path.name} is left out, since it is no BIDS name for a run in "
        f"{entry.path.parent.relative_to(index.folder.parent)}. Rename or move it to use it."
        for entry in index.misnamed
        if _is_bold(entry)
        and not any(set(pairs) <= set(re.split(r"[^\w+-]|_", entry.path.name)) for pairs in known)
    ]


def one_version_each(images: list[Entry], space: str | None) -> list[Entry]:
    """Of images that are to be pooled, those in one space and with one version for each run.

    A pair of hemispheres is one version, for which the left one stands.
    """
    choice, extensions = _choose_space(images, space)
    firsts = set(first_files(entry.path for entry in images))
    versions: dict[tuple[str | None, ...], list[Entry]] = {}
    for entry in images:
        entities = comparable({"run": "1", **entry.entities})
        versions.setdefault(tuple(map(entities.get, ACQUISITION_ENTITIES)), []).append(entry)

    chosen = []
    for entries in versions.values():
        in_space = [e for e in entries if space_of(e.entities) == choice and e.path in firsts]
        in_space = [entry for entry in in_space if entry.extension in extensions]
        if not in_space:
            raise InputError(
                f"{entries[0].path} has no version in the space {choice}, unlike the other runs. "
                "Preprocess it again, choose another --space, or leave it out with a filter file."
            )
        # A later fMRIPrep may have written its files beside those of 20.0, which have no suffix.
        in_space = [entry for entry in in_space if "_bold." in entry.path.name] or in_space
        combined = [entry for entry in in_space if "echo" not in entry.entities] or in_space
        if len(combined) > 1:
            raise InputError(
                f"{listing(entry.path for entry in combined)} are echoes or copies of one run, or "
                "versions of its processing. Use data with the echoes combined, or choose one "
                "with --bids-filter-file."
            )
        chosen += combined
    if len({processing_of(entry.entities) for entry in chosen}) > 1:
        raise InputError(
            f"{listing(entry.path for entry in chosen)} were not processed alike, as their names "
            "show, so they are not pooled. Choose one kind with --bids-filter-file."
        )
    return chosen


def processing_of(entities: Mapping[str, str]) -> str:
    """What an image's name says of its processing, such as ``proc-meica_desc-preproc``."""
    others = (*ACQUISITION_ENTITIES, *SPACE_ENTITIES, "echo", "part", "hemi")
    return stem_of(dict(sorted(comparable(entities, others).items())))


def space_terms(space: str) -> set[str]:
    """The parts of a ``--space`` value, such as ``{"MNIInfant", "res-2"}``."""
    name, *parts = space.removeprefix("space-").split(":")
    variants = comparable(dict(part.partition("-")[::2] for part in parts))
    return {name, *map("-".join, variants.items())}


def space_of(entities: Mapping[str, str]) -> str:
    """As fMRIPrep spells it, such as ``MNIInfant:cohort-2:res-1``."""
    entities = comparable(entities)
    variants = [f"{key}-{entities[key]}" for key in SPACE_ENTITIES[1:] if key in entities]
    return ":".join([entities.get("space", _NATIVE), *variants])


def _is_bold(entry: Entry) -> bool:
    return entry.is_functional and entry.suffix == "bold" and entry.extension in NIFTI + SURFACES


def _choose_space(images: list[Entry], wanted: str | None) -> tuple[str, tuple[str, ...]]:
    """The space, and the extensions of the first format that has a space that fits."""
    present = sorted({space_of(entry.entities) for entry in images})
    for extensions in _FORMATS:
        spaces = sorted({space_of(e.entities) for e in images if e.extension in extensions})
        if fitting := _fitting(spaces, wanted):
            break
    if len(fitting) != 1:
        problem = "fits several" if fitting else "fits none"
        subject = f"--space {wanted} {problem} of the" if wanted else "There are several"
        folder, name = images[0].path.parent, (wanted or "").partition(":")[0]
        unread = [
            path.name
            for path in files_in(folder)
            if name and name in path.name and path.name.endswith((*NIFTI, *SURFACES))
            if not is_bids_name(path)
        ]
        raise InputError(
            f"{subject} spaces in {folder}. Choose one with --space: {listing(present)}."
            + (f" To use {listing(unread)}, rename them as BIDS does." if unread else "")
        )
    return fitting[0], extensions


def _fitting(spaces: list[str], wanted: str | None) -> list[str]:
    if wanted:
        terms = space_terms(wanted)
        fitting = [space for space in spaces if terms <= set(space.split(":"))]
        return [space for space in fitting if terms == set(space.split(":"))] or fitting
    names = [space.partition(":")[0] for space in spaces]
    best = [name for name in (*PREFERRED_SPACES, *_PREFERRED_SURFACES) if name in names][:1]
    best = best or [n for n in names if n not in ("T1w", "fsnative", _NATIVE)] or ["T1w"]
    return [s for s, name in zip(spaces, names, strict=True) if name in best] or spaces


def _why_none(index: SubjectIndex, preprocessed: bool) -> InputError:
    functional = [entry for entry in (*index.entries, *index.misnamed) if entry.is_functional]
    if others := sorted({e.entities.get("desc", "") for e in index.entries if _is_bold(e)} - {""}):
        return InputError(
            f"{index.folder} has BOLD images with the desc {listing(others)}, and none "
            f"{'with preproc' if preprocessed else 'without one'}. Give a --bids-filter-file "
            f'that holds {{"bold": {{"desc": "{others[0]}"}}}}.'
        )
    if preprocessed and any(entry.suffix == "boldref" for entry in functional):
        return InputError(
            f"{index.folder} has reference images but no preprocessed BOLD, as at fMRIPrep's "
            "minimal and resampling levels. Run fMRIPrep with --level full."
        )
    pattern = "func/*_desc-preproc_bold.nii[.gz]" if preprocessed else "func/*_bold.nii[.gz]"
    return MissingDataError(
        f"{index.folder} has no {pattern}. Its functional files are: "
        f"{listing(entry.path.name for entry in functional)}. Point --derivatives at "
        "preprocessed data with such names, as fMRIPrep writes since version 1.2, or leave this "
        "subject out."
    )
