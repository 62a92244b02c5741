"""Tables 1 and 2 and the clustering of Zhang et al., with a model without the HDP beside them.

python -m benchmarks.hdp.accuracy
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logsumexp
from sklearn.metrics import adjusted_rand_score, matthews_corrcoef, roc_auc_score

from benchmarks.hdp.simulation import clustering_study, table_one_study
from benchmarks.measure import print_table
from bvs_core.hdp import describe_population, fit_hdp
from bvs_core.hdp.prior import PAPER_COUPLING
from bvs_core.hdp.rates import PAPER_RULE

N_DRAWS, N_MCMC_DRAWS = 10, 2
MEASURES = ["Accuracy, %", "Missed, %", "False positives, %", "MCC", "AUC", "RMSE of the effect"]
PAPER_TABLE_ONE = {
    "The paper's MCMC": [95.8, 35.0, 0, 0.787, 0.898, ""],
    "The paper's VB": [94.3, 45.8, 0.13, 0.705, 0.853, ""],
}
PAPER_TABLE_TWO = {1: 95.0, 2: 93.7, 4: 93.3, 100: 92.0}


def hdp(study, summaries, engine="vb"):
    """(2, subject, voxel) probabilities and effects."""
    fit = fit_hdp(summaries, study.graphs(), replace(study.settings, engine=engine))
    if fit.diagnostics["HitCap"]:
        print(*fit.warnings)
    return np.array([[s.ppi for s in fit.subjects], [s.effect for s in fit.subjects]])


def normal_slab(study, summaries):
    """The same curves and field, with each subject on its own under the slab Normal(0, tau)."""
    found, tau = [], study.settings.slab_variance
    for summary, graph in zip(summaries, study.graphs(), strict=True):
        curves = summary.curves
        knots = curves.start[:, None] + curves.step[:, None] * np.arange(curves.misfit.shape[1])
        log_mass = curves.log_ratio(knots) - knots**2 / (2 * tau)
        log_sum = logsumexp(log_mass, axis=1)
        log_odds = (
            study.settings.sparsity + log_sum + np.log(curves.step / np.sqrt(2 * np.pi * tau))
        )
        ppi = np.zeros(len(curves))
        for _ in range(30):
            ppi = expit(log_odds + PAPER_COUPLING * (graph.adjacency @ ppi))
        found.append([ppi, ppi * (np.exp(log_mass - log_sum[:, None]) * knots).sum(axis=1)])
    return np.swapaxes(found, 0, 1)


def score(study, ppis, effects):
    """:data:`MEASURES`, as means over subjects."""
    rows = []
    for true_effect, ppi, effect in zip(study.effect, ppis, effects, strict=True):
        truth, found = true_effect != 0, PAPER_RULE.decide(ppi, effect) != 0
        shares = [(found == truth).mean(), (~found[truth]).mean(), found[~truth].mean()]
        # The paper moves the threshold in steps of 0.01.
        ranks = [matthews_corrcoef(truth, found), roc_auc_score(truth, np.ceil(100 * ppi))]
        rows.append(
            [*np.multiply(100, shares), *ranks, np.sqrt(np.mean((effect - true_effect) ** 2))]
        )
    return np.mean(rows, axis=0)


def table_one():
    scores, gaps = {"VB": [], "No HDP": [], "MCMC": []}, []
    for seed in range(N_DRAWS):
        study = table_one_study(seed)
        summaries = study.summaries()
        fits = {"VB": hdp(study, summaries), "No HDP": normal_slab(study, summaries)}
        if seed < N_MCMC_DRAWS:
            fits["MCMC"] = hdp(study, summaries, "mcmc")
            gaps.append(np.abs(fits["VB"][0] - fits["MCMC"][0]))
        for name, fit in fits.items():
            scores[name].append(score(study, *fit))
    scores["VB, on MCMC's draws"] = scores["VB"][:N_MCMC_DRAWS]
    rows = []
    for name, draws in scores.items():
        errors = np.std(draws, axis=0, ddof=1) / np.sqrt(len(draws))
        cells = [f"{m:.3g} ± {e:.1g}" for m, e in zip(np.mean(draws, axis=0), errors, strict=True)]
        rows.append([name, len(draws), *cells])
    rows += [[name, 1, *values] for name, values in PAPER_TABLE_ONE.items()]
    print_table(["Method", "Draws", *MEASURES], rows)
    header = ["Mean difference of VB's ppi from MCMC's", "Voxels where it is over 0.1, %"]
    print_table(header, [[float(np.mean(gaps)), 100 * float(np.mean(np.greater(gaps, 0.1)))]])


def table_two():
    rows = []
    for variance, paper in PAPER_TABLE_TWO.items():
        scores = []
        for seed in range(N_DRAWS // 2):
            study = table_one_study(seed, variance)
            summaries = study.summaries()
            fits = [hdp(study, summaries), normal_slab(study, summaries)]
            scores.append([score(study, *fit) for fit in fits])
        vb, plain = np.mean(scores, axis=0)
        rows.append([variance, paper, vb[0], plain[0], vb[2], vb[3], plain[3]])
    header = ["psi", "Paper's accuracy", "VB", "No HDP", "VB false positives, %", "VB MCC"]
    print_table([*header, "No HDP MCC"], rows)


def clustering():
    rows = []
    for seed in range(3):
        study = clustering_study(seed)
        fit = fit_hdp(study.summaries(), study.graphs(), study.settings)
        active = [PAPER_RULE.decide(s.ppi, s.effect) for s in fit.subjects]
        group = describe_population(fit.subjects, active, np.ones(study.effect.shape, dtype=bool))
        agreement = adjusted_rand_score(study.pattern, group.membership)
        rows.append([seed, group.membership.max(), agreement, len(fit.atoms.value)])
    print_table(["Draw", "Clusters chosen", "Adjusted Rand index", "Atoms"], rows)


if __name__ == "__main__":
    table_one()
    table_two()
    clustering()
