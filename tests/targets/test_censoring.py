"""Censored and weighted observations, and the links of binomial ones, against SciPy and sums."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import mcmc_spde as ms
from mcmc_spde.native import buffer, has_singles, in_singles, padded, single_buffer
from mcmc_spde.regression.families import FAMILIES
from mcmc_spde.targets import BINOMIAL_DATA, LINKS, open_data
from mcmc_spde.targets.families.censoring import recording_limits

LAWS = {
    "gaussian": lambda eta, sd: stats.norm(eta, sd),
    "student": lambda eta, scale, df: stats.t(df, eta, scale),
    "lognormal": lambda eta, sd: stats.lognorm(sd, scale=np.exp(eta - sd**2 / 2)),
    "gamma": lambda eta, shape: stats.gamma(shape, scale=np.exp(eta) / shape),
}
CENSORED = [
    ("gaussian", {"sd": 0.7}),
    ("lognormal", {"sd": 1.3}),
    *(("student", {"scale": 0.7, "df": df}) for df in (0.3, 1.0, 4.5, 60.0, 3000.0)),
    *(("gamma", {"shape": shape}) for shape in (0.05, 1.0, 3.7, 80.0, 399.0, 401.0, 2e4)),
]
VALUES = {"sd": 0.7, "scale": 0.6, "df": 4.5, "dispersion": 1.7, "zero_probability": 0.2}
VALUES |= {"precision": 9.0, "shape": 2.5, "power": 1.4}


def unknowns(names):
    return {name: ms.Unknown(name, stats.uniform(float(name == "power"), 1)) for name in names}


def outputs(term, eta):
    """ℓ, ℓ′ and −ℓ″ of each observation."""
    slopes, bends = buffer(eta.size), buffer(eta.size)
    term.family()(padded(eta), slopes, None, bends)
    return term.log_likelihoods(eta[None])[0], 2 * slopes[: eta.size], 2 * bends[: eta.size]


def assert_derivatives(term, eta, step):
    (_, slopes, bends), up, down = (outputs(term, eta + k * step) for k in (0, 1, -1))
    np.testing.assert_allclose(slopes, (up[0] - down[0]) / (2 * step), 1e-5, 1e-10 / step)
    differences = (down[1] - up[1]) / (2 * step)
    if term.convex:
        np.testing.assert_allclose(bends, differences, 1e-5, 1e-10 / step**2)
    assert (bends >= differences * (1 - 1e-5) - 1e-10 / step**2).all()
    assert (bends >= 0).all()


@pytest.mark.parametrize(("family", "parameters"), CENSORED)
@pytest.mark.parametrize("side", [-1.0, 1.0])
def test_a_censored_observation_has_the_log_of_a_tail(family, parameters, side):
    law, chances = LAWS[family](0.4, **parameters), np.geomspace(1e-12, 0.5, 60)
    y, eta = np.append(law.ppf(chances), law.isf(chances)), np.full(120, 0.4)
    term = FAMILIES[family].term(y, parameters, {"censored": np.full(120, side)}).unit
    expected = law.logcdf(y) if side < 0 else law.logsf(y)
    np.testing.assert_allclose(outputs(term, eta)[0], expected, 1e-9, 1e-11)
    assert_derivatives(term, eta, 1e-4 / parameters.get("shape", 1) ** 0.5)


@pytest.mark.parametrize(("family", "parameters"), CENSORED)
@pytest.mark.parametrize("side", [-1.0, 1.0])
def test_tails_keep_their_digits_where_the_chances_underflow(family, parameters, side):
    """The tail over the density is a moderate integral, and the slope is its inverse."""
    eta = -side * np.array([3.0, 9.0] if family == "gamma" else [50.0, 300.0])
    term = FAMILIES[family].term(np.ones(2), parameters, {"censored": np.full(2, side)}).unit
    logs, slopes, _ = outputs(term, eta)
    for k in range(2):
        # Either law of y or of log y is that of 1 or of 0, moved by η.
        def log_density(shift, k=k):
            return LAWS[family](eta[k] - side * shift, **parameters).logpdf(1.0)

        shifts = np.exp(grid := np.linspace(-30, 5 if family != "student" else 99, 999))
        shifts /= abs(slopes[k])
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(np.exp(log_density(shifts) - log_density(0.0)))
        ratio = integrate.trapezoid(ratios * shifts, grid)
        assert logs[k] == pytest.approx(log_density(0.0) + np.log(ratio), rel=1e-9, abs=1e-6)
        assert side * slopes[k] == pytest.approx(1 / ratio, rel=1e-6)


@pytest.mark.parametrize("family", LAWS)
def test_any_predictor_gives_numbers(family):
    eta = np.tile([-1e8, -800.0, -40.0, 0.0, 40.0, 800.0, 1e8], 2)
    given = {name: VALUES[name] for name in FAMILIES[family].parameters}
    term = FAMILIES[family].term(np.ones(14), given, {"censored": np.repeat([-1.0, 1.0], 7)}).unit
    logs, slopes, bends = outputs(term, eta)
    assert np.isfinite([logs, slopes, bends]).all()
    assert (np.diff(logs[:7]) <= 0).all()
    assert (np.diff(logs[7:]) >= 0).all()


@pytest.mark.parametrize("family", LAWS)
def test_the_potential_follows_unknown_parameters(family):
    rng, names = np.random.default_rng(1), FAMILIES[family].parameters
    y, eta, weights = rng.gamma(2, size=37), rng.normal(size=37), rng.gamma(2, size=37)
    sides, values = rng.integers(-1, 2, 37) * 1.0, np.ones(len(names))
    data = FAMILIES[family].term(y, unknowns(names), {"censored": sides, "weights": weights})
    routine = pickle.loads(pickle.dumps(data)).routine(True, None, values)
    for factor in 1.0, 0.4, 2.0:
        values[:] = [factor * VALUES[name] for name in names]
        law = LAWS[family](eta, *values)
        logs = np.choose(sides.astype(int) + 1, [law.logcdf(y), law.logpdf(y), law.logsf(y)])
        force = buffer(37)
        assert -2 * routine(padded(eta), force) == pytest.approx(weights @ logs)
        found = outputs(data.at(values), eta)
        np.testing.assert_allclose(found[0], weights * logs, 1e-9)
        np.testing.assert_allclose(found[1], 2 * force[:37], 1e-12)


@pytest.mark.parametrize("family", [name for name, each in FAMILIES.items() if not each.hurdle])
def test_whole_weights_are_repeated_observations(family):
    rng, kind = np.random.default_rng(2), FAMILIES[family]
    eta, times = rng.normal(size=21), rng.integers(1, 5, 21)
    values = np.array([VALUES[name] for name in kind.parameters])
    example = kind.term(np.full(21, kind.range.example), unknowns(kind.parameters), {})
    y = example.at(values).drawn(eta, rng)
    weighted = kind.term(y, unknowns(kind.parameters), {"weights": 1.0 * times})
    repeated = kind.term(y.repeat(times), unknowns(kind.parameters), {})
    expected = repeated.routine(False, None, values)(padded(eta.repeat(times)))
    assert weighted.routine(False, None, values)(padded(eta)) == pytest.approx(expected, 1e-12)
    assert weighted.at(values).routine(False, None)(padded(eta)) == pytest.approx(expected, 1e-12)
    sums = np.add.reduceat(
        outputs(repeated.at(values), eta.repeat(times)), np.cumsum(times) - times, 1
    )
    np.testing.assert_allclose(outputs(weighted.at(values), eta), sums, 1e-11)


@pytest.mark.parametrize(
    ("link", "law"),
    [("logit", stats.logistic), ("probit", stats.norm), ("cloglog", stats.gumbel_l)],
)
def test_a_link_is_the_distribution_function_of_its_law(link, law):
    rng, eta = np.random.default_rng(3), np.append(np.linspace(-6, 2.5, 61), [-300, -45, 6, 40])
    y = rng.integers(0, 4, eta.size)
    term = pickle.loads(pickle.dumps(open_data(BINOMIAL_DATA[link](y, 3)).unit))
    expected = np.log(special.comb(3, y)) + y * law.logcdf(eta) + (3 - y) * law.logsf(eta)
    np.testing.assert_allclose(outputs(term, eta)[0], expected, 1e-11, 1e-14)
    np.testing.assert_allclose(LINKS[link].log_success(eta), law.logcdf(eta), 1e-9, 1e-15)
    np.testing.assert_allclose(LINKS[link].predictor(law.cdf(eta[:61])), eta[:61], 1e-9, 1e-12)
    np.testing.assert_allclose(term.means(eta), 3 * law.cdf(eta), 1e-9)
    np.testing.assert_allclose(term.tails(eta, y)[0], stats.binom.cdf(y, 3, law.cdf(eta)), 0, 1e-12)
    assert_derivatives(term, eta, 1e-4)
    shares = term.drawn(np.tile(eta, (4000, 1)), rng).mean(axis=0) / 3
    np.testing.assert_allclose(shares, law.cdf(eta), 0, 4.5 * 0.5 / 12_000**0.5)
    certain = open_data(BINOMIAL_DATA[link]([0, 1])).unit
    np.testing.assert_allclose(outputs(certain, np.array([-800.0, 800.0])), 0, 0, 1e-300)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_weights_and_links_work_in_single_precision(link):
    eta, y = np.linspace(-12, 4, 32), np.arange(32) % 3
    term = open_data(BINOMIAL_DATA[link](y, 2)).unit
    term = dataclasses.replace(term, multiplicities=1 + np.arange(32) / 7)
    assert has_singles(term.family())
    given, slopes = single_buffer(32), single_buffer(32)
    given[:32] = eta
    in_singles(term.family())(given, slopes)
    np.testing.assert_allclose(2 * slopes[:32], outputs(term, eta)[1], 1e-4, 1e-5)


def test_a_shared_limit_holds_for_every_observation():
    y, sides = np.array([1.0, 1, 1, 2, 5, 7]), np.array([-1, -1, 0, 0, 0, 1])
    np.testing.assert_array_equal(recording_limits(y, sides), [[1] * 6, [7] * 6])
    assert np.isinf(recording_limits(y, sides.clip(-1, 0))[1]).all()


def test_several_limits_are_drawn_in_their_true_shares():
    rng = np.random.default_rng(4)
    true, limits = (
        rng.normal(size=20_000),
        rng.choice([-np.inf, -1, 0.5], 20_000, p=[0.2, 0.3, 0.5]),
    )
    y = np.maximum(true, limits)
    low = recording_limits(y, -1.0 * (true < limits))[0]
    assert (low <= y).all()
    np.testing.assert_allclose(
        np.unique(low, return_counts=True)[1] / 20_000, [0.2, 0.3, 0.5], 0, 0.03
    )
