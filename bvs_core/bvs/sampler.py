"""The Markov chain over indicators and couplings (Lee et al., section 2.2).

Gibbs steps replace the paper's Metropolis steps. An iteration sweeps every site of every map
once and updates the couplings. It then sweeps the sites in focus many times more. Those are the
few whose estimates are still imprecise, mostly small clusters that switch on and off as a whole.
The focus only ever grows, so it changes finitely often and the limit is still the posterior.

One map under a fixed coupling has a faster chain, in :mod:`~.replicas`.
"""

from dataclasses import dataclass, replace

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.bvs.evidence import Evidence, SingleEvidence
from bvs_core.bvs.replicas import ReplicaChain, fits_replicas
from bvs_core.chains import ChainSummary, StoppingRule, run_chains
from bvs_core.compute import Progress, thread_map
from bvs_core.ising.lattice import Lattice
from bvs_core.ising.partition import Partition
from bvs_core.seeds import derive_seed, random_stream

# At each look at the errors, the focus takes in at most this share or this number of indicators.
_FOCUS_SHARE, _FOCUS_NUMBER = 0.002, 50
# Under tempered evidence the clusters that are in doubt are larger.
_TEMPERED_FOCUS_SHARE = 0.01
_MOST_FOCUS_SWEEPS = 48
# The sweeps of the sites in focus update at most this many times as many sites as a full sweep.
_FOCUS_EFFORT = 1.5
# Sweeping fewer sites than this takes less time than the calls around it.
_SMALL_LATTICE = 10_000
_JOINT_ROUNDS = 3
# An active effect depends only weakly on the other indicators, so fewer draws of it will do.
_ITERATIONS_PER_EFFECT = 4


@dataclass(frozen=True, eq=False)
class IsingPrior:
    """``field`` is the paper's alpha, (n_sites,). Couplings are fixed, (n_maps,), or learned."""

    lattice: Lattice
    field: Floats
    coupling: Floats | Partition


class SelectionChain:
    """One chain. It monitors each indicator, with maps one after another in the lattice's order.

    Chain 0 starts with all off, chain 1 with all on, and any others at random. In the signed
    model, a site starts on with its likelier sign.

    Attributes
    ----------
    moments : (n_maps, 3, n_sites)
        Sums of the conditional probability times 1, the active effect and its square.
    trace
        The (n_maps,) couplings of each iteration after the burn-in.
    iteration_worth
        What one iteration counts for, towards the fewest that the stopping rule asks for.
    """

    iteration_worth = 1

    def __init__(self, evidence: Evidence, prior: IsingPrior, number: int, seed: int) -> None:
        self._prior, self._tracker = prior, evidence.tracker(prior.field)
        lattice, rng = prior.lattice, random_stream(seed, "start", number)
        share = number if number < 2 else rng.uniform()
        self._fields = []
        for index in range(len(self._tracker.state)):
            own_seed = derive_seed(seed, "chain", number, index)
            field = self._tracker.new_field(index, lattice, own_seed)
            self._tracker.follow(index, field.flip(rng.random(lattice.n_sites) < share))
            self._fields.append(field)
        self._rounds = _JOINT_ROUNDS if len(self._fields) > 1 else 1
        self._focus_sweeps = 0
        self.moments = np.zeros((len(self._fields), 3, lattice.n_sites), np.float32)
        self.trace: list[list[float]] = []

    def burn(self, n_iterations: int) -> None:
        """Move away from the start.

        Under a strong coupling, all on is a trap that single flips never leave, however much the
        data speak against it. So couplings are first held near the critical one.
        """
        if not n_iterations:
            return
        coupling, n_held = self._prior.coupling, 3 * n_iterations // 4
        highest = coupling.upper if isinstance(coupling, Partition) else coupling
        limits = np.broadcast_to(highest, len(self._fields)).astype(float)
        self._set_couplings(np.minimum(1.25 * self._prior.lattice.critical_coupling, limits))
        for _ in range(n_held):
            self._sweep_all(learn=False)
        if not isinstance(coupling, Partition):
            self._set_couplings(limits)
        for _ in range(n_iterations - n_held):
            self._sweep_all()

    def forget(self) -> None:
        """Discard what has been recorded."""
        self.moments[:] = 0
        self.trace.clear()

    def widen_focus(self, chosen: Bools) -> None:
        """Put some of the monitored indicators in focus, and their neighbours."""
        lattice = self._prior.lattice
        for field, row in zip(self._fields, chosen.reshape(len(self._fields), -1), strict=True):
            sites = row.copy()
            sites[lattice.neighbours[row]] = sites[field.focus] = True
            field.set_focus(sites)
        if size := np.mean([len(field.focus) for field in self._fields]):
            affordable = _FOCUS_EFFORT * max(lattice.n_sites, _SMALL_LATTICE) / float(size)
            self._focus_sweeps = max(1, round(min(affordable, _MOST_FOCUS_SWEEPS) / self._rounds))

    def advance(self, n_iterations: int) -> tuple[Floats, Floats]:
        """The Rao-Blackwellised mean of each indicator, which is also its mean square."""
        mean = np.zeros((len(self._fields), self._prior.lattice.n_sites), np.float32)
        for _ in range(n_iterations):
            self._sweep_all()
            for row, field in zip(mean, self._fields, strict=True):
                row += field.chance
            self._sweep_focus()
            if len(self.trace) % _ITERATIONS_PER_EFFECT == 0:
                self._add_effects()
            self.trace.append([field.coupling for field in self._fields])
        n_draws = self._focus_sweeps * self._rounds
        for row, field in zip(mean, self._fields, strict=True):
            row[field.focus] = (row[field.focus] + field.collect_focus_total()) / (1 + n_draws)
        mean /= n_iterations
        return mean.ravel(), mean.ravel()

    def _set_couplings(self, couplings: Floats) -> None:
        for field, coupling in zip(self._fields, couplings, strict=True):
            field.coupling = float(coupling)

    def _sweep_all(self, *, learn: bool = True) -> None:
        for index, field in enumerate(self._fields):
            self._tracker.follow(index, field.sweep())
            if learn and isinstance(self._prior.coupling, Partition):
                field.draw_coupling(self._prior.coupling)

    def _sweep_focus(self) -> None:
        for _ in range(self._rounds if self._focus_sweeps else 0):
            for index, field in enumerate(self._fields):
                self._tracker.follow(index, field.sweep_focus(self._focus_sweeps))

    def _add_effects(self) -> None:
        self._tracker.settle()
        for index, field in enumerate(self._fields):
            _, mean, square = self._tracker.conditionals[:, index]
            field.add_weighted(mean, square, self.moments[index])


