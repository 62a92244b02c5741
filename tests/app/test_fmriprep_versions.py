"""Real names, sidecars and confounds of four fMRIPrep versions, with small simulated images."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bvs_fmri.files.names import parse_name
from bvs_fmri.files.storage import write_json, write_table
from bvs_fmri.files.table import read_table

MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
EXPECTED = {
    "1.2.5": "sub-01_task-rhymejudgment_space-MNI152NLin2009cAsym_contrast-word",
    "20.2.0rc0": "sub-10_task-balloonanalogrisktask_space-MNI152NLin2009cAsym_res-2_contrast-task",
    "23.2.0": "sub-01_ses-1_task-motor_space-T1w_contrast-task",
    "24.1.1": "sub-042_task-restingstate_space-MNI152NLin2009cAsym_contrast-task",
}


def copy(source, target):
    for path in filter(Path.is_file, source.rglob("*")):
        (target / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target / path.relative_to(source))


def assemble(metadata, version, root, anatomy):
    """Complete the real files with what they lack: images, and for some, events or confounds."""
    source, derivative = metadata / f"fmriprep-{version}", root / "derivatives/fmriprep"
    copy(source, root if (source / "derivatives").exists() else derivative)
    if version == "1.2.5":
        copy(metadata / "raw-ds000003", root)
    if not (root / "dataset_description.json").exists():
        write_json(root / "dataset_description.json", {"Name": version, "BIDSVersion": "1.4.0"})
    listed = [line for path in source.glob("FILENAMES.txt") for line in path.read_text().split()]
    listed += [path.name.replace(".json", ".nii.gz") for path in source.rglob("*res-2_desc*.json")]

    rng = np.random.default_rng(0)
    for sidecar in list(derivative.rglob("*desc-confounds*")):
        run, confounds = sidecar.name.partition("_desc-")[0], sidecar.with_suffix(".tsv")
        if not confounds.exists():
            names = MOTION + list(json.loads(sidecar.read_text()))
            write_table(confounds, names, rng.normal(size=(100, len(names))).tolist())
        shape = (*anatomy.mask.shape, len(read_table(confounds)))
        for name in (Path(line).name for line in listed if Path(line).name.startswith(f"{run}_")):
            _, suffix, extension = parse_name(name)
            if extension == ".nii.gz":
                data = rng.normal(1000, 10, shape) if suffix == "bold" else anatomy.mask
                nib.save(
                    nib.Nifti1Image(data.astype(np.int16), anatomy.affine), sidecar.parent / name
                )
            elif extension != ".json":
                (sidecar.parent / name).touch()
        events = root / sidecar.parent.relative_to(derivative) / f"{run}_events.tsv"
        if not events.exists():
            events.parent.mkdir(parents=True, exist_ok=True)
            write_table(events, ["onset", "duration"], [(t, 15) for t in range(10, 180, 40)])


@pytest.mark.parametrize("version", EXPECTED)
def test_each_version_runs_with_no_options(version, real_data, anatomy, run_app, results, tmp_path):
    root, out = tmp_path / "bids", results()
    assemble(real_data("metadata"), version, root, anatomy)
    outcome = run_app(root, out.folder, "participant")
    assert outcome.code == 0, outcome.err
    assert out.files(f"{EXPECTED[version]}_stat-ppi_desc-bvs_statmap.nii.gz")
    assert set(MOTION) <= set(read_table(out.files("*_design.tsv")[0]).columns)
    assert out.validator_errors() == []

    sets = ["--confounds", "motion24", "compcor", "wmcsf"]
    if version != "20.2.0rc0":  # its table is made up
        outcome = run_app(root, out.folder, "participant", "--dry-run", *sets)
        assert outcome.code == 0 and "a_comp_cor_" in outcome.out, outcome.err
