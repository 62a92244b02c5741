import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import digamma, entr, gammaln, logsumexp

from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph
from bvs_core.hdp import HDPSettings, fit_hdp
from bvs_core.hdp.mean_field import update_subject, weights_bound
from bvs_core.hdp.prior import Prior, SubjectCurves
from bvs_core.hdp.rates import PAPER_RULE
from bvs_core.hdp.variational import ascend

ESTIMATES = np.array([[1.5, 1.0, -0.2], [-1.2, 0.4, 1.3]])
ERROR, DOF = 0.5, 100
LINE = NeighbourGraph.from_mask(np.ones((3, 1), dtype=bool))
TINY = HDPSettings(
    atoms=2,
    subject_concentration=3,
    group_concentration=2,
    slab_variance=2,
    min_effect=0.4,
    sparsity=-1,
    coupling=0.8,
)


def enumerate_tiny(chosen, first_weights):
    """Log evidence, inclusion and effect moments, summed over all 3**6 states.

    Atoms are integrated on a grid, and the first of the two group weights over the values given.
    """
    half = chosen.min_effect + (np.arange(1500) + 0.5) * 0.005
    grid = np.r_[-half, half]
    log_prior = -(grid**2) / (2 * chosen.slab_variance)
    log_prior -= logsumexp(log_prior)
    t = stats.t(DOF, ESTIMATES.reshape(-1, 1), ERROR)
    log_ratio = t.logpdf(grid) - t.logpdf(0)
    pseudo = chosen.subject_concentration * np.column_stack([first_weights, 1 - first_weights])
    states = np.array(list(itertools.product(range(3), repeat=6)))
    log_mass, moments = np.zeros(len(states)), np.zeros((len(states), 2, 6))
    for row, state in enumerate(states):
        on = state.reshape(2, 3) > 0
        field = chosen.sparsity * on.sum() + chosen.coupling * (on[:, 1:] & on[:, :-1]).sum()
        counts = np.array([np.bincount(part, minlength=3)[1:] for part in state.reshape(2, 3)])
        seats = sum((gammaln(pseudo + n) - gammaln(pseudo)).sum(axis=1) for n in counts)
        total = chosen.subject_concentration
        seats += (gammaln(total) - gammaln(total + counts.sum(axis=1))).sum()
        log_mass[row] = field + logsumexp(seats) - np.log(len(seats))
        for atom in (1, 2):
            density = np.exp(log_prior + log_ratio[state == atom].sum(axis=0))
            log_mass[row] += np.log(density.sum())
            moments[row][:, state == atom] = np.average([grid, grid**2], 1, density)[:, None]
    mass = np.exp(log_mass - logsumexp(log_mass))
    effect, square = np.tensordot(mass, moments, 1)
    return logsumexp(log_mass), mass @ (states > 0), effect, np.sqrt(square - effect**2)


def stacked(fit, name):
    return np.array([getattr(subject, name) for subject in fit.subjects])


def patches(values, side=12):
    """A 5 x 5 patch for each subject, whose columns cycle through that subject's values."""
    effects = np.zeros((len(values), side, side))
    for subject, own in zip(effects, values, strict=True):
        subject[2:7, 2:7] = np.resize(own, 5)
    return effects


def test_mcmc_matches_enumeration_which_a_flat_mixture_would_not(student_summary):
    chosen = replace(TINY, subject_concentration=0.7, group_concentration=1.5)
    weights = stats.beta(0.75, 0.75).ppf((np.arange(200) + 0.5) / 200)
    _, ppi, effect, sd = enumerate_tiny(chosen, weights)
    summaries = [student_summary(row, ERROR) for row in ESTIMATES]
    long = replace(chosen, engine="mcmc", tolerance=1e-4, max_iterations=13000)
    fit = fit_hdp(summaries, [LINE] * 2, long)
    np.testing.assert_allclose(stacked(fit, "ppi").ravel(), ppi, atol=0.015)
    np.testing.assert_allclose(stacked(fit, "effect").ravel(), effect, atol=0.025)
    np.testing.assert_allclose(stacked(fit, "sd").ravel(), sd, atol=0.025)
    assert "hit the cap" in fit.warnings[0]
    flat = enumerate_tiny(replace(chosen, subject_concentration=1e4), weights)[1]
    assert np.abs(flat - ppi).max() > 0.045


