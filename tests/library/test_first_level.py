"""``FirstLevelModel`` means by its arguments what nilearn's does."""

import inspect

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm import first_level as theirs
from nilearn.glm import second_level
from nilearn.image import resample_img
from nilearn.maskers import NiftiMasker
from sklearn.base import clone

from bvs_fmri import DesignWarning, FirstLevelModel, InputError, InputWarning, SecondLevelModel

pytestmark = pytest.mark.filterwarnings("ignore:.*(mask|Mask|contrast will be used)")


def values(image, anatomy):
    return image.get_fdata()[anatomy.mask]


@pytest.mark.parametrize(
    ("ours", "nilearns"),
    [(FirstLevelModel, theirs.FirstLevelModel), (SecondLevelModel, second_level.SecondLevelModel)],
)
@pytest.mark.parametrize("method", ["__init__", "fit", "compute_contrast"])
def test_every_argument_of_nilearns_stands_in_its_place(ours, nilearns, method):
    wanted = list(inspect.signature(getattr(nilearns, method)).parameters)
    assert list(inspect.signature(getattr(ours, method)).parameters)[: len(wanted)] == wanted


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"slice_time_ref": 0.0, "hrf_model": "glover"},
        {"high_pass": 0.02, "smoothing_fwhm": 6},
        {"drift_model": None},
    ],
)
def test_least_squares_gives_nilearns_maps(subject, anatomy, arguments):
    events = subject.events[0]
    events["modulation"] = np.random.default_rng(0).uniform(0.5, 2, len(events))
    shared = {"t_r": 2, "slice_time_ref": 0.5, "hrf_model": "spm", "high_pass": 0.01}
    shared |= {"noise_model": "ols", "mask_img": subject.mask, **arguments}
    data = subject.images[0], events, subject.motion[0].to_numpy()[:, :6], np.arange(5, 100)
    ours, nilearns = (
        kind(**shared).fit(*data) for kind in (FirstLevelModel, theirs.FirstLevelModel)
    )
    assert list(ours.design_matrices_[0]) == list(nilearns.design_matrices_[0])
    found, expected = (
        m.compute_contrast("faces - tapping", output_type="all") for m in (ours, nilearns)
    )
    assert found.keys() == expected.keys()
    for name in expected:
        ours_, theirs_ = values(found[name], anatomy), values(expected[name], anatomy)
        assert np.linalg.norm(ours_ - theirs_) < 0.04 * np.linalg.norm(theirs_), name
    f_maps = (m.compute_contrast(np.eye(2), output_type="stat") for m in (ours, nilearns))
    assert np.corrcoef([values(image, anatomy) for image in f_maps])[0, 1] > 0.999


def test_images_and_tables_in_memory_give_what_their_files_do(subject, model):
    arguments = {"t_r": 2, "mask_img": nib.load(subject.mask), "confound_names": "motion6"}
    confounds = [
        pd.read_csv(f, sep="\t", float_precision="round_trip")
        for f in subject.files("timeseries.tsv")
    ]
    expected = model.compute_contrast("faces").dataobj
    for runs in (subject.images, list(map(nib.load, subject.runs))):
        held = FirstLevelModel(**arguments, n_jobs=2).fit(runs, subject.events, confounds)
        assert np.array_equal(held.compute_contrast("faces").dataobj, expected)


def test_every_way_to_write_a_contrast_gives_one_result(model):
    weights = np.zeros(model.design_matrices_[0].shape[1])
    weights[:2] = 1, -1
    expected = model.infer("faces - tapping")
    for given in ("-tapping+faces", weights, [1, -1], [weights, "faces-tapping"]):
        result = model.infer(given)
        assert result.name == "faces minus tapping"
        assert np.array_equal(result.q.dataobj, expected.q.dataobj)
    assert np.array_equal(
        model.compute_contrast([1, -1], output_type="q").dataobj, expected.q.dataobj
    )
    t, f = (model.compute_contrast("faces", kind, "stat").get_fdata() for kind in "tF")
    np.testing.assert_allclose(f, t**2, rtol=1e-4, atol=1e-6)


