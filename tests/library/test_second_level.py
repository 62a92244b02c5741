"""``SecondLevelModel``, on images, models, results and tables."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm import second_level as theirs
from nilearn.image import concat_imgs

from bvs_fmri import ConnectivityModel, DesignWarning, InputError, SecondLevelModel

N = 14
AGE = np.random.default_rng(1).normal(size=N)
DESIGN = pd.DataFrame({"age": AGE, "intercept": 1})


@pytest.fixture(scope="module")
def images(anatomy):
    noise = np.random.default_rng(0).normal(size=(N, *anatomy.mask.shape))
    maps = (
        noise
        + 2 * anatomy.regions["faces"]
        + 4 * AGE[:, None, None, None] * anatomy.regions["tapping"]
    )
    return [nib.Nifti1Image(each * anatomy.mask, anatomy.affine) for each in maps]


@pytest.mark.filterwarnings("ignore:.*(mask|Mask)")
@pytest.mark.parametrize("smoothing_fwhm", [None, 6])
@pytest.mark.parametrize("contrast", ["age", "intercept", [1, -1], np.eye(2)], ids=str)
def test_images_give_nilearns_maps(images, subject, anatomy, contrast, smoothing_fwhm):
    found, expected = (
        kind(mask_img=subject.mask, smoothing_fwhm=smoothing_fwhm)
        .fit(images, design_matrix=DESIGN)
        .compute_contrast(contrast, output_type="all")
        for kind in (SecondLevelModel, theirs.SecondLevelModel)
    )
    for name in ("z_score", "stat", "p_value") if np.ndim(contrast) == 2 else expected:
        ours, nilearns = (maps[name].get_fdata()[anatomy.mask] for maps in (found, expected))
        np.testing.assert_allclose(ours, nilearns, rtol=2e-3, atol=1e-4, err_msg=name)


def test_the_designs_rows_follow_the_subjects_however_they_are_given(images, anatomy, tmp_path):
    labels = [f"{n:02}" for n in np.random.default_rng(0).permutation(N)]
    paths = [tmp_path / f"sub-{label}_con.nii" for label in labels]
    for image, path in zip(images, paths, strict=True):
        image.to_filename(path)
    table = pd.DataFrame({"subject_label": labels, "map_name": "go", "effects_map_path": paths})
    ages = pd.DataFrame({"subject_label": labels, "age": AGE})
    expected = (
        SecondLevelModel().fit(images, design_matrix=DESIGN).compute_contrast("age").get_fdata()
    )
    assert expected[anatomy.regions["tapping"]].min() > 2
    for arguments in (
        {"second_level_input": concat_imgs(images), "design_matrix": DESIGN},
        {"second_level_input": paths, "design_matrix": DESIGN},
        {"second_level_input": paths, "confounds": ages[::-1]},
        {"second_level_input": table, "confounds": ages},
        {"second_level_input": table, "design_matrix": DESIGN.iloc[np.argsort(labels)]},
    ):
        found = SecondLevelModel().fit(**arguments).compute_contrast("age", "go")
        np.testing.assert_allclose(found.get_fdata(), expected, atol=1e-4)


def test_each_contrast_finds_its_region_and_keeps_its_files(images, anatomy, tmp_path):
    model = SecondLevelModel().fit(images, design_matrix=DESIGN)
    regions = anatomy.regions
    for contrast, truth in {
        "age": regions["tapping"],
        "intercept": regions["faces"],
        "age;intercept": regions["faces"] | regions["tapping"],
    }.items():
        result = model.infer(contrast)
        assert (result.active.get_fdata() != truth).sum() <= 6
        page = result.save(tmp_path).read_text()
    assert (
        len(list(tmp_path.glob("group/*stat-active*.gz"))) == 3
        and "the columns age, intercept" in page
    )
    assert not (tmp_path / "logs").exists()


def test_models_and_results_bring_their_variances(models, anatomy):
    results = [model.infer("faces") for model in models]
    group = SecondLevelModel().fit(results).infer()
    assert "mixed-effects" in group.methods_text
    assert (group.active.get_fdata() != anatomy.regions["faces"]).sum() <= 6
    z = SecondLevelModel().fit(models).compute_contrast(first_level_contrast="faces")
    assert np.array_equal(z.dataobj, group.z.dataobj)


def test_hdp_gives_each_subject_a_result(models, anatomy):
    group = SecondLevelModel().fit(models[:3]).infer(first_level_contrast="faces", method="hdp")
    assert list(group.subjects) == ["01", "02", "03"] and "3 of 3 subjects" in repr(group)
    for own in group.subjects.values():
        assert (own.active.get_fdata() != anatomy.regions["faces"]).sum() <= 8 and len(own.clusters)
    assert group.plot().axes and group.prevalence.get_fdata()[anatomy.regions["faces"]].mean() > 0.7


def test_a_subject_in_several_rows_is_warned_of(models):
    with pytest.warns(DesignWarning, match="Subjects 01 are given more than once"):
        SecondLevelModel().fit([*models, models[0]])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda i, m: SecondLevelModel(memory="x").fit(i), "memory='x'"),
        (
            lambda i, m: SecondLevelModel().fit([np.ones(3)] * 5),
            r"second_level_input\[0\] is a ndarray",
        ),
        (lambda i, m: SecondLevelModel().fit([*i, i[0].slicer[1:]]), "grids of effect differ"),
        (lambda i, m: SecondLevelModel().fit(i, design_matrix=DESIGN[1:]), "13 rows"),
        (
            lambda i, m: SecondLevelModel().fit(i, design_matrix=DESIGN.assign(sex="f")),
            "text or missing values in sex",
        ),
        (lambda i, m: SecondLevelModel().fit(i, confounds=DESIGN), "subject_label"),
        (lambda i, m: SecondLevelModel().fit(i, DESIGN, DESIGN), "whole design"),
        (
            lambda i, m: SecondLevelModel().fit(i, design_matrix=DESIGN).infer(),
            "second_level_contrast is missing",
        ),
        (
            lambda i, m: SecondLevelModel().fit(i, design_matrix=DESIGN.assign(b=2)).infer("age"),
            "collinear",
        ),
        (
            lambda i, m: SecondLevelModel().fit(i).infer(method="hdp"),
            "needs fitted first-level models",
        ),
        (lambda i, m: SecondLevelModel().fit(i).infer(prior_rate=0.1), "takes no prior_rate"),
        (lambda i, m: SecondLevelModel().fit(m).infer(), "first_level_contrast is missing"),
        (lambda i, m: SecondLevelModel().fit(m).infer(None, "faces;tapping"), "is an F contrast"),
        (
            lambda i, m: SecondLevelModel().fit([m[0].infer("faces"), m[1].infer("tapping")]),
            "different contrasts",
        ),
        (
            lambda i, m: SecondLevelModel().fit([m[0].infer("faces").effect, *i]),
            "shrunk posterior mean",
        ),
        (
            lambda i, m: SecondLevelModel().fit([SecondLevelModel().fit(i).infer()] * 5),
            "not independent",
        ),
        (lambda i, m: SecondLevelModel().infer(), "has not been fitted"),
    ],
)
def test_wrong_arguments_are_refused(images, models, ask, message):
    with pytest.raises(InputError, match=message):
        ask(images, models)


@pytest.mark.filterwarnings("ignore::bvs_fmri.FitWarning")
def test_coupling_that_the_task_changes_is_found_in_tables_and_in_their_group():
    events = pd.DataFrame({"onset": np.arange(20, 560, 80), "duration": 40, "trial_type": "go"})
    is_on = (np.arange(300) * 2 - 25) % 80 < 40
    results = []
    for seed in range(7):
        series = np.random.default_rng(seed).normal(size=(300, 3))
        series[:, 1] += 1.5 * is_on * series[:, 0]
        model = ConnectivityModel(2).fit(pd.DataFrame(series, columns=list("abc")), events)
        results.append(model.infer(burn_in=50, max_iterations=100))
    for result in (results[0], SecondLevelModel().fit(results).infer()):
        supported = result.pairs[result.pairs.supported]
        assert supported[["first_region", "second_region"]].to_numpy().tolist() == [["a", "b"]]
        assert "1 of 3 pairs are supported" in repr(result) and "a with b" in result._repr_html_()
        dots = [axes.collections[0].get_offsets().tolist() for axes in result.plot().axes[:2]]
        assert sorted(dots[1]) == [[0, 1], [1, 0]]
    with pytest.raises(InputError, match="takes no fdr"):
        SecondLevelModel().fit(results).infer(fdr=0.1)


def test_regions_come_from_an_atlas_in_memory(subject, anatomy):
    atlas = nib.Nifti1Image(
        anatomy.regions["faces"] + 2.0 * anatomy.regions["tapping"], anatomy.affine
    )
    names = pd.DataFrame({"index": [1, 2], "name": ["visual", "motor"]})
    model = ConnectivityModel(2, atlas=atlas, atlas_names=names).fit(subject.images, subject.events)
    result = model.infer(surrogates=19)
    assert result.regions[["name", "voxels"]].to_numpy().tolist() == [["visual", 27], ["motor", 27]]
    assert set(result.timeseries.run) == {"1", "2"}
    with pytest.raises(InputError, match=r"run_imgs\[0\].*cannot be used"):
        ConnectivityModel(2).fit(subject.runs, subject.events)


def test_a_paired_design_finds_the_difference_and_little_else(anatomy):
    rng, n = np.random.default_rng(2), 10
    own = 3 * rng.normal(size=(n, *anatomy.mask.shape))
    maps = np.concatenate([own + 4 * anatomy.regions["faces"], own]) + rng.normal(
        size=(2 * n, *own.shape[1:])
    )
    design = pd.DataFrame(np.vstack([np.eye(n)] * 2)).assign(change=np.repeat([1, -1], n))
    series = nib.Nifti1Image(np.moveaxis(maps * anatomy.mask, 0, -1), anatomy.affine)
    result = SecondLevelModel().fit(series, design_matrix=design).infer("change")
    assert (result.active.get_fdata() != anatomy.regions["faces"]).sum() <= 3


def test_the_methods_text_says_that_maps_were_smoothed(images):
    assert "6 mm FWHM" in SecondLevelModel(smoothing_fwhm=6).fit(images).infer().methods_text
