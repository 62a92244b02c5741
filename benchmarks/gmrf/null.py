"""The share of a real brain that is called active under designs that never took place.

python -m benchmarks.gmrf.null [SAMPLER]
"""

import sys

import numpy as np

from benchmarks import planted
from benchmarks.gmrf.scores import first_condition
from benchmarks.measure import print_table
from bvs_core.decisions import DecisionRule
from bvs_core.gmrf import GMRFSettings, fit_gmrf
from bvs_core.seeds import random_stream

RULES = [
    *(DecisionRule(threshold=level) for level in (0.95, 0.99, 0.999, 0.9999)),
    DecisionRule(fdr=0.05),
]


def active_shares(index, settings):
    run, rng = planted.localizer(), random_stream(0, "gmrf null", index)
    condition = planted.made_up_condition(planted.DESIGNS[index % 2], run.frame_times[-1], rng)
    estimate = first_condition(run.series, run.design(condition))
    fit = fit_gmrf(estimate, run.graph(), settings, seed=index)
    return [np.mean(fit.decide(rule) != 0) for rule in RULES]


def main(settings, n_designs=12):
    shares = np.array([active_shares(index, settings) for index in range(n_designs)]).T
    rows = [
        [settings.sampler, rule.describe(), f"{np.median(share):.3%}", f"{share.max():.3%}"]
        for rule, share in zip(RULES, shares, strict=True)
    ]
    print_table(["Sampler", "Active at", "Median share", "Largest share"], rows)


if __name__ == "__main__":
    main(GMRFSettings(**({"sampler": sys.argv[1]} if sys.argv[1:] else {})))
