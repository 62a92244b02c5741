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
from bvs_core.compute import blocks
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


def fit_group(series, designs, contrast, graph, settings, runs_each=1):
    """The fit of subjects made of consecutive runs, and each subject's decisions."""
    summaries = [
        summarise_subject(series[own], designs[own], [contrast], settings)[0]
        for own in blocks(len(series), runs_each)
    ]
    fit = fit_hdp(summaries, [graph] * len(summaries), settings)
    return fit, np.array([DEFAULT_RULE.decide(s.ppi, s.effect) for s in fit.subjects])


def house_face(settings, runs_each):
    """How the group's maps agree with nilearn's fit of all runs pooled."""
    series = [run.series for run, _ in haxby()]
    designs = [build_design(r.conditions, r.frame_times, confounds=motion) for r, motion in haxby()]
    z = peer.z_scores(series, designs, HOUSE_FACE.vector(designs[0].names))
    pooled = peer.discoveries(z) & (z > 0)
    graph = haxby()[0][0].graph()
    fit, active = fit_group(series, designs, HOUSE_FACE, graph, settings, runs_each)
    group = describe_population(fit.subjects, active, np.ones(active.shape, dtype=bool))
    top, found = np.argsort(-group.effect)[:20], (active != 0).any(axis=0)
    return [
        f"{len(active)} x {runs_each}",
        "{:g} to {:g} s".format(*settings.delay_range),
        f"{pooled[top].sum()} (of {pooled.sum()})",
        1 + int((group.effect > group.effect[z.argmax()]).sum()),
        float(np.corrcoef(group.effect, z)[0, 1]),
        f"{group.prevalence[pooled].mean():.2f} / {group.prevalence[np.abs(z) < 2].mean():.2f}",
        f"{found.sum()} / {(found & pooled).sum()}",
    ]


def made_up_design(run, confounds, kind, random, own_as_conditions=False):
    """A made-up condition beside the run's own task, which by default is a canonical confound."""
    condition = planted.made_up_condition(kind, run.frame_times[-1], random)
    if own_as_conditions:
        return build_design([condition, *run.conditions], run.frame_times, confounds=confounds)
    own = build_design(run.conditions, run.frame_times)
    nuisance = {**confounds, **dict(zip(own.names, own.task.T, strict=True))}
    return build_design([condition], run.frame_times, confounds=nuisance)


def with_early_response(run, confounds):
    """Haxby's responses come about 1 s after the events, which the canonical response misses."""
    early = build_design(run.conditions, run.frame_times).task_with(poisson_response(1.0))
    return run, {**confounds, **{f"early{i}": column for i, column in enumerate(early.T)}}


def null_shares(runs, n_groups, own_as_conditions, kind, seed):
    """Percentages of active voxels in subjects with no effect: ours, and nilearn's at FDR 0.01."""
    random, ours, theirs = np.random.default_rng(seed), [], []
    for _ in range(n_groups):
        designs = [made_up_design(*run, kind, random, own_as_conditions) for run in runs]
        series = [run.series for run, _ in runs]
        _, active = fit_group(series, designs, PLANTED, runs[0][0].graph(), HDPSettings())
        ours += list(100 * (active != 0).mean(axis=1))
        vector = PLANTED.vector(designs[0].names)
        glm = [peer.z_scores([y], [d], vector) for y, d in zip(series, designs, strict=True)]
        theirs += [100 * peer.discoveries(z, 0.01).mean() for z in glm]
    return ours, theirs


def planted_group(seed, n_subjects=9):
    """A third of the subjects get balls of 1.5%, a third balls of 0.5% to 3%, and a third none."""
    random, run = np.random.default_rng(seed), planted.localizer()
    designs = [made_up_design(run, {}, "block", random) for _ in range(n_subjects)]
    region = planted.planted_region("balls", run.mask, random)
    effects = np.zeros((n_subjects, len(region)))
    effects[0::3] = 1.5 * region
    effects[1::3] = random.uniform(0.5, 3, effects[1::3].shape) * region
    series = [
        run.series + design.task_with(poisson_response(5.0)) * effect
        for design, effect in zip(designs, effects, strict=True)
    ]
    fit, active = fit_group(series, designs, PLANTED, run.graph(), HDPSettings())
    glm = [peer.z_scores([y], [d], [1]) for y, d in zip(series, designs, strict=True)]
    methods = [active != 0, np.array([peer.discoveries(z, 0.01) for z in glm])]
    covered = np.abs([s.effect for s in fit.subjects] - effects) <= [2 * s.sd for s in fit.subjects]
    rows = []
    for start, name in enumerate(["1.5%", "0.5% to 3%"]):
        truth, (ours, theirs) = effects[start::3] != 0, (found[start::3] for found in methods)
        dice = [planted.dice(found, truth) for found in (ours, theirs)]
        false = [100 * planted.false_share(found, truth) for found in (ours, theirs)]
        rows.append([name, *dice, *false, 100 * covered[start::3][ours & truth].mean()])
    print(
        "Active in the null subjects: hdp {:.2g}%, nilearn {:.2g}%".format(
            *(100 * found[2::3].mean() for found in methods)
        )
    )
    return rows


def main(seed=2024):
    header = ["Subjects x runs", "Delays", "Top 20 in the pooled set", "Rank of the pooled peak"]
    header += ["Correlation", "Prevalence: pooled set / null", "Active: all / in the pooled set"]
    choices = [HDPSettings(), HDPSettings(delay_range=(0, 8))]
    print_table(header, [house_face(chosen, runs) for runs in (1, 4) for chosen in choices])

    early = [with_early_response(*run) for run in haxby()]
    groups = {
        "haxby, task as confounds": (haxby(), 8, False),
        "haxby, task as conditions": (haxby(), 8, True),
        "haxby, early response too": (early, 8, False),
        "studyforrest, task as confounds": ([(planted.localizer(), {})] * 10, 2, False),
    }
    rows = []
    for name, group in groups.items():
        for kind in planted.DESIGNS:
            shares = null_shares(*group, kind, seed)
            centiles = np.percentile(shares, [50, 90, 100], axis=1).T
            cells = [" / ".join(f"{value:.3g}" for value in method) for method in centiles]
            rows.append([name, kind, len(shares[0]), *cells])
    print_table(["Noise", "Design", "Subjects", "hdp: median / 90% / most", "nilearn"], rows)

    header = ["Planted", "Dice: hdp", "nilearn", "False discoveries, %: hdp", "nilearn"]
    print_table([*header, "Effects within 2 sd, %"], planted_group(seed))


if __name__ == "__main__":
    main()
