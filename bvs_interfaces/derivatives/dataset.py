"""The files at the top of the output dataset."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bvs_core import InputError, __version__
from bvs_interfaces.files.atomic import flush, move, staging
from bvs_interfaces.files.storage import write_json
from bvs_interfaces.files.text import read_json

OUTPUT_FORMAT_VERSION = 1
_NAME = "bvs-fmri"
_DESCRIPTION = "dataset_description.json"
# A folder pattern with a trailing slash would not match.
_IGNORED = ("*.html", "logs", "figures", "records", "group")
# BIDS has no names yet for our other data files.
_BIDS_SUFFIXES = {"mask"}
_README = """Bayesian task-fMRI results, written by bvs-fmri.

Open sub-<label>.html or group.html first. Each data file has a JSON sidecar that
gives its meaning, units, sources, settings and diagnostics.
"""


def existing_description(output_dir: Path) -> dict[str, Any]:
    """The description of an output folder that is ours to write to. A new folder has none."""
    path = output_dir / _DESCRIPTION
    if not path.exists():
        return {}
    description = read_json(path)
    if (description.get("GeneratedBy") or [{}])[0].get("Name") != _NAME:
        raise InputError(
            f"{output_dir} holds a dataset that {_NAME} did not write. Choose another folder."
        )
    if description.get("OutputFormatVersion", 1) > OUTPUT_FORMAT_VERSION:
        raise InputError(f"{path} was written by a later release. Upgrade {_NAME}.")
    return description


def describe_dataset(
    output_dir: Path, links: Mapping[str, Path | str], suffixes: Iterable[str]
) -> None:
    """Write the description, README and ``.bidsignore``.

    ``links`` names the source datasets, and ``suffixes`` are those of the files to be published.
    """
    with staging(output_dir, "dataset") as stage:
        existing = existing_description(output_dir)
        upstream = (existing.get("GeneratedBy") or [])[1:]
        for root in links.values():
            upstream += [step for step in _generated_by(Path(root)) if step not in upstream]
        addresses = {name: Path(root).absolute().as_uri() for name, root in links.items()}
        description = {
            "Name": "Bayesian task-fMRI results",
            "BIDSVersion": "1.10.0",
            "DatasetType": "derivative",
            **existing,
            "GeneratedBy": [{"Name": _NAME, "Version": __version__}, *upstream],
            "DatasetLinks": {**existing.get("DatasetLinks", {}), **addresses},
            "OutputFormatVersion": OUTPUT_FORMAT_VERSION,
        }
        if description != existing:
            move(flush(write_json(stage / _DESCRIPTION, description)), output_dir / _DESCRIPTION)
        if not (output_dir / "README").exists():
            (stage / "README").write_text(_README)
            move(flush(stage / "README"), output_dir / "README")
        patterns = [f"*_{suffix}.*" for suffix in sorted(set(suffixes) - _BIDS_SUFFIXES)]
        _add_lines(output_dir / ".bidsignore", [*_IGNORED, *patterns], stage)


def _add_lines(path: Path, wanted: Iterable[str], stage: Path) -> None:
    """Keep the lines that the user or an earlier release wrote, and add those that are missing."""
    lines = path.read_bytes().splitlines() if path.exists() else []
    if missing := [line.encode() for line in wanted if line.encode() not in lines]:
        (stage / path.name).write_bytes(b"\n".join([*lines, *missing, b""]))
        move(flush(stage / path.name), path)


def _generated_by(root: Path) -> list[dict[str, Any]]:
    try:
        description = read_json(root / _DESCRIPTION)
    except InputError:
        return []
    # Before BIDS 1.4, there was one PipelineDescription.
    steps = description.get("GeneratedBy") or description.get("PipelineDescription") or []
    steps = steps if isinstance(steps, list) else [steps]
    return [step for step in steps if isinstance(step, dict) and "Name" in step]
