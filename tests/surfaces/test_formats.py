"""CIFTI and GIFTI files as spaces, against what nibabel reads from them."""

import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest
from nibabel.cifti2 import SeriesAxis

from bvs_core import InputError
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.outputs import Map, Outputs
from bvs_fmri.space import load_space, open_run, open_space
from bvs_fmri.space.mesh import standard
from bvs_fmri.space.regions import RegionSource
from bvs_fmri.space.surface import cifti_file
from bvs_interfaces import AnalysisMask


@pytest.fixture
def cifti(brain, tmp_path):
    return brain.write_cifti(tmp_path / "run.dtseries.nii", brain.series())


@pytest.fixture
def gifti(brain, tmp_path):
    return brain.write_gifti(tmp_path / "hemi-{}_bold.func.gii", brain.series())


def test_scaled_cifti_is_read_in_batches_as_nibabel_reads_it(brain, tmp_path, monkeypatch):
    monkeypatch.setattr(cifti_file, "_VALUES_PER_BATCH", 7 * len(brain.models))
    rows = SeriesAxis(4, 0.8, 80)
    path = brain.write_cifti(tmp_path / "a.dtseries.nii", brain.series(), rows, np.int16)
    header = open_run(path)
    assert (header.n_volumes, header.repetition_time, header.start_time) == (80, 0.8, 4)
    frames = list(header.grid.restrict(brain.active).frames(path))
    np.testing.assert_allclose(frames, brain.series()[:, brain.active], atol=0.02)


def test_a_left_file_names_its_pair_and_a_right_one_itself(brain, gifti):
    left, right = (brain.on_mesh(brain.series(), side) for side in "LR")
    both, alone = open_space(gifti), gifti.with_name("hemi-R_bold.func.gii")
    np.testing.assert_allclose(list(both.frames(gifti)), np.hstack([left, right]), rtol=1e-6)
    np.testing.assert_allclose(list(both.hemisphere("L").frames(gifti)), left, rtol=1e-6)
    np.testing.assert_allclose(list(open_space(alone).frames(alone)), right, rtol=1e-6)


def test_a_gifti_series_may_be_one_array(tmp_path):
    series = np.arange(12, dtype=np.float32).reshape(4, 3)
    path = tmp_path / "lh.run.func.gii"
    nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(series)]).to_filename(path)
    np.testing.assert_array_equal(list(open_run(path).grid.frames(path)), series.T)


def test_maps_keep_the_brain_models_and_the_order_of_vertices(brain, cifti, gifti, tmp_path):
    values, bundle = np.arange(len(brain.models)), Bundle("bvs", Drawing(tmp_path))
    space = open_space(cifti).restrict(brain.active)
    q = Map("statmap", {"stat": "q"}, {}, space, values[brain.active], -1)
    bundle.add(Outputs("bvs", files=[q]))
    (written,) = bundle.files("statmap")
    image, expected = nib.load(written), np.where(brain.active, values, -1)
    assert image.header.get_axis(1) == brain.models
    np.testing.assert_array_equal(image.get_fdata(), [expected])

    space = open_space(gifti)
    copy = Map("statmap", {}, {}, space, space.read(written, resample="nearest"))
    bundle.add(Outputs("bvs", files=[copy]))
    for side in "LR":
        image = nib.load(tmp_path / f"hemi-{side}_statmap.func.gii")
        np.testing.assert_array_equal(image.agg_data(), brain.on_mesh(expected, side))


@pytest.mark.skipif(not shutil.which("wb_command"), reason="Connectome Workbench is not installed")
def test_workbench_names_the_structures_and_finds_the_same_areas(cifti, gifti, meshes, tmp_path):
    def workbench(*arguments):
        done = subprocess.run(
            ["wb_command", *arguments], capture_output=True, text=True, check=True
        )
        assert not done.stderr
        return " ".join(done.stdout.split())

    outputs = Outputs("design")
    for space in (open_space(cifti), open_space(gifti).on_meshes(meshes)):
        outputs.files.append(Map("statmap", {}, {}, space, np.ones(space.n_sites)))
    outputs.add_geometry(space)
    Bundle("design", Drawing(tmp_path)).add(outputs)
    told = workbench("-file-information", tmp_path / "statmap.dscalar.nii")
    assert "Dense Scalar" in told and "ThalamusLeft: 48 voxels" in told and "out of 600" in told
    for name in ("statmap.func", "midthickness.surf"):
        told = workbench("-file-information", tmp_path / f"hemi-R_{name}.gii")
        assert "Structure: CortexRight" in told
    areas = tmp_path / "areas.shape.gii"
    workbench("-surface-vertex-areas", tmp_path / "hemi-R_midthickness.surf.gii", areas)
    np.testing.assert_allclose(space.meshes()["R"].areas, nib.load(areas).agg_data(), rtol=1e-3)


