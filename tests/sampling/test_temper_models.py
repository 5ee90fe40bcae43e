"""log Z of targets with unknowns, coefficients and paths, against answers found without them."""

import concurrent.futures
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import mcmc_spde as ms
from mcmc_spde.references.tempered import starts
from mcmc_spde.reports import verdict_of
from mcmc_spde.sampling.tempering import routes
from tests import allowed
from tests.errors import LIMIT, independent_score
from tests.exact import second_difference
from tests.exact_paths import linear_step, on_a_grid

GRID, LENGTH = ms.Grid(10, boundary="neumann"), stats.lognorm(0.5, scale=0.5)
WAVE = np.sin(np.arange(10) / 2)
SMALL = {"particles": 200, "replicates": 8, "seed": 1}


def assert_log_z(population, exact, most_error=0.05):
    assert abs(population.log_z - exact) < LIMIT * population.log_z_se < LIMIT * most_error


def assert_mean(draws, exact):
    assert independent_score(draws.mean(axis=1), exact) < LIMIT


def quadrature(log_likelihood, law, count=60):
    """The log of Z and the posterior mean, for one positive unknown."""
    logs, step = np.linspace(*np.log(law.ppf([1e-6, 1 - 1e-6])), count, retstep=True)
    values = np.exp(logs)
    terms = np.array([*map(log_likelihood, values)]) + law.logpdf(values) + logs
    return logsumexp(terms) + math.log(step), softmax(terms) @ values


def wave_likelihood(length):
    covariance = np.linalg.inv(2 * ms.Matern(GRID, length, 1.0).stiffness.toarray())
    return stats.multivariate_normal(np.full(10, 0.5), covariance + 4 + 0.09 * np.eye(10)).logpdf(
        WAVE
    )


def wave(term=None):
    operator = ms.Matern(GRID, ms.Unknown("length", LENGTH), 1.0)
    return ms.Gibbs(
        operator, term or ms.GaussianData(WAVE, 0.3), ms.Unknown("m", stats.norm(0.5, 2))
    )


def own_term(gradient=True):
    constant = 10 * stats.norm.logpdf(0, scale=0.3)
    return ms.LogLikelihood(
        lambda x: constant - np.sum((x - WAVE) ** 2) / 0.18,
        (lambda x: (WAVE - x) / 0.09) if gradient else None,
    )


@allowed.COARSE
@pytest.mark.parametrize(
    ("term", "start"),
    [
        (None, None),
        pytest.param(None, "prior", marks=pytest.mark.slow),
        pytest.param(own_term(), None, marks=pytest.mark.slow),
        pytest.param(own_term(), "fit", marks=pytest.mark.slow),
        pytest.param(own_term(gradient=False), None, marks=pytest.mark.slow),
    ],
)
def test_log_z_with_an_unknown_matches_quadrature(term, start):
    log_z, mean = quadrature(wave_likelihood, LENGTH)
    population = ms.temper(wave(term), start=start, **SMALL)
    assert_log_z(population, log_z, 0.15 if term else 0.05)
    assert_mean(population.parameters["length"], mean)


def groups():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.arange(36) % 12, "z": rng.standard_normal(36)})
    return table.assign(y=2 * rng.standard_normal(12)[table.g] + table.z + rng.normal(0, 0.5, 36))


def test_a_gaussian_regression_matches_dense_algebra():
    table, law = groups(), stats.lognorm(1)
    same, z = np.equal.outer(*[table.g.to_numpy()] * 2), table.z.to_numpy()

    def likelihood(sd):
        covariance = 9 + 4 * np.outer(z, z) + sd**2 * same + 0.25 * np.eye(36)
        return stats.multivariate_normal(1 + 0 * z, covariance).logpdf(table.y)

    priors = {"Intercept": stats.norm(1, 3), "z": stats.norm(0, 2), "a_sd": law, "sd": 0.5}
    model = ms.Regression("y ~ z", table, effects={"a": ms.Group("g")}, priors=priors)
    population, (log_z, mean) = ms.temper(model, **SMALL), quadrature(likelihood, law)
    assert_log_z(population, log_z)
    assert_mean(population.parameters["a_sd"], mean)
    assert population.effects["a"].shape == (8, 200, 12)
    parts = population.parameters, population.effects["a"].to_numpy()[..., 0]
    expected = parts[0]["Intercept"] + z[0] * parts[0]["z"] + parts[1]
    np.testing.assert_allclose(population.predict(table.head(1))[..., 0], expected, atol=1e-9)


