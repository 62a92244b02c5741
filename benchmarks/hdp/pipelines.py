"""The processes that are timed, from images to maps. Each imports only what it needs.

python -m benchmarks.hdp.pipelines nilearn BIDS_DIR OUTPUT_DIR CONTRAST HIGH_PASS
python -m benchmarks.hdp.pipelines group SUMMARY_DIR OUTPUT_DIR SUBJECTS MAX_ITERATIONS
"""

import json
import sys
from pathlib import Path

MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]


def subjects_of(root):
    """Each subject's BOLD, mask, events, confounds (or None) and sidecar."""
    for events in sorted(Path(root).glob("sub-*/func/*_events.tsv")):
        (folder,) = Path(root).glob(f"derivatives/*/{events.parts[-3]}/func")
        bold, mask, confounds, sidecar = (
            next(folder.glob(f"*_{ending}"), None)
            for ending in ("bold.nii.gz", "mask.nii.gz", "timeseries.tsv", "bold.json")
        )
        yield bold, mask, events, confounds, json.loads(sidecar.read_text())


def nilearn(root, output, contrast, high_pass):
    """An AR(1) first level for each subject, and a one-sample second level."""
    import pandas as pd
    from nilearn.glm.first_level import FirstLevelModel
    from nilearn.glm.second_level import SecondLevelModel

    effects = []
    for number, (bold, mask, events, confounds, sidecar) in enumerate(subjects_of(root)):
        model = FirstLevelModel(
            t_r=sidecar["RepetitionTime"],
            mask_img=mask,
            hrf_model="spm",
            drift_model="cosine" if float(high_pass) else None,
            high_pass=float(high_pass),
        )
        motion = confounds and pd.read_csv(confounds, sep="\t")[MOTION]
        model.fit(bold, pd.read_csv(events, sep="\t"), motion)
        maps = model.compute_contrast(contrast, output_type="all")
        for kind in ("effect_size", "effect_variance", "z_score"):
            maps[kind].to_filename(output / f"{number}_{kind}.nii.gz")
        effects.append(maps["effect_size"])
    design = pd.DataFrame({"mean": [1] * len(effects)})
    group = SecondLevelModel(mask_img=mask).fit(effects, design_matrix=design)
    group.compute_contrast("mean").to_filename(output / "group_z.nii.gz")


def group(root, output, n_subjects, max_iterations):
    """The group fit of saved summaries, on two threads and without reports."""
    from bvs_interfaces.hdp import MultiSubjectHDP

    files = sorted(map(str, Path(root).glob("*.npz")))[: int(n_subjects)]
    chosen = {"max_iterations": int(max_iterations), "num_threads": 2, "report": False}
    MultiSubjectHDP(summary_files=files, **chosen).run(cwd=output)


def command(name, root, output, *arguments):
    """The command line of one of these, to be run from the checkout."""
    return [sys.executable, "-m", "benchmarks.hdp.pipelines", name, root, output, *arguments]


if __name__ == "__main__":
    name, root, output, *arguments = sys.argv[1:]
    Path(output).mkdir(parents=True)
    {"nilearn": nilearn, "group": group}[name](root, Path(output), *arguments)
