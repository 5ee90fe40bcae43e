import decimal
import math

import numpy as np
import pytest
import scipy.special
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.native import buffer, padded
from mcmc_spde.targets import measure_of, model_of
from tests import allowed, exact
from tests.errors import LIMIT, chain_score, independent_score

RNG = np.random.default_rng(0)
SIZE = 19
OPERATOR = ms.Diffusion(ms.Grid(SIZE))
DESIGN = RNG.normal(size=(SIZE, SIZE)) * (RNG.random((SIZE, SIZE)) < 0.2)
OBSERVED = np.where(np.arange(SIZE) % 5 == 0, np.nan, RNG.integers(1, 6, SIZE))
OFFSET, COVARIATES = RNG.normal(size=SIZE), RNG.normal(size=(SIZE, 2))
POINT = ms.MatrixOperator.from_covariance([[1.0]])


def negative_binomial(eta, r):
    return stats.nbinom(r, r / (r + 2.5 * np.exp(eta)))


def beta(eta, precision):
    return stats.beta(precision * scipy.special.expit(eta), precision * scipy.special.expit(-eta))


class Inflated:
    """A law of counts, with more zeros."""

    def __init__(self, law, chance):
        self.law, self.chance = law, chance

    def logpmf(self, y):
        return np.log((1 - self.chance) * self.law.pmf(y) + self.chance * (y == 0))

    def cdf(self, y):
        return self.chance + (1 - self.chance) * self.law.cdf(y)


class Tweedie:
    """A direct sum over the Poisson number of gamma amounts."""

    def __init__(self, eta, dispersion, power, terms=3000):
        self.counts = np.arange(1, terms)[:, None]
        self.rate = np.exp((2 - power) * eta) / (dispersion * (2 - power))
        scale = dispersion * (power - 1) * np.exp((power - 1) * eta)
        self.sums = stats.gamma(self.counts * (2 - power) / (power - 1), scale=scale)

    def logpdf(self, y):
        terms = stats.poisson.logpmf(self.counts, self.rate) + self.sums.logpdf(np.where(y, y, 1))
        return np.where(y, scipy.special.logsumexp(terms, axis=0), -self.rate)

    def cdf(self, y):
        chances = stats.poisson.pmf(self.counts, self.rate)
        return np.exp(-self.rate) + np.sum(chances * self.sums.cdf(y), axis=0)


# The class, its parameters, the arguments after them, and SciPy's law for η and the parameters.
FAMILIES = {
    "gaussian": (ms.GaussianData, [0.7], [], stats.norm),
    "poisson": (ms.PoissonData, [], [2.5], lambda eta: stats.poisson(2.5 * np.exp(eta))),
    "binomial": (ms.BinomialData, [], [5], lambda eta: stats.binom(5, scipy.special.expit(eta))),
    "negative binomial": (ms.NegativeBinomialData, [1.7], [2.5], negative_binomial),
    "student": (ms.StudentData, [0.7, 5.5], [], lambda eta, s, df: stats.t(df, eta, s)),
    "gamma": (ms.GammaData, [2.2], [], lambda eta, k: stats.gamma(k, scale=np.exp(eta) / k)),
}


WITH_ZEROS, SHARES = OBSERVED - 1, OBSERVED / 6.5
# The observations, what makes the term of them and its parameters, two sets of those, and the law.
FURTHER = {
    "tweedie": (WITH_ZEROS / 3, ms.TweedieData, [[2.0, 1.4], [0.1, 1.9]], Tweedie),
    "beta": (SHARES, ms.BetaData, [[0.8], [40.0]], beta),
    "lognormal": (
        SHARES,
        ms.LogNormalData,
        [[0.3], [2.0]],
        lambda eta, sd: stats.lognorm(sd, scale=np.exp(eta - sd**2 / 2)),
    ),
    "zero-inflated poisson": (
        WITH_ZEROS,
        lambda y, zero, **rest: ms.PoissonData(y, 2.5, zero_probability=zero, **rest),
        [[0.3], [0.9]],
        lambda eta, zero: Inflated(stats.poisson(2.5 * np.exp(eta)), zero),
    ),
    "zero-inflated negative binomial": (
        WITH_ZEROS,
        lambda y, r, zero, **rest: ms.NegativeBinomialData(
            y, r, 2.5, zero_probability=zero, **rest
        ),
        [[1.7, 0.3], [20.0, 0.01]],
        lambda eta, r, zero: Inflated(negative_binomial(eta, r), zero),
    ),
}


