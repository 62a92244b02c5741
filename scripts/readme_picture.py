"""Draw docs/pictures/localizer.png: ``python -m scripts.readme_picture``.

The same contrast of studyforrest's localizer is mapped by the command with its defaults, and by
nilearn's GLM with and without smoothing, which has the canonical response. All share the mask, the
volumes' times, the drift model, a two-sided false discovery rate of 0.05, the slices and the colour
scale. The run is looked for under ``$BVS_FMRI_DATA``.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel as nib
import numpy as np
from matplotlib.colors import ListedColormap
from scipy import ndimage

from benchmarks import peer
from benchmarks.datasets import real_data
from bvs_fmri.figures.colours import colour_table

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "pictures" / "localizer.png"
CONTRAST = "(house + scene - face - body) / 2"
N_SLICES, LARGEST_EFFECT = 7, 2.0


def bvs_result(study, output):
    """The effect in the active voxels, the mask, and the mean image."""
    options = ["participant", "--contrast", f"places={CONTRAST}"]
    subprocess.run([sys.executable, "-m", "bids_app", study, output, *options], check=True)
    effect, active, mask, mean = (
        nib.load(next(output.glob(f"sub-01/func/*{name}*.nii.gz")))
        for name in ("stat-effect", "stat-active", "desc-brain_mask", "desc-mean_boldref")
    )
    return effect.get_fdata() * (active.get_fdata() != 0), mask, mean


def glm_result(study, mask, smoothing):
    """The effect in the active voxels."""
    bold, events = ([next(study.rglob(f"sub-*{end}"))] for end in ("bold.nii.gz", "events.tsv"))
    model = peer.fit_glm(bold, mask, events, 2.0, smoothing=smoothing)
    maps = model.compute_contrast(CONTRAST, output_type="all")
    active = mask.get_fdata() > 0
    active[active] = peer.discoveries(maps["z_score"].get_fdata()[active])
    return maps["effect_size"].get_fdata() * active


def draw(effects, mask, mean):
    """A row for each result. The slices are evenly spaced through the mask, whatever was found."""
    orientation = nib.io_orientation(mean.affine)
    inside, grey = (nib.apply_orientation(each.get_fdata(), orientation) for each in (mask, mean))
    (box,) = ndimage.find_objects(inside.astype(int))
    levels = np.linspace(box[2].start, box[2].stop - 1, N_SLICES + 2)[1:-1].round().astype(int)

    def strip(volume):
        return np.hstack([volume[box[0], box[1], level].T for level in levels])

    scale = ListedColormap(colour_table("signed") / 255)
    figure, rows = plt.subplots(len(effects), figsize=(9, 5), layout="constrained")
    for axes, (title, effect) in zip(rows, effects.items(), strict=True):
        shown = np.ma.masked_equal(strip(nib.apply_orientation(effect, orientation)), 0)
        layout = {"origin": "lower", "interpolation": "nearest"}
        axes.imshow(strip(grey), "gray", vmin=0, vmax=1.4 * np.quantile(grey, 0.99), **layout)
        colours = axes.imshow(shown, scale, vmin=-LARGEST_EFFECT, vmax=LARGEST_EFFECT, **layout)
        axes.set_title(f"{title}: {np.count_nonzero(effect):,} voxels", loc="left", fontsize=11)
        axes.set_axis_off()
    label = "faces and bodies   ←   % signal change   →   places"
    figure.colorbar(colours, ax=rows, label=label, extend="both", aspect=35, pad=0.01)
    figure.savefig(PICTURE, dpi=110, bbox_inches="tight")


def main():
    study = real_data("studyforrest")
    with tempfile.TemporaryDirectory() as folder:
        effect, mask, mean = bvs_result(study, Path(folder))
        effects = {
            "bvs-fmri, no smoothing": effect,
            "GLM (nilearn), 6 mm smoothing": glm_result(study, mask, 6),
            "GLM (nilearn), no smoothing": glm_result(study, mask, None),
        }
        draw(effects, mask, mean)


if __name__ == "__main__":
    main()
