import json
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bvs_core.design import Condition, Contrast, build_design
from bvs_core.errors import InputError, collecting
from bvs_fmri.derivatives.bundle import load_bundles
from bvs_fmri.design.design_file import Design
from bvs_fmri.files.storage import load_arrays, save_arrays
from bvs_fmri.methods.hdp.summary_file import SummaryFile, open_summaries
from bvs_interfaces.hdp import MultiSubjectHDP, WaveletSummary

SHAPE = (8, 7, 3)
AFFINE = np.array([[-3.0, 0, 0, 12], [0, 3, 0, -9], [0, 0, 4, 0], [0, 0, 0, 1]])
LEFT, RIGHT = np.zeros((2, *SHAPE), dtype=bool)
LEFT[1:4, 1:5], RIGHT[5:, 1:5] = True, True


def run(interface, folder):
    folder.mkdir(exist_ok=True)
    return interface.run(cwd=folder).outputs


def subject_inputs(folder, number, region):
    """Subjects differ in TR, events, run count, run length and mask. The delay is 4 s."""
    folder.mkdir(exist_ok=True)
    random, designs, files = np.random.default_rng(number), [], []
    for index in range(1 + number % 2):
        times = np.arange(90 + 7 * number + index) * (1.5 + 0.25 * number)
        events = Condition.of("go", np.arange(5 + number, times[-1], 30 + number), 12.0)
        designs.append(build_design([events], times))
        signal = 2 * region[..., None] * designs[-1].task_with(shift=-1.0)[:, 0]
        bold = 1000 + 10 * (signal + 0.7 * random.normal(size=signal.shape))
        bold[7, 6, 2] = 1000
        image = nib.Nifti1Image(bold.astype(np.float32), AFFINE)
        image.set_qform(AFFINE, 1)
        image.set_sform(AFFINE, 4)
        files.append(folder / f"sub-{number}_run-{index}_bold.nii")
        nib.save(image, files[-1])
    mask = np.ones(SHAPE, dtype=np.uint8)
    mask[0, number] = 0
    nib.save(nib.Nifti1Image(mask, AFFINE, image.header), folder / "mask.nii")
    design = Design(designs, [Contrast("go", {"go": 1.0})]).save(folder / "design.npz")
    return {"bold_files": files, "design_file": design, "mask_file": folder / "mask.nii"}


@pytest.fixture(scope="module")
def summaries(tmp_path_factory):
    root, files = tmp_path_factory.mktemp("summaries"), []
    for number, region in enumerate([LEFT, RIGHT, LEFT, RIGHT, LEFT]):
        inputs = subject_inputs(root / str(number), number, region)
        files += run(WaveletSummary(report=False, **inputs), root / str(number)).summary_files
        for image in (*inputs["bold_files"], inputs["mask_file"]):
            image.unlink()
    return files


def altered(source, target, version=3, metadata=(), **arrays):
    old_metadata, old_arrays = load_arrays(source, "hdp summary", 3)
    new = {**old_metadata, **dict(metadata), "FormatVersion": version}
    return str(save_arrays(target, "hdp summary", version, new, {**old_arrays, **arrays}))


def values(path):
    return np.asarray(nib.load(path).dataobj)


