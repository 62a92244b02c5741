"""The library, the nodes and the command give the same numbers for the same seed."""

import json
import subprocess
import sys

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bvs_fmri import ConnectivityModel, SecondLevelModel
from bvs_interfaces import AnalysisMask, HRFConvolution, Prewhiten, SpatialBVS

CONTRAST = "d=faces-tapping"
SPHERES = pd.DataFrame({"name": ["a", "b"], "x": [-9, 6], "y": [-6, 6], "z": [0, 3], "radius": 5})
DLM = {"surrogates": 19, "burn_in": 50, "max_iterations": 100}


def assert_same_files(ours, theirs, pattern):
    """Every map and table that the command wrote, and the same name for each."""
    files = [f for f in theirs.glob(pattern) if f.suffix in (".gz", ".tsv")]
    assert files
    for file in files:
        assert (ours / file.relative_to(theirs)).read_bytes() == file.read_bytes(), file.name


@pytest.mark.filterwarnings("ignore::bvs_fmri.AnalysisWarning")
def test_every_method_at_both_levels_writes_what_the_command_does(subjects, run_app, tmp_path):
    ours, theirs, spheres = tmp_path / "ours", tmp_path / "theirs", tmp_path / "spheres.tsv"
    SPHERES.to_csv(spheres, sep="\t", index=False)
    dlm = [f"--dlm-{name.replace('_', '-')}={value}" for name, value in DLM.items()]
    shared = ["--contrast", CONTRAST, "--random-seed", 5]
    for options in (
        ["participant", "--methods", "bvs", "dlm", "hdp", "--spheres", spheres, *dlm],
        ["participant", "--methods", "gmrf", "--participant-label", "01"],
        ["group", "--methods", "bvs", "dlm", "hdp"],
    ):
        outcome = run_app(subjects[0].root, theirs, *options, *shared)
        assert outcome.code == 0, outcome.err

    models = [subject.fit(random_state=5) for subject in subjects]
    results = [model.infer(CONTRAST) for model in models]
    couplings = [
        ConnectivityModel(
            2, spheres=SPHERES, mask_img=s.mask, confound_names="motion6", random_state=5
        )
        .fit(s.runs, s.events, s.files("timeseries.tsv"))
        .infer(**DLM)
        for s in subjects
    ]
    group = SecondLevelModel(random_state=5)
    for result in (
        results[0],
        models[0].infer(CONTRAST, method="gmrf"),
        couplings[0],
        group.fit(results).infer(),
        group.fit(couplings).infer(),
        group.fit(models).infer(first_level_contrast=CONTRAST, method="hdp"),
    ):
        result.save(ours)
    assert_same_files(ours, theirs, "sub-01/func/*")
    assert_same_files(ours, theirs, "group/*")
    from_models = group.fit(models).infer(first_level_contrast=CONTRAST)
    (q,) = theirs.glob("group/*stat-q_desc-bvs*.gz")
    assert np.array_equal(from_models.q.dataobj, nib.load(q).dataobj)


def test_the_nodes_give_the_librarys_maps(subject, model, tmp_path):
    def run(interface):
        (folder := tmp_path / type(interface).__name__).mkdir()
        return interface.run(cwd=str(folder)).outputs

    runs = {"bold_files": subject.runs}
    tables = {
        "events_files": subject.files("events.tsv"),
        "confounds_files": subject.files("timeseries.tsv"),
    }
    design = run(
        HRFConvolution(**runs, **tables, repetition_times=2.0, start_times=1.0, contrasts=CONTRAST)
    )
    design = {"design_file": design.design_file}
    mask = run(AnalysisMask(**runs, mask_files=[subject.mask] * 2)).mask_file
    whitened = run(Prewhiten(**runs, **design, mask_file=mask))
    stream = subject.runs[0].name.partition("_desc")[0].replace("_run-1", "")
    maps = run(
        SpatialBVS(
            **design,
            statistics_file=whitened.statistics_file,
            mask_file=whitened.mask_file,
            stream=stream,
        )
    )
    result = model.infer(CONTRAST)
    for stat in ("ppi", "q", "active", "effect", "sd", "estimate", "variance"):
        (file,) = getattr(maps, f"{stat}_files")
        assert np.array_equal(result.maps[stat].dataobj, nib.load(file).dataobj), stat


def test_other_tools_maps_give_what_the_command_does(models, run_app, subject, tmp_path):
    rows = []
    for number, model in enumerate(models, start=1):
        path = tmp_path / f"sub-0{number}_contrast-d_con.nii.gz"
        model.compute_contrast(CONTRAST, output_type="effect_size").to_filename(path)
        rows.append({"participant_id": f"sub-0{number}", "contrast": "d", "estimate": path})
    table = pd.DataFrame(rows)
    table.to_csv(tmp_path / "maps.tsv", sep="\t", index=False)
    outcome = run_app(subject.root, tmp_path / "theirs", "group", "--maps", tmp_path / "maps.tsv")
    assert outcome.code == 0, outcome.err
    SecondLevelModel().fit(table.estimate).infer().save(tmp_path / "ours")
    assert_same_files(tmp_path / "ours", tmp_path / "theirs", "group/*")


def test_the_commands_group_level_takes_what_the_library_saved(models, run_app, subject, tmp_path):
    results = [model.infer(CONTRAST) for model in models]
    for result in results:
        result.save(tmp_path)
    outcome = run_app(subject.root, tmp_path, "group")
    assert outcome.code == 0, outcome.err
    (q,) = tmp_path.glob("group/*stat-q_desc-bvs*.gz")
    assert np.array_equal(SecondLevelModel().fit(results).infer().q.dataobj, nib.load(q).dataobj)


SCRIPT = """
import json, sys
from pathlib import Path
import pandas as pd
sys.modules["nipype"] = None
from bvs_fmri import FirstLevelModel, SecondLevelModel

pictures, pain, out = map(Path, sys.argv[1:])
def found(ending):
    return sorted(pictures.rglob(ending))
model = FirstLevelModel(t_r=2, mask_img=found("*mask.nii.gz")[0])
model.fit(found("*bold.nii.gz"), found("*events.tsv"), found("*timeseries.tsv"))
z = model.compute_contrast("living - nonliving")
result = model.infer("living - nonliving", fdr=0.05)
maps = pd.read_csv(pain / "maps.tsv", sep="\\t").query("contrast == 'heat'").estimate
group = SecondLevelModel().fit([pain / name for name in maps], design_matrix=None).infer()
for each in (result, group):
    each.plot(), each.save(out)
print(json.dumps([z.get_fdata().max(), *(int(r.clusters.voxels[0]) for r in (result, group))]))
"""


def test_real_data_are_analysed_where_nipype_cannot_be_imported(real_data, tmp_path):
    command = [
        sys.executable,
        "-c",
        SCRIPT,
        real_data("pictures"),
        real_data("pain-group"),
        tmp_path,
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    peak, *largest = json.loads(done.stdout)
    assert peak > 8 and min(largest) > 300
    assert {page.name for page in tmp_path.glob("*.html")} == {"sub-01.html", "group.html"}
