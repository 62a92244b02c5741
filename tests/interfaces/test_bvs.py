"""Prewhiten and SpatialBVS, as another pipeline would use them."""

import nibabel as nib
import numpy as np
import pytest
from nipype import Workflow

from bvs_core import InputError
from bvs_core.bvs import BVSSettings
from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_fmri.derivatives.bundle import load_bundles
from bvs_fmri.design.design_file import Design
from bvs_fmri.noise.first_level import FirstLevel
from bvs_fmri.space import load_space
from bvs_fmri.space.runs import RunReader
from bvs_interfaces import Prewhiten, SpatialBVS
from bvs_workflows.bvs import init_bvs_wf
from bvs_workflows.prewhiten import init_prewhiten_wf


@pytest.fixture
def inputs(first_level_inputs):
    return first_level_inputs()


@pytest.mark.parametrize("model", ["ar1-bayes", "arma11"])
def test_the_stored_statistics_are_the_cores_without_the_invalid_voxels(inputs, tmp_path, model):
    image = nib.load(inputs["bold_files"][1])
    values = np.asarray(image.dataobj).copy()
    values[1, 1, 1] = 7
    nib.save(nib.Nifti1Image(values, image.affine, image.header), inputs["bold_files"][1])

    outputs = Prewhiten(noise_model=model, **inputs).run(cwd=str(tmp_path)).outputs
    space, designs = load_space(outputs.mask_file), Design.load(inputs["design_file"]).runs
    assert space.n_sites == 539 and not space.mask[1, 1, 1]
    assert "1 voxels in the mask are constant" in load_bundles(outputs.bundle)["noise"].warnings[0]
    reader = RunReader(space)
    runs = [
        prewhiten(reader.read(file, design.kept).data, design, NoiseSettings(noise_model=model))
        for file, design in zip(inputs["bold_files"], designs, strict=True)
    ]
    stored = FirstLevel.load(outputs.statistics_file, space).pooled.contrast([1, -1])
    np.testing.assert_allclose(
        stored.variance, pool_runs(runs).contrast([1, -1]).variance, rtol=1e-5
    )
    np.testing.assert_allclose(space.read(outputs.noise_maps[0]), runs[0].maps["ar1"], atol=1e-6)

    mismatched = SpatialBVS(
        statistics_file=outputs.statistics_file,
        design_file=inputs["design_file"],
        mask_file=inputs["mask_file"],
    )
    with pytest.raises(InputError, match="Use the mask_file that Prewhiten gave"):
        mismatched.run(cwd=str(tmp_path))


def test_runs_that_do_not_match_the_design_are_refused(inputs, tmp_path):
    with pytest.raises(InputError, match="is of 2 runs, not 1"):
        Prewhiten(**inputs | {"bold_files": inputs["bold_files"][:1]}).run(cwd=str(tmp_path))


def test_the_two_workflows_connect_inside_another(inputs, anatomy, tmp_path):
    whitening, selection = init_prewhiten_wf(), init_bvs_wf(decision=DecisionRule(fdr=0.01))
    whitening.get_node("inputnode").inputs.trait_set(**inputs)
    selection.get_node("inputnode").inputs.design_file = inputs["design_file"]
    host = Workflow("host", base_dir=str(tmp_path))
    for field in ("statistics_file", "mask_file"):
        host.connect(whitening, f"outputnode.{field}", selection, f"inputnode.{field}")
    (node,) = (node for node in host.run() if node.name == "select")
    for file, region in zip(
        node.result.outputs.active_files, anatomy.regions.values(), strict=True
    ):
        assert np.count_nonzero(nib.load(file).get_fdata() != region) <= 5


def test_the_methods_text_follows_the_settings():
    default, plain = (
        init_bvs_wf(calibration=CalibrationSettings(null_maps=n)).description for n in (99, 0)
    )
    for words in ("signed form", "tempered", "99 null maps", "calibrated false discovery rate"):
        assert words in default and words not in plain
    assert "selected jointly" in plain and "above 0.8722" in plain
    paper = init_bvs_wf(settings=BVSSettings(slab="paper", theta=0.6, boundary="free")).description
    assert "equal to the number of volumes" in paper and "fixed at 0.6" in paper
    assert "outside the mask" in init_bvs_wf().description and "outside the mask" not in paper
    noise = init_prewhiten_wf(settings=NoiseSettings(noise_model="ma1"), smoothing=5).description
    assert "MA(1)" in noise and "5 mm" in noise