def sample(
    evidence: Evidence,
    prior: IsingPrior,
    rule: StoppingRule,
    *,
    n_chains: int,
    seed: int,
    n_threads: int,
    progress: Progress,
    stage: str,
    tempered: bool,
) -> tuple[list[SelectionChain | ReplicaChain], ChainSummary]:
    """Run chains to the rule. Most of the burn-in is a pilot run that finds the first focus."""
    chains = thread_map(
        lambda number: _new_chain(evidence, prior, number, seed), range(n_chains), n_threads
    )
    rule = replace(rule, min_iterations=rule.min_iterations // chains[0].iteration_worth)
    share = _TEMPERED_FOCUS_SHARE if tempered else _FOCUS_SHARE

    def adapt(errors: Floats) -> None:
        chosen = _least_precise(errors, rule.tolerance, share)
        for chain in chains:
            chain.widen_focus(chosen)

    length = 2 * rule.burn_in // 3
    pilot = replace(
        rule, burn_in=rule.burn_in - length, min_iterations=length, max_iterations=length
    )
    run_chains(chains, pilot, n_threads=n_threads, adapt=adapt)
    for chain in chains:
        chain.forget()
    summary = run_chains(
        chains,
        replace(rule, burn_in=0),
        n_threads=n_threads,
        progress=progress,
        stage=stage,
        adapt=adapt,
    )
    return chains, replace(summary, convergence=replace(summary.convergence, burn_in=rule.burn_in))


def _new_chain(
    evidence: Evidence, prior: IsingPrior, number: int, seed: int
) -> SelectionChain | ReplicaChain:
    lattice, coupling = prior.lattice, prior.coupling
    if (
        isinstance(evidence, SingleEvidence)
        and not isinstance(coupling, Partition)
        and fits_replicas(lattice, coupling[0])
    ):
        conditionals = evidence.tracker(prior.field).conditionals.reshape(3, -1, lattice.n_sites)
        return ReplicaChain(conditionals, lattice, float(coupling[0]), number, seed)
    return SelectionChain(evidence, prior, number, seed)


def _least_precise(errors: Floats, tolerance: float, share: float) -> Bools:
    """The indicators with the largest Monte Carlo errors, unless those are well within bounds."""
    large = errors[errors > 0.75 * tolerance]
    spare = len(large) - max(_FOCUS_NUMBER, int(share * len(errors)))
    return errors > (np.partition(large, spare)[spare] if spare > 0 else 0.75 * tolerance)
