"""Subjects' saved results: which there are, what they were made from, and whether they stand."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from bids_app.discovery.images import processing_of, space_terms
from bids_app.discovery.index import comparable, labelled_folders
from bids_app.discovery.study import Study
from bids_app.options.general import DataSelection
from bvs_core.errors import InputError, listing
from bvs_fmri.derivatives.dataset import existing_description
from bvs_fmri.derivatives.records import Record, read_records
from bvs_fmri.files.digests import has_changed
from bvs_fmri.files.names import parse_name, path_of_uri
from bvs_fmri.files.table import label_key, read_table
from bvs_fmri.files.text import require_content


def selected_records(
    output_dir: Path, subjects: Iterable[str], selection: DataSelection
) -> list[Record]:
    """The subjects' records that the selection allows, whether they are intact or not."""
    return [
        record
        for subject in subjects
        for record in read_records(output_dir, f"sub-{subject}")
        if is_selected(record.entities, selection)
    ]


def saved_images(record: Record, output_dir: Path) -> list[str]:
    """The URIs of the BOLD images that a result was made from."""
    bold = [uri for uri in record.sources(output_dir) if parse_name(uri)[1] == "bold"]
    return [uri for uri in bold if not uri.endswith(".json")]


def pooled_sessions(record: Record, output_dir: Path) -> bool:
    """Whether a result was made from the runs of several sessions."""
    return len({parse_name(uri)[0].get("ses") for uri in saved_images(record, output_dir)}) > 1


def saved_study(record: Record, bids_dir: Path, output_dir: Path) -> Study | None:
    """The datasets that a result was made from, if they can still be found."""
    if any(uri.startswith("bids:raw:") for uri in saved_images(record, output_dir)):
        return Study(bids_dir, None)
    if "derivatives" in record.selection:
        folder = Path(record.selection["derivatives"])
    else:
        links = existing_description(output_dir).get("DatasetLinks", {})
        if not {"raw", "preprocessed"} <= links.keys():
            return None
        raw, folder = path_of_uri(links["raw"]), path_of_uri(links["preprocessed"])
        folder = folder.relative_to(raw) if folder.is_relative_to(raw) else folder
    return Study(bids_dir, bids_dir / folder) if (bids_dir / folder).is_dir() else None


def doubts_about(records: Sequence[Record], bids_dir: Path, output_dir: Path) -> list[str]:
    """Warnings that name the subjects whose results may no longer be the ones that are meant."""
    by_subject = {record.entities["sub"]: record for record in records}
    step, remedy = records[0].step, "or leave them out with --participant-label."
    warnings = [
        f"Subjects {listing(absent)} are not in {place}, as if they had been withdrawn, but their "
        f"saved {step} results are used. Move their folders out of the results, {remedy}"
        for place, present in _rosters(records[0], bids_dir, output_dir).items()
        if present and (absent := [s for s in by_subject if label_key(s) not in present])
    ]
    if failed := [s for s, r in by_subject.items() if (output_dir / r.refit_note).exists()]:
        warnings.append(
            f"A later {step} fit of subjects {listing(failed)} failed or did not finish, so their "
            f"earlier results are used. See the files in logs, and run the participant level "
            f"again, {remedy}"
        )
    changed = {s: _changed_inputs(r, bids_dir, output_dir) for s, r in by_subject.items()}
    if stale := [subject for subject, names in changed.items() if names]:
        warnings.append(
            f"The inputs of subjects {listing(stale)} have changed since their {step} results were "
            f"made ({listing(changed[subject][0] for subject in stale)}). Run the participant "
            f"level again, {remedy}"
        )
    kinds: dict[str, list[str]] = {}
    for subject, record in by_subject.items():
        for uri in saved_images(record, output_dir)[:1]:
            kinds.setdefault(processing_of(parse_name(uri)[0]) or "raw", []).append(subject)
    if len(kinds) > 1:
        told = "; ".join(f"{kind} for {listing(subjects)}" for kind, subjects in kinds.items())
        warnings.append(
            f"The subjects' images were not processed alike: {told}. Fit all from the same kind."
        )
    return warnings


def _rosters(record: Record, bids_dir: Path, output_dir: Path) -> dict[str, set[str]]:
    """Who takes part, by each list that the dataset has."""
    rosters = {"the dataset's folders": set(labelled_folders(bids_dir, "sub"))}
    # A raw dataset whose events are all shared has no folders for its subjects.
    if not any(rosters.values()) and (study := saved_study(record, bids_dir, output_dir)):
        rosters = {"the preprocessed data": set(labelled_folders(study.bold_root, "sub"))}
    with suppress(InputError):
        table = read_table(bids_dir / "participants.tsv", ["participant_id"])
        labels = filter(None, table.text("participant_id"))
        rosters["participants.tsv"] = set(labels)
    return {place: set(map(label_key, labels)) for place, labels in rosters.items()}


def _changed_inputs(record: Record, bids_dir: Path, output_dir: Path) -> list[str]:
    """The names of inputs that differ from those of the fit. Absent ones cannot be compared."""
    study = saved_study(record, bids_dir, output_dir) or Study(bids_dir, None)
    changed = []
    for uri, digest in record.inputs.items():
        path = path_of_uri(uri)
        if uri.startswith("bids:"):
            _, dataset, inner = uri.split(":", 2)
            if dataset not in study.links:
                continue
            path = Path(study.links[dataset], inner)
        with suppress(InputError):
            if has_changed(require_content(path), digest, output_dir):
                changed.append(path.name)
    return changed


def is_selected(entities: Mapping[str, str], selection: DataSelection) -> bool:
    """Whether the task, space and session of a result are among those that were asked for."""
    own_space = {entities.get("space", "func"), *map("-".join, comparable(entities).items())}
    if selection.task_id and entities.get("task") not in selection.task_id:
        return False
    if selection.space and not space_terms(selection.space) <= own_space:
        return False
    if selection.pool_sessions:
        return "ses" not in entities
    return not selection.session_label or entities.get("ses") in selection.session_label
