"""Freeze the release that Python imports, for the tests in ``tests/release``.

This writes the folder ``tests/release/<version>``: a simulated study with the output folders that
the release made of it, the commands that made them, and lists of the release's public names.

The output folders are as the release wrote them, except that logs are left out, pictures are
shrunk to thumbnails, and the study's own place is given as ``/study``.
"""

import gzip
import io
import json
import sys
import tarfile
import tempfile
import tomllib
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import bvs_core
from bids_app import cli
from bids_app.demo.anatomy import Anatomy
from bids_app.demo.simulate import simulate_study

_CHECKOUT = Path(__file__).resolve().parents[1]
# The checkout comes last, so that a release on PYTHONPATH is the one that gets frozen.
sys.path.append(str(_CHECKOUT))

from tests.release import listings  # noqa: E402

_SEEN = "--contrast seen=faces"
_DLM = (
    "--spheres {study}/spheres.tsv --dlm-surrogates 19 --dlm-surrogate-iterations 60 "
    "--dlm-chains 2 --dlm-burn-in 100 --dlm-max-iterations 200"
)
_EPOCHS = f"{_SEEN} --epochs 2 --modulators tapping:force"
_MODEL = "--model {study}/model.json"
# The commands of each output folder. The tests repeat the first one, and those of the group.
_COMMANDS = {
    "methods": {
        "participant": [
            f"--participant-label 01 --methods bvs gmrf hdp dlm {_SEEN} {_DLM}",
            f"--participant-label 02 03 --methods bvs hdp dlm {_SEEN} {_DLM}",
            f"--participant-label 04 05 --methods bvs {_SEEN}",
        ],
        "group": [
            "--methods bvs --group-formula center(age)",
            "--methods hdp --participant-label 01 02 03 --hdp-clusters 2",
            "--methods dlm --participant-label 01 02 03",
        ],
    },
    "epochs": {
        "participant": [
            f"--participant-label 01 {_EPOCHS}",
            f"--participant-label 02 03 04 05 {_EPOCHS}",
        ],
        "group": [_EPOCHS],
    },
    "model": {
        "participant": [
            f"--participant-label 01 {_MODEL}",
            f"--participant-label 02 03 04 05 {_MODEL}",
        ],
        "group": [_MODEL],
    },
}
_LEFT_OUT = {"logs", ".work", ".staging"}
_THUMBNAIL_PIXELS = (24, 24)


def main() -> None:
    """Simulate, analyse, and write the release's folder."""
    target = _CHECKOUT / "tests" / "release" / bvs_core.__version__
    if target.exists():
        sys.exit(f"{target} exists, and a frozen release never changes. Raise the version first.")
    project = tomllib.loads((Path(bvs_core.__file__).parents[1] / "pyproject.toml").read_text())
    scripts = project["project"]["scripts"]
    lists = {
        "commands": _COMMANDS,
        "python": listings.python_names(),
        "defaults": listings.defaults(),
        "flags": listings.flags(scripts),
    }
    with tempfile.TemporaryDirectory() as name:
        study = Path(name).resolve()
        _simulate(study)
        for folder in _COMMANDS:
            lists |= _analyse(study, folder)
        archive = _archive(study)
    target.mkdir()
    (target / "study.tar.xz").write_bytes(archive)
    for name, entries in lists.items():
        lines = [f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items()]
        (target / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"Froze the release in {target}")


def _simulate(study: Path) -> None:
    mask, faces, tapping = np.zeros((3, 9, 8, 6), dtype=bool)
    mask[1:-1, 1:-1, 1:-1] = faces[1:4, 1:4, 1:4] = tapping[5:8, 4:7, 2:5] = True
    regions = {"faces": faces, "tapping": tapping}
    anatomy = Anatomy(np.diag([3.0, 3, 3, 1]), mask * 5000.0, mask, mask * 0.8, regions)
    simulate_study(study / "bids", anatomy, n_subjects=5, n_volumes=80)
    stream = np.random.default_rng(0)
    for events in sorted(study.glob("bids/sub-*/func/*_events.tsv")):
        header, *rows = events.read_text().splitlines()
        rows = [f"{row}\t{stream.uniform(1, 9):.1f}" for row in rows]
        events.write_text("\n".join([f"{header}\tforce", *rows]) + "\n")
    spheres = ["name x y z radius", "visual 6 6 6 5", "motor 18 15 9 5"]
    (study / "spheres.tsv").write_text("\n".join(spheres).replace(" ", "\t") + "\n")
    (study / "model.json").write_text(json.dumps(_stats_model(), indent=2))