POSITIVE, COUNTS = np.array([0.4, 1.3, 2.2, 0.9, 3.5]), np.array([0, 3, 1, 0, 7])
FAMILIES = {
    "poisson": (COUNTS, {}, lambda y, eta: stats.poisson.logpmf(y, np.exp(eta))),
    "negative_binomial": (
        COUNTS,
        {"dispersion": 2.0},
        lambda y, eta: stats.nbinom.logpmf(y, 2, 2 / (2 + np.exp(eta))),
    ),
    "gamma": (
        POSITIVE,
        {"shape": 3.0},
        lambda y, eta: stats.gamma.logpdf(y, 3, 0, np.exp(eta) / 3),
    ),
    # Two clusters split this posterior in two.
    "student": (
        np.array([-2.1, -2, -1.9, 1.9, 2, 2.2]),
        {"scale": 0.1, "df": 2.0},
        lambda y, eta: stats.t.logpdf(y, 2, eta, 0.1),
    ),
}
ETA, ETA_STEP = np.linspace(-8, 8, 4001, retstep=True)


def over_the_intercept(log_likelihoods):
    return log_likelihoods.sum(axis=0) + stats.norm.logpdf(ETA, 0, 2) + math.log(ETA_STEP)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_has_its_constants(family):
    y, fixed, density = FAMILIES[family]
    priors = {"Intercept": stats.norm(0, 2)} | fixed
    model = ms.Regression("y ~ 1", pd.DataFrame({"y": y}), family, priors=priors)
    population, terms = ms.temper(model, **SMALL), over_the_intercept(density(y[:, None], ETA))
    assert_log_z(population, logsumexp(terms))
    assert_mean(population.parameters["Intercept"], softmax(terms) @ ETA)


def test_a_hurdle_has_the_product_of_its_parts():
    y, law = np.append(POSITIVE, [0, 0]), stats.norm(0, 2)
    priors = {"presence_Intercept": law, "positive_Intercept": law, "shape": 3.0}
    model = ms.Regression("y ~ 1", pd.DataFrame({"y": y}), "hurdle_gamma", priors=priors)
    parts = (
        stats.bernoulli.logpmf(y[:, None] > 0, expit(ETA)),
        FAMILIES["gamma"][2](POSITIVE[:, None], ETA),
    )
    assert_log_z(ms.temper(model, **SMALL), sum(logsumexp(over_the_intercept(p)) for p in parts))


EFFECTS = {
    "smooth": lambda: ms.Smooth("z", knots=6),
    "areas": lambda: ms.Areas("g", [(k, k + 1) for k in range(11)]),
    "random walk": lambda: ms.TimeSeries("g", "walk"),
    "field": lambda: ms.Field(["g", "z"]),
}


@allowed.COARSE
@pytest.mark.slow
@pytest.mark.parametrize("effect", EFFECTS)
def test_each_effects_prior_integrates_to_one(effect):
    """Under so much noise the likelihood is a constant, and Z is that times the prior's mass."""
    priors = {"sd": 1e5, "e_sd": stats.lognorm(0.5)}
    model = ms.Regression(
        "y ~ z",
        groups(),
        effects={"e": EFFECTS[effect]()},
        priors=priors | {"Intercept": stats.norm(), "z": stats.norm()},
    )
    assert_log_z(ms.temper(model, start="fit", **SMALL), 36 * stats.norm.logpdf(0, scale=1e5))


@pytest.mark.slow
def test_two_sds_that_can_swap_get_their_weights():
    table = groups().assign(h=lambda t: t.g, y=lambda t: t.y - t.z)
    laws = stats.lognorm(0.3, scale=0.2), stats.lognorm(0.31, scale=0.2)
    priors = {"a_sd": laws[0], "b_sd": laws[1], "sd": 0.5}
    model = ms.Regression(
        "y ~ 0", table, effects={"a": ms.Group("g"), "b": ms.Group("h")}, priors=priors
    )
    sizes, axes = np.linalg.eigh(1.0 * np.equal.outer(*[table.g.to_numpy()] * 2))
    logs, step = np.linspace(-3.5, 1.5, 150, retstep=True)
    variances = np.add.outer(*[np.exp(2 * logs)] * 2)[..., None] * sizes.clip(0) + 0.25
    terms = stats.norm.logpdf(table.y.to_numpy() @ axes, 0, np.sqrt(variances)).sum(axis=-1)
    terms += np.add.outer(*(law.logpdf(np.exp(logs)) + logs for law in laws))
    population, weights = ms.temper(model, **SMALL), softmax(terms)
    assert_log_z(population, logsumexp(terms) + 2 * math.log(step))
    is_first = population.parameters["a_sd"] > population.parameters["b_sd"]
    assert_mean(is_first, np.tril(weights, -1).sum() + np.trace(weights) / 2)


