"""A real effect, house - face, with the runs of Haxby et al. standing in as subjects.

python -m benchmarks.hdp.haxby
"""

from functools import cache

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks import peer, planted
from benchmarks.datasets import real_data
from benchmarks.hdp import groups
from benchmarks.measure import print_table
from bvs_core.compute import blocks
from bvs_core.design import Condition, Contrast, build_design
from bvs_core.hdp import HDPSettings, summarise_subject

HOUSE_FACE = Contrast("houseFace", {"house": 1.0, "face": -1.0})


@cache
def haxby():
    """Each run as a ``RealRun``, and its motion parameters."""
    root, runs = real_data("haxby"), []
    for events in sorted(root.glob("sub-1/func/*_events.tsv")):
        stem = root / "derivatives/preproc/sub-1/func" / events.name.removesuffix("_events.tsv")
        image = nib.load(f"{stem}_desc-preproc_bold.nii.gz")
        mask = nib.load(f"{stem}_desc-brain_mask.nii.gz").get_fdata() > 0
        series = image.get_fdata(dtype=np.float32)[mask].T
        rows = pd.read_csv(events, sep="\t").groupby("trial_type")
        conditions = tuple(Condition.of(name, r.onset, r.duration) for name, r in rows)
        run = planted.RealRun(100 * series / series.mean(0), mask, image.affine, 2.5, conditions)
        motion = pd.read_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t")
        runs.append((run, {name: motion[name].to_numpy() for name in motion}))
    return runs


def house_face(settings, runs_each):
    """How the fit of subjects made of consecutive runs agrees with nilearn's of all runs pooled."""
    series = [run.series for run, _ in haxby()]
    designs = [build_design(r.conditions, r.frame_times, confounds=motion) for r, motion in haxby()]
    z = peer.z_scores(series, designs, HOUSE_FACE.vector(designs[0].names))
    pooled = peer.discoveries(z) & (z > 0)
    summaries = [
        summarise_subject(series[own], designs[own], [HOUSE_FACE], settings, seed=own.start)[0]
        for own in blocks(len(series), runs_each)
    ]
    graph = haxby()[0][0].graph()
    fit, found = groups.fit_group(summaries, graph, settings=settings)
    alone = np.array([groups.bvs_alone(summary, graph) for summary in summaries])
    return [
        f"{len(summaries)} x {runs_each}",
        "{:g} to {:g} s".format(*settings.delay_range),
        float(np.median([summary.z_map.delay for summary in summaries])),
        f"{fit.prevalence[pooled].mean():.2f} / {fit.prevalence[np.abs(z) < 2].mean():.2f}",
        *(f"{each.sum()} / {each[:, pooled].sum()}" for each in (found, alone)),
    ]


def main():
    header = ["Subjects x runs", "Delays", "Median delay of z, s", "Prevalence: pooled set / null"]
    header += ["Active, over subjects: all / in the pooled set", "The same for each alone"]
    choices = [HDPSettings(), HDPSettings(delay_range=(0, 4))]
    print_table(header, [house_face(chosen, runs) for runs in (1, 4) for chosen in choices])


if __name__ == "__main__":
    main()
