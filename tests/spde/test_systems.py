"""Systems and SDEs, against closed forms and dense algebra."""

import math

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from scipy import stats

import mcmc_spde as ms
from tests import allowed, exact
from tests.errors import LIMIT, independent_score
from tests.meshes import box

RATE, SIGMA, A = (ms.Unknown(name, stats.lognorm(1)) for name in ("rate", "sigma", "a"))
SCHEME = ms.ModifiedEuler(0.1)
LINE = ms.Grid(6, boundary="neumann")
COUPLING = np.array([[-1.0, 2.0], [-0.5, -0.3]])
NO_LIMIT = allowed.warning("With white noise")


def linear(u, v):
    return -u + 2 * v, -0.5 * u - 0.3 * v


def gaussian_score(draws, mean, covariance):
    errors = draws.reshape(len(draws), -1) - mean
    varied = np.diag(covariance) > 0
    np.testing.assert_allclose(errors[:, ~varied], 0, atol=1e-12)
    errors, covariance = errors[:, varied], covariance[np.ix_(varied, varied)]
    products = errors[:, :, None] * errors[:, None]
    return max(independent_score(errors, 0), independent_score(products, covariance))


def moments(matrix, added, start, steps):
    mean, covariance = np.ravel(start), 0 * added
    for _ in range(steps):
        mean, covariance = matrix @ mean, matrix @ covariance @ matrix.T + added
    return mean, covariance


@pytest.mark.parametrize(
    ("noise", "rows"),
    [
        (None, np.eye(2)),
        ({"v": ms.Noise(0.5)}, [[0], [0.5]]),
        (ms.Noise(lambda u, v: 2), 2 * np.eye(2)),
        (ms.Noise(lambda u, v: (1, 3)), np.diag([1, 3])),
        (ms.Noise(lambda u, v: ((1,), (-2,))), [[1], [-2]]),
        (ms.Noise(lambda u, v: np.array([[1, 0, 2], [1, 1, 0]])), [[1, 0, 2], [1, 1, 0]]),
    ],
)
@pytest.mark.parametrize("source", [{"seed": 1}, {"wiener": ms.WienerPath(0.05, 1)}])
def test_an_ornstein_uhlenbeck_system(noise, rows, source):
    equation = ms.SDE(["u", "v"], linear, noise)
    result = ms.simulate(equation, SCHEME, t_end=0.5, initial=[1, -1], paths=1500, **source)
    assert result.fields.shape == (1500, 2, 2)
    assert "compiled" in repr(result)
    added = 0.1 * np.dot(rows, np.transpose(rows))
    mean, covariance = moments(np.eye(2) + 0.1 * COUPLING, added, [1, -1], 5)
    assert gaussian_score(result.fields[:, -1], mean, covariance) < LIMIT
    assert gaussian_score(result.fields[:, -1], mean, 1.5 * covariance) > LIMIT


def test_geometric_brownian_motion_is_itos_in_law_and_path_by_path():
    drift = ms.Reaction(lambda x, rate: rate * x, unknowns=[RATE])
    equation = ms.SDE(["x"], drift, ms.Noise(lambda x, sigma: sigma * x, unknowns=[SIGMA]))
    options = {"t_end": 1, "paths": 1000, "wiener": ms.WienerPath(2**-8, seed=2)}
    given = {"initial": 2, "values": {"rate": 0.3, "sigma": 0.5}}
    x = ms.simulate(equation, ms.ModifiedEuler(2**-8), **options, **given).fields[:, -1, 0]
    w = ms.simulate(ms.SDE(["w"], None), ms.StandardEuler(1), **options).fields[:, -1, 0]
    assert independent_score(np.c_[x, w, w**2], [2 * math.exp(0.3), 0, 1]) < LIMIT
    # The strong error has the sd σ²√(τ/2) = 0.011, and Stratonovich's answer is 0.125 away.
    assert np.abs(np.log(x / 2) - (0.3 - 0.125 + 0.5 * w)).max() < 0.06


@pytest.mark.parametrize("jit", [True, False])
def test_an_ode_that_reads_the_time_converges_at_first_order(jit):
    def slope(t, x, y, k, rate):
        return y, -k * math.sin(x) + rate * math.cos(t)

    drift = ms.Reaction(slope, data=(2.0,), unknowns=[RATE], time=True)
    wanted = scipy.integrate.solve_ivp(
        lambda t, x: slope(t, *x, 2, 0.7), (0, 2), [1, 0], rtol=1e-10
    )
    options = {"t_end": 2, "initial": {"x": 1}, "values": {"rate": 0.7}, "jit": jit}
    coarse, fine = (
        ms.simulate(ms.SDE(["x", "y"], drift, {}), ms.ExponentialEuler(tau), **options).fields[
            0, -1
        ]
        for tau in (2e-3, 1e-3)
    )
    np.testing.assert_allclose(2 * fine - coarse, wanted.y[:, -1], atol=2e-5)
    assert np.abs(fine - wanted.y[:, -1]).max() > 2e-4


