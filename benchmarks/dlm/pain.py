"""Nine regions under brush, heat and shock, awake and anaesthetised: what subjects agree on."""

import itertools

import numpy as np

from benchmarks.datasets import real_data
from benchmarks.dlm.simulate import block_design
from benchmarks.measure import print_table
from bvs_core.dlm import DLMFit, DLMSettings, fit_dlm, fit_group_edges

SETTINGS = DLMSettings(
    model="paper", surrogates=19, surrogate_iterations=300, burn_in=500, max_iterations=3000
)
# The names in the files, and in the table.
CONDITIONS = {
    code + kind: f"{state}, {kind}"
    for code, state in (("awake", "awake"), ("low", "anaesthetised"))
    for kind in ("brush", "heat", "shock")
}


def fit_condition(condition: str) -> list[DLMFit]:
    """One fit per subject. A region that is a copy of another in any subject is left out."""
    paths = sorted(real_data("roi-pain").glob(f"cond-{condition}_*_timeseries.tsv"))
    series = [np.loadtxt(path, skiprows=1) for path in paths]
    copies = [np.triu(np.corrcoef(y.T), 1).max(axis=0) > 0.999 for y in series]
    own = ~np.any(copies, axis=0)
    names = np.array(paths[0].read_text().splitlines()[0].split("\t"))[own].tolist()
    design = block_design(128, 2.0, 32.0)
    return [fit_dlm([y[:, own]], [design], SETTINGS, regions=names) for y in series]


def agreement(values: list[np.ndarray]) -> float:
    """The mean correlation over pairs of subjects."""
    return np.mean([np.corrcoef(a, b)[0, 1] for a, b in itertools.combinations(values, 2)])


def main() -> None:
    rows = []
    for condition, label in CONDITIONS.items():
        fits = fit_condition(condition)
        effect, ppi, p_surrogate, supported = (
            np.array([getattr(fit.edges, name) for fit in fits])
            for name in ("effect", "ppi", "p_surrogate", "supported")
        )
        detected, names = (ppi > 0.95) & (p_surrogate <= 0.05), fits[0].regions
        paths = [fit.paths[0] for fit in fits]
        response = [np.average(p.activation, axis=0, weights=p.drive**2) for p in paths]
        rows.append(
            [
                label,
                len(fits),
                *(int(hits.sum()) for hits in (ppi > 0.95, detected, supported)),
                int(detected.sum(axis=0).max()),
                int(fit_group_edges(effect, ppi, p_surrogate).supported.sum()),
                agreement([matrix.ravel() for matrix in effect]),
                agreement(response),
                names[np.mean(response, axis=0).argmax()],
                sum(not fit.convergence.n_disagreeing for fit in fits),
            ]
        )
    header = ["Condition", "Subjects", "Probability > 0.95", "And `p_surrogate` <= 0.05"]
    header += ["Supported", "Most subjects with one edge", "Supported in the group"]
    header += ["r of coupling", "r of activation", "Most active", "Fits whose chains agree"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