def test_weights_count_the_derivatives_where_nilearn_has_them(subject):
    model = subject.fit(hrf_model="spm + derivative")
    assert list(model.design_matrices_[0])[:3] == ["faces", "faces_derivative", "tapping"]
    assert model.infer([0, 0, 1]).name == "tapping"


def test_weights_that_mean_other_conditions_in_another_run_are_refused(subject):
    first, second = subject.events
    model = FirstLevelModel(2, mask_img=subject.mask).fit(
        subject.runs, [first, second[second.trial_type == "tapping"]]
    )
    with pytest.raises(InputError, match="faces in the first run and tapping in another"):
        model.compute_contrast([1])


def test_a_mask_is_computed_resampled_or_left_out(subject, anatomy):
    def mask_of(mask_img):
        model = FirstLevelModel(2, mask_img=mask_img).fit(subject.runs[0], subject.events[0])
        return model.mask_img_.get_fdata() > 0

    finer = resample_img(subject.mask, np.eye(3), interpolation="nearest")
    assert np.array_equal(mask_of(finer), anatomy.mask)
    assert np.array_equal(mask_of(None), anatomy.mask)
    assert mask_of(False).sum() >= anatomy.mask.sum()


@pytest.mark.parametrize(
    "arguments",
    [
        {"hrf_model": "fir"},
        {"hrf_model": np.sin},
        {"drift_model": "polynomial"},
        {"drift_order": 2},
        {"fir_delays": [1]},
        {"min_onset": -50},
        {"target_affine": np.eye(3)},
        {"target_shape": (4, 4, 4)},
        {"memory": "cache"},
        {"memory_level": 2},
        {"standardize": True},
        {"signal_scaling": False},
        {"signal_scaling": (0, 1)},
        {"minimize_memory": False},
        {"reports": False},
        {"noise_model": "ar7"},
        {"t_r": None},
        {"t_r": 2000},
        {"t_r": "2"},
        {"slice_time_ref": 1.5},
        {"high_pass": -1},
        {"smoothing_fwhm": [4, 4, 6]},
        {"mask_img": np.ones((12, 11, 8))},
        {"mask_img": NiftiMasker()},
        {"n_jobs": 0},
        {"random_state": np.random.RandomState(0)},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_an_argument_that_cannot_be_honoured_is_refused_by_name(subject, arguments):
    model = FirstLevelModel(**{"t_r": 2, **arguments})
    with pytest.raises(InputError, match=next(iter(arguments))):
        model.fit(subject.runs[0], subject.events[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda s: {"run_imgs": np.ones((4, 4, 4, 9)), "events": s.events[0]},
            "run_imgs is a ndarray",
        ),
        (lambda s: {"run_imgs": []}, "run_imgs is empty"),
        (lambda s: {"run_imgs": [s.images[0], nib.load(s.mask)]}, "Give a 4D BOLD series"),
        (lambda s: {"run_imgs": [s.runs[0], "absent.nii"]}, "absent.nii cannot be read"),
        (lambda s: {"run_imgs": [s.runs[0]] * 2}, "one run twice"),
        (
            lambda s: {"confounds": [c.assign(faces=c.rot_x**2) for c in s.motion]},
            "faces is a condition and",
        ),
        (lambda s: {"events": None}, "events is missing"),
        (lambda s: {"events": s.events[0]}, "2 runs and 1 events"),
        (lambda s: {"events": [{"onset": [1]}] * 2}, r"events\[0\] is a dict"),
        (
            lambda s: {"events": [e[["onset"]] for e in s.events]},
            "needs the columns onset, duration",
        ),
        (
            lambda s: {"events": [e.assign(modulation=np.nan) for e in s.events]},
            "row 0: modulation",
        ),
        (lambda s: {"confounds": [c[1:] for c in s.motion]}, r"<confounds\[0\]> has \d+ rows"),
        (lambda s: {"confounds": [c.assign(TRANS_X=1) for c in s.motion]}, "have one name"),
        (lambda s: {"sample_masks": [np.arange(999)] * 2}, r"sample_masks\[0\] must list"),
        (lambda s: {"design_matrices": [pd.DataFrame()]}, "design_matrices is not supported"),
        (lambda s: {"bins": 10}, "bins=10 is not supported"),
    ],
)
def test_wrong_data_are_refused_and_leave_no_earlier_fit(subject, change, message):
    model = FirstLevelModel(2).fit(subject.runs[0], subject.events[0])
    with pytest.raises(InputError, match=message):
        model.fit(**{"run_imgs": subject.runs, "events": subject.events, **change(subject)})
    with pytest.raises(InputError, match="has not been fitted"):
        model.infer("faces")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.infer("face"), "The conditions are: faces, tapping"),
        (lambda m: m.infer([0, 0, 1]), "trans_x"),
        (lambda m: m.infer(np.ones(99)), "99 weights"),
        (lambda m: m.infer(None), "contrast_def must be"),
        (lambda m: m.infer("__import__('os')"), "Cannot read the contrast"),
        (lambda m: m.infer("faces;tapping", "t"), "2 rows"),
        (lambda m: m.infer("faces", fdr=0.05, fwe=0.05), "either"),
        (lambda m: m.infer("faces", neighbors=26), "takes no neighbors.*neighbours"),
        (lambda m: m.infer("faces", method="gmrf", prior="gm.nii"), "takes no prior"),
        (lambda m: m.infer("faces", prior_rate=0.1), "Give prior too"),
        (lambda m: m.infer("faces", method="hdp"), "SecondLevelModel"),
        (lambda m: m.compute_contrast("faces", output_type="t"), "Give one of: z_score"),
    ],
)
def test_wrong_questions_are_refused(model, ask, message):
    with pytest.raises(InputError, match=message):
        ask(model)


