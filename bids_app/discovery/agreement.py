"""What both the raw and the preprocessed dataset say of a run."""

from contextlib import suppress
from math import isclose
from pathlib import Path

from bids_app.discovery.images import NIFTI
from bids_app.discovery.index import Entry, SubjectIndex
from bvs_core.errors import InputError, InputWarning
from bvs_fmri.design.events import is_placeholder
from bvs_fmri.design.specification import RunFiles
from bvs_fmri.files.table import read_table
from bvs_fmri.space import open_run

_NAMING_A_RUN = ("task", "acq", "ce", "rec", "dir")


def events_of(image: Entry, data: SubjectIndex, raw: SubjectIndex) -> Path | None:
    """The raw events, unless others lie beside an image that may have lost volumes."""
    own, original = (index.nearest(image.entities, ["events"], [".tsv"]) for index in (data, raw))
    if own is None or original is None or own == original or is_placeholder(own):
        return original or own
    if is_placeholder(original):
        return own
    if _rows(own) == _rows(original):
        return original
    earlier = _earlier_version(image, data, raw)
    is_whole = earlier is not None and earlier[1] == open_run(image.path).n_volumes
    used, other = (original, own) if is_whole else (own, original)
    InputWarning.issue(
        f"{image.path.name} has two events files that differ. {used} is used, and {other} is not. "
        "If that is the wrong way round, replace the first with the second."
    )
    return used


def compare_with_raw(run: RunFiles, image: Entry, data: SubjectIndex, raw: SubjectIndex) -> None:
    """Warn where preprocessing has changed the clock that the events were written for."""
    step = run.repetition_time
    # Raw files that cannot be read, or have not been fetched, are not needed.
    with suppress(InputError, TypeError, ValueError, KeyError):
        stated = float(raw.metadata(image.entities, ["echo"])["RepetitionTime"])
        if not any(isclose(stated, same, rel_tol=1e-3) for same in (step, 1000 * step)):
            InputWarning.issue(
                f"{image.path.name} has a RepetitionTime of {step:g} s, which is used, and its raw "
                f"sidecar has {stated:g} s. Unless it was resampled in time, correct the wrong one."
            )
    if not (earlier := _earlier_version(image, data, raw)):
        return
    (path, before), after = earlier, open_run(image.path).n_volumes
    has_own_events = data is not raw and run.events in (entry.path for entry in data.entries)
    starts_later = 0 < before - after <= run.start_time / step + 0.01
    if before != after and not has_own_events and not starts_later:
        InputWarning.issue(
            f"{image.path.name} has {after} volumes and {path.name} has {before}. The onsets are "
            "taken to count from the first volume that is left. If they do not, put its time in "
            "the sidecar as StartTime. Volumes cut from the end do no harm, but if any were cut "
            "from the middle, the results are wrong: give the whole run."
        )


def _earlier_version(
    image: Entry, data: SubjectIndex, raw: SubjectIndex
) -> tuple[Path, int] | None:
    """The raw image, or else the one that was denoised, and its number of volumes."""
    acquired = raw.applicable(image.entities, ["bold"], NIFTI, ["echo", "part"])
    preprocessed = data.applicable(
        {**image.entities, "desc": "preproc"}, ["bold"], [image.extension]
    )
    for entry in (*reversed(acquired), *preprocessed):
        same_run = all(image.entities.get(key) == entry.entities.get(key) for key in _NAMING_A_RUN)
        if same_run and entry.path != image.path:
            with suppress(InputError):
                return entry.path, open_run(entry.path).n_volumes
    return None


def _rows(events: Path) -> list[dict[str, str]]:
    """Without what a copy may change: the encoding, the columns' order and trailing zeros."""
    table = read_table(events)
    rows = ([c.rstrip("0").rstrip(".") if "." in c else c for c in row] for row in table.rows)
    return [dict(zip(table.columns, row, strict=False)) for row in rows]
