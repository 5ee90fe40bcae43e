"""Draws over the guide, against answers that need no sampler."""

import dataclasses
import importlib

import numpy as np
import pytest
import scipy
from scipy import stats

import mcmc_spde as ms
from benchmarks.calibration import distance
from mcmc_spde.native import python_routine
from mcmc_spde.references import TUNING
from mcmc_spde.references.guide import fitter, guide, reference
from tests import allowed
from tests.errors import LIMIT, chain_score
from tests.exact_paths import heat_prior, on_a_grid, smoothed, step_times

pytestmark = [allowed.LONG_STEP, allowed.UNTUNED, allowed.BLEW_UP, allowed.GATHERED]
AMPLITUDE = stats.lognorm(0.5, scale=0.4)
CALL = importlib.import_module("mcmc_spde.sampling.sample")
SCHEMES = ["ModifiedEuler", "StandardEuler", "ExponentialEuler"]


@pytest.fixture(autouse=True)
def _with_two_starts(monkeypatch):
    monkeypatch.setattr(TUNING, "path_starts", (2, 2, 1e9))


def drawn(target, draws=1000):
    return ms.sample(target, draws=draws, warmup=100, seed=1)


def score(values, mean, variance):
    return chain_score(np.concatenate([values, (values - mean) ** 2], axis=-1), [*mean, *variance])


def heat(scheme, nodes=7):
    """Uneven times, a gap, places off the nodes, a Gaussian start and a forecast."""
    grid, knots = ms.Grid(nodes), np.array([0, 0.1, 0.25, 0.32, 0.6, 0.7, 0.9])
    t, x = np.repeat(knots[1:-1], 3), np.tile([0.21, 0.5, 0.83], 5)
    y = 0.5 * np.sin(3.0 * np.arange(15) ** 1.5)
    y[4], start = np.nan, np.sin(np.pi * grid.axes[0])
    noise = ms.Noise(ms.Unknown("amplitude", AMPLITUDE))
    target = ms.Paths(
        ms.SPDE(ms.Diffusion(grid, a=0.1), ms.Reaction(lambda u: 0.5 * u), noise),
        getattr(ms, scheme)(0.1),
        {"t": t[::-1], "x": x[::-1], "y": y[::-1]},
        readings={"y": ms.Reading(sd=0.05)},
        place="x",
        initial=ms.Gibbs(ms.Diffusion(grid), mean=start),
        t_start=0,
        t_end=0.9,
    )
    at_places = np.array([np.interp(x, grid.axes[0], row) for row in np.eye(nodes)]).T
    design = ((t[:, None] == knots)[..., None] * at_places[:, None]).reshape(15, -1)
    prior = heat_prior(scheme, nodes, 0.1, 0.5, step_times(knots, 0.1), knots, start)
    seen = ~np.isnan(y)
    return target, smoothed(prior, design[seen], y[seen], 0.05, AMPLITUDE)


def heat_score(run, exact):
    path = run.paths["u"].to_numpy().reshape(*run.potential.shape, -1)
    return score(np.dstack([path, np.log(run.parameters["amplitude"])]), *exact)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_linear_equation_matches_a_dense_smoother(scheme):
    target, exact = heat(scheme)
    run = drawn(target)
    assert heat_score(run, exact) < LIMIT
    other = SCHEMES[SCHEMES.index(scheme) == 0] if scheme != "ExponentialEuler" else "StandardEuler"
    assert heat_score(run, heat(other)[1]) > LIMIT


@pytest.mark.slow
def test_so_does_one_with_a_guide_of_low_rank():
    target, exact = heat("ModifiedEuler", 50)
    run = drawn(target)
    assert 3 <= run._state.description.fitted["guide_ranks"].max() < 15
    assert heat_score(run, exact) < LIMIT


@pytest.mark.slow
def test_a_poor_guide_changes_no_answer(monkeypatch):
    fit, rng = fitter.GuideFitter._guide, np.random.default_rng(0)

    def spoiled(*arguments):
        good = fit(*arguments)
        for coefficients in good.vectors, good.matrices:
            coefficients *= rng.uniform(0.8, 1.2, coefficients.shape)
        return dataclasses.replace(good, means=good.means + 0.05, axes=1.5 * good.axes)

    monkeypatch.setattr(fitter.GuideFitter, "_guide", spoiled)
    target, exact = heat("ModifiedEuler")
    run = drawn(target, 2000)
    assert heat_score(run, exact) < LIMIT