@pytest.mark.parametrize(
    ("drift_step", "wanted"),
    [
        ("explicit", lambda x, t: x - 0.1 * (1 + t) * x),
        ("tamed", lambda x, t: x - 0.1 * (1 + t) * x / (1 + 0.1 * (1 + t) * x)),
        ("splitting", lambda x, t: x * np.exp(-0.1 * (1.05 + t))),
        ("split-step", lambda x, t: x / (1 + 0.1 * (1.1 + t))),
        ("implicit", lambda x, t: x / (1 + 0.1 * (1.1 + t))),
    ],
)
def test_each_drift_step_takes_its_own_time(drift_step, wanted):
    drift = ms.Reaction(
        lambda t, x, rate: -rate * (1 + t) * x,
        flow=lambda t, x, s, rate: x * np.exp(-rate * s * (1 + t + s / 2)),
        unknowns=[RATE],
        time=True,
    )
    options = {"t_end": 0.2, "initial": 2, "drift_step": drift_step}
    found = ms.simulate(ms.SDE(["x"], drift, {}), SCHEME, values={"rate": 1}, **options)
    np.testing.assert_allclose(found.fields[0, -1], wanted(wanted(2, 0), 0.1))
    # A level field of unit volume does not feel an operator with no shift.
    level = ms.SPDE(ms.Diffusion(LINE, A), drift, ms.Noise(0))
    found = ms.simulate(level, SCHEME, values={"rate": 1, "a": 3}, **options)
    np.testing.assert_allclose(found.fields[0, -1], wanted(wanted(2, 0), 0.1))


def test_postprocessed_keeps_the_variance_of_an_ornstein_uhlenbeck_process():
    equation = ms.SDE(["x"], np.negative, ms.Noise(2))
    x = ms.simulate(equation, ms.Postprocessed(0.5), t_end=10, paths=4000, seed=3).fields[:, -1]
    assert independent_score(x**2, 2) < LIMIT < independent_score(x**2, 2 / (1 - 0.25))


def filters(scheme, rates):
    """What multiplies the state, the force, and the noise of each half of a step of 0.1."""
    identity = np.eye(len(rates))
    damping = np.linalg.inv(identity + 0.1 * rates)
    second = scipy.linalg.sqrtm(damping).real if scheme is ms.ModifiedEuler else damping
    return damping, 0.1 * damping, [damping, second]


@pytest.mark.slow
@NO_LIMIT
@pytest.mark.parametrize("space", [LINE, ms.Grid((2, 3), boundary="periodic"), box(3, jitter=0.2)])
@pytest.mark.parametrize("scheme", [ms.ModifiedEuler, ms.StandardEuler])
@pytest.mark.parametrize("case", ["apart", "shared", "shared by two that diffuse"])
def test_a_linear_system_of_fields(space, scheme, case):
    known, colour = ms.Diffusion(space, 0.4), ms.Matern(space, 1.0, 1.0)
    n, white = known.size, np.linalg.inv(exact.dense(known.mass))
    rates, coloured = (
        white @ exact.dense(known.stiffness),
        np.linalg.inv(2 * exact.dense(colour.stiffness)),
    )
    profile, both = np.linspace(1, 2, n), "two" in case
    if case == "apart":
        noise = {"u": ms.Noise(SIGMA), "v": ms.Noise(profile.reshape(known.shape), colour)}
        driving = scipy.linalg.block_diag(0.25 * white, np.outer(profile, profile) * coloured)
    else:
        noise = ms.Noise(lambda u, v, p, s: [[s], [p]], colour, data=[profile], unknowns=[SIGMA])
        rows = np.vstack([0.5 * np.eye(n), np.diag(profile)])
        driving = rows @ coloured @ rows.T
    operators = {"u": ms.Diffusion(space, A), "v": ms.Diffusion(space, 0.8) if both else None}
    start = np.sin(np.arange(2 * n)).reshape(2, *known.shape)
    result = ms.simulate(
        ms.SPDE(operators, ms.Reaction(linear), noise),
        scheme(0.1),
        t_end=0.3,
        initial=start,
        values={"a": 0.4, "sigma": 0.5},
        paths=2000,
        seed=4,
    )
    assert result.fields.shape == (2000, 2, 2, *known.shape)
    decay, response, halves = filters(scheme, scipy.linalg.block_diag(rates, 2 * both * rates))
    added = 0.05 * sum(each @ driving @ each.T for each in halves)
    mean, covariance = moments(decay + response @ np.kron(COUPLING, np.eye(n)), added, start, 3)
    assert gaussian_score(result.fields[:, -1], mean, covariance) < LIMIT
    apart = covariance * np.kron(np.eye(2), np.ones((n, n)))
    assert case == "apart" or gaussian_score(result.fields[:, -1], mean, apart) > LIMIT


