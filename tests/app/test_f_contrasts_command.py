"""F contrasts, from the command line."""

import html
import json

import numpy as np

ANY = ("--contrast", "any=faces;tapping")


def test_an_f_contrast_is_mapped_by_bvs_and_skipped_by_name_elsewhere(
    study, run_app, results, anatomy
):
    out = results()
    flags = "--contrast faces=faces --methods bvs gmrf --null-maps 39"
    done = run_app(study, out.folder, "participant", *ANY, *flags.split())
    assert done.code == 0 and "gmrf cannot map F contrasts, so it skips 'any'" in done.err
    active = out.image("any_stat-active")
    assert set(np.unique(active)) == {0, 1} and out.image("any_stat-effect").min() == 0
    assert all(active[region].mean() > 0.9 for region in anatomy.regions.values())
    sidecar = out.sidecar("any_stat-F")
    assert sidecar["ContrastWeights"] == [{"faces": 1}, {"tapping": 1}]
    assert sidecar["NumeratorDegreesOfFreedom"] == 2
    assert "Root mean square" in out.sidecar("any_stat-effect")["Description"]
    assert not out.files("*any*gmrf*") and not out.files("*any_stat-estimate*")
    assert "This is an F contrast" in html.unescape(out.report())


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