def _stats_model() -> dict[str, Any]:
    conditions = ["trial_type.faces", "trial_type.tapping"]
    steps = [{"Name": "Factor", "Input": "trial_type"}, {"Name": "Convolve", "Input": conditions}]
    run = {
        "Level": "Run",
        "Name": "run",
        "GroupBy": ["run", "subject"],
        "Transformations": {"Transformer": "pybids-transforms-v1", "Instructions": steps},
        "Model": {"Type": "glm", "X": [*conditions, "trans_*", 1]},
        "Contrasts": [{"Name": "d", "ConditionList": conditions, "Weights": [1, -1], "Test": "t"}],
    }
    mean = {"Model": {"Type": "glm", "X": [1]}, "DummyContrasts": {"Test": "t"}}
    subject = {"Level": "Subject", "Name": "subject", "GroupBy": ["subject", "contrast"], **mean}
    dataset = {"Level": "Dataset", "Name": "all", "GroupBy": ["contrast"], **mean}
    return {"Name": "demo", "BIDSModelVersion": "1.0.0", "Nodes": [run, subject, dataset]}


def _analyse(study: Path, folder: str) -> dict[str, Any]:
    """Fill one output folder, and list what its first command and its group level wrote."""

    def run(level: str, options: str) -> None:
        arguments = listings.arguments(study, folder, level, options)
        if cli.main(arguments):
            sys.exit(f"This failed: bvs-fmri {' '.join(arguments)}")

    first, *others = _COMMANDS[folder]["participant"]
    run("participant", first)
    of_first_subject = listings.outputs(study / folder)
    for options in others:
        run("participant", options)
    of_subjects = listings.outputs(study / folder)
    for options in _COMMANDS[folder]["group"]:
        run("group", options)
    of_all = listings.outputs(study / folder)

    for path in (study / folder).rglob("*.png"):
        with Image.open(path) as picture:
            picture.thumbnail(_THUMBNAIL_PIXELS)
            picture.convert("RGB").save(path)
    # The reports embed the pictures, and shrink when they are made again.
    run("participant", "--reports-only")
    run("group", "--reports-only")
    return {
        f"{folder}-participant": of_first_subject,
        f"{folder}-group": {name: of_all[name] for name in of_all if name not in of_subjects},
    }


def _archive(study: Path) -> bytes:
    """The study's files in a fixed order, without dates, user names or this machine's paths."""
    private_paths = [study, _CHECKOUT, Path(bvs_core.__file__).parents[1], Path(sys.prefix)]
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:xz") as archive:
        for path in sorted(study.rglob("*")):
            name = path.relative_to(study)
            if path.is_dir() or _LEFT_OUT.intersection(name.parts):
                continue
            content = path.read_bytes()
            if path.suffix in (".json", ".html"):
                content = content.replace(bytes(study), b"/study")
            if any(bytes(private) in _unpacked(path, content) for private in private_paths):
                sys.exit(f"{name} holds a path of this machine.")
            member = tarfile.TarInfo(name.as_posix())
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def _unpacked(path: Path, content: bytes) -> bytes:
    """All the text that a file could hold."""
    if path.suffix == ".gz":
        return content + gzip.decompress(content)
    if path.suffix == ".npz":
        with zipfile.ZipFile(path) as arrays:
            # numpy pads each character of a string with zero bytes.
            return b"".join(map(arrays.read, arrays.namelist())).replace(b"\0", b"")
    return content


if __name__ == "__main__":
    main()
