"""The families' tails, and their densities with a normal part of η integrated out."""

import numpy as np
import pytest
from scipy import special, stats

from mcmc_spde.regression.families import FAMILIES
from mcmc_spde.targets import log_densities
from tests.regression import laws

PLAIN = [name for name in FAMILIES if not name.startswith("hurdle")]


def term_of(name, y, **changes):
    family = FAMILIES[name]
    beside = {"trials": np.full(y.size, float(laws.TRIALS))} if name == "binomial" else {}
    return family.term(y, {k: (laws.VALUES | changes)[k] for k in family.parameters}, beside)


@pytest.mark.parametrize("name", PLAIN)
def test_tails_match_scipy_inside_the_range_and_beyond(name):
    eta, y = (a.ravel() for a in np.meshgrid([-2, 0.3, 2.5], [-1, 0, 0.2, 0.9, 1, 2.5, 6, 7, 30]))
    lower, upper = term_of(name, np.full(y.size, FAMILIES[name].range.example)).unit.tails(eta, y)
    exact = laws.law(name, eta, laws.VALUES).cdf(y)
    if name.startswith("zero"):
        exact = 0.25 * (y >= 0) + 0.75 * exact
    np.testing.assert_allclose(lower, exact, rtol=1e-9, atol=1e-14)
    np.testing.assert_allclose(upper, 1 - exact, atol=1e-12)


def test_small_tails_keep_their_digits():
    y, eta = np.array([60.0]), np.zeros(1)
    assert term_of("poisson", y).unit.tails(eta, y)[1] / stats.poisson.sf(60, 1) == pytest.approx(1)
    law = laws.law("tweedie", eta, laws.VALUES)
    exact = np.sum(law.chances * law.sums.sf(y))
    assert term_of("tweedie", y).unit.tails(eta, y)[1] / exact == pytest.approx(1)


def test_tweedie_tails_of_many_small_amounts():
    y, counts = np.array([0.95, 1.0, 1.06]), np.arange(1, 4000)[:, None]
    exact = np.sum(stats.poisson.pmf(counts, 2000) * stats.gamma.cdf(y, counts, scale=5e-4), axis=0)
    lower, _ = term_of("tweedie", y, dispersion=1e-3, power=1.5).unit.tails(np.zeros(3), y)
    np.testing.assert_allclose(lower, exact, rtol=1e-7)


@pytest.mark.parametrize("name", PLAIN)
def test_a_wide_normal_part_is_integrated_out(name):
    narrow = {"sd": 0.02, "scale": 0.02, "shape": 900.0, "precision": 900.0}
    y = np.array({"beta": [0.1, 0.97], "binomial": [0, 4]}.get(name, [3.0, 9.0]))
    y = np.array([0.0, 4000.0]) if name.endswith(("poisson", "negative_binomial")) else y
    eta, rng = np.full((2, 400), 0.5), np.random.default_rng(1)
    logs = log_densities(term_of(name, y, **narrow), np.zeros((400, 0)), eta, 0 * eta + 9, rng)
    grid, step = np.linspace(-17, 11, 141 if name == "tweedie" else 8001, retstep=True)
    given = laws.log_density(name, y[:, None], np.tile(grid, (2, 1)), laws.VALUES | narrow)
    exact = special.logsumexp(given + stats.norm.logpdf(grid, 0.5, 3), axis=1) + np.log(step)
    ratios = np.exp(logs - exact[:, None])
    assert ratios.std(axis=1).max() < 0.3
    assert (abs(ratios.mean(axis=1) - 1) < 4 * ratios.std(axis=1) / 20 + 1e-3).all()
