"""What a result gives, shows and saves, and the file of a fitted model."""

import json
import shutil
import subprocess
import sys

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bvs_fmri import FirstLevelModel, InputError, SecondLevelModel
from bvs_fmri.files.storage import load_arrays, save_arrays


@pytest.fixture(scope="module")
def result(model):
    return model.infer("faces - tapping")


def test_a_result_has_the_images_and_tables_of_its_files(result, anatomy, tmp_path):
    truth = anatomy.regions["faces"].astype(int) - anatomy.regions["tapping"]
    assert (result.active.get_fdata() != truth).sum() <= 6
    assert result.save(tmp_path) == tmp_path / "sub-01.html"
    files = {
        f.name.split("stat-")[1].split("_")[0]: f
        for f in tmp_path.rglob("*desc-bvs_statmap.nii.gz")
    }
    assert set(result.maps) == {*files, "z"} and set(result.maps) <= set(dir(result))
    for stat, file in files.items():
        assert np.array_equal(getattr(result, stat).dataobj, nib.load(file).dataobj)
        assert np.array_equal(getattr(result, stat).affine, anatomy.affine)
    (table,) = tmp_path.rglob("*clusters.tsv")
    pd.testing.assert_frame_equal(result.clusters, pd.read_csv(table, sep="\t"), check_dtype=False)
    sidecar = json.loads(table.with_suffix(".json").read_text())
    assert sidecar["Options"]["t_r"] == 2 and sidecar["Sources"][0].endswith("bold.nii.gz")
    with pytest.raises(AttributeError, match=r"has no 'tau'\. It has: ppi"):
        _ = result.tau


def test_a_map_without_findings_has_an_empty_table_and_a_picture(model):
    result = model.infer(
        "faces",
        prior=nib.Nifti1Image(np.eye(12)[:, :11, None] * np.ones(8), model.mask_img_.affine),
        threshold=0.999999,
        prior_rate=1e-12,
    )
    assert result.clusters.empty and "p_fwe" in result.clusters
    assert result.plot().axes and "No voxel is active" in result._repr_html_()


def test_the_picture_shows_the_effect_in_active_voxels_alone(result, subject, anatomy):
    def n_drawn(figure):
        return figure.axes[1].images[-1].get_array().count()

    assert 9 <= n_drawn(result.plot()) <= 12 < n_drawn(result.plot("z"))
    tilt = nib.affines.from_matvec(nib.eulerangles.euler2mat(x=0.3)) @ anatomy.affine
    run = nib.Nifti1Image(subject.images[0].dataobj, tilt)
    oblique = FirstLevelModel(2).fit(run, subject.events[0]).infer("faces")
    assert n_drawn(oblique.plot()) <= 16


def test_one_slice_is_drawn_in_its_own_plane_alone(subject):
    run = nib.Nifti1Image(subject.images[0].dataobj[:, :, 2:3], subject.images[0].affine)
    model = FirstLevelModel(2, mask_img=False).fit(run, subject.events[0])
    axes = model.infer("faces").plot("z", colorbar=False).axes
    (drawn,) = (each.images[-1].get_array() for each in axes if each.images)
    assert drawn.count() == np.count_nonzero(model.compute_contrast("faces").dataobj)


def test_the_display_says_what_was_found_and_keeps_names_as_text(model):
    result = model.infer("<b>x</b>=faces")
    page = result._repr_html_()
    assert "&lt;b&gt;x" in page and "<b>x" not in page and "data:image/png" in page
    assert f"{np.count_nonzero(result.active.dataobj)} of 540 voxels are active" in repr(result)
    assert "Ising prior" in result.methods_text and "convolved" in result.methods_text


def test_contrasts_of_one_fit_share_a_folder_and_another_fit_replaces_them(
    subject, model, tmp_path
):
    for contrast in ("faces", "faces - tapping", "faces + tapping", "faces; tapping", "faces"):
        page = model.infer(contrast).save(tmp_path).read_text()
    assert len(list(tmp_path.glob("sub-01/func/*stat-active*.gz"))) == 4
    assert all(
        f"{name}: variable selection" in page
        for name in ("faces minus tapping", "any faces or tapping")
    )
    page = subject.fit(smoothing_fwhm=4).infer("faces").save(tmp_path).read_text()
    assert "faces minus" not in page
    assert len(list(tmp_path.glob("sub-01/func/*stat-active*.gz"))) == 1
    assert len(list(tmp_path.glob("logs/superseded/sub-01/func/*stat-active*.gz"))) == 3


