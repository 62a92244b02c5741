"""Choosing a subject's BOLD images: by the user's selection, then one version of each run."""

from bids_app.discovery.index import Entry, SubjectIndex, comparable
from bids_app.options.general import DataSelection
from bvs_core.errors import InputError, MissingDataError, listing
from bvs_interfaces.files.text import read_json

NIFTI = (".nii", ".nii.gz")
SPACE_ENTITIES = ("space", "cohort", "res")
PREFERRED_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
_NATIVE = "func"


def selected_images(
    index: SubjectIndex, selection: DataSelection, preprocessed: bool
) -> list[Entry]:
    """The volumetric magnitude BOLD images that the selection allows."""
    images = [
        entry
        for entry in index.entries
        if entry.suffix == "bold"
        and entry.extension in NIFTI
        and entry.path.parent.name == "func"
        and entry.entities.get("desc") == ("preproc" if preprocessed else None)
        and entry.entities.get("part", "mag") == "mag"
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
    return _filtered(images, index, selection.bids_filter_file)


def one_version_each(images: list[Entry], space: str | None) -> list[Entry]:
    """Of images that are to be pooled, those in one space and with one echo for each run."""
    choice = _choose_space(images, space)
    versions: dict[str, list[Entry]] = {}
    for entry in images:
        run = comparable(entry.entities, (*SPACE_ENTITIES, "echo", "part"))
        versions.setdefault(str(sorted(run.items())), []).append(entry)

    chosen = []
    for entries in versions.values():
        in_space = [entry for entry in entries if _space_of(entry) == choice]
        if not in_space:
            raise InputError(
                f"{entries[0].path} has no version in the space {choice}, unlike the other runs. "
                "Preprocess it again, choose another --space, or leave it out with a filter file."
            )
        combined = [entry for entry in in_space if "echo" not in entry.entities] or in_space
        if len(combined) > 1:
            raise InputError(
                f"{listing(entry.path for entry in combined)} are echoes or copies of one run. "
                "Use data with the echoes combined, or choose one with --bids-filter-file."
            )
        chosen += combined
    return sorted(chosen, key=_acquisition_order)


def space_terms(space: str) -> set[str]:
    """The parts of a ``--space`` value, such as ``{"MNIInfant", "res-2"}``."""
    name, *parts = space.removeprefix("space-").split(":")
    variants = comparable(dict(part.partition("-")[::2] for part in parts))
    return {name, *map("-".join, variants.items())}


def _acquisition_order(entry: Entry) -> tuple[int, str, int, str]:
    session, run = entry.entities.get("ses", ""), entry.entities.get("run", "")
    number = int(run) if run.isdecimal() else 0
    return int(session) if session.isdecimal() else 0, session, number, entry.path.name


def _filtered(images: list[Entry], index: SubjectIndex, filter_file: str | None) -> list[Entry]:
    if filter_file is None:
        return images
    query = read_json(filter_file).get("bold")
    if not isinstance(query, dict):
        raise InputError(f'{filter_file} needs a query such as {{"bold": {{"run": [1, 2]}}}}.')
    allowed = index.matching(query, filter_file)
    if allowed.isdisjoint(entry.path for entry in images):
        raise InputError(
            f"{filter_file} selects no BOLD run in {index.folder}. "
            f"Its runs are: {listing(entry.path.name for entry in images)}."
        )
    return [entry for entry in images if entry.path in allowed]


def _space_of(entry: Entry) -> str:
    """As fMRIPrep spells it, such as ``MNIInfant:cohort-2:res-1``."""
    entities = comparable(entry.entities)
    variants = [f"{key}-{entities[key]}" for key in SPACE_ENTITIES[1:] if key in entities]
    return ":".join([entities.get("space", _NATIVE), *variants])


def _choose_space(images: list[Entry], wanted: str | None) -> str:
    present = sorted(set(map(_space_of, images)))
    if wanted:
        terms = space_terms(wanted)
        fitting = [space for space in present if terms <= set(space.split(":"))]
        fitting = [space for space in fitting if terms == set(space.split(":"))] or fitting
    else:
        names = [space.partition(":")[0] for space in present]
        best = [name for name in PREFERRED_SPACES if name in names][:1]
        best = best or [n for n in names if n not in ("T1w", _NATIVE)] or ["T1w"]
        fitting = [s for s, name in zip(present, names, strict=True) if name in best] or present
    if len(fitting) != 1:
        problem = "fits several" if fitting else "fits none"
        subject = f"--space {wanted} {problem} of the" if wanted else "There are several"
        raise InputError(
            f"{subject} spaces in {images[0].path.parent}. Choose one with --space: "
            f"{listing(present)}."
        )
    return fitting[0]


def _why_none(index: SubjectIndex, preprocessed: bool) -> InputError:
    functional = [entry for entry in index.entries if entry.path.parent.name == "func"]
    if any(entry.extension in (".func.gii", ".dtseries.nii") for entry in functional):
        return InputError(
            f"{index.folder} has only surface BOLD data, and bvs-fmri needs volumes. Run fMRIPrep "
            "with a volumetric space in --output-spaces, such as MNI152NLin2009cAsym."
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
        "preprocessed data, or leave this subject out."
    )