def test_unlike_subjects_are_fitted_from_their_summaries_alone(summaries, tmp_path):
    nib.save(nib.Nifti1Image(np.uint8(LEFT + 2 * RIGHT), AFFINE), atlas := tmp_path / "atlas.nii")
    nested = [[file] for file in summaries[::-1]]
    out = run(MultiSubjectHDP(summary_files=nested, labels_file=atlas), tmp_path)
    for number, region in enumerate([LEFT, RIGHT, LEFT, RIGHT, LEFT]):
        active = values(out.active_files[number])
        assert (active[region] == 1).all()
        assert pd.read_csv(out.peak_files[number], sep="\t").peak_region[0] == 1 + number % 2
        assert np.count_nonzero(active[~region]) <= 4
        assert np.array_equal(active != 0, values(out.q_files[number]) <= 0.05)
        assert values(out.effect_files[number])[region].mean() == pytest.approx(2, abs=0.15)
        delay = values(out.ppi_files[number].replace("stat-ppi", "stat-delay"))
        assert delay[region].mean() == pytest.approx(4, abs=0.4)
    image = nib.load(out.ppi_files[0])
    assert np.array_equal(image.affine, AFFINE)
    assert (image.header["qform_code"], image.header["sform_code"]) == (1, 4)

    (prevalence,) = out.prevalence_files
    assert values(prevalence)[LEFT].mean() == pytest.approx(0.6, abs=0.1)
    coverage = values(prevalence.replace("stat-prevalence", "stat-coverage"))
    assert (coverage[0, 1, 0], coverage[4, 4, 0], coverage[7, 6, 2]) == (4, 5, 0)
    assert pd.read_csv(out.membership_files[0], sep="\t").cluster.tolist() == [1, 2, 1, 2, 1]
    second = values(prevalence.replace("stat-prevalence", "stat-cluster2"))
    assert second[RIGHT].mean() == pytest.approx(2, abs=0.15)
    atoms = pd.read_csv(out.atoms_files[0], sep="\t")
    assert atoms.value[atoms.voxels.idxmax()] == pytest.approx(2, abs=0.15)
    sections = load_bundles(out.bundle)["hdp"].sections
    assert all(Path(file).stat().st_size for s in sections for file, _ in s.figures)


def test_mcmc_adds_its_error_map_and_one_subject_is_enough(summaries, tmp_path):
    out = run(MultiSubjectHDP(summary_files=summaries[0], engine="mcmc", threshold=0.99), tmp_path)
    assert values(out.ppi_files[0].replace("stat-ppi", "stat-mcse")).max() <= 0.05
    assert np.array_equal(values(out.active_files[0]) != 0, values(out.ppi_files[0]) > 0.99)
    sidecar = load_bundles(out.bundle)["hdp"].products[0].metadata
    assert sidecar["Diagnostics"]["Chains"] == 2
    assert sidecar["ModelSettings"]["delay_range"] == [3, 7]


def test_clusters_are_tested_at_a_family_wise_rate_within_reach(summaries, tmp_path):
    out = run(MultiSubjectHDP(summary_files=summaries, fwe=0.05, report=False), tmp_path)
    assert (values(out.active_files[1])[RIGHT] == 1).all()
    assert pd.read_csv(out.cluster_files[1], sep="\t").p_fwe.tolist() == [pytest.approx(2 / 257)]
    with pytest.raises(InputError, match=r"two tests.*at least 39"):
        run(MultiSubjectHDP(summary_files=summaries, null_maps=30), tmp_path)


def test_a_summary_of_version_1_leaves_the_group_uncalibrated_and_says_so(summaries, tmp_path):
    metadata, arrays = load_arrays(
        summaries[0], "hdp summary", 3, without=("z", "error", "null_maps")
    )
    for key in ("Response", "HemodynamicResponse", "NullMaps", "DelayOfZ", "FormatVersion"):
        del metadata[key]
    files = [
        str(save_arrays(tmp_path / "old.npz", "hdp summary", 1, metadata, arrays)),
        summaries[2],
    ]
    out = run(MultiSubjectHDP(summary_files=files, report=False), tmp_path)
    bundle = load_bundles(out.bundle)["hdp"]
    assert not out.q_files and bundle.products[0].metadata["Model"] == "paper"
    assert "the poisson response" in bundle.warnings[0]
    assert "1 of 2 summaries hold no null maps" in bundle.warnings[1]
    with pytest.raises(InputError, match="needs null maps"):
        run(MultiSubjectHDP(summary_files=files, fwe=0.05), tmp_path)


def test_a_summary_survives_writing_and_reading(summaries, tmp_path):
    file = SummaryFile.open(summaries[1])
    summary, space = file.read()
    copy = replace(file, held=summary, grid=space).write(tmp_path / "copy.npz")
    with np.load(copy) as new, np.load(summaries[1]) as old:
        assert sorted(new) == [
            "delay",
            "error",
            "mask",
            "memory",
            "metadata",
            "misfit",
            "null_maps",
            "start",
            "step",
            "variance",
            "z",
        ]
        assert all(np.array_equal(new[name], old[name]) for name in old)
        assert json.loads(new["metadata"].tobytes())["FormatVersion"] == 3


