"""What happens when the response or the noise is not the model's.

python -m benchmarks.hdp.mismatch
"""

import numpy as np
from scipy.signal import lfilter

from benchmarks.hdp.simulation import CONTRAST, long_memory_noise
from benchmarks.measure import print_table
from benchmarks.planted import dice, false_share
from bvs_core.design import Condition, build_design
from bvs_core.design.hrf import named_response, poisson_response
from bvs_core.graph import NeighbourGraph
from bvs_core.hdp import fit_hdp, summarise_subject
from bvs_core.hdp.fit import DEFAULT_RULE

EFFECT, N_SUBJECTS, N_VOLUMES = 1.5, 6, 100
TRUTH = np.zeros((25, 25, 20), dtype=bool)
TRUTH[5:10, 5:10, 5:10] = True


def short_run(random):
    """14 s blocks at a TR of 2 s, with six slow confounds."""
    blocks = Condition.of("task", np.arange(10, 186, 48), 14)
    motion = {str(i): random.normal(size=N_VOLUMES).cumsum() for i in range(6)}
    return build_design([blocks], np.arange(N_VOLUMES) * 2, confounds=motion)


def noise(random, autocorrelation):
    """AR(1) noise of unit innovations, or with None, long-memory noise of exponent 0.5."""
    if autocorrelation is None:
        return long_memory_noise(random, N_VOLUMES, np.full(TRUTH.size, 0.5), 2 ** (6 * 0.5) * 0.7)
    return lfilter([1], [1, -autocorrelation], random.normal(size=(N_VOLUMES, TRUTH.size)), axis=0)


def main():
    cases = {
        "Poisson, long memory": (poisson_response(5.0), None),
        "canonical, AR(1) 0.2": (named_response("canonical"), 0.2),
        "canonical, AR(1) 0.4": (named_response("canonical"), 0.4),
    }
    graphs = [NeighbourGraph.from_mask(np.ones_like(TRUTH))] * N_SUBJECTS
    truth, rows = np.tile(TRUTH.ravel(), (N_SUBJECTS, 1)), []
    for name, (response, autocorrelation) in cases.items():
        random, summaries = np.random.default_rng(0), []
        for _ in range(N_SUBJECTS):
            designs = [short_run(random), short_run(random)]
            signals = [EFFECT * design.task_with(response) * truth[0] for design in designs]
            runs = [signal + noise(random, autocorrelation) for signal in signals]
            summaries += summarise_subject(runs, designs, [CONTRAST])
        z = np.array([s.curves.estimate / s.curves.standard_error for s in summaries])
        fits = fit_hdp(summaries, graphs).subjects
        found = np.array([DEFAULT_RULE.decide(fit.ppi, fit.effect) != 0 for fit in fits])
        effect = np.array([fit.effect for fit in fits])[found & truth].mean()
        accuracy = [100 * false_share(found, truth), dice(found, truth), z[~truth].std()]
        rows.append([name, *map(float, [effect, *accuracy])])
    header = ["Response, noise", "Mean effect", "False discoveries, %", "Dice"]
    print_table([*header, "Sd of null z"], rows)


if __name__ == "__main__":
    main()