def test_a_prior_and_an_atlas_may_be_in_memory(model, anatomy):
    faces = anatomy.regions["faces"]
    atlas, prior = (nib.Nifti1Image(v, anatomy.affine) for v in (7.0 * faces, 1.0 - faces))
    assert model.infer("faces", labels=atlas).clusters.peak_region[0] == "7"
    assert not model.infer("faces", prior=prior).active.get_fdata()[faces].any()


def test_warnings_have_types_name_our_arguments_and_stay_with_the_results(subject):
    confounds = subject.motion[0].assign(
        dvars=1, std_dvars=1, global_signal=1, framewise_displacement=1
    )
    with (
        pytest.warns(InputWarning, match="The model's 2.5 s"),
        pytest.warns(DesignWarning, match="confound_names") as caught,
    ):
        model = FirstLevelModel(2.5, mask_img=subject.mask).fit(
            subject.runs[0], subject.events[0], confounds
        )
    assert {each.filename for each in caught} == {__file__}
    with pytest.warns(UserWarning, match=r"Raise max_iterations and burn_in"):
        result = model.infer("faces", max_iterations=100, tolerance=1e-4)
    assert all(
        any(word in text for text in result.warnings) for word in ("2.5 s", "max_iterations")
    )


def test_a_clone_has_the_arguments_and_no_fit(model):
    copy = clone(model)
    assert copy.get_params() == model.get_params() and not hasattr(copy, "fitted_")
    assert copy.set_params(t_r=1.5).t_r == 1.5


@pytest.mark.parametrize(("verbose", "is_shown"), [(1, True), (0, False)])
def test_work_shows_progress_unless_it_is_told_not_to(
    subject, monkeypatch, capsys, verbose, is_shown
):
    monkeypatch.setattr("bvs_fmri.progress._SECONDS_BEFORE_BAR", 0)
    subject.fit(verbose=verbose)
    assert ("whitening runs" in capsys.readouterr().err) == is_shown
