"""Heat minus warmth in 59 people: the whole command against nilearn's permutation test.

python -m benchmarks.group.maps_speed [PERMUTATIONS]

Both run in a fresh process on one core, from the files to maps on disk. Ours writes its report too.
"""

import resource
import sys
import tempfile
from pathlib import Path

from benchmarks.datasets import real_data
from benchmarks.measure import measure, print_table

WITHIN = "pain=contrast[heat]-contrast[warmth]"
CLUSTER_FORMING_P = 0.001


def with_nilearn(folder, n_permutations, threshold=None):
    """With a cluster-forming ``threshold``, clusters are tested too, as ours are."""
    import nibabel as nib
    import numpy as np
    import pandas as pd
    from nilearn.glm.second_level import non_parametric_inference

    root = real_data("pain-group")
    table = pd.read_csv(root / "maps.tsv", sep="\t").sort_values("participant_id")
    affine = nib.load(root / table.estimate.iloc[0]).affine
    heat, warmth = (
        np.nan_to_num([nib.load(root / f).get_fdata() for f in table.estimate[table.contrast == c]])
        for c in ("heat", "warmth")
    )
    mask = np.all((heat != 0) & (warmth != 0), axis=0).astype(np.uint8)
    maps = non_parametric_inference(
        [nib.Nifti1Image(values, affine) for values in heat - warmth],
        design_matrix=pd.DataFrame({"mean": np.ones(len(heat))}),
        mask=nib.Nifti1Image(mask, affine),
        n_perm=int(n_permutations),
        two_sided_test=True,
        threshold=threshold and float(threshold),
    )
    for name, image in (maps if threshold else {"logp": maps}).items():
        image.to_filename(Path(folder, f"{name}.nii.gz"))


def timed(*arguments):
    """Wall and CPU seconds."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds = measure([sys.executable, "-m", *arguments]).seconds
    return [seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before]


def main(n_permutations=256):
    root = real_data("pain-group")
    options = ["group", "--maps", root / "maps.tsv", "--within", WITHIN, "--nprocs", 1]
    options += ["--null-maps", n_permutations]
    with tempfile.TemporaryDirectory() as folder:
        timed("bids_app", root, Path(folder, "compiling"), *options)
        nilearn = [__spec__.name, "nilearn", folder, n_permutations]
        times = {
            "bvs-fmri, with its report": timed("bids_app", root, Path(folder, "ours"), *options),
            "nilearn, voxels": timed(*nilearn),
            "nilearn, voxels and clusters": timed(*nilearn, CLUSTER_FORMING_P),
        }
    ours = times["bvs-fmri, with its report"][0]
    rows = [[name, *seconds, ours / seconds[0]] for name, seconds in times.items()]
    print_table(["Tool", "Wall, s", "CPU, s", "Our wall time over this"], rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["nilearn"]:
        with_nilearn(*sys.argv[2:])
    else:
        main(*sys.argv[1:])