def test_subjects_without_labels_never_replace_each_other(subjects, tmp_path):
    def save(subject, **arguments):
        model = FirstLevelModel(2, **arguments).fit(subject.images, subject.events)
        return model.infer("faces").save(tmp_path).name

    assert save(subjects[0]) == save(subjects[0], high_pass=0.01) == "sub-unnamed.html"
    with pytest.raises(InputError, match="subject_label"):
        save(subjects[1])
    assert save(subjects[1], subject_label="sub-02") == "sub-02.html"


def test_a_loaded_model_gives_the_same_files_without_its_runs(subject, tmp_path):
    model = FirstLevelModel(2, mask_img=nib.load(subject.mask), random_state=3)
    model.fit(subject.images, subject.events, subject.motion)
    loaded = FirstLevelModel.load(model.save(tmp_path / "model.npz"))
    assert loaded.random_state == 3 and np.array_equal(
        loaded.mask_img.dataobj, model.mask_img_.dataobj
    )
    again = FirstLevelModel.load(loaded.save(tmp_path / "again.npz"))
    for name, each in (("fitted", model), ("loaded", again)):
        each.infer("faces").save(tmp_path / name)
    files = [f for f in (tmp_path / "fitted").rglob("sub-*.*") if f.is_file()]
    assert len(files) > 30
    for file in files:
        assert (
            tmp_path / "loaded" / file.relative_to(tmp_path / "fitted")
        ).read_bytes() == file.read_bytes(), file.name
    with pytest.raises(InputError, match="saved without the runs"):
        SecondLevelModel().fit([loaded] * 2).infer(first_level_contrast="faces", method="hdp")


def test_hdp_refuses_runs_that_changed_since_their_model_was_saved(subjects, tmp_path):
    run = shutil.copy(subjects[0].runs[0], tmp_path)
    path = FirstLevelModel(2).fit(run, subjects[0].events[0]).save(tmp_path / "model.npz")
    group = SecondLevelModel().fit([FirstLevelModel.load(path)])
    assert list(group.infer(first_level_contrast="faces", method="hdp").subjects) == ["01"]
    shutil.copy(subjects[1].runs[0], run)
    with pytest.raises(InputError, match="gone or changed"):
        group.infer(first_level_contrast="faces", method="hdp")


def test_other_files_than_whole_models_are_refused(model, tmp_path):
    path = model.save(tmp_path / "model.npz")
    metadata, arrays = load_arrays(path, "first-level model", 99)
    version = metadata.pop("FormatVersion")
    save_arrays(tmp_path / "later.npz", "first-level model", 99, metadata, arrays)
    del arrays["design.npz"]
    save_arrays(tmp_path / "lacking.npz", "first-level model", version, metadata, arrays)
    (tmp_path / "cut.npz").write_bytes(path.read_bytes()[:5000])
    np.savez(tmp_path / "pickle.npz", metadata=np.array([print], dtype=object))
    cases = {
        "later": "Upgrade",
        "lacking": "damaged",
        "cut": "damaged",
        "pickle": "damaged",
        "absent": "cannot be read",
    }
    for name, message in cases.items():
        with pytest.raises(InputError, match=f"{name}.npz.*{message}"):
            FirstLevelModel.load(tmp_path / f"{name}.npz")


INTERRUPTED = """
import signal, numba, numpy
from bvs_fmri.interrupts import interruptible
signal.signal(signal.SIGINT, signal.default_int_handler)
draw, generator = numba.njit(nogil=True)(lambda g: g.random()), numpy.random.default_rng(0)
draw(generator)
for _ in range(500):
    try:
        with interruptible():
            signal.signal(signal.SIGALRM, signal.getsignal(signal.SIGINT))
            signal.setitimer(signal.ITIMER_REAL, 0.002)
            while True:
                draw(generator), draw(numpy.random.default_rng(1))
    except KeyboardInterrupt:
        print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""


def test_an_interrupt_while_a_kernel_starts_does_not_crash_python():
    done = subprocess.run(
        [sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stdout) == (0, "True\n" * 500)


def test_nothing_is_left_in_a_folder_that_is_refused(result, tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "raw"}')
    with pytest.raises(InputError, match="did not write"):
        result.save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["dataset_description.json"]


def test_long_expressions_get_short_names_of_their_own(model, tmp_path):
    rows = "; ".join(f"{n} * faces - tapping" for n in range(2, 20))
    first, second = (model.infer(f"{rows}; {last}") for last in ("faces", "tapping"))
    assert first.name != second.name and first.save(tmp_path).is_file()