LEVELS = [0.3, -0.1, 0.5, 0.9, 0.4, 0.6]


def decay():
    rate = ms.Unknown("rate", stats.lognorm(0.7))
    equation = ms.SDE(["x"], ms.Reaction(lambda x, rate: -rate * x, unknowns=[rate]), ms.Noise(0.6))
    table, readings = (
        pd.DataFrame({"t": 0.3 * np.arange(1, 7), "y": LEVELS}),
        {"y": ms.Reading("x", sd=0.2)},
    )
    return ms.Paths(equation, ms.StandardEuler(0.1), table, readings=readings, t_start=0)


def kalman(rate):
    mean = variance = total = 0.0
    for y in LEVELS:
        for _ in range(3):
            mean, variance = (1 - 0.1 * rate) * mean, (1 - 0.1 * rate) ** 2 * variance + 0.036
        total += stats.norm.logpdf(y, mean, math.sqrt(variance + 0.04))
        gain = variance / (variance + 0.04)
        mean, variance = mean + gain * (y - mean), (1 - gain) * variance
    return total


@allowed.LONG_STEP
@pytest.mark.parametrize("start", [None, pytest.param("prior", marks=pytest.mark.slow)])
def test_a_linear_paths_matches_a_kalman_filter(start):
    population, (log_z, mean) = (
        ms.temper(decay(), start=start, **SMALL),
        quadrature(kalman, stats.lognorm(0.7)),
    )
    assert_log_z(population, log_z, 0.1)
    assert_mean(population.parameters["rate"], mean)
    assert population.paths["x"].shape == (8, 200, 7)


@allowed.LONG_STEP
@pytest.mark.slow
def test_a_bridge_has_the_density_of_its_final_state():
    second, cell = second_difference(4, "dirichlet")
    matrix, noise = linear_step("ModifiedEuler", 0.1 * second, 0.0, 0.1, cell)
    covariance = sum(
        (power := np.linalg.matrix_power(matrix, k)) @ noise @ power.T for k in range(3)
    )
    final, equation = np.array([0.5, 1, -0.3, 0.2]), ms.SPDE(ms.Diffusion(ms.Grid(4), a=0.1))
    bridge = ms.Paths(equation, ms.ModifiedEuler(0.1), final=final, t_end=0.3)
    exact = stats.multivariate_normal(0 * final, covariance).logpdf(final)
    assert ms.temper(bridge, **SMALL).log_z == pytest.approx(exact, abs=1e-3)  # its guide is exact


@allowed.LONG_STEP
@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_an_oscillator_has_two_true_modes_among_false_ones(noise):
    """The readings cannot tell its frequency's sign, and the prior favours one."""
    law, tau, times = stats.norm(1, 3), 0.2, np.array([4, 7, 13, 18, 20, 29, 33, 40])
    y, (rates, step) = np.cos(2.1 * tau * times), np.linspace(-6, 6, 3001, retstep=True)
    turn = np.moveaxis([[1 + 0 * rates, tau * rates], [-tau * rates, 1 - (tau * rates) ** 2]], 2, 0)
    mean, covariance, terms = np.tile([1.0, 0], (rates.size, 1)), 0 * turn, law.logpdf(rates)
    for count, seen in zip(np.diff(times, prepend=0), y, strict=True):
        for _ in range(count):
            mean = np.einsum("nij,nj->ni", turn, mean)
            covariance = turn @ covariance @ turn.mT + np.diag([0, tau * noise**2])
        spread, error = covariance[:, 0, 0] + 0.04, seen - mean[:, 0]
        terms, gain = (
            terms + stats.norm.logpdf(error, 0, spread**0.5),
            covariance[:, 0] / spread[:, None],
        )
        mean, covariance = (
            mean + gain * error[:, None],
            covariance - gain[..., None] * covariance[:, None, 0],
        )
    drift = ms.Reaction(
        lambda x, v, w: (w * v, -w * x - tau * w * w * v), unknowns=[ms.Unknown("w", law)]
    )
    model = ms.Paths(
        ms.SDE(["x", "v"], drift, {"v": ms.Noise(noise)} if noise else {}),
        ms.StandardEuler(tau),
        pd.DataFrame({"t": tau * times, "y": y}),
        readings={"y": ms.Reading("x", sd=0.2)},
        t_start=0,
        initial={"x": 1.0, "v": 0.0},
    )
    population = ms.temper(model, **SMALL)
    assert_log_z(population, logsumexp(terms) + math.log(step), 0.15)
    assert_mean(population.parameters["w"] > 0, softmax(terms) @ (rates > 0))