def test_a_file_of_the_human_connectome_project_is_read():
    path = standard._hcp_file("S1200.sulc_MSMAll.32k_fs_LR.dscalar.nii")
    space = open_space(path)
    assert space.n_sites == 59_412 and np.ptp(space.read(path)) > 1
    assert space.positions()[:29_696, 0].mean() < -25 and space.positions()[29_696:, 0].mean() > 25


@pytest.mark.parametrize("share", [0.001, 0.05, 0.99])
def test_cut_off_files_are_refused_by_name(cifti, gifti, share):
    for run, path in ((cifti, cifti), (gifti, gifti.with_name("hemi-R_bold.func.gii"))):
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        with pytest.raises(InputError, match=f"{path.name} is cut off"):
            open_run(run)


def test_hemispheres_must_be_what_they_are_named_and_equally_long(brain, gifti, tmp_path):
    with pytest.raises(InputError, match="named for the right hemisphere"):
        open_space(shutil.copy(gifti, tmp_path / "hemi-R_other.func.gii"))
    brain.write_gifti(tmp_path / "hemi-{}_bold.func.gii", brain.series()[1:], "R")
    with pytest.raises(InputError, match=r"has 80 volumes and .* has 79"):
        open_run(gifti)


def test_other_densities_orders_and_formats_are_other_grids(make_brain, cifti, gifti, tmp_path):
    def difference(other):
        path = other.write_cifti(tmp_path / "other.dtseries.nii", other.series())
        return open_space(cifti).grid_difference(open_space(path))

    assert difference(make_brain(600)) == ""
    assert difference(make_brain(500)).startswith("densities")
    assert difference(make_brain(600, seed=1)) == "vertices or voxels in CORTEX_RIGHT"
    assert open_space(cifti).grid_difference(open_space(gifti)) == "formats"


def test_a_saved_space_needs_no_other_file(brain, cifti, meshes, tmp_path):
    space = open_space(cifti).on_meshes(meshes).restrict(brain.active)
    saved = space.save(tmp_path)
    for path in (cifti, *meshes):
        path.unlink()
    loaded = load_space(saved)
    assert loaded.same_grid(space)
    np.testing.assert_allclose(loaded.positions(), brain.positions[brain.active])


@pytest.mark.parametrize("changed", ["func/*hemi-R*", "anat/*hemi-R*"])
def test_cache_keys_cover_the_other_hemisphere_and_the_mesh(brain, tmp_path, changed):
    subject = brain.write_study(tmp_path, "gifti") / "derivatives/fmriprep/sub-01"
    inputs = AnalysisMask(bold_files=[str(*subject.glob("func/*hemi-L*"))]).inputs
    before, (path,) = inputs.get_hashval()[1], subject.glob(changed)
    path.write_text(path.read_text() + "\n")
    assert inputs.get_hashval()[1] != before


def test_an_atlas_names_its_regions_and_keeps_a_pair_of_hemispheres_apart(brain, cifti, tmp_path):
    space, front = open_space(cifti), brain.positions[:, 1] > 30
    labels = 3 * front + 7 * (brain.models.name == "CIFTI_STRUCTURE_THALAMUS_LEFT")
    atlas = brain.write_atlas(tmp_path / "a.dlabel.nii", labels, {3: "front", 7: "thalamus"})
    found = {region.name: region.sites.tolist() for region in RegionSource(atlas).read(space)}
    assert list(found) == ["front", "thalamus"]
    assert found["front"] == np.flatnonzero(front).tolist()

    pair = brain.write_gifti(tmp_path / "a.{}.label.gii", labels)
    (tmp_path / "a.L.tsv").write_text("index\tname\n3\tfront\n")
    found = {region.name: region.sites.tolist() for region in RegionSource(pair).read(space)}
    assert found == {f"{s}_front": np.flatnonzero(front & brain.of_side(s)).tolist() for s in "LR"}