def test_the_elbo_is_its_definition_and_bounds_the_evidence(student_summary):
    subjects = [SubjectCurves.of(student_summary(row, ERROR).curves, LINE) for row in ESTIMATES]
    prior = Prior.of(subjects, TINY)
    state, _ = next(itertools.islice(ascend(subjects, prior), 30, None))
    group = state.group
    assert len(group.mean) == 2

    offsets = np.sqrt(3) * (2 * (np.arange(400) + 0.5) / 400 - 1)
    atoms = group.mean[:, None] + group.sd[:, None] * offsets
    assert np.abs(atoms).min() >= TINY.min_effect
    slab = stats.norm(0, np.sqrt(TINY.slab_variance))
    log_prior = slab.logpdf(atoms).mean(axis=1) - np.log(2 * slab.sf(TINY.min_effect))
    elbo = (log_prior + np.log(np.sqrt(12) * group.sd)).sum()
    pseudo = TINY.subject_concentration * group.weight
    for estimates, factors in zip(ESTIMATES, state.subjects, strict=True):
        t = stats.t(DOF, estimates[:, None, None], ERROR)
        fit = (t.logpdf(atoms) - t.logpdf(0)).mean(axis=2)
        shares = np.exp(fit + factors.log_weights)
        ppi = factors.ppi.astype(float)
        shares *= (ppi / shares.sum(axis=1))[:, None]
        shapes = pseudo + shares.sum(axis=0)
        log_weights = digamma(shapes) - digamma(shapes.sum())
        elbo += (shares * (fit + log_weights)).sum() + entr(shares).sum() + entr(1 - ppi).sum()
        elbo += TINY.sparsity * ppi.sum() + TINY.coupling * ppi[1:] @ ppi[:-1]
        elbo += gammaln(pseudo.sum()) - gammaln(pseudo).sum() + (pseudo - 1) @ log_weights
        elbo += stats.dirichlet(shapes).entropy()
    weights_prior = TINY.group_concentration / 2 * np.log(group.weight).sum()
    assert state.elbo - weights_prior == pytest.approx(elbo, abs=0.005)
    assert elbo < enumerate_tiny(TINY, group.weight[:1])[0]


@settings(max_examples=25)
@given(
    st.lists(st.lists(st.floats(-4, 4), min_size=1, max_size=3), min_size=1, max_size=4),
    st.integers(2, 20),
    st.floats(0.1, 10),
    st.sampled_from([0.02, 0.3, 2.0]),
    st.sampled_from([None, 0.0]),
)
def test_the_elbo_never_falls(noisy_group, values, atoms, concentration, error, min_effect):
    chosen = HDPSettings(
        atoms=atoms, subject_concentration=concentration, min_effect=min_effect, tolerance=1e-5
    )
    fit = fit_hdp(*noisy_group(patches(values), error), chosen)
    assert (np.diff(fit.trace[0]) > -1e-4).all()  # single-precision rounding
    assert fit.atoms.weight.sum() <= 1 + 1e-9
    assert (np.abs(fit.atoms.value) >= fit.prior.min_effect).all()
    assert np.isfinite(stacked(fit, "sd")).all()


def test_a_subjects_updates_raise_the_elbo_with_no_safeguard(noisy_group):
    summaries, graphs = noisy_group(patches([[0.6, 1.0]]))
    subject = SubjectCurves.of(summaries[0].curves, graphs[0])
    prior = Prior.of([subject], HDPSettings(atoms=3))
    points, pseudo = np.array([[-0.5, 0.5, 0.9], [-0.4, 0.6, 1.0]]), np.full(3, 1 / 3)
    ppi, counts, bounds = np.ones(144, dtype=np.float32), np.array([90.0, 1, 5]), []
    for _ in range(4):
        factors = update_subject(
            subject, prior, points, pseudo_counts=pseudo, ppi=ppi, counts=counts
        )
        ppi, counts = factors.ppi, factors.counts
        bounds.append(factors.bound + weights_bound(counts[None], pseudo, 1.0))
    assert (np.diff(bounds) > 0).all()


def test_vb_is_close_to_mcmc_and_both_find_the_atoms(noisy_group):
    group = noisy_group(patches([[1.0, -2.0], [1.0], [1.0, 3.0], [-2.0, 3.0]]))
    vb, mcmc = (fit_hdp(*group, HDPSettings(engine=engine)) for engine in ("vb", "mcmc"))
    for name in ("ppi", "effect", "sd"):
        assert np.abs(stacked(vb, name) - stacked(mcmc, name)).mean() < 0.02
    decided = [[PAPER_RULE.decide(s.ppi, s.effect) for s in fit.subjects] for fit in (vb, mcmc)]
    assert np.not_equal(*decided).mean() < 0.01
    for fit in (vb, mcmc):
        assert not fit.warnings
        for value, count in ((-2, 25), (1, 55), (3, 20)):
            near = np.abs(fit.atoms.value - value) < 0.3
            assert fit.atoms.voxels[:, near].sum() == pytest.approx(count, rel=0.25)
    assert vb.subjects[0].mcse is None
    assert mcmc.subjects[0].mcse.max() <= 0.05


