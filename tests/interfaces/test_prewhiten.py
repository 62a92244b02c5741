"""What Prewhiten stores and reports of the noise."""

import nibabel as nib
import numpy as np
import pytest
from scipy import signal

from bvs_core import InputError
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.noise import pool_runs, prewhiten
from bvs_fmri.derivatives.bundle import load_bundles
from bvs_fmri.design.design_file import Design
from bvs_fmri.files.storage import load_arrays, save_arrays
from bvs_fmri.noise.first_level import FirstLevel
from bvs_fmri.space import load_space
from bvs_fmri.space.runs import RunReader
from bvs_interfaces import Prewhiten, SpatialBVS


@pytest.fixture
def inputs(first_level_inputs):
    """Two runs, of which the second has noise that AR(1) cannot describe."""
    inputs = first_level_inputs()
    image = nib.load(inputs["bold_files"][1])
    values = image.get_fdata(dtype=np.float32)
    shocks = np.random.default_rng(0).normal(size=values.shape)
    values *= 1 + 0.02 * signal.lfilter([1], [1, 0, -0.6], shocks)
    nib.save(nib.Nifti1Image(values, image.affine, image.header), inputs["bold_files"][1])
    return inputs


def test_runs_get_their_own_models_and_the_file_gives_the_cores_null_maps(inputs, tmp_path):
    outputs = Prewhiten(**inputs).run(cwd=str(tmp_path)).outputs
    space, bundle = load_space(outputs.mask_file), load_bundles(outputs.bundle)["noise"]
    stored = FirstLevel.load(outputs.statistics_file, space)
    assert stored.noise_model == "ar1, ar1-shared"
    assert "common to all voxels in 1 of 2 runs" in bundle.sections[0].facts["Model"]
    assert not bundle.warnings

    reader, designs = (
        RunReader(space),
        Design.load(inputs["design_file"]),
    )
    runs = [
        prewhiten(reader.read(file, design.kept).data, design)
        for file, design in zip(inputs["bold_files"], designs.runs, strict=True)
    ]
    found, expected = (subject_null_maps(p, [1, -1], 8) for p in (stored.pooled, pool_runs(runs)))
    np.testing.assert_array_equal(found.codes, expected.codes)


def test_a_model_that_does_not_fit_is_told_and_a_file_of_version_1_opens(inputs, tmp_path):
    outputs = Prewhiten(noise_model="ar1", **inputs).run(cwd=str(tmp_path)).outputs
    (warning,) = load_bundles(outputs.bundle)["noise"].warnings
    assert "still autocorrelated" in warning and "noise_model ar1-shared" in warning

    metadata, arrays = load_arrays(outputs.statistics_file, "statistics", 3)
    runs = [{k: v for k, v in run.items() if k != "NoiseModel"} for run in metadata["Runs"]]
    released = save_arrays(
        tmp_path / "released.npz",
        "statistics",
        1,
        {"Units": metadata["Units"], "NoiseModel": "ar1", "Runs": runs},
        {name: values for name, values in arrays.items() if "residuals" not in name},
    )
    space = load_space(outputs.mask_file)
    old, new = (FirstLevel.load(file, space).pooled for file in (released, outputs.statistics_file))
    np.testing.assert_array_equal(old.contrast([1, 0]).effect, new.contrast([1, 0]).effect)
    with pytest.raises(InputError, match="Prewhiten the runs again"):
        subject_null_maps(old, [1, 0], 8)


def test_no_file_depends_on_the_number_of_threads(inputs, tmp_path):
    def files(n_threads):
        folder = tmp_path / str(n_threads)
        folder.mkdir()
        whitened = Prewhiten(**inputs, num_threads=n_threads).run(cwd=str(folder)).outputs
        selection = SpatialBVS(
            statistics_file=whitened.statistics_file,
            mask_file=whitened.mask_file,
            design_file=inputs["design_file"],
            null_maps=32,
            num_threads=n_threads,
        )
        assert len(selection.run(cwd=str(folder)).outputs.ppi_files) > 1
        return {
            file.name: file.read_bytes().replace(bytes(folder), b"") for file in folder.iterdir()
        }

    assert files(1) == files(3)
