"""Expansions at several θ: the curvature follows θ, and the law is the same under any of them."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy import special, stats

import mcmc_spde as ms
from mcmc_spde.native import buffer, padded, python_routine
from mcmc_spde.references.cholesky.reference import Cholesky
from mcmc_spde.references.conditional.local_expansions import LocalExpansions
from mcmc_spde.references.data_space.reference import DataSpace
from mcmc_spde.references.expansion import Expansion
from mcmc_spde.targets import model_of
from tests import allowed
from tests.errors import LIMIT, weighted_law_score
from tests.references.over import reference, sample_over
from tests.references.test_families_on_a_mesh import target_of, weighted_draws

FAMILY = "NegativeBinomialData"


@functools.cache
def odd(name):
    """A reference with expansions at random points, each several times too sharp or too flat."""
    fitted, rng, expansions = reference(target_of(FAMILY), name), np.random.default_rng(0), []
    for factor in 0.1, 3.0, 1.0, 0.3, 2.0:
        u = fitted.joined(fitted.law.at(rng.normal(size=3)), rng.normal(size=fitted.z.stop))
        own = Expansion.over(fitted.model, [fitted.evaluated(u)[1]])
        expansions.append(dataclasses.replace(own, curvatures=[factor * own.curvatures[0]]))
    return fitted.with_expansions(LocalExpansions(expansions, rng.normal(size=(3, 3))))


def score(over):
    run = sample_over(over, ms.HMC(), draws=4000, thin=2)
    drawn = np.dstack([*run.parameters.values(), run.fields[..., [0, 4]]])
    return weighted_law_score(drawn, *weighted_draws(FAMILY))


@pytest.mark.slow
@allowed.COARSE
@allowed.DIVERGED
@pytest.mark.parametrize("name", [Cholesky.name, DataSpace.name])
def test_the_law_is_right_under_odd_expansions(name):
    assert odd(name).name == name
    assert score(odd(name)) < LIMIT


@pytest.mark.slow
@allowed.COARSE
@allowed.DIVERGED
def test_with_the_determinant_of_one_expansion_it_is_wrong(monkeypatch):
    over = odd(Cholesky.name)
    one = over.with_expansions(LocalExpansions.of(over.expansion.expansions[0]))

    def slot(self, plain=Cholesky.slot):
        own, other = plain(self), plain(one)

        def update(values_and_phi):
            own.update(padded(values_and_phi))
            return other.update(padded(values_and_phi))

        return own._replace(update=python_routine(update, 6))

    monkeypatch.setattr(Cholesky, "slot", slot)
    assert score(over.without_storage()) > LIMIT


def multiples_at(over, expansions, phi):
    values = over.model.parameters.values(phi)
    expansions.multiples(over.model)(over.values_and_phi(values), out := buffer(32))
    return out[: len(expansions.expansions)]


def test_the_weights_are_convex_and_each_expansion_serves_alone_at_its_own_place():
    over = odd(Cholesky.name)
    unscaled = [dataclasses.replace(e, powers=0 * e.powers) for e in over.expansion.expansions]
    local, rng = over.expansion._replace(expansions=unscaled), np.random.default_rng(1)
    places = local.places(over.model)
    np.testing.assert_allclose([multiples_at(over, local, p) for p in places], np.eye(5), atol=1e-9)
    for phi in rng.normal(size=(40, 3)) * np.geomspace(0.1, 30, 40)[:, None]:
        weights = multiples_at(over, local, phi)
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
        np.testing.assert_allclose(multiples_at(over, local, phi + 1e-7), weights, atol=1e-4)
    pair = local._replace(expansions=unscaled[:2])
    np.testing.assert_allclose(multiples_at(over, pair, places[:2].mean(axis=0)), 0.5)


ROWS = 60
LEVELS = np.linspace(-2, 2, ROWS)
#: For each family: its term, and SciPy's log-likelihood. Each observation is at its own mean.
FAMILIES = {
    "a beta precision": (
        lambda u: ms.BetaData(special.expit(LEVELS), u),
        lambda eta, u: stats.beta.logpdf(
            special.expit(LEVELS), u * special.expit(eta), u * special.expit(-eta)
        ),
    ),
    "a log-normal sd": (
        lambda u: ms.LogNormalData(np.exp(LEVELS), u),
        lambda eta, u: stats.lognorm.logpdf(np.exp(LEVELS), u, scale=np.exp(eta - u * u / 2)),
    ),
    "a negative binomial's dispersion": (
        lambda u: ms.NegativeBinomialData(np.arange(1, ROWS + 1), u),
        lambda eta, u: stats.nbinom.logpmf(np.arange(1, ROWS + 1), u, u / (u + np.exp(eta))),
    ),
}
#: Where the expansions are made. The first and the last lie ten times apart, or more.
VALUES = {"a log-normal sd": [0.03, 0.1, 0.3]}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_curvature_follows(name):
    term, log_likelihood = FAMILIES[name]
    prior = ms.MatrixOperator.from_precision(1e-6 * np.eye(ROWS))
    model = model_of(ms.Gibbs(prior, term(ms.Unknown("u", stats.lognorm(2)))))
    eta = np.log(np.arange(1, ROWS + 1)) if "binomial" in name else LEVELS
    values = np.array(VALUES.get(name, [20.0, 60.0, 200.0]))
    expansions = [Expansion.over(model, [np.append(eta, value)]) for value in values]

    def misfit(local, value):
        """The largest log ratio of the reference's precision in one η to the likelihood's."""
        over, phi = Cholesky(model, local), np.log([value])
        ends = [over.evaluated(over.joined(phi, z))[1][:ROWS] for z in (0.0, 1.0)]
        below, here, above = (log_likelihood(eta + h, value) for h in (-1e-3, 0, 1e-3))
        bends = (2 * here - below - above) / 1e-6
        return np.abs(np.log(bends * (ends[1] - ends[0]) ** 2)).max()

    local = LocalExpansions(expansions, np.eye(1))
    assert max(misfit(local, value) for value in np.geomspace(*values[::2], 9)) < 0.15
    frozen = dataclasses.replace(expansions[0], powers=0 * expansions[0].powers)
    assert misfit(LocalExpansions.of(frozen), values[-1]) > 1


def test_a_fit_adds_expansions_where_one_is_poor_and_z_then_tells_less_of_theta():
    """With a field for each count, the dispersion trades off against the field's sd."""
    rng, grid = np.random.default_rng(0), ms.Grid(150, boundary="neumann")
    counts = rng.poisson(30 * np.exp(0.5 * rng.standard_normal(150)))
    field = ms.Matern(grid, 0.01, ms.Unknown("sd", stats.lognorm(1, scale=0.4)))
    data = ms.NegativeBinomialData(counts, ms.Unknown("r", stats.lognorm(1.5, scale=10)))
    local = reference(ms.Gibbs(field, data, np.log(30)), Cholesky.name)
    one = local.with_expansions(LocalExpansions.of(local.expansion.expansions[0]))
    zs, places = rng.standard_normal((12, 150)), local.law.draws(rng, 60)

    def dependence(over):
        rises = [over.energies(phi, zs) - over.energies(over.law.centre, zs) for phi in places]
        return np.quantile(np.var(rises, axis=1), 0.8)

    assert len(local.expansion.expansions) > 1
    assert dependence(local) < dependence(one) / 2