def test_each_subject_has_weights_of_its_own(noisy_group):
    summaries, graphs = noisy_group(patches([[1.5], [-1.5]]))
    atoms = fit_hdp(summaries, graphs).atoms
    positive = atoms.subject_weights[:, atoms.value > 0].sum(axis=1)
    assert positive[0] > 0.9 > 0.1 > positive[1]


@pytest.mark.parametrize("engine", ["vb", "mcmc"])
@pytest.mark.parametrize("others", [[0.0], [1.5]], ids=["all null", "beside active subjects"])
def test_null_subjects_stay_empty(noisy_group, engine, others):
    group = noisy_group(patches([[0.0], [0.0], others, others], side=20))
    fit = fit_hdp(*group, HDPSettings(engine=engine, max_iterations=200))
    for subject in fit.subjects[:2]:
        assert not PAPER_RULE.decide(subject.ppi, subject.effect).any()
    for subject in fit.subjects[2:]:
        assert PAPER_RULE.decide(subject.ppi, subject.effect).any() == any(others)


def test_the_gap_keeps_a_slight_bias_everywhere_from_being_activation(noisy_group):
    summaries, graphs = noisy_group(np.full((3, 30, 30), 0.06))
    fit = fit_hdp(summaries, graphs)
    assert fit.prior.min_effect == pytest.approx(0.25, rel=0.02)
    assert stacked(fit, "ppi").mean() < 0.15


@pytest.mark.parametrize("engine", ["vb", "mcmc"])
def test_threads_change_nothing(noisy_group, engine):
    group = noisy_group(patches([[1.0], [2.0], [0.5]]))
    chosen = HDPSettings(engine=engine, max_iterations=20)
    one, two = (fit_hdp(*group, chosen, seed=3, n_threads=n) for n in (1, 2))
    assert np.array_equal(stacked(one, "ppi"), stacked(two, "ppi"))
    other_seed = stacked(fit_hdp(*group, chosen, seed=4), "ppi")
    assert np.array_equal(stacked(one, "ppi"), other_seed) == (engine == "vb")


def test_the_default_prior_follows_the_datas_unit(noisy_group):
    effects = patches([[1.0, 2.0], [1.0]])
    small, large = (fit_hdp(*noisy_group(unit * effects, unit / 4)) for unit in (2**-10, 2**10))
    np.testing.assert_allclose(stacked(small, "ppi"), stacked(large, "ppi"), atol=0.01)


def test_parameter_maps_are_weighted_by_inclusion(noisy_group):
    (subject,) = fit_hdp(*noisy_group(patches([[1.0]]))).subjects
    np.testing.assert_allclose(subject.delay, 6 - subject.ppi, atol=1e-5)
    np.testing.assert_allclose(subject.variance, 2 - subject.ppi, atol=1e-5)


def test_trouble_is_reported(noisy_group):
    spread = np.random.default_rng(0).uniform(5, 50, (2, 10, 10))
    summaries, graphs = noisy_group(spread)
    summaries = [replace(summary, delay_range=(4.8, 12)) for summary in summaries]
    coarse, delay = fit_hdp(summaries, graphs, HDPSettings(atoms=3)).warnings
    assert "Raise HDPSettings.atoms" in coarse
    assert "median delay of 5.0 s" in delay
    hurried = HDPSettings(max_iterations=8, tolerance=1e-9)
    assert "hit the cap" in fit_hdp(*noisy_group(patches([[0.5, 1.0]])), hurried).warnings[0]


def test_many_neighbours_get_less_coupling_and_a_runaway_field_is_refused(student_summary):
    summaries = [student_summary(np.random.default_rng(0).normal(size=512), 1.0)]
    graphs = [NeighbourGraph.from_mask(np.ones((8, 8, 8), dtype=bool), 26)]
    fit = fit_hdp(summaries, graphs)
    assert fit.prior.coupling < 0.1
    assert fit.subjects[0].ppi.mean() < 0.15
    with pytest.raises(InputError, match="phase transition"):
        fit_hdp(summaries, graphs, HDPSettings(coupling=0.3))
