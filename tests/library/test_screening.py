"""Series with unsound volumes, and series that have been filtered or standardised."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import fft, signal

from bvs_core.design import Condition, build_design
from bvs_core.design.columns import Nuisance
from bvs_core.errors import InputError, collecting
from bvs_fmri import ConnectivityModel, FirstLevelModel
from bvs_fmri.space.screening import sample_of, screened

ONSETS = np.arange(10, 280, 31.0)
EVENTS = pd.DataFrame({"onset": ONSETS, "duration": 8.0, "trial_type": "a"})
DESIGN = build_design([Condition.of("a", ONSETS, 8)], 0.5 + np.arange(300.0))
N_ACTIVE = 36


def series(seed=0, n_sites=216, effect=2.0, ar=0.3):
    noise = signal.lfilter(
        [1], [1, -ar], np.random.default_rng(seed).normal(size=(300, n_sites)), 0
    )
    return 1000 + 10 * (noise + effect * DESIGN.task * (np.arange(n_sites) < N_ACTIVE))


def butterworth(values, edges, kind, order=4):
    sos, mean = signal.butter(order, edges, kind, fs=1, output="sos"), values.mean(axis=0)
    return mean + signal.sosfiltfilt(sos, values - mean, axis=0)


def without_slowest(values, n_cosines):
    coefficients = fft.dct(values, axis=0)
    coefficients[1 : n_cosines + 1] = 0
    return fft.idct(coefficients, axis=0)


def screen(values, design=DESIGN):
    with collecting([]) as warnings:
        return screened(sample_of(values), design, "run"), "\n".join(warnings)


def image(values):
    return nib.Nifti1Image(np.float32(values.T.reshape(6, 6, 6, -1)), np.diag([3.0, 3, 3, 1]))


def fit(values, **arguments):
    """The estimates, and the warnings about the image."""
    mask = image(np.ones((1, 216))).slicer[..., 0]
    model = FirstLevelModel(1, mask_img=mask, hrf_model="spm", **arguments)
    with collecting([]) as warnings:
        model.fit(image(values), EVENTS)
    effects = model.compute_contrast("a", output_type="effect_size").get_fdata().ravel()
    return effects, "\n".join(w for w in warnings if "confounds" not in w)


def damaged(kind, volumes):
    values = series()
    if kind == "slab":
        values[volumes, :24] = 0
    elif kind == "copy":
        values[volumes] = values[volumes[0] - 1]
    else:
        values[volumes] *= kind
    return values


@pytest.mark.parametrize(
    ("kind", "volumes"),
    [
        (0, [0, 150, 299]),
        (0, list(range(140, 300))),
        (np.nan, [40, 41]),
        (0.005, [297, 298, 299]),
        ([[1.4], [1.2], [1.1]], [0, 1, 2]),
        (3, [77]),
        ("slab", [100]),
        ("copy", [200, 201, 202]),
    ],
)
def test_unsound_volumes_are_left_out_as_if_they_had_been_censored(kind, volumes):
    assert np.flatnonzero(~screen(damaged(kind, volumes))[0].kept).tolist() == volumes
    effects, said = fit(damaged(kind, volumes))
    assert f"{len(volumes)} of 300 volumes" in said and f"are: {volumes[0] + 1}" in said
    kept, mask = np.setdiff1d(np.arange(300), volumes), image(np.ones((1, 216))).slicer[..., 0]
    with collecting([]) as warnings:
        model = FirstLevelModel(1, mask_img=mask, hrf_model="spm")
        model.fit(image(damaged(kind, volumes)), EVENTS, sample_masks=kept)
    assert not any("of 300 volumes" in warning for warning in warnings)
    censored = model.compute_contrast("a", output_type="effect_size").get_fdata().ravel()
    np.testing.assert_allclose(effects, censored, atol=1e-5)
    assert effects[:N_ACTIVE].mean() == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("n_sites", [2, 9, 216])
@pytest.mark.parametrize(("effect", "ar"), [(2, 0), (2, 0.6), (0, 0.97), (30, 0.3)])
def test_sound_series_keep_their_design_however_slow_or_active(n_sites, effect, ar):
    for seed in range(5):
        assert screen(series(seed, n_sites, effect, ar)) == (DESIGN, "")


def test_a_rare_strong_response_everywhere_is_no_spike():
    design = build_design([Condition.of("a", [60, 200], 4)], np.arange(300.0))
    assert screen(series(effect=0) + 300 * design.task, design) == (design, "")


@pytest.mark.parametrize(
    ("edges", "kind", "sides"),
    [
        (0.1, "low", ["above"]),
        ([0.012, 0.1], "band", ["above", "below"]),
        (0.03, "high", ["below"]),
    ],
)
def test_a_filter_does_not_shrink_the_effect(edges, kind, sides):
    effects, said = fit(butterworth(series(effect=4), edges, kind))
    assert effects[:N_ACTIVE].mean() == pytest.approx(4, rel=0.12)
    assert [side for side in ("above", "below") if f"little power {side}" in said] == sides


def test_the_edge_of_a_sharp_filter_is_found_in_rounded_values():
    spectrum = fft.rfft(series(), axis=0) * (fft.rfftfreq(300) < 0.2)[:, None]
    design = screen(fft.irfft(spectrum, axis=0).round())[0]
    assert design.nuisance_kinds.count(Nuisance.LOW_PASS) == pytest.approx(180, abs=4)


def test_a_filter_that_the_design_already_has_gets_no_warning():
    assert not fit(butterworth(series(), 0.1, "low"), low_pass=0.09)[1].count("filtered")
    assert screen(without_slowest(series(), 4)) == (DESIGN, "")


def test_a_task_that_the_filter_has_removed_is_named():
    design = build_design([Condition.of("a", [0], 150)], np.arange(300.0))
    filtered = butterworth(series(), 0.02, "high")
    assert "little of a lies" in screen(filtered, design)[1]
    assert "little of a lies" not in screen(filtered)[1]


def test_a_run_that_is_nearly_all_blank_is_refused():
    with pytest.raises(InputError, match="too little is left"):
        screen(damaged(0, list(range(10, 300))))


@pytest.mark.parametrize("offset", [0, 1000])
def test_standardised_series_are_not_taken_for_percent_signal_change(offset):
    values = series()
    effects, said = fit(offset + (values - values.mean(axis=0)) / values.std(axis=0))
    assert "has been standardised" in said and "standardised" not in fit(values)[1]
    expected = 20 / values[:, :N_ACTIVE].std(axis=0).mean()
    assert effects[:N_ACTIVE].mean() == pytest.approx(expected, rel=0.1)


def test_coupling_is_refused_for_low_pass_filtered_tables_even_with_gaps():
    values = butterworth(series(n_sites=4), [0.01, 0.1], "band", order=2)
    values[[50, 51, 120, 230]] = np.nan
    table = pd.DataFrame(values, columns=list("abcd"))
    with collecting([]), pytest.raises(InputError, match=r"low-pass filtered near 0\.(09|1)"):
        ConnectivityModel(1).fit(table, EVENTS).infer()


def test_hdp_censors_unsound_volumes_and_refuses_a_low_pass_filter(study, run_app, tmp_path):
    path = min(study.rglob("*_bold.nii.gz"))
    run, command = nib.load(path), ("participant", "--methods", "hdp")
    values = run.get_fdata()
    nib.save(nib.Nifti1Image(values * (np.arange(100) != 50), run.affine, run.header), path)
    outcome = run_app(study, tmp_path / "blank", *command)
    assert outcome.code == 0 and "they are: 51." in outcome.err
    smooth = butterworth(values.T, 0.16, "low").T
    nib.save(nib.Nifti1Image(smooth, run.affine, run.header), path)
    outcome = run_app(study, tmp_path / "filtered", *command)
    assert outcome.code == 3 and "The method hdp models all frequencies" in outcome.err


def test_what_was_changed_is_published_and_can_be_turned_off(tmp_path):
    values = butterworth(series(), 0.1, "lowpass")
    values[[40, 200]] *= 1.5
    values[-1] = 0

    def fitted(name, **arguments):
        model = FirstLevelModel(1, mask_img=False, hrf_model="spm", **arguments)
        with collecting([]):
            result = model.fit(image(values), EVENTS).infer("a")
        result.save(tmp_path / name)
        (path,) = (tmp_path / name).rglob("*desc-fitted_regressors.tsv")
        table = pd.read_csv(path, sep="\t")
        assert set(table) == {*model.design_matrices_[0], "censored"}
        n_cosines = table.columns.str.startswith("low_pass").sum()
        return list(np.flatnonzero(table.censored)), n_cosines, result.methods_text

    censored, n_cosines, text = fitted("screened")
    assert censored == [40, 200, 299] and n_cosines > 200
    assert "3 volume(s) were left out" in text and "had been filtered" in text
    censored, n_cosines, text = fitted("plain", no_screening=True)
    assert (censored, n_cosines) == ([299], 0) and "filtered" not in text
