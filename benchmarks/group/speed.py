"""The group interface against nilearn's second level, from files to maps, on a 3 mm brain.

python -m benchmarks.group.speed [SUBJECTS]
"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.datasets import load_mni152_brain_mask
from nilearn.glm import threshold_stats_img
from nilearn.glm.second_level import SecondLevelModel
from scipy import ndimage

from benchmarks.measure import print_table
from benchmarks.planted import planted_region
from bvs_interfaces.bvs_group import GroupBVS


def write_subjects(folder, mask_image, n_subjects):
    """Returns the estimates' and the variances' files."""
    rng, mask = np.random.default_rng(0), mask_image.get_fdata() > 0
    effect = np.zeros(mask.shape)
    effect[mask] = 0.5 * planted_region("balls", mask, rng, 20)
    files = {"estimate": [], "variance": []}
    for subject in range(n_subjects):
        noise = ndimage.gaussian_filter(rng.normal(size=mask.shape), 1.2)
        estimate = effect + 0.3 * noise / noise.std() + rng.normal(0, 0.2, mask.shape)
        for stat, values in (("estimate", estimate), ("variance", 0.04)):
            files[stat].append(str(folder / f"sub-{subject:03d}_stat-{stat}_statmap.nii.gz"))
            nib.save(nib.Nifti1Image(np.float32(values * mask), mask_image.affine), files[stat][-1])
    return files["estimate"], files["variance"]


def main(n_subjects=20):
    mask = load_mni152_brain_mask(resolution=3)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        estimates, variances = write_subjects(Path(folder), mask, int(n_subjects))

        def ours():
            GroupBVS(estimate_files=estimates, variance_files=variances).run()

        def nilearn():
            design = pd.DataFrame({"mean": np.ones(len(estimates))})
            model = SecondLevelModel(mask_img=mask).fit(estimates, design_matrix=design)
            maps = model.compute_contrast("mean", output_type="all")
            maps["active"] = threshold_stats_img(maps["z_score"], alpha=0.05, height_control="fdr")[
                0
            ]
            for name, image in maps.items():
                image.to_filename(f"{name}.nii.gz")

        seconds = []
        for run in (ours, nilearn):
            run()  # imports and compiles
            start = time.perf_counter()
            run()
            seconds.append(time.perf_counter() - start)
    header = ["Subjects", "bvs-fmri with figures, s", "nilearn, s", "Ratio"]
    print_table(header, [[n_subjects, *seconds, seconds[0] / seconds[1]]])


if __name__ == "__main__":
    main(*sys.argv[1:])