def drop_the_determinant(monkeypatch):
    """It is dropped after warm-up, which it would only slow down."""
    whole, fitted = reference.remainder, CALL.fitted

    def without(model, own, routines, force, complete=False):
        inner, size = whole(model, own, routines, force, complete), model.noise_size
        sums = own.vectors[: len(own.vectors) // 2].sum(axis=(0, 2), dtype=float)

        def evaluate(u, *rest):
            return inner(u, *rest) + guide.features(own.terms, u[size:]) @ sums / 2

        span = size + own.centre.size
        return python_routine(evaluate, span, span, model.points.size, 2)

    def fitted_first(*arguments):
        monkeypatch.setattr(reference, "remainder", whole)
        found = fitted(*arguments)
        monkeypatch.setattr(reference, "remainder", without)
        return found

    monkeypatch.setattr(CALL, "fitted", fitted_first)


@allowed.APART
def test_a_dropped_determinant_fails(monkeypatch):
    drop_the_determinant(monkeypatch)
    target, exact = heat("ModifiedEuler")
    assert (
        heat_score(ms.sample(target, ms.HMC(0.3, 3), draws=100, warmup=50, seed=1), exact) > LIMIT
    )


def averaged(x, logs, law, solve):
    """The moments of the states and of a log-normal unknown's log, by quadrature in that."""
    laws, evidences = zip(*(solve(np.exp(log)) for log in logs), strict=True)
    weights = scipy.special.softmax(evidences + law.logpdf(np.exp(logs)) + logs)
    mixed = np.tensordot(weights, laws, 1)
    first, second = (np.append(mixed @ x**k, weights @ logs**k) for k in (1, 2))
    return first, second - first**2


def test_a_nonlinear_sde_with_counts_matches_a_filter_on_a_grid():
    counts, x = np.array([6, 9, 2, 0, 1, 0, 4, 12]), np.linspace(-3, 3, 301)
    noise = ms.Noise(lambda x, s: s * (1 + 0.3 * np.sin(x)), unknowns=[ms.Unknown("s", AMPLITUDE)])
    target = ms.Paths(
        ms.SDE(["x"], lambda x: x - x**3, noise),
        ms.ModifiedEuler(0.125),
        {"t": 0.5 * np.arange(1, 9), "count": counts},
        readings={"count": ms.Reading(lambda x: 3 * np.exp(x), "poisson")},
        initial=0.5,
        t_start=0,
        save_every=1,
    )
    likelihoods = np.ones((32, x.size))
    likelihoods[3::4] = stats.poisson.pmf(counts[:, None], 3 * np.exp(x))

    def solve(s):
        return on_a_grid(
            x, lambda x: x - x**3, lambda x: s * (1 + 0.3 * np.sin(x)), 0.125, 0.5, likelihoods
        )

    exact, run = (
        averaged(x, np.linspace(-2.3, 1, 30), AMPLITUDE, solve),
        drawn(target, 2000),
    )
    values = np.dstack([run.paths["x"][..., 1:], np.log(run.parameters["s"])])
    assert score(values, *exact) < LIMIT
    assert score(values, exact[0] + 0.2 * np.sqrt(exact[1]), exact[1]) > LIMIT


def test_a_bridge_matches_a_transfer_operator():
    x, ones = np.linspace(-3, 3, 301), np.ones((9, 301))
    noise = ms.Noise(lambda x, s: s * np.exp(0.5 * x), unknowns=[ms.Unknown("s", AMPLITUDE)])
    equation = ms.SDE(["x"], lambda x: x - x**3, noise)
    run = drawn(ms.Paths(equation, ms.ModifiedEuler(0.1), initial=-1, final=0.5, t_end=1), 2000)

    def solve(s):
        return on_a_grid(x, lambda x: x - x**3, lambda x: s * np.exp(0.5 * x), 0.1, -1.0, ones, 0.5)

    exact = averaged(x, np.linspace(-1.5, 1.2, 30), AMPLITUDE, solve)
    path = run.paths["x"].to_numpy()
    assert (path[..., 0] == -1).all() and (path[..., -1] == 0.5).all()
    assert score(np.dstack([path[..., 1:-1], np.log(run.parameters["s"])]), *exact) < LIMIT


@pytest.mark.parametrize("nodes", [5, pytest.param(50, marks=pytest.mark.slow)])
def test_a_bridge_of_fields_matches_dense_algebra(nodes):
    grid, times = ms.Grid(nodes), np.arange(5) / 10
    start, final = np.sin(np.pi * grid.axes[0]), np.cos(3 * grid.axes[0])
    equation = ms.SPDE(
        ms.Diffusion(grid, a=0.1), noise=ms.Noise(ms.Unknown("amplitude", AMPLITUDE))
    )
    initial = ms.Gibbs(ms.Diffusion(grid), mean=start)
    run = drawn(ms.Paths(equation, ms.ModifiedEuler(0.1), initial=initial, final=final, t_end=0.4))
    prior = heat_prior("ModifiedEuler", nodes, 0.1, 0.0, times, times, start)
    exact = smoothed(prior, np.eye(5 * nodes)[-nodes:], final, 0.0, AMPLITUDE)
    path = run.fields[:, :, :-1].reshape(4, 1000, -1)
    moments = (np.append(each[: 4 * nodes], each[-1]) for each in exact)
    assert score(np.dstack([path, np.log(run.parameters["amplitude"])]), *moments) < LIMIT


def test_an_ode_with_an_unknown_start_and_sd_matches_quadrature():
    t, y = np.arange(5.0), np.array([2.2, 1.1, 0.9, 0.2, 0.3])
    start, sd = stats.norm(2, 1), stats.lognorm(0.5, scale=0.3)
    target = ms.Paths(
        ms.SDE(["x"], lambda x: -0.5 * x, {}),
        ms.ModifiedEuler(0.25),
        {"t": t, "y": y},
        readings={"y": ms.Reading(sd=ms.Unknown("sd", sd))},
        initial=ms.Unknown("start", start),
        t_start=0,
    )
    x, s = np.meshgrid(np.linspace(-1, 5, 300), np.linspace(0.02, 2.5, 300))
    weights = stats.norm.pdf(y, x[..., None] * 0.875 ** (4 * t), s[..., None]).prod(axis=2)
    weights *= start.pdf(x) * sd.pdf(s)
    first, second = (np.array([np.average(e**k, weights=weights) for e in (x, s)]) for k in (1, 2))
    found = drawn(target).parameters
    assert score(np.dstack([found["start"], found["sd"]]), first, second - first**2) < LIMIT


def test_long_jumps_weigh_the_modes_of_a_start():
    """The step folds the line, so that starts on both sides of a valley fit the reading."""
    law, data = stats.norm(0.2, 0.7), {"t": [1.0], "y": [1.5]}
    target = ms.Paths(
        ms.SDE(["x"], lambda x: x * x - x, {}),
        ms.ModifiedEuler(1.0),
        data,
        readings={"y": ms.Reading(sd=0.7)},
        initial=ms.Unknown("start", law),
        t_start=0,
    )
    x = np.linspace(-4, 4, 2001)
    weights = law.pdf(x) * stats.norm.pdf(1.5, x * x, 0.7)
    start = ms.sample(target, draws=4000, warmup=100, seed=1).parameters["start"]
    assert chain_score(start < 0, np.average(x < 0, weights=weights)) < LIMIT
    assert chain_score(start < 0, 0.5) > LIMIT


def predator_and_prey_ranks(sets):
    """Those of the true unknowns and of the last state, with data from a loop of the test's own."""
    laws = {
        "birth": stats.lognorm(0.3, scale=0.8),
        "noise": stats.lognorm(0.4, scale=0.15),
        "sd": stats.lognorm(0.4, scale=0.1),
        "start": stats.lognorm(0.2, scale=1.5),
    }
    birth, noise, sd, start = (ms.Unknown(*pair) for pair in laws.items())
    equation = ms.SDE(
        ["prey", "predator"],
        ms.Reaction(lambda x, y, birth: (x * (birth - y), y * (x - 1)), unknowns=[birth]),
        ms.Noise(lambda x, y, noise: (noise * x, noise * y), unknowns=[noise]),
    )
    for seed in range(sets):
        rng = np.random.default_rng(seed)
        truth = {name: law.rvs(random_state=rng) for name, law in laws.items()}
        states = [np.array([truth["start"], 0.5])]
        for _ in range(40):
            rates = np.array([truth["birth"] - states[-1][1], states[-1][0] - 1])
            states.append(
                states[-1] * (1 + 0.125 * rates + truth["noise"] * rng.normal(0, 0.125**0.5, 2))
            )
        data = {
            "t": 0.5 * np.arange(1, 11),
            "y": rng.normal(np.array(states)[4::4, 0], truth["sd"]),
        }
        options = {"readings": {"y": ms.Reading("prey", sd=sd)}, "t_start": 0}
        initial = {"prey": start, "predator": 0.5}
        target = ms.Paths(equation, ms.ModifiedEuler(0.125), data, initial=initial, **options)
        run = ms.sample(target, ms.HMC(steps=4), draws=100, warmup=50, seed=seed)
        ranks = [np.mean(run.parameters[name] < truth[name]) for name in laws]
        yield [*ranks, np.mean(run.fields[:, :, -1, 1] < states[-1][1])]


@pytest.mark.slow
def test_true_values_have_uniform_ranks_under_multiplicative_noise():
    assert max(map(distance, np.transpose([*predator_and_prey_ranks(100)]))) < LIMIT


@pytest.mark.slow
@allowed.APART
def test_they_do_not_without_the_determinant(monkeypatch):
    drop_the_determinant(monkeypatch)
    assert max(map(distance, np.transpose([*predator_and_prey_ranks(25)]))) > LIMIT