def log_density(law, y):
    return (law.logpmf if hasattr(law, "logpmf") else law.logpdf)(y)


def slopes(function, x):
    return np.array([(function(x + e) - function(x - e)) / 2e-5 for e in 1e-5 * np.eye(x.size)])


def unknowns(count):
    return [ms.Unknown(f"p{k}", stats.expon()) for k in range(count)]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("design", [None, DESIGN])
def test_fixed_parameters_for_each_observation_and_an_offset(family, design):
    kind, numbers, rest, law = FAMILIES[family]
    arrays, x = [each * np.linspace(0.2, 30, SIZE) for each in numbers], np.sin(np.arange(SIZE))
    measure = measure_of(ms.Gibbs(OPERATOR, kind(OBSERVED, *arrays, *rest, design, offset=OFFSET)))

    def each(x):
        eta = OFFSET + (x if design is None else design @ x)
        return log_density(law(eta, *arrays), OBSERVED)[~np.isnan(OBSERVED)]

    value, gradient = measure.value_and_gradient(x)
    (term,) = measure.potential.terms
    assert value == pytest.approx(-0.5 * each(x).sum(), rel=1e-12)
    np.testing.assert_allclose(term.log_likelihoods(x[None])[0], each(x), rtol=1e-11)
    np.testing.assert_allclose(gradient, slopes(lambda z: -0.5 * each(z).sum(), x), atol=1e-6)
    true = slopes(lambda z: measure.value_and_gradient(z)[1], x)
    excess = np.linalg.eigvalsh(exact.dense(term.hessian(x)) - true) / np.abs(true).max()
    assert term.convex == measure.potential.convex == (family != "student")
    assert excess.min() > -1e-6 and (excess.max() < 1e-6) == term.convex
    assert term.curvatures(x)[term.seen].min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("design", [None, DESIGN])
