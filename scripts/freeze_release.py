"""Freeze the release that Python imports, for the tests in ``tests/release``.

This writes the folder ``tests/release/<version>``: a simulated study with the output folders that
the release made of it, the commands that made them, the files that pass between its interfaces,
and lists of its public names.

The output folders are as the release wrote them, except that logs are left out, pictures are
shrunk to thumbnails, with checksums to match, and the study's own place is given as ``/study``.
Only the first subject keeps its images, since the tests fit no other.
"""

import argparse
import contextlib
import gzip
import io
import json
import shutil
import sys
import tarfile
import tempfile
import tomllib
import zipfile
import zlib
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from PIL import Image

import bvs_core
from bids_app import cli
from bids_app.demo.anatomy import Anatomy
from bids_app.demo.simulate import simulate_study
from bvs_interfaces import AdaptiveGMRF, HRFConvolution, Prewhiten, SpatialBVS

_CHECKOUT = Path(__file__).resolve().parents[1]
# Only the tests come from this checkout. A release on PYTHONPATH is the one that gets frozen.
sys.path.insert(0, str(_CHECKOUT))

from tests.release import listings  # noqa: E402
from tests.surfaces.conftest import Brain  # noqa: E402

del sys.path[0]

_N_SUBJECTS = 6  # The fewest whose group maps are calibrated.
_SEEN = "--contrast seen=faces"
_DLM = (
    "--spheres {study}/spheres.tsv --dlm-surrogates 19 --dlm-chains 2 --dlm-burn-in 100 "
    "--dlm-max-iterations 200"
)
_LABELS = "--labels {study}/atlas.nii.gz"
_CONTRASTS = f"{_SEEN} moved=tapping any=faces;tapping {_LABELS}"
_BY_GROUP = "--group-formula 0+group --group-contrast any=group[A];group[B]"
_SURFACE = {
    "participant": ["--participant-label 01", "--participant-label 02 03 04 05 06"],
    "group": [""],
}
# The commands of each output folder. The tests repeat the first one, and those of the group.
# Epochs, modulators and model files are held by the folders of 0.1.0.
_COMMANDS = {
    "methods": {
        "participant": [
            f"--participant-label 01 --methods bvs gmrf hdp dlm {_SEEN} {_DLM}",
            f"--participant-label 02 03 --methods bvs hdp dlm {_SEEN} {_DLM}",
            f"--participant-label 04 05 06 --methods bvs {_SEEN}",
        ],
        "group": [
            f"--methods bvs {_LABELS}",
            "--methods hdp --participant-label 01 02 03 --hdp-clusters 2",
            "--methods dlm --participant-label 01 02 03",
        ],
    },
    "contrasts": {
        "participant": [
            f"--participant-label 01 {_CONTRASTS}",
            f"--participant-label 02 03 04 05 06 {_CONTRASTS}",
        ],
        "group": [
            "--within paired=contrast[seen]-contrast[moved] --fwe 0.05",
            f"--maps {{study}}/maps.tsv --group-name foreign {_BY_GROUP}",
        ],
    },
    "cifti": _SURFACE,
    "gifti": _SURFACE,
}
_LEFT_OUT = {"logs", ".work", ".staging"}
_THUMBNAIL_PIXELS = (24, 24)


def main() -> None:
    """Simulate, analyse, and write the release's folder."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("version", help="the release's number, such as 0.2.0")
    target = _CHECKOUT / "tests" / "release" / parser.parse_args().version
    if target.exists():
        sys.exit(f"{target} exists, and a frozen release never changes.")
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
        _store_stages(study)
        for images in study.glob("bids*/derivatives/fmriprep/sub-0[!1]/func"):
            shutil.rmtree(images)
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
    subjects = simulate_study(study / "bids", anatomy, n_subjects=_N_SUBJECTS, n_volumes=80)
    spheres = ["name x y z radius", "visual 6 6 6 5", "motor 18 15 9 5"]
    (study / "spheres.tsv").write_text("\n".join(spheres).replace(" ", "\t") + "\n")
    nib.save(nib.Nifti1Image(np.uint8(faces + 2 * tapping), anatomy.affine), study / "atlas.nii.gz")
    (study / "atlas.tsv").write_text("index\tname\n1\tvisual\n2\tmotor\n")

    stream, rows = np.random.default_rng(0), ["participant_id\tcontrast\testimate"]
    for subject in subjects:
        estimate = np.float32(mask * stream.normal(3 * faces))
        nib.save(nib.Nifti1Image(estimate, anatomy.affine), study / f"con_{subject}.nii.gz")
        rows.append(f"{subject}\tfaces\tcon_{subject}.nii.gz")
    (study / "maps.tsv").write_text("\n".join(rows) + "\n")
    for kind in ("cifti", "gifti"):
        Brain.of(n_vertices=60).write_study(study / f"bids-{kind}", kind, _N_SUBJECTS)


def _store_stages(study: Path) -> None:
    """Keep the files that pass between interfaces, and the maps that the release made of them."""
    runs = listings.first_subject(study)
    (study / "stages").mkdir()
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        convolution = HRFConvolution(
            bold_files=runs["bold_files"],
            events_files=sorted(study.glob("bids/sub-01/func/*_events.tsv")),
            repetition_times=[2.0, 2.0],
            confounds_files=sorted(runs["mask_file"].parent.glob("*_timeseries.tsv")),
            contrasts=["seen=faces", "any=faces;tapping"],
        )
        design = shutil.copy(convolution.run().outputs.design_file, study / "stages/design.npz")
        whitened = Prewhiten(design_file=design, **runs).run().outputs
        statistics = shutil.copy(whitened.statistics_file, study / "stages/statistics.npz")
        mask = shutil.copy(whitened.mask_file, study / "stages/mask.nii.gz")
        for model in (SpatialBVS, AdaptiveGMRF):
            fit = model(statistics_file=statistics, design_file=design, mask_file=mask).run()
            shutil.copy(fit.outputs.effect_files[0], study / f"stages/{model.__name__}.nii.gz")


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

    _shrink_pictures(study / folder)
    # The reports embed the pictures, and shrink when they are made again.
    run("participant", "--reports-only")
    run("group", "--reports-only")
    return {
        f"{folder}-participant": of_first_subject,
        f"{folder}-group": {name: of_all[name] for name in of_all if name not in of_subjects},
    }


def _shrink_pictures(output: Path) -> None:
    """Make thumbnails of the pictures, and give the records their new checksums."""
    for path in output.glob("*/records/*.json"):
        record = json.loads(path.read_text())
        for name in (name for name in record["files"] if name.endswith(".png")):
            with Image.open(output / name) as picture:
                picture.thumbnail(_THUMBNAIL_PIXELS)
                picture.convert("RGB").save(output / name)
            record["checksums"][name] = zlib.crc32((output / name).read_bytes())
        path.write_text(json.dumps(record, indent=2) + "\n")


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
