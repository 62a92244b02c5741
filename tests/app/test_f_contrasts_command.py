"""F contrasts, from the command line."""

import html
import json

import nibabel as nib
import numpy as np

ANY = ("--contrast", "any=faces;tapping")


def test_an_f_contrast_is_mapped_by_bvs_and_skipped_by_name_elsewhere(
    study, run_app, results, anatomy
):
    out = results()
    flags = "--contrast faces=faces --methods bvs gmrf --null-maps 39"
    done = run_app(study, out.folder, "participant", *ANY, *flags.split())
    assert done.code == 0 and done.err.count("gmrf cannot map F contrasts, so it skips 'any'") == 1
    active = out.image("any_stat-active")
    assert set(np.unique(active)) == {0, 1} and out.image("any_stat-effect").min() == 0
    assert all(active[region].mean() > 0.9 for region in anatomy.regions.values())
    sidecar = out.sidecar("any_stat-F")
    assert sidecar["ContrastWeights"] == [{"faces": 1}, {"tapping": 1}]
    assert sidecar["NumeratorDegreesOfFreedom"] == 2
    assert "Root mean square" in out.sidecar("any_stat-effect")["Description"]
    assert not out.files("*any*gmrf*") and not out.files("*any_stat-estimate*")
    assert "This is an F contrast" in html.unescape(out.report())


def test_the_group_maps_its_own_f_contrast_and_names_those_of_subjects(
    make_study, run_app, tmp_path, anatomy
):
    study, out = make_study(7, n_runs=1), tmp_path / "out"
    flags = "--contrast faces=faces --null-maps 0 --bvs-tolerance 0.5"
    assert run_app(study, out, "participant", *ANY, *flags.split()).code == 0
    design = ["--group-formula", "0 + group", "--group-contrast", "either=group[A];group[B]"]
    done = run_app(study, out, "group", *design)
    assert done.code == 0 and "F contrasts (any) have no signed estimate" in done.err
    (path,) = out.glob("group/*comparison-either_contrast-faces_stat-active*.nii.gz")
    assert nib.load(path).get_fdata()[anatomy.regions["faces"]].mean() > 0.8
    (path,) = out.glob("group/*comparison-either_contrast-faces_stat-F*.json")
    assert json.loads(path.read_text())["DegreesOfFreedom"] == 5

    half = anatomy.mask & (np.indices(anatomy.mask.shape)[0] < 6)
    nib.Nifti1Image(half.astype(np.uint8), anatomy.affine).to_filename(tmp_path / "half.nii")
    assert run_app(study, out, "group", "--mask", tmp_path / "half.nii").code == 0
    (path,) = out.glob("group/*stat-count*.nii.gz")
    np.testing.assert_array_equal(nib.load(path).get_fdata() > 0, half)
    (path,) = out.glob("group/*stat-q*.json")
    assert (tmp_path / "half.nii").as_uri() in json.loads(path.read_text())["Sources"]


def test_what_cannot_map_an_f_contrast_refuses_before_fitting(study, run_app, results):
    for flags, said in (
        ("--methods hdp", "hdp cannot map F contrasts, and there are only those: 'any'"),
        ("--noise-model ar1-bayes", "Choose another --noise-model"),
    ):
        refused = run_app(study, results().folder, "participant", "--dry-run", *ANY, *flags.split())
        assert refused.code and said in refused.err


def test_a_run_node_takes_an_f_test(study, run_app, results, tmp_path):
    names = ["trial_type.faces", "trial_type.tapping"]
    node = {
        "Level": "Run",
        "Name": "run",
        "GroupBy": ["subject"],
        "Model": {"X": [*names, 1], "HRF": {"Variables": names, "Model": "spm"}},
        "Contrasts": [
            {"Name": "any", "ConditionList": names, "Weights": [[1, 0], [1, "-1/2"]], "Test": "F"}
        ],
    }
    model = tmp_path / "model.json"
    model.write_text(json.dumps({"Name": "m", "BIDSModelVersion": "1.0.0", "Nodes": [node]}))
    done = run_app(study, results().folder, "participant", "--dry-run", "--model", model)
    assert 'any = "trial_type.faces"; "trial_type.faces" - 0.5*"trial_type.tapping"' in done.out