def test_unknown_parameters_and_covariates(family, design):
    kind, numbers, rest, law = FAMILIES[family]
    regression = {"covariates": COVARIATES, "coefficient_sd": 2, "offset": OFFSET}
    term = kind(OBSERVED, *unknowns(len(numbers)), *rest, design, **regression)
    model, values = model_of(ms.Gibbs(OPERATOR, term)), np.zeros(len(numbers))
    routine, y, force = model.routine(True, None, values), np.sin(np.arange(SIZE + 2)), buffer(21)

    def potential(y):
        eta = OFFSET + COVARIATES @ y[SIZE:] + (y[:SIZE] if design is None else design @ y[:SIZE])
        return -0.5 * np.nansum(log_density(law(eta, *values), OBSERVED))

    for factors in ([1, 1], [1, 1], [20, 1], [20, 9], [0.1, 0.1], [1, 1]):
        values[:] = np.multiply(numbers, factors[: len(numbers)])
        assert routine(padded(y), force) == pytest.approx(potential(y), rel=1e-12)
        np.testing.assert_allclose(-force[: y.size], slopes(potential, y), 1e-6, 1e-6)
        each = model.terms_at(values)[0].log_likelihoods(y[None])
        assert -0.5 * each.sum() == pytest.approx(potential(y), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("family", FURTHER)
def test_the_further_families_with_known_and_unknown_parameters(family):
    y, make, sets, law = FURTHER[family]
    x, values, force = 0.5 * np.sin(np.arange(SIZE)), np.zeros(len(sets[0])), buffer(SIZE)
    ranges = zip(np.min(sets, axis=0), np.ptp(sets, axis=0), strict=True)
    free = [ms.Unknown(f"p{k}", stats.uniform(*each)) for k, each in enumerate(ranges)]
    model = model_of(ms.Gibbs(OPERATOR, make(y, *free, design=DESIGN, offset=OFFSET)))
    routine, seen = model.routine(True, None, values), ~np.isnan(y)

    def each(x):
        return log_density(law((OFFSET + DESIGN @ x)[seen], *values), y[seen])

    for values[:] in [*sets, sets[0]]:
        assert routine(padded(x), force) == pytest.approx(-0.5 * each(x).sum(), rel=1e-11)
        np.testing.assert_allclose(force[:SIZE], slopes(lambda z: each(z).sum() / 2, x), 1e-5, 1e-5)
        known = make(y, *values, design=DESIGN, offset=OFFSET)
        (term,) = measure_of(ms.Gibbs(OPERATOR, known)).potential.terms
        np.testing.assert_allclose(term.log_likelihoods(x[None])[0], each(x), rtol=1e-10)
        assert term.curvatures(x)[seen].min() >= 0
    drawn = term.replicates(np.tile(x, (4000, 1)), np.random.default_rng(1))
    edges = np.quantile(drawn[:100], 0.6, axis=0, method="lower")
    wanted = law((OFFSET + DESIGN @ x)[seen], *values).cdf(edges)
    assert independent_score(drawn <= edges, wanted) < LIMIT


@pytest.mark.parametrize("power", [1.01, 1.2, 1.5, 1.8, 1.99])
@pytest.mark.parametrize(("y", "dispersion"), [(1e-6, 5.0), (1.0, 1.0), (30.0, 0.02), (4e4, 11.0)])
def test_the_tweedie_series_from_one_term_to_thousands(power, y, dispersion):
    wanted = Tweedie(np.log(1.1 * y), dispersion, power, 30_000).logpdf(np.array([y]))[0]
    found = measure_of(ms.Gibbs(POINT, ms.TweedieData([y], dispersion, power)))
    assert -2 * found.value([np.log(1.1 * y)]) == pytest.approx(wanted, rel=1e-9, abs=1e-9)


def log_likelihood(kind, y, eta, *numbers):
    """With the parameters unknown, after a check against the same with numbers."""
    model = model_of(ms.Gibbs(POINT, kind([y], *unknowns(len(numbers)))))
    found = -2 * model.routine(False, None, np.array(numbers, float))(padded([eta]))
    fixed = -2 * measure_of(ms.Gibbs(POINT, kind([y], *numbers))).value([eta])
    assert found == pytest.approx(fixed, rel=1e-12, abs=1e-12)
    return found


@pytest.mark.parametrize("r", [1e-12, 1e-3, 0.5, 15.9, 16.1, 1e4, 1e8, 1e15])
@pytest.mark.parametrize(("y", "eta"), [(0, 1.0), (3, -40.0), (17, 3.0), (400, 6.0), (2, 800.0)])
def test_negative_binomial_keeps_its_digits(r, y, eta):
    with decimal.localcontext(prec=60):
        size, mean = decimal.Decimal(r), decimal.Decimal(eta).exp()
        ways = math.prod(((size + k) / (k + 1) for k in range(y)), start=decimal.Decimal(1))
        wanted = ways.ln() + y * (mean / (mean + size)).ln() + size * (size / (mean + size)).ln()
    found = log_likelihood(ms.NegativeBinomialData, y, eta, r)
    assert found == pytest.approx(float(wanted), rel=1e-12, abs=1e-11)


@pytest.mark.parametrize("large", [1e8, 1e15])
def test_the_limits_of_large_parameters(large):
    student = log_likelihood(ms.StudentData, 2.0, 0.0, 1.0, large)
    assert student == pytest.approx(stats.norm.logpdf(2) + 7 / (4 * large), abs=1e-13)
    gamma = log_likelihood(ms.GammaData, 1.0, 0.0, large)
    assert gamma == pytest.approx(
        stats.norm.logpdf(0, 0, large**-0.5) - 1 / (12 * large), abs=1e-13
    )
    # A huge count is its mean times a gamma variable.
    count = log_likelihood(ms.NegativeBinomialData, 1e15, math.log(2e15), 3.0)
    assert count == pytest.approx(stats.gamma.logpdf(1e15, 3, scale=2e15 / 3), abs=1e-11)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_finite_value_comes_of_a_field_that_is_not(family):
    kind, numbers, rest, _ = FAMILIES[family]
    measure = measure_of(ms.Gibbs(POINT, kind([2], *numbers, *rest)))
    for eta in (np.nan, np.inf, -np.inf):
        assert not measure.value([eta]) < np.inf


@pytest.mark.parametrize("family", FAMILIES)
def test_replicates_follow_the_family(family):
    kind, numbers, rest, law = FAMILIES[family]
    term = kind(OBSERVED, *numbers, *rest, DESIGN, offset=OFFSET)
    (bound,) = measure_of(ms.Gibbs(OPERATOR, term)).potential.terms
    x = 0.3 * np.sin(np.arange(SIZE))
    drawn = bound.replicates(np.tile(x, (4000, 1)), np.random.default_rng(1))
    wanted = law((OFFSET + DESIGN @ x)[bound.seen], *numbers)
    assert independent_score(drawn, wanted.mean()) < LIMIT
    low = wanted.ppf(0.2)
    assert independent_score(drawn <= low, wanted.cdf(low)) < LIMIT


def test_replicates_of_huge_counts_and_of_no_exposure():
    term = ms.PoissonData([1, 0], [1, 0], [[1], [100]])
    (bound,) = measure_of(ms.Gibbs(POINT, term)).potential.terms
    drawn = bound.replicates([[60.0]], np.random.default_rng(1))
    np.testing.assert_allclose(drawn, [[np.exp(60), 0]], rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["negative binomial", "student", "gamma"])
def test_sampling_and_tempering_agree_with_quadrature(family):
    kind, numbers, rest, law = FAMILIES[family]
    y, x = np.array([[1.0], [2.0], [7.0]]), np.linspace(-8, 8, 2001)
    target = ms.Gibbs(POINT, kind(y, *numbers, *rest, np.ones((3, 1)), offset=0.4))
    density = stats.norm.pdf(x) * np.exp(log_density(law(x + 0.4, *numbers), y).sum(axis=0))
    moments = [np.average(x**k, weights=density) for k in (1, 2)]
    fields = ms.sample(ms.laplace(target), draws=4000, seed=1, progress=False).fields
    high = x[np.searchsorted(np.cumsum(density), 0.9 * density.sum())] + 0.004
    found = np.dstack([fields, fields**2, fields > high])
    assert chain_score(found, [*moments, np.average(x > high, weights=density)]) < LIMIT
    population = ms.temper(target, particles=300, replicates=12, seed=1, progress=False)
    assert abs(population.log_z - np.log(density.sum() * 0.008)) < LIMIT * population.log_z_se


@allowed.warning("laplace found more than one mode")
@pytest.mark.slow
@pytest.mark.parametrize(("scale", "df"), [(0.1, 3), (0.01, 1), (1.0, 30)])
def test_laplace_finds_a_mode_among_outliers(scale, df):
    grid, rng = ms.Grid(200, boundary="neumann"), np.random.default_rng(2)
    y = (
        5
        + np.sin(9 * grid.axes[0])
        + scale * rng.standard_t(df, 200)
        + 50 * (rng.random(200) < 0.1)
    )
    target = ms.Gibbs(ms.Matern(grid, 0.2, 3.0), ms.StudentData(y, scale, df))
    rewritten, measure = ms.laplace(target), measure_of(target)
    mode = rewritten.mean
    gradient = measure.value_and_gradient(mode)[1] + measure.prior.apply_stiffness(mode)
    assert gradient @ measure_of(rewritten).prior.pencil.solve(gradient, 0.0, 1.0) < 1e-4
    assert np.abs(mode - 5 - np.sin(9 * grid.axes[0])).max() < 10 * scale


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ms.GammaData([1, 0], 2), "observed must be positive"),
        (lambda: ms.GammaData([1, 2], [1, 0]), "shape must be positive, but entry 1"),
        (lambda: ms.TweedieData([-1], 1, 1.5), "observed must be non-negative"),
        (lambda: ms.TweedieData([1], 1, 2), "power must"),
        (lambda: ms.TweedieData([1], 1, ms.Unknown("p", stats.expon())), "power must lie between"),
        (lambda: ms.BetaData([0.5, 1], 2), "observed must be"),
        (lambda: ms.LogNormalData([0], 2), "observed must be positive"),
        (lambda: ms.PoissonData([0], zero_probability=1), "zero_probability must"),
        (lambda: ms.StudentData([1], -1, 3), "scale must be positive"),
        (lambda: ms.StudentData([1], 1, np.inf), "df must be finite"),
        (lambda: ms.NegativeBinomialData([1.5], 1), "counts must be whole"),
        (lambda: ms.NegativeBinomialData([1], 0), "dispersion must be positive"),
        (lambda: ms.NegativeBinomialData([1], 1, 0), "exposure must be positive"),
        (lambda: ms.PoissonData([1, 2], offset=[0, None]), "offset must be given wherever"),
        (lambda: ms.PoissonData([1, 2], offset=[0, 1, 2]), "offset has shape"),
    ],
)
def test_errors(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_signed_curvature_of_student_errors_is_negative_at_outliers():
    scale, df, x = 0.7, 5.5, np.sin(np.arange(SIZE))
    (term,) = measure_of(ms.Gibbs(OPERATOR, ms.StudentData(OBSERVED, scale, df))).potential.terms
    square, spread = (OBSERVED - x) ** 2, df * scale**2
    expected = np.nan_to_num((df + 1) * (spread - square) / (spread + square) ** 2 / 2)
    assert expected.min() < 0
    assert term.signed_curvatures(x) == pytest.approx(expected, abs=1e-5)
