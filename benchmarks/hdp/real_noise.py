"""The multi-subject model on real data: a known effect, made-up designs and planted effects.

No multi-subject images are at hand. Haxby's twelve runs stand in as subjects, and so do copies of
the localizer run under different made-up designs.

    python -m benchmarks.hdp.real_noise
"""

from functools import cache

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks import peer, planted
from benchmarks.datasets import real_data
from benchmarks.measure import print_table
from bvs_core.design import Condition, Contrast, build_design
from bvs_core.design.hrf import poisson_response
from bvs_core.hdp import HDPSettings, describe_population, fit_hdp, summarise_subject
from bvs_core.hdp.fit import DEFAULT_RULE

HOUSE_FACE = Contrast("houseFace", {"house": 1.0, "face": -1.0})
PLANTED = Contrast("planted", {"planted": 1.0})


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


def fit_group(series, designs, contrast, graph, settings):
    """The fit of one-run subjects, and each subject's decisions."""
    summaries = [
        summarise_subject([run], [design], [contrast], settings)[0]
        for run, design in zip(series, designs, strict=True)
    ]
    fit = fit_hdp(summaries, [graph] * len(summaries), settings)
    return fit, np.array([DEFAULT_RULE.decide(s.ppi, s.effect) for s in fit.subjects])


def house_face(settings):
    """How the group's maps agree with nilearn's fit of all runs pooled."""
    series = [run.series for run, _ in haxby()]
    designs = [build_design(r.conditions, r.frame_times, confounds=motion) for r, motion in haxby()]
    z = peer.z_scores(series, designs, HOUSE_FACE.vector(designs[0].names))
    pooled = peer.discoveries(z) & (z > 0)
    fit, active = fit_group(series, designs, HOUSE_FACE, haxby()[0][0].graph(), settings)
    group = describe_population(fit.subjects, active, np.ones(active.shape, dtype=bool))
    top = np.argsort(-group.effect)[: pooled.sum()]
    repeated = (active > 0).sum(axis=0) >= 2
    return [
        "{:g} to {:g} s".format(*settings.delay_range),
        int(pooled.sum()),
        int(pooled[top].sum()),
        float(np.corrcoef(group.effect, z)[0, 1]),
        f"{group.prevalence[pooled].mean():.2f}, {group.prevalence[np.abs(z) < 2].mean():.2f}",
        f"{repeated.sum()}, {(repeated & pooled).sum()}",
        f"{np.median(np.concatenate([s.delay[s.ppi > 0.95] for s in fit.subjects])):.1f} s",
    ]


def made_up_design(run, confounds, kind, random):
    """A made-up condition, with the run's own task and confounds as nuisance."""
    own = build_design(run.conditions, run.frame_times)
    condition = planted.made_up_condition(kind, run.frame_times[-1], random)
    nuisance = {**confounds, **dict(zip(own.names, own.task.T, strict=True))}
    return build_design([condition], run.frame_times, confounds=nuisance)


def with_early_response(run, confounds):
    """Haxby's responses come about 1 s after the events, which the canonical response misses."""
    early = build_design(run.conditions, run.frame_times).task_with(poisson_response(1.0))
    return run, {**confounds, **{f"early{i}": column for i, column in enumerate(early.T)}}


def null_shares(runs, kind, n_groups, seed):
    """Percentages of active voxels in subjects with no effect: ours, and nilearn's at FDR 0.01."""
    random, ours, theirs = np.random.default_rng(seed), [], []
    for _ in range(n_groups):
        designs = [made_up_design(run, confounds, kind, random) for run, confounds in runs]
        series = [run.series for run, _ in runs]
        _, active = fit_group(series, designs, PLANTED, runs[0][0].graph(), HDPSettings())
        ours += list(100 * (active != 0).mean(axis=1))
        glm = [peer.z_scores([y], [d], [1]) for y, d in zip(series, designs, strict=True)]
        theirs += [100 * peer.discoveries(z, 0.01).mean() for z in glm]
    return ours, theirs


def planted_group(settings, seed, n_subjects=8):
    """Half the subjects get balls of 1% or 2%, and the others nothing."""
    random, run = np.random.default_rng(seed), planted.localizer()
    designs = [made_up_design(run, {}, "block", random) for _ in range(n_subjects)]
    truth = np.zeros((n_subjects, run.series.shape[1]), dtype=bool)
    truth[::2] = planted.planted_region("balls", run.mask, random)
    sizes = np.resize([1.0, 0, 2.0, 0], n_subjects)
    series = [
        planted.plant(run.series, design.task[:, 0], region, size)
        for design, region, size in zip(designs, truth, sizes, strict=True)
    ]
    _, active = fit_group(series, designs, PLANTED, run.graph(), settings)
    glm = [peer.z_scores([y], [d], [1]) for y, d in zip(series, designs, strict=True)]
    rows = []
    glm_found = np.array([peer.discoveries(z, 0.01) for z in glm])
    for name, found in (("hdp", active != 0), ("nilearn", glm_found)):
        dice = [planted.dice(found[sizes == size], truth[sizes == size]) for size in (1, 2)]
        false = 100 * planted.false_share(found[::2], truth[::2])
        rows.append([name, *map(float, dice), float(false), float(100 * found[1::2].mean())])
    return rows


def main(seed=2024):
    settings = HDPSettings()
    header = ["Delays", "Pooled voxels", "Of as many top mean effects, among them"]
    header += ["Correlation with pooled z", "Prevalence there, and at z within 2"]
    header += ["Active in 2 or more runs, and of those pooled", "Median delay"]
    print_table(header, [house_face(settings), house_face(HDPSettings(delay_range=(0, 8)))])

    groups = {
        "haxby": (haxby(), 8),
        "haxby, early response modelled": ([with_early_response(*run) for run in haxby()], 8),
        "studyforrest": ([(planted.localizer(), {})] * 10, 2),
    }
    rows = []
    for name, (runs, n_groups) in groups.items():
        for kind in planted.DESIGNS:
            shares = null_shares(runs, kind, n_groups, seed)
            centiles = np.percentile(shares, [50, 90, 100], axis=1).T
            cells = [" / ".join(f"{value:.3g}" for value in method) for method in centiles]
            rows.append([name, kind, len(shares[0]), *cells])
    print_table(["Noise", "Design", "Subjects", "hdp: median / 90% / most", "nilearn"], rows)

    header = ["Method", "Dice at 1%", "Dice at 2%", "False discoveries, %"]
    print_table([*header, "Active in null subjects, %"], planted_group(settings, seed))


if __name__ == "__main__":
    main()
