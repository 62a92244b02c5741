"""The models on surfaces: from files, from CIFTI images, and from nilearn's ``SurfaceImage``."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from nilearn.surface import InMemoryMesh, SurfaceImage

from bvs_fmri import FirstLevelModel, InputError, SecondLevelModel

EVENTS = pd.DataFrame({"onset": np.arange(10, 150, 30), "duration": 14, "trial_type": "tap"})
PARTS = {"left": "L", "right": "R"}


def surface_image(brain, values):
    meshes = {part: InMemoryMesh(brain.points[s], brain.faces[s]) for part, s in PARTS.items()}
    return SurfaceImage(meshes, {part: brain.on_mesh(values, s).T for part, s in PARTS.items()})


def test_a_cifti_image_gives_what_its_file_does(brain, meshes, tmp_path):
    path = brain.write_cifti(tmp_path / "bold.dtseries.nii", brain.series())
    loaded = nib.load(path)
    held = nib.Cifti2Image(loaded.get_fdata(), loaded.header)
    first, second = (
        FirstLevelModel(2, 0, mesh=meshes).fit(run, EVENTS).infer("tap") for run in (path, held)
    )
    assert np.array_equal(first.q.dataobj, second.q.dataobj)
    assert first.active.header.get_axis(1) == brain.models
    assert np.corrcoef(first.active.get_fdata()[0], brain.active)[0, 1] > 0.9
    assert len(first.plot().axes) > 4 and "grayordinates are active" in repr(first)
    pyplot.close("all")


def test_a_surface_image_gives_what_gifti_files_do(brain, meshes, tmp_path):
    left = brain.write_gifti(tmp_path / "sub-01_hemi-{}_bold.func.gii", brain.series())
    files = FirstLevelModel(2, 0, mesh=meshes).fit(sorted(left.parent.glob("*.func.gii")), EVENTS)
    held = FirstLevelModel(2, 0, subject_label="01").fit(
        surface_image(brain, brain.series()), EVENTS
    )
    held = FirstLevelModel.load(held.save(tmp_path / "model.npz"))
    first, second = files.infer("tap"), held.infer("tap")
    for part, side in PARTS.items():
        assert np.array_equal(first.q.data.parts[part], second.q.data.parts[part])
        assert np.array_equal(second.q.mesh.parts[part].coordinates, brain.points[side])
    truth = brain.on_mesh(brain.active, "L")
    assert (second.active.data.parts["left"] != truth).sum() <= 0.1 * truth.sum()
    assert "voxel" not in second.methods_text + second._repr_html_()
    second.save(tmp_path / "out")
    assert len(list(tmp_path.glob("out/sub-01/func/*hemi-?_*stat-active*.func.gii"))) == 2
    with pytest.raises(InputError, match="smoothing_fwhm blurs volumes only"):
        FirstLevelModel(2, smoothing_fwhm=4, mesh=meshes).fit(left, EVENTS)


def test_a_group_of_surfaces_is_mapped_within_a_mask(brain, tmp_path):
    models = [
        FirstLevelModel(2, 0).fit(surface_image(brain, brain.series(seed)), EVENTS)
        for seed in range(8)
    ]
    front = brain.positions[:, 1] > 0
    truth, group = (
        brain.on_mesh(brain.active & front, "L"),
        SecondLevelModel(surface_image(brain, front)),
    )
    for given in (
        [m.infer("tap") for m in models],
        [m.compute_contrast("tap", None, "effect_size") for m in models],
    ):
        result = group.fit(given).infer()
        assert (result.active.data.parts["left"] != truth).sum() <= 0.15 * truth.sum()
    assert "vertices" in result.save(tmp_path).read_text()
