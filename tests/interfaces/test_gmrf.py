"""AdaptiveGMRF, as another pipeline would use them."""

from dataclasses import replace

import numpy as np
import pytest

from bvs_core.calibration.subject import subject_null_maps
from bvs_core.gmrf import GMRFSettings, fit_gmrf
from bvs_core.seeds import derive_seed
from bvs_fmri.derivatives.bundle import load_bundles
from bvs_fmri.noise.first_level import FirstLevel
from bvs_fmri.space import load_space
from bvs_interfaces.gmrf import AdaptiveGMRF
from bvs_interfaces.prewhiten import Prewhiten

SHORT = {"burn_in": 10, "min_iterations": 20, "max_iterations": 20}


@pytest.fixture
def inputs(first_level_inputs, tmp_path):
    given = first_level_inputs(contrasts=["difference=faces-tapping"])
    whitened = Prewhiten(**given).run(cwd=str(tmp_path)).outputs
    return {
        "statistics_file": whitened.statistics_file,
        "mask_file": whitened.mask_file,
        "design_file": given["design_file"],
    }


@pytest.fixture
def smooth(inputs, tmp_path):
    def run(**options):
        (tmp_path / "gmrf").mkdir(exist_ok=True)
        return AdaptiveGMRF(**inputs, **SHORT, **options).run(cwd=str(tmp_path / "gmrf")).outputs

    return run


def warnings_of(outputs):
    return " ".join(load_bundles(outputs.bundle)["gmrf"].warnings)


@pytest.mark.parametrize("n_maps", [0, 40])
def test_the_maps_are_the_cores(inputs, smooth, n_maps):
    options = {"sampler": "approximate", "nu": 1.0, "effect_size": 0.25}
    outputs = smooth(threshold=0.9, random_seed=3, stream="sub-01", null_maps=n_maps, **options)

    space = load_space(inputs["mask_file"])
    pooled = FirstLevel.load(inputs["statistics_file"], space).pooled
    vector = [{"faces": 1, "tapping": -1}[name] for name in pooled.names]
    seed, settings = derive_seed(3, "sub-01", "difference"), GMRFSettings(**SHORT, **options)
    null_maps = subject_null_maps(pooled, vector, n_maps, seed=seed) if n_maps else None
    fit = fit_gmrf(pooled.contrast(vector), space.graph(), settings, seed=seed, null_maps=null_maps)
    expected = {name: getattr(fit, name) for name in ("effect", "sd", "mcse", "boundary")}
    expected |= {"pabove": fit.above, "pbelow": fit.below}
    expected["active"] = (fit.above > 0.9).astype(int) - (fit.below > 0.9)
    if n_maps:
        expected["q"] = fit.calibration.q
    else:
        assert not outputs.q_files
    for name, values in expected.items():
        (file,) = getattr(outputs, f"{name}_files")
        np.testing.assert_allclose(space.read(file), values, atol=1e-6, err_msg=name)


def test_unsettled_chains_and_a_prior_out_of_scale_are_reported(smooth):
    assert "scale of its prior" not in warnings_of(smooth())
    said = warnings_of(smooth(tolerance=0.001, noise_prior=(0.001, 100)))
    assert "Smoothing of difference: sampling hit the cap" in said
    assert "scale of its prior" in said


def test_a_lenient_rule_is_reported_unless_there_is_an_effect_size(smooth):
    assert "only noise" in warnings_of(smooth(fdr=0.05, null_maps=0))
    assert "only noise" in warnings_of(smooth(threshold=0.95))
    assert "only noise" not in warnings_of(smooth(fdr=0.05, null_maps=0, effect_size=0.3))
    assert "only noise" not in warnings_of(smooth(fdr=0.05))


def test_active_voxels_whose_effect_has_the_other_sign_are_reported(smooth, monkeypatch):
    def flattened(*arguments, **keywords):
        fit = fit_gmrf(*arguments, **keywords)
        return replace(fit, effect=np.full_like(fit.effect, 0.01))

    assert "other sign" not in warnings_of(smooth())
    monkeypatch.setattr("bvs_fmri.methods.gmrf.fit.fit_gmrf", flattened)
    assert "have an effect of the other sign" in warnings_of(smooth())


def test_a_shift_of_the_whole_mask_is_reported(smooth, monkeypatch):
    def shifted(estimate, *arguments, **keywords):
        return fit_gmrf(replace(estimate, effect=estimate.effect + 1), *arguments, **keywords)

    assert "most of the mask" not in warnings_of(smooth())
    monkeypatch.setattr("bvs_fmri.methods.gmrf.fit.fit_gmrf", shifted)
    assert "most of the mask is active" in warnings_of(smooth())