@allowed.LONG_STEP
@pytest.mark.slow
def test_a_bridge_that_may_cross_at_any_time():
    """A guide holds the time of crossing, so a ladder from that fit finds new mass late."""

    def drift(x):
        return 4 * (x - x**3)

    x = np.linspace(-2.5, 2.5, 401)
    exact = on_a_grid(x, drift, lambda x: 0.7 + 0 * x, 0.05, -1.0, [1 + 0 * x] * 39, final=1.0)[1]
    equation = ms.SDE(["x"], drift, ms.Noise(0.7))
    bridge = ms.Paths(equation, ms.StandardEuler(0.05), initial=-1, final=1, t_end=2)
    population = ms.temper(bridge, start="fit", **SMALL)
    assert_log_z(population, exact, 0.15)


CLUSTERS = np.repeat([-0.5, 1.5], 3)


def two_clusters():
    """The intercept has a mode at each, and the fit's search descends to one."""
    priors = {"Intercept": stats.norm(0, 2), "scale": 0.02, "df": 8.0}
    return ms.Regression("y ~ 1", pd.DataFrame({"y": CLUSTERS}), "student", priors=priors)


@pytest.mark.slow
def test_a_mode_that_the_fit_missed_is_found_from_the_prior():
    terms = over_the_intercept(stats.t.logpdf(CLUSTERS[:, None], 8, ETA, 0.02))
    population = ms.temper(two_clusters(), **SMALL)
    assert_log_z(population, logsumexp(terms), 0.15)
    assert_mean(population.parameters["Intercept"] > 0.5, softmax(terms) @ (ETA > 0.5))
    assert "from the prior, since" in str(population.summary())


def test_a_mode_that_is_seen_but_not_reached_is_warned_of(monkeypatch):
    monkeypatch.setattr(routes, "_WHOLE_BUDGET", 0)
    with pytest.warns(ms.SamplingWarning, match="a mode that these particles lack"):
        population = ms.temper(two_clusters(), **SMALL)
    assert verdict_of(population).level == "doubtful"


def test_an_improper_prior_is_refused():
    class Flat(stats.rv_continuous):
        def _pdf(self, x):
            return np.ones_like(x)

        def _cdf(self, x):
            return x

        _ppf = _cdf

    target = ms.Gibbs(
        ms.Diffusion(GRID, shift=1), ms.GaussianData(WAVE, ms.Unknown("sd", Flat(a=0)()))
    )
    with pytest.raises(ValueError, match="prior of 'sd' does not integrate to 1"):
        ms.temper(target)


@pytest.mark.slow
@allowed.COARSE
def test_an_unknown_constant_gives_no_log_z(monkeypatch):
    monkeypatch.setattr(starts, "_excess", lambda reference: math.nan)
    with pytest.warns(ms.SamplingWarning, match="there is no log_z"):
        population = ms.temper(wave(), **SMALL)
    assert math.isnan(population.log_z) and verdict_of(population).level == "doubtful"
    assert "log Z is unknown" in str(population.summary())
    assert_mean(population.parameters["length"], quadrature(wave_likelihood, LENGTH)[1])


@allowed.COARSE
def test_observables_the_summary_and_workers():
    observe = {"top": np.max, "ends": lambda x: x[[0, -1]]}
    population = pickle.loads(pickle.dumps(ms.temper(wave(), observe=observe, workers=2, **SMALL)))
    np.testing.assert_array_equal(population.observables["top"], population.fields.max(axis=-1))
    table = population.summary()
    assert list(table.index) == ["length", "m", "top", "ends[0]", "ends[1]"]
    assert table.loc["m", "mean"] == pytest.approx(population.parameters["m"].mean())
    expected = -stats.norm.logpdf(WAVE, population.fields, 0.3).sum(axis=-1) / 2
    np.testing.assert_allclose(population.potential, expected)
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        again = ms.temper(wave(), executor=pool, **SMALL)
    np.testing.assert_array_equal(again.fields, population.fields)
    with pytest.raises(ValueError, match="the name 'length' is taken"):
        ms.temper(wave(), observe={"length": np.max})
    with pytest.raises(ValueError, match="start must be"):
        ms.temper(wave(), start="mode")


@allowed.LONG_STEP
@pytest.mark.slow
@pytest.mark.arviz
def test_the_report_and_arviz_have_the_parameters():
    population = ms.temper(decay(), observe={"<b>top": np.max}, start="fit", **SMALL)
    population.report("report.html")
    page = Path("report.html").read_text("utf-8")
    for text in "Prior and posterior of rate", "particles of &lt;b&gt;top", "Paths", "log Z = ":
        assert text in page
    posterior = population.to_arviz()["posterior"]
    assert set(posterior.data_vars) == {"rate", "x", "<b>top"}
    assert posterior.attrs["log_z"] == population.log_z
