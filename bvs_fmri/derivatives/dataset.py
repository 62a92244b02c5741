"""The files at the top of the output dataset."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bvs_core import InputError, __version__
from bvs_fmri.files.atomic import flush, move, staging
from bvs_fmri.files.storage import write_json
from bvs_fmri.files.text import read_json

OUTPUT_FORMAT_VERSION = 1
_NAME = "bvs-fmri"
_DESCRIPTION = "dataset_description.json"
# A folder pattern with a trailing slash would not match.
_IGNORED = ("*.html", "logs", "figures", "records", "group")
_README = """Bayesian task-fMRI results, written by bvs-fmri.

Open sub-<label>.html or group.html first. Each data file has a JSON sidecar that
gives its meaning, units, sources, settings and diagnostics.
"""


def is_ours(folder: Path) -> bool:
    """Whether a folder's description says that it holds our results."""
    return any(step["Name"] == _NAME for step in generated_by(folder)[:1])


def existing_description(output_dir: Path) -> dict[str, Any]:
    """The description of an output folder that is ours to write to. A new folder has none."""
    path = output_dir / _DESCRIPTION
    if not os.path.lexists(path):
        # fMRIPrep writes its description last, so a folder without one may be in use all the same.
        for folder in sorted(output_dir.glob("sub-*/")):
            has_files = any(files for _, _, files in os.walk(folder))
            if has_files and not (folder / "records").is_dir():
                raise InputError(
                    f"{output_dir} holds {folder.name}, which {_NAME} did not write. Choose "
                    "another folder."
                )
        return {}
    description = read_json(path)
    if not is_ours(output_dir):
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

    ``links`` names the source datasets, and ``suffixes`` are those that BIDS has no names for.
    """
    # Not even a lock may be left in another tool's folder.
    existing_description(output_dir)
    with staging(output_dir, "dataset") as stage:
        existing = existing_description(output_dir)
        upstream = (existing.get("GeneratedBy") or [])[1:]
        for root in links.values():
            upstream += [step for step in generated_by(Path(root)) if step not in upstream]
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
        if not os.path.lexists(output_dir / "README"):
            (stage / "README").write_text(_README)
            move(flush(stage / "README"), output_dir / "README")
        patterns = [f"*_{suffix}.*" for suffix in sorted(set(suffixes))]
        _add_lines(output_dir / ".bidsignore", [*_IGNORED, *patterns], stage)


def _add_lines(path: Path, wanted: Iterable[str], stage: Path) -> None:
    """Keep the lines that the user or an earlier release wrote, and add those that are missing."""
    lines = path.read_bytes().splitlines() if path.exists() else []
    if missing := [line.encode() for line in wanted if line.encode() not in lines]:
        (stage / path.name).write_bytes(b"\n".join([*lines, *missing, b""]))
        move(flush(stage / path.name), path)


def generated_by(root: Path) -> list[dict[str, Any]]:
    """The steps that made a dataset, the latest first. None, if its description does not say."""
    try:
        description = read_json(root / _DESCRIPTION)
    except InputError:
        return []
    # Before BIDS 1.4, there was one PipelineDescription.
    steps = description.get("GeneratedBy") or description.get("PipelineDescription") or []
    steps = steps if isinstance(steps, list) else [steps]
    return [step for step in steps if isinstance(step, dict) and "Name" in step]