MOVED = AFFINE + np.eye(4, k=3) * 1.5
REFUSED = {
    "another place": (
        {"Affine": MOVED},
        r"grids of go differ.*sub-0, sub-1: grid 1.*sub-2: grid 2",
    ),
    "another shape": ({"Shape": (7, 8, 3)}, "sub-2: grid 2, 7 x 8 x 3"),
    "other units": ({"Units": "arbitrary"}, "units of go differ.*sub-2: arbitrary"),
    "other weights": ({"ContrastWeights": {"go": 2}}, r"weights of go differ.*sub-2: 2\*go"),
    "a subject twice": ({"Subject": "0"}, "for the same subject"),
    "a path for a label": ({"Subject": "../x"}, "not a subject's label"),
}


@pytest.mark.parametrize(("change", "message"), REFUSED.values(), ids=REFUSED)
def test_summaries_that_do_not_belong_together_are_refused(summaries, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        odd = altered(summaries[2], tmp_path / "x.npz", metadata=change)
        open_summaries([*summaries[:2], odd])


def test_a_missing_contrast_and_unlike_settings_are_reported(summaries, tmp_path):
    change = {"Contrast": "stop", "DelayRange": [3, 5]}
    other = altered(summaries[0], tmp_path / "x.npz", metadata=change)
    with collecting([]) as warnings:
        contrasts = open_summaries([other, *summaries[:2]])
    assert [len(files) for files in contrasts] == [2, 1]
    assert "delays 3 to 5 s" in warnings[0]
    assert warnings[1] == "Subjects 1 have no contrast stop and are left out of it."


def test_damaged_and_newer_files_are_refused(summaries, tmp_path):
    step = SummaryFile.open(summaries[0]).read()[0].curves.step
    target = tmp_path / "x.npz"
    for arrays in (
        {"step": step[1:]},
        {"step": -step},
        {"start": step * np.nan},
        {"mask": step},
        {"z": step[1:]},
    ):
        with pytest.raises(InputError, match=r"x\.npz is damaged"):
            SummaryFile.open(altered(summaries[0], target, **arrays)).read()
    short = altered(summaries[0], target, null_maps=np.zeros((3, len(step)), np.int8))
    with pytest.raises(InputError, match=r"x\.npz is damaged"):
        run(MultiSubjectHDP(summary_files=short), tmp_path)
    with pytest.raises(InputError, match="Upgrade"):
        SummaryFile.open(altered(summaries[0], target, version=4))
    target.write_bytes(Path(summaries[0]).read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        SummaryFile.open(target)


def test_a_subject_needs_a_label_and_all_its_runs(tmp_path):
    inputs = subject_inputs(tmp_path, 1, LEFT)
    unnamed = inputs["bold_files"][0].rename(tmp_path / "bold.nii")
    inputs["bold_files"] = [unnamed]
    with pytest.raises(InputError, match="holds no subject"):
        run(WaveletSummary(**inputs), tmp_path)
    with pytest.raises(InputError, match="is of 2 runs, not 1"):
        run(WaveletSummary(subject="sub-7", **inputs), tmp_path)


def test_smoothing_lowers_the_noise(tmp_path):
    inputs, variances = subject_inputs(tmp_path, 0, LEFT), []
    for fwhm in (0, 6):
        out = run(WaveletSummary(smoothing=fwhm, report=False, **inputs), tmp_path)
        variances.append(np.median(SummaryFile.open(out.summary_files[0]).read()[0].variance))
    assert variances[0] == pytest.approx(0.49, rel=0.2)
    assert variances[1] < variances[0] / 4


def test_a_background_on_another_grid_is_refused(summaries, tmp_path):
    nib.save(nib.Nifti1Image(np.ones(SHAPE), MOVED), tmp_path / "anatomy.nii")
    model = MultiSubjectHDP(summary_files=summaries, background_file=tmp_path / "anatomy.nii")
    with pytest.raises(InputError, match="not on the subjects' grid"):
        run(model, tmp_path)
