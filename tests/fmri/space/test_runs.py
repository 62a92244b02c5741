import gzip

import nibabel as nib
import numpy as np
import pytest
from nilearn.image import smooth_img

from bvs_core import InputError
from bvs_core.errors import collecting
from bvs_fmri.space import open_run, open_space
from bvs_fmri.space.runs import UNSCALED, RunReader

AFFINE = np.diag([-2.0, 3.0, 4.0, 1.0])
ALL = np.ones(20, bool)


@pytest.fixture
def series():
    return np.random.default_rng(0).normal(1000, 10, (5, 4, 3, 20)).astype(np.float32)


@pytest.fixture
def save(tmp_path):
    def write(data, name="bold.nii.gz", kind=nib.Nifti1Image, dtype=np.float32):
        nib.save(kind(data, AFFINE, dtype=dtype), tmp_path / name)
        return tmp_path / name

    return write


def reader_of(path, smoothing=None):
    return RunReader(open_space(path), smoothing)


def read(path, kept=ALL, smoothing=None):
    return reader_of(path, smoothing).read(path, kept)


def percent(data, kept=ALL):
    flat = data.reshape(-1, 20).T
    return (100 * flat / flat[kept].mean(axis=0) - 100) * kept[:, None]


@pytest.mark.parametrize("name", ["bold.nii", "bold.nii.gz"])
@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16])
@pytest.mark.parametrize("slices", [1, 3])
def test_every_kind_of_nifti_reads_as_nibabel_reads_it(save, series, name, kind, dtype, slices):
    path = save(series[:, :, :slices], name, kind, dtype)
    np.testing.assert_allclose(read(path).data, percent(nib.load(path).get_fdata()), atol=1e-4)


def test_volumes_that_are_left_out_do_not_enter_the_scaling(save, series):
    series[..., 0] *= 3
    kept = np.arange(20) > 0
    np.testing.assert_allclose(read(save(series), kept).data, percent(series, kept), atol=1e-4)


def test_smoothing_matches_nilearns(save, series):
    path = save(series)
    expected = percent(smooth_img(path, 6).get_fdata())
    np.testing.assert_allclose(read(path, smoothing=6).data, expected, atol=1e-3)


def test_voxels_without_usable_signal_are_left_out(save, series):
    series[0, 0, 0], series[0, 0, 1, 3], series[0, 1, 0, 5] = 7, np.nan, np.inf
    series[0, 0, 2] -= 1000
    reader = reader_of(path := save(series))
    with collecting([]) as warnings:
        run = reader.read(path, ALL)
    assert np.flatnonzero(~run.valid).tolist() == [0, 1, 2, 3]
    assert np.isfinite(run.data).all()
    assert "4 voxels" in warnings[0]


def test_data_without_a_mean_keeps_its_units_and_is_not_pooled_with_other_data(save, series):
    centred = series - series.mean(axis=-1, keepdims=True)
    reader = reader_of(path := save(centred))
    with collecting([]) as warnings:
        run = reader.read(path, ALL)
    np.testing.assert_allclose(run.data, centred.reshape(-1, 20).T, atol=1e-3)
    assert reader.units == UNSCALED and "mean removed" in warnings[0]
    with pytest.raises(InputError, match="different units"):
        reader.read(save(series, "other.nii"), ALL)


@pytest.mark.parametrize("name", ["bold.nii", "bold.nii.gz"])
def test_a_cut_off_file_is_refused_before_its_data_is_used(save, series, name):
    path = save(series, name)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(InputError, match="cut off"):
        open_run(path)


def test_a_flipped_bit_is_caught_by_the_checksum(save, series):
    path = save(series)
    raw = bytearray(gzip.compress(gzip.decompress(path.read_bytes()), compresslevel=0))
    raw[-100] ^= 1
    path.write_bytes(raw)
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_gzip_in_several_members_is_sound(save, series):
    path = save(series)
    raw = gzip.decompress(path.read_bytes())
    path.write_bytes(gzip.compress(raw[:999]) + gzip.compress(raw[999:]))
    np.testing.assert_allclose(read(path).data, percent(series), atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "message"), [((600, 600, 600, 9), "voxels"), ((9, 9, 9, 30_000), "volumes")]
)
def test_limits_are_enforced_from_the_header_alone(tmp_path, shape, message):
    header = nib.Nifti1Header()
    header.set_data_shape(shape)
    (tmp_path / "huge.nii").write_bytes(header.binaryblock + bytes(4))
    with pytest.raises(InputError, match=f"{message}; the limit is"):
        open_run(tmp_path / "huge.nii")
