"""Facts that both the raw and the preprocessed dataset state."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_app.command.parser import parse_request
from bids_app.discovery.choice import ImageChoice
from bids_app.discovery.runs import find_analyses
from bids_app.discovery.study import locate_study
from bvs_fmri.problems import Problems

RUN = "sub-01/func/sub-01_task-demo_run-1"


def first_run(study, choice=None):
    request = parse_request([str(study), str(study.parent / "out"), "participant"])
    found = locate_study(study, request.selection)
    (analysis,) = find_analyses(request, found, "01", choice or ImageChoice(), Problems())
    return analysis.runs[0], "\n".join(analysis.warnings)


def preprocessed(study, ending):
    (path,) = study.glob(f"derivatives/fmriprep/{RUN}*_bold.{ending}")
    return path


def add_image(study, path, extra_volumes):
    length = nib.load(preprocessed(study, "nii.gz")).shape[3] + extra_volumes
    nib.save(nib.Nifti1Image(np.ones((2, 2, 2, length), "f4"), np.eye(4)), path)
    return length


def add_events(study, shift):
    events = pd.read_csv(study / f"{RUN}_events.tsv", sep="\t")
    events = events.assign(onset=events.onset + shift)[events.columns[::-1]]
    path = study / f"derivatives/fmriprep/{RUN}_events.tsv"
    events.to_csv(path, sep="\t", index=False, float_format="%.6f")
    return path


@pytest.mark.parametrize(
    ("extra", "start", "is_named"), [(0, 1, False), (3, 1, True), (3, 7, False), (-2, 1, True)]
)
def test_lost_volumes_are_named_unless_the_start_time_allows_for_them(
    study, extra, start, is_named
):
    length = add_image(study, study / f"{RUN}_bold.nii.gz", extra)
    preprocessed(study, "json").write_text(json.dumps({"RepetitionTime": 2, "StartTime": start}))
    said = first_run(study)[1]
    assert bool(said) == is_named == (f"has {length - extra} volumes" in said)
    assert is_named == (f"run-1_bold.nii.gz has {length}" in said)


def test_a_denoised_image_is_compared_with_the_one_that_it_came_from(study):
    path = preprocessed(study, "nii.gz")
    length = add_image(study, path.with_name(path.name.replace("preproc", "denoised")), -4)
    (study / "task-demo_bold.json").write_text('{"RepetitionTime": 2}')
    said = first_run(study, ImageChoice({"desc": "denoised"}))[1]
    assert f"has {length} volumes and {path.name} has {length + 4}" in said


def test_unfetched_raw_images_and_those_of_other_acquisitions_are_not_compared(study):
    (study / f"{RUN}_bold.nii.gz").symlink_to("nowhere")
    add_image(study, study / f"{RUN}_bold.nii".replace("_run", "_acq-other_run"), 5)
    assert not first_run(study)[1]


@pytest.mark.parametrize(("extra", "is_own"), [(None, True), (2, True), (0, False)])
def test_events_beside_an_image_are_used_unless_it_is_known_to_be_whole(study, extra, is_own):
    own, raw = add_events(study, -4), study / f"{RUN}_events.tsv"
    if extra is not None:
        add_image(study, study / f"{RUN}_bold.nii.gz", extra)
    run, said = first_run(study)
    assert run.events == (own if is_own else raw)
    assert f"{run.events} is used" in said and "volumes" not in said


def test_a_copy_of_the_events_gets_no_warning_and_serves_alone(study):
    own = add_events(study, 0)
    assert not first_run(study)[1]
    (study / f"{RUN}_events.tsv").unlink()
    run, said = first_run(study)
    assert run.events == own and not said


@pytest.mark.parametrize(("stated", "is_named"), [(2.0, False), (2000, False), (2.5, True)])
def test_another_repetition_time_in_the_raw_sidecar_is_named(study, stated, is_named):
    (study / f"{RUN}_bold.json").write_text(json.dumps({"RepetitionTime": stated}))
    run, said = first_run(study)
    assert run.repetition_time == 2 and bool(said) == is_named == ("has 2.5 s" in said)
