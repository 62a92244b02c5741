"""The command on public data, against nilearn's GLM."""

import numpy as np
import pandas as pd

from benchmarks import peer
from benchmarks.bvs.replication import haxby_files


def assert_agrees(out, name, expression, *files, **options):
    """Nine in ten of the voxels where nilearn's |z| is above 5 are active, with its sign."""
    (mask,) = out.files("*desc-brain_mask.nii.gz")
    bold, events, repetition_time = files
    model = peer.fit_glm(bold, str(mask), events, repetition_time, **options)
    z = model.compute_contrast([expression] * len(bold)).get_fdata()
    strong, active = np.abs(z) > 5, out.image(f"{name}_stat-active")
    agreement = np.mean(active[strong] == np.sign(z[strong]))
    print(f"{name}: {agreement:.1%} of {strong.sum()} voxels")
    assert strong.sum() >= 5 and agreement >= 0.9
    # Of false discoveries, which the rule allows at 5%, four in ten would have so small a z.
    assert np.mean(np.abs(z[active != 0]) < 0.5) <= 0.02
    diagnostics = out.sidecar(f"{name}_stat-ppi")["Diagnostics"]
    assert diagnostics["ChainsAgree"] and not diagnostics["HitCap"]


def test_a_raw_whole_brain_run_needs_only_a_contrast(real_data, run_app, results):
    root, out, places = real_data("studyforrest"), results(), "house+scene-face-body"
    assert run_app(root, out.folder, "participant", "--contrast", f"places={places}").code == 0
    bold, events = (list(root.rglob(f"sub-*{end}")) for end in ("bold.nii.gz", "events.tsv"))
    assert_agrees(out, "places", places, bold, events, 2.0)
    assert out.validator_errors() == []


def test_twelve_runs_are_pooled_though_their_events_are_late(real_data, run_app, results, tmp_path):
    root, out = real_data("haxby"), results()
    outcome = run_app(root, out.folder, "participant", "--contrast", "diff=house-face")
    assert outcome.code == 0 and "s earlier than the canonical one" in outcome.err
    bold, _, events, confounds = haxby_files()
    assert len(out.files("*design.tsv")) == len(bold) == 12
    # nilearn is the oracle only if it is given the right onsets.
    moved = [tmp_path / file.name for file in events]
    for given, file in zip(events, moved, strict=True):
        pd.read_csv(given, sep="\t").eval("onset = onset - 6").to_csv(file, sep="\t", index=False)
    assert_agrees(out, "diff", "house-face", bold, moved, 2.5, confounds=confounds)


def test_twelve_epochs_of_eight_conditions_are_mapped(real_data, run_app, results):
    out = results()
    assert run_app(real_data("haxby"), out.folder, "participant", "--epochs", 12).code == 0
    assert len(out.files("*stat-ppi*.nii.gz")) == 96
    assert len(out.files("*stat-q*.nii.gz")) == 96
    assert "house over time" in out.report("sub-1")
