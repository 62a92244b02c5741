"""What a group's record keeps of its inputs, and which group results no longer match them."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from bvs_core.errors import InputError, collecting, listing
from bvs_fmri.derivatives.records import Record, read_records
from bvs_fmri.files.digests import digest, has_changed
from bvs_fmri.files.names import path_of_uri
from bvs_fmri.files.table import read_table


def cell_marks(participants_file: Path, named_in: str | None = None) -> set[str]:
    """A mark for each cell, or for those whose columns a text names. New columns change none."""
    with collecting([]):
        table = read_table(participants_file, ["participant_id"])
        columns = [name for name in table.columns if named_in is None or name in named_in]
        cells = (
            (n, zip(table.text("participant_id"), table.text(n), strict=True)) for n in columns
        )
        return {digest(name, pair)[:8] for name, pairs in cells for pair in pairs}


def outdated_warnings(
    groups: Iterable[Record], output_dir: Path, only: Collection[str] | None = None
) -> list[str]:
    """A warning for each result whose inputs have changed, or ``only`` some subjects' results."""
    records_of, warnings = cache(partial(read_records, output_dir)), []
    for group in groups:
        changed = []
        for uri in group.sources(output_dir):
            folder = uri.removeprefix("bids::").partition("/records/")[0]
            # What cannot be read cannot be compared.
            with suppress(InputError, OSError):
                if uri.startswith("bids::sub-") and (only is None or folder in only):
                    used = [r for r in records_of(folder) if r.uri == uri]
                    if not used or group.is_older_than(used[0]):
                        changed.append(folder)
                elif only is None and uri.startswith("file:") and uri in group.inputs:
                    path, then = path_of_uri(uri), group.inputs[uri]
                    if (
                        not cell_marks(path).issuperset(then.split())
                        if path.name == "participants.tsv"
                        else has_changed(path, then, output_dir)
                    ):
                        changed.append(path.name)
        if changed:
            warnings.append(
                f"The group results {group.stem} are out of date: they were made before "
                f"{listing(dict.fromkeys(changed))} changed. Run that analysis again."
            )
    return warnings
