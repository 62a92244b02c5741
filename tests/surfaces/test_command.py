"""The command on surface data."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_app.command.parser import parse_request
from bids_app.discovery.choice import ImageChoice
from bids_app.discovery.runs import find_analyses
from bids_app.discovery.study import locate_study
from bvs_fmri.problems import Problems


def dice(found, truth):
    return 2 * np.count_nonzero((found > 0) & truth) / (np.count_nonzero(found) + truth.sum())


def values(folder, pattern):
    (path,) = folder.rglob(pattern)
    image = nib.load(path)
    return image.agg_data() if path.suffix == ".gii" else image.get_fdata()[0]


def table(folder, pattern):
    (path,) = folder.rglob(pattern)
    return pd.read_csv(path, sep="\t")


def succeeded(outcome):
    assert outcome.code == 0, outcome.err
    return outcome


def words_of_volumes(folder):
    texts = [re.sub(r'base64,[^"]*', "", p.read_text()) for p in folder.glob("*.html")]
    texts += [path.read_text() for path in folder.glob("sub-*/func/*.json")]
    texts += [path.read_text() for path in folder.glob("group/*.[jt]s*")]
    words = r"(?<!subcortical )voxel|share a face|reciprocal distance|6 neighbours"
    return {found for text in texts for found in re.findall(f"(?i).{{0,30}}(?:{words})", text)}


def validator_errors(folder):
    command = [Path(sys.executable).with_name("bids-validator-deno"), "--json", folder]
    environment = {**os.environ, "DENO_NO_UPDATE_CHECK": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    issues = json.loads(done.stdout)["issues"]["issues"]
    return [issue for issue in issues if issue["severity"] == "error"]


def test_every_method_of_a_participant_works_on_cifti(brain, run_app, tmp_path):
    study, out = brain.write_study(tmp_path / "bids", "cifti"), tmp_path / "out"
    labels = brain.active + 2 * (brain.positions[:, 2] < -30)
    atlas = brain.write_atlas(tmp_path / "a.dlabel.nii", labels, {1: "top", 2: "bottom"})
    methods = ["--methods", "bvs", "gmrf", "hdp", "dlm", "--atlas", atlas]
    succeeded(run_app(study, out, "participant", *methods))
    for method in ("bvs", "gmrf"):
        assert dice(values(out, f"*active_desc-{method}_statmap.dscalar.nii"), brain.active) > 0.9
    estimate = values(out, "*stat-estimate_desc-bvs_statmap.dscalar.nii")
    assert estimate[brain.active].mean() == pytest.approx(2, abs=0.1)
    cortex, nucleus = table(out, "*desc-bvs_clusters.tsv")[:2].itertuples()
    assert (cortex.structure, nucleus.structure) == ("CORTEX_LEFT", "THALAMUS_RIGHT")
    assert cortex.area > 1000 and cortex.z > 28 and nucleus.volume == 384 and nucleus.x > 0
    regions = table(out, "*regions.tsv")
    assert (
        list(regions.name) == ["top", "bottom"] and regions.grayordinates[0] == brain.active.sum()
    )
    assert not words_of_volumes(out)
    assert not validator_errors(out)


def test_the_surfaces_of_early_fmriprep_are_read_or_named(brain, run_app, tmp_path):
    study, out = brain.write_study(tmp_path / "bids", "gifti"), tmp_path / "out"
    func = study / "derivatives/fmriprep/sub-01/func"
    later = {side: next(func.glob(f"*hemi-{side}*")) for side in "LR"}
    for side, path in later.items():
        (func / f"sub-01_task-tap_space-fsLR_den-1k_hemi-{side}.func.gii").hardlink_to(path)
    assert later["L"].name in succeeded(run_app(study, out, "participant", "--dry-run")).out
    for side, path in later.items():
        path.rename(func / f"sub-01_task-tap_bold_space-fsaverage5.{side}.func.gii")
    refused = run_app(study, out, "participant", "--space", "fsaverage5")
    assert "To use sub-01_task-tap_bold_space-fsaverage5.L.func.gii" in refused.err
    succeeded(run_app(study, out, "participant"))
    left, right = (values(out, f"*hemi-{side}*stat-active*.func.gii") for side in "LR")
    assert dice(left, brain.on_mesh(brain.active, "L") > 0) > 0.9 and right.sum() < 10


def test_groups_of_gifti_pairs_need_only_the_saved_results(brain, run_app, tmp_path):
    study, out = brain.write_study(tmp_path / "bids", "gifti", n_subjects=3), tmp_path / "out"
    options = ["--methods", "bvs", "hdp", "--null-maps", "0"]
    succeeded(run_app(study, out, "participant", *options))
    (study / "derivatives").rename(tmp_path / "gone")
    succeeded(run_app(study, out, "group", *options))
    truth = brain.on_mesh(brain.active, "L") > 0
    for method in ("bvs", "hdp"):
        left, right = (
            values(out / "group", f"*hemi-{side}*stat-effect_desc-{method}_statmap.func.gii")
            for side in "LR"
        )
        assert dice(left > 1, truth) > 0.85 and right.max() < 1
        mesh = values(out / "group", f"*hemi-R*desc-{method}_midthickness.surf.gii")
        np.testing.assert_allclose(mesh[0], 1.1 * brain.points["R"], atol=1e-4)
    assert not words_of_volumes(out)
    assert not validator_errors(out)


def test_a_filter_takes_one_hemisphere_and_the_other_file_counts_otherwise(
    brain, run_app, tmp_path
):
    study, out = brain.write_study(tmp_path / "bids", "gifti"), tmp_path / "out"
    command, query = [study, out, "participant", "--null-maps", "0"], tmp_path / "filter.json"
    query.write_text('{"bold": {"hemi": "L"}}')
    succeeded(run_app(*command, "--bids-filter-file", query))
    assert list(out.glob("sub-01/func/*hemi-L*")) and not list(out.glob("sub-01/func/*hemi-R*"))

    assert "fitting" in succeeded(run_app(*command)).err
    (sidecar,) = out.glob("sub-01/func/*hemi-R*stat-ppi*.json")
    sidecar = json.loads(sidecar.read_text())
    names = [re.search(r"hemi-.|$", uri)[0] + Path(uri).suffixes[0] for uri in sidecar["Sources"]]
    assert {"hemi-L.func", "hemi-R.func", "hemi-L.surf", "hemi-R.surf"} < set(names)
    assert "hemi-R" in sidecar["SpatialReference"]


def test_native_data_takes_its_cortex_mask_a_prior_and_delays(brain, run_app, tmp_path):
    study, out = brain.write_study(tmp_path / "bids", "gifti"), tmp_path / "out"
    for path in list(study.rglob("*.gii")):
        native = "_space-fsnative" if "bold" in path.name else ""
        path.rename(path.with_name(path.name.replace("_space-fsLR_den-1k", native)))
    anat, y = study / "derivatives/fmriprep/sub-01/anat", brain.positions[:, 1]
    brain.write_gifti(anat / "sub-01_hemi-{}_desc-cortex_mask.label.gii", y > -20)
    prior = brain.write_cifti(tmp_path / "prior.dscalar.nii", y < 20)
    succeeded(run_app(study, out, "participant", "--estimate-delay", "--bvs-prior", prior))
    for side in "LR":
        mask = values(out, f"*hemi-{side}_space-fsnative_desc-brain_mask.func.gii")
        np.testing.assert_array_equal(mask, brain.on_mesh(y > -20, side))
    found = values(out, "*hemi-L*stat-ppi*.gii") > 0.9
    assert dice(found, brain.on_mesh(brain.active & (abs(y) < 20), "L") > 0) > 0.9


def test_a_mask_in_the_other_format_restricts_both_levels(brain, run_app, tmp_path):
    study, out = brain.write_study(tmp_path / "bids", "cifti", n_subjects=3), tmp_path / "out"
    y, cortex = brain.positions[:, 1], brain.models.surface_mask
    for level, folder, kept in (("participant", "sub-01", y > -20), ("group", "group", y > 0)):
        mask = brain.write_gifti(tmp_path / f"{level}_hemi-{{}}_mask.shape.gii", kept)
        succeeded(run_app(study, out, level, "--null-maps", "0", "--mask", mask))
        analysed = values(out / folder, "*stat-sd*.dscalar.nii") > 0
        np.testing.assert_array_equal(analysed, kept & cortex)
        (sidecar,) = (out / folder).rglob("*stat-sd*.json")
        assert f"{level}_hemi-R_mask" in sidecar.read_text()


@pytest.mark.parametrize("kind", ["cifti", "gifti"])
def test_maps_of_another_tool_are_compared_on_a_given_mesh(brain, meshes, run_app, tmp_path, kind):
    study, out = brain.write_study(tmp_path / "bids", kind, n_subjects=1), tmp_path / "out"
    rng, rows = np.random.default_rng(0), ["participant_id\tcontrast\testimate"]
    for number in range(8):
        effect = 4 * brain.active + rng.normal(size=len(brain.models))
        if kind == "cifti":
            path = brain.write_cifti(tmp_path / f"cope{number}.dscalar.nii", effect)
        else:
            path = brain.write_gifti(tmp_path / f"cope{number}.{{}}.func.gii", effect)
        rows.append(f"sub-{number}\ttap\t{path.name}")
    (tmp_path / "maps.tsv").write_text("\n".join(rows))
    command = [study, out, "group", "--maps", tmp_path / "maps.tsv"]
    assert "needs a mesh" in run_app(*command, "--dry-run").err
    succeeded(run_app(*command, "--mesh", *meshes))
    if kind == "cifti":
        assert dice(values(out, "*stat-active*.dscalar.nii"), brain.active) > 0.85
    else:
        assert dice(values(out, "hemi-L*active*.gii"), brain.on_mesh(brain.active, "L") > 0) > 0.85
        assert np.count_nonzero(values(out, "hemi-R*stat-sd*.gii")) == brain.cortex["R"].sum()
    assert not words_of_volumes(out)


def test_options_that_do_not_suit_surfaces_are_refused_by_the_plan(
    brain, meshes, run_app, tmp_path
):
    study = brain.write_study(tmp_path / "bids", "cifti")
    command = [study, tmp_path / "out", "participant", "--dry-run"]
    volume, spheres = tmp_path / "gm.nii", tmp_path / "spheres.tsv"
    nib.save(nib.Nifti1Image(np.ones((2, 2, 2), np.float32), np.eye(4)), volume)
    spheres.write_text("name\tx\ty\tz\tradius\na\t0\t0\t0\t5\n")
    for message, options in {
        "--smoothing blurs volumes only": ["--smoothing", "4"],
        "asks for 26 neighbours": ["--bvs-neighbours", "26"],
        "gm.nii is not CIFTI or GIFTI": ["--bvs-prior", volume],
        "a sphere would reach across": ["--methods", "dlm", "--spheres", spheres],
    }.items():
        outcome = run_app(*command, *options)
        assert outcome.code and message in outcome.err

    assert "--mesh is not used" in succeeded(run_app(*command, "--mesh", *meshes)).err
    for path in list(study.rglob("*.surf.gii")):
        path.unlink()
    assert "as --mesh" in run_app(*command).err
    assert f"mesh {meshes[1]}" in succeeded(run_app(*command, "--mesh", *meshes)).out


def test_a_model_that_asks_for_preprocessed_data_takes_surfaces(brain, run_app, tmp_path):
    study, path = brain.write_study(tmp_path / "bids", "cifti"), tmp_path / "model.json"
    node = {
        "Level": "Run",
        "Name": "run",
        "GroupBy": ["run", "subject"],
        "Transformations": {
            "Transformer": "pybids-transforms-v1",
            "Instructions": [
                {"Name": "Factor", "Input": ["trial_type"]},
                {"Name": "Convolve", "Input": ["trial_type.tap"], "Model": "spm"},
            ],
        },
        "Model": {"Type": "glm", "X": ["trial_type.tap", 1]},
        "DummyContrasts": {"Contrasts": ["trial_type.tap"], "Test": "t"},
    }
    model = {"Name": "m", "BIDSModelVersion": "1.0.0", "Input": {"desc": ["preproc"]}}
    path.write_text(json.dumps({**model, "Nodes": [node]}))
    outcome = run_app(study, tmp_path / "out", "participant", "--dry-run", "--model", path)
    assert "dtseries" in succeeded(outcome).out


def test_a_mesh_is_refused_for_volumes(study, meshes, run_app, tmp_path):
    outcome = run_app(study, tmp_path / "out", "participant", "--dry-run", "--mesh", *meshes)
    assert outcome.code and "has no use for the mesh" in outcome.err


@pytest.mark.parametrize("version", ["20.2.7", "23.2.0", "24.1.1", "25.2.0"])
def test_the_names_of_each_fmriprep_are_found(real_data, tmp_path, version):
    names = (real_data("metadata") / f"surface-names/fmriprep-{version}.txt").read_text().split()
    # Each list joins several datasets, of which only some have surfaces.
    run = re.search(r"_run-\d+_", [name for name in names if "dtseries.nii" in name][-1])[0]
    names = [name for name in names if run in name or "_run-" not in name]
    for name in (name[name.index("sub-01/") :] for name in names if "sub-01/" in name):
        path = tmp_path / "derivatives/fmriprep" / name
        if "." in path.name:
            path.parent.mkdir(parents=True, exist_ok=True)
            timing = "{}" if "dtseries" in name else '{"RepetitionTime": 2, "StartTime": 0.9}'
            path.write_text(timing)
    (tmp_path / "task-mixedgamblestask_events.tsv").write_text("onset\tduration\n1\t1\n")
    (tmp_path / "task-mixedgamblestask_bold.json").write_text('{"RepetitionTime": 2}')

    def analysis(*options):
        folders = [str(tmp_path), str(tmp_path / "out")]
        request = parse_request([*folders, "participant", "--skip-bids-validation", *options])
        study, problems = locate_study(tmp_path, request.selection), Problems()
        found = find_analyses(request, study, "01", ImageChoice(), problems)
        assert not problems.errors
        return found[0]

    for space, ending, n_files in (
        ("fsLR", ".dtseries.nii", 1),
        ("fsaverage5", ".func.gii", 2),
        ("fsnative", ".func.gii", 2),
    ):
        found = analysis("--space", space)
        assert found.entities["space"] == space and "hemi" not in found.entities
        assert all(run.confounds and run.start_time == 0.9 for run in found.runs)
        assert sum(f.name.endswith(ending) for f in found.files) == n_files * len(found.runs)
    assert all(found.masks) == (version == "25.2.0")
    for path in list(tmp_path.rglob("*_bold.nii.gz")):
        path.unlink()
    assert analysis().entities["space"] == "fsLR"


def test_volumes_stay_the_default(brain, study, run_app, tmp_path):
    func = study / "derivatives/fmriprep/sub-01/func"
    brain.write_cifti(func / "sub-01_task-demo_run-1_space-fsLR_bold.dtseries.nii", brain.series())
    assert "fsLR" not in succeeded(run_app(study, tmp_path / "out", "participant", "--dry-run")).out


def test_real_movements_are_found_in_their_places_alike_in_both_formats(
    real_data, run_app, tmp_path
):
    root, conditions = real_data("motor-surface"), ["RHand", "RFoot", "Tongue", "LHand", "LFoot"]
    peaks = {"RHand": (-38, -24, 47), "RFoot": (-7, -19, 73), "Tongue": (-50, -8, 33)}
    options = []
    for name in peaks:
        others = "".join(f"-0.25*{other}" for other in conditions if other != name)
        options += ["--contrast", f"only{name}={name}{others}"]
    for kind in ("cifti", "gifti"):
        folder = root / "derivatives" / kind
        succeeded(run_app(root, tmp_path / kind, "participant", "-d", folder, *options))
    points = values(folder, "*midthickness.surf.gii")[0]
    vertices = nib.load(next(root.rglob("*.dtseries.nii"))).header.get_axis(1).vertex
    for name, peak in peaks.items():
        active = values(tmp_path / "gifti", f"*{name}_stat-active*.gii")
        assert active[np.linalg.norm(points - peak, axis=1).argmin()] == 1
        from_cifti = values(tmp_path / "cifti", f"*{name}_stat-active*.nii")
        np.testing.assert_array_equal(active[vertices], from_cifti)
