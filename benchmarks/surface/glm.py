"""nilearn's AR(1) GLM on the array of a CIFTI run, which writes three maps for each condition.

python -m benchmarks.surface.glm BOLD EVENTS CONFOUNDS OUTPUT_DIR
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import make_first_level_design_matrix, mean_scaling, run_glm


def main(bold, events, confounds, output_dir):
    image, events = nib.load(bold), pd.read_csv(events, sep="\t")
    times, models = image.header.get_axis(0).time, image.header.get_axis(1)
    design = make_first_level_design_matrix(
        times, events, "spm", high_pass=1 / 128, add_regs=pd.read_csv(confounds, sep="\t")
    )
    series = mean_scaling(image.get_fdata(dtype=np.float32))[0]
    labels, results = run_glm(series, design.to_numpy(), noise_model="ar1")
    names = nib.cifti2.ScalarAxis(["effect", "variance", "z"])
    for name in events.trial_type.unique():
        found = compute_contrast(labels, results, 1.0 * (design.columns == name), stat_type="t")
        maps = np.float32([found.effect_size(), found.effect_variance(), found.z_score()])
        nib.Cifti2Image(maps, (names, models)).to_filename(Path(output_dir, f"{name}.dscalar.nii"))


if __name__ == "__main__":
    main(*sys.argv[1:])