@pytest.mark.parametrize(
    "scheme", [ms.ModifiedEuler, ms.StandardEuler, ms.ExponentialEuler, ms.Postprocessed]
)
def test_uncoupled_components_follow_one_wiener_path_under_every_scheme(scheme):
    operators = {"u": ms.Diffusion(LINE, 0.05), "v": ms.Diffusion(LINE, 0.05)}
    equation, wiener = ms.SPDE(operators), ms.WienerPath(2**-10, seed=5)
    approximate, solution = (
        ms.simulate(equation, each, t_end=0.5, wiener=wiener).fields[0, -1]
        for each in (scheme(2**-10), ms.ExponentialEuler(0.5))
    )
    assert (
        np.abs(approximate - solution).max() < 0.15 < 0.5 < np.abs(solution[0] - solution[1]).max()
    )


@pytest.mark.parametrize("scheme", [ms.ModifiedEuler, ms.ExponentialEuler])
@pytest.mark.parametrize("source", [{"seed": 6}, {"wiener": ms.WienerPath(0.5, 6)}])
def test_with_no_shift_the_mean_of_the_field_is_a_wiener_process(scheme, source):
    equation = ms.SPDE(ms.Diffusion(LINE, lambda s: 1 + s))
    options = {"t_end": 2, "paths": 1000, "observe": {"mean": np.mean}, "keep_fields": False}
    means = ms.simulate(equation, scheme(0.5), **options, **source).observables["mean"]
    assert independent_score(means[:, -1] ** 2, 2) < LIMIT


def test_a_function_of_the_whole_system_agrees_with_the_same_reaction():
    operators = {"u": ms.Diffusion(LINE), "v": ms.Diffusion(LINE, 2)}
    first, second = (
        ms.simulate(ms.SPDE(operators, drift), SCHEME, t_end=1, seed=1, drift_step="tamed").fields
        for drift in (ms.Reaction(linear), lambda x: COUPLING @ x)
    )
    np.testing.assert_allclose(first, second, atol=1e-12)


def greatest(u, v):
    """On arrays this means something else, so it must be called node by node."""
    return np.max([u, v]) - 2 * u, 0


def branching(u, v):
    if u > 0:
        return [-u, 1]
    return [math.exp(v) / 9, -v]


@pytest.mark.parametrize(
    "f",
    [branching, lambda u, v: np.array([v, -u]), greatest],
)
def test_compiled_code_and_python_agree_on_what_a_system_returns(f):
    noise = ms.Noise(lambda u, v: ((1, np.cos(v)), (0, 0.5)), ms.Matern(LINE, 0.5, 1))
    equation = ms.SPDE({"u": ms.Diffusion(LINE), "v": None}, ms.Reaction(f), noise)
    options = {"t_end": 1, "seed": 1, "initial": {"u": np.sin, "v": np.cos}}
    compiled, python = (ms.simulate(equation, SCHEME, jit=jit, **options) for jit in (True, False))
    np.testing.assert_allclose(compiled.fields, python.fields, atol=1e-12)
    assert ("compiled" in repr(compiled)) == (f is not greatest)
    assert "Python" in repr(python)
    if f is greatest:
        same = ms.Reaction(lambda u, v: (np.maximum(u, v) - 2 * u, 0))
        wanted = ms.simulate(ms.SPDE(equation.operator, same, noise), SCHEME, **options)
        np.testing.assert_allclose(python.fields, wanted.fields, atol=1e-12)


@pytest.mark.parametrize("jit", [True, False])
def test_a_function_may_take_arrays_at_first_and_only_numbers_later(jit):
    drift = ms.Reaction(lambda t, u: -u if t < 0.25 else max(u, 0), time=True)
    equation = ms.SPDE(ms.Diffusion(LINE), drift, {})
    result = ms.simulate(equation, SCHEME, t_end=1, initial=1, jit=jit)
    np.testing.assert_allclose(result.fields[0, -1], 0.9**3 * 1.1**7)


@NO_LIMIT
def test_an_operator_from_laplace_steps_and_colours():
    prior = ms.Matern(ms.Grid((4, 4)), 0.5, 1.0)
    design = np.random.default_rng(0).normal(size=(2, 16))
    operator = ms.laplace(ms.Gibbs(prior, ms.GaussianData([0, 1], 0.1, design))).operator
    covariance = np.linalg.inv(2 * exact.dense(operator.stiffness))
    x = ms.simulate(ms.SPDE(operator), ms.ModifiedEuler(1e3), t_end=3e3, paths=1000, seed=7).fields
    assert gaussian_score(x[:, -1], 0, covariance) < LIMIT
    equation = ms.SPDE({"u": prior, "v": None}, noise={"v": ms.Noise(1, operator)})
    x = ms.simulate(equation, ms.ModifiedEuler(0.5), t_end=1, paths=1000, seed=7).fields
    assert gaussian_score(x[:, -1, 1], 0, covariance) < LIMIT
