"""Users' own confounds, such as physiological regressors, joined to runs by their names."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bids_app.discovery.images import ACQUISITION_ENTITIES
from bids_app.discovery.index import comparable
from bvs_core.errors import InputError
from bvs_fmri.design.specification import RunFiles
from bvs_fmri.files.names import is_bids_name, parse_name, stem_of

_SUFFIXES = ("timeseries", "regressors")


def with_extra_files(run: RunFiles, sources: Sequence[str]) -> RunFiles:
    """The run with its tables from each folder. A table of one run never applies to another."""
    name = _run_name(run.bold)
    found: list[Path] = []
    for source in (Path(source).absolute() for source in sources):
        if not source.is_dir():
            raise InputError(f"{source} is not a folder. Give the folder that holds the tables.")
        subject = source / f"sub-{name['sub']}"
        places = [source, subject, subject / "func", subject / f"ses-{name.get('ses')}" / "func"]
        own = [
            path
            for place in places
            for path in sorted(place.glob("sub-*.tsv"))
            if parse_name(path)[1] in _SUFFIXES
            and parse_name(path)[2] == ".tsv"
            and is_bids_name(path)
            and _run_name(path) == name
            and not (run.confounds and path.resolve() == run.confounds.resolve())
        ]
        if not own:
            written = {
                k: v for k, v in parse_name(run.bold)[0].items() if k in ACQUISITION_ENTITIES
            }
            raise InputError(
                f"{source} has no extra confounds for {run.bold.name}. Add a table with a header "
                f"and a row for each volume, such as {stem_of(written)}_desc-physio_timeseries.tsv."
            )
        found += own
    return replace(run, extra_confounds=tuple(dict.fromkeys(found)))


def _run_name(path: Path) -> dict[str, str]:
    entities = {"run": "1", **parse_name(path)[0]}
    return comparable({key: entities[key] for key in ACQUISITION_ENTITIES if key in entities})
