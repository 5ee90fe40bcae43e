import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.native import buffer, padded
from mcmc_spde.targets import DataTerm, check_gradient, measure_of, model_of
from tests import exact

GRID = ms.Grid((3, 5), boundary="neumann")
LENGTH, SD, NOISE = (ms.Unknown(name, stats.lognorm(1)) for name in ("length", "sd", "noise"))
LEVEL = ms.Unknown("level", stats.norm())
FIXED = ms.Matern(GRID, 0.3, 1.0)
RNG = np.random.default_rng(0)
COUNTS, DESIGN = RNG.poisson(3, (3, 5)), GRID.design(RNG.random((40, 2)))
DEPTH, TIDE = RNG.normal(size=(3, 5)), RNG.normal(size=40)
SITES = pd.DataFrame({"site": pd.Categorical(f"s{k % 25:02}" for k in range(40)), "tide": TIDE})


def value(x, noise, level):
    return -0.5 * np.sum((x - level) ** 2) / noise**2 - x.size * np.log(noise)


def gradient(x, noise, level):
    return (level - x) / noise**2


def hessian(x, noise, level):
    return np.full(x.shape, -1 / noise**2)


def density(u, depth, level):
    return depth * (u - level) ** 4


def derivative(u, depth, level):
    return 4 * depth * (u - level) ** 3


def everything():
    terms = [
        ms.LogLikelihood(value, gradient, hessian, unknowns=[NOISE, LEVEL]),
        ms.NegativeBinomialData(COUNTS, SD, covariates={"depth": DEPTH}, coefficient_sd=3),
        ms.Pointwise(density, derivative, data=(DEPTH**2, LEVEL)),
        ms.GaussianData(TIDE**2, NOISE, DESIGN, covariates=SITES, coefficient_sd=[1, 2]),
        ms.GammaData(COUNTS + 1, SD),
        ms.Pointwise(np.cos),
    ]
    return ms.Gibbs(ms.Matern(GRID, LENGTH, SD), sum(terms), mean=LEVEL)


def with_numbers(y, length, sd, level, noise):
    """The same V as an ordinary target, with offsets for the coefficients."""
    offset = pd.get_dummies(SITES).to_numpy(float) @ y[16:]
    terms = [
        ms.LogLikelihood(lambda x: value(x, noise, level)),
        ms.NegativeBinomialData(COUNTS, sd, offset=y[15] * DEPTH),
        ms.Pointwise(density, data=(DEPTH**2, level)),
        ms.GaussianData(TIDE**2, noise, DESIGN, offset=offset),
        ms.GammaData(COUNTS + 1, sd),
        ms.Pointwise(np.cos),
    ]
    return measure_of(ms.Gibbs(FIXED, sum(terms))).value(y[:15])


def test_what_a_model_says_of_itself():
    model = model_of(everything())
    assert model.parameters.names == ["length", "sd", "level", "noise"]
    assert (model.points.mean_index, model.term_unknowns) == (2, [1, 2, 3])
    assert model.names[4:] == ["depth", *pd.get_dummies(SITES)]
    assert [(e.name, e.entries, e.places) for e in model.effects] == [
        ("field", slice(0, 15), [0, 1]),
        ("coefficients of y0", slice(15, 16), []),
        ("coefficients of y1", slice(16, 42), []),
    ]
    assert model.effects[2].prior.sds.tolist() == [2, *[1] * 25]
    assert model.has_gradient and model.has_hessian and not model.convex
    wanted = np.zeros((6, 4))
    wanted[3, 3], wanted[4, 1] = -2, 1
    np.testing.assert_array_equal(model.curvature_powers, wanted)
    np.testing.assert_array_equal(model.observed()["y0"], COUNTS.ravel())
    assert [each.labels[:1] for each in model.data().values()] == [["depth"], ["tide"], []]
    assert "Unknown('level', norm())" in repr(everything())
    assert model_of(ms.Gibbs(FIXED, ms.PoissonData(COUNTS, offset=DEPTH))).names == []


def test_a_mean_is_an_effect_if_its_prior_is_normal_and_it_stands_nowhere_else():
    model = model_of(ms.Gibbs(ms.Matern(GRID, LENGTH, 1), ms.GaussianData(COUNTS, NOISE), LEVEL))
    assert [each.name for each in model.effects] == ["field", "mean"]
    assert (model.names, model.parameters.names) == (
        ["length", "level", "noise"],
        ["length", "noise"],
    )
    assert model_of(ms.Gibbs(FIXED, mean=SD)).parameters.names == ["sd"]


@pytest.mark.parametrize("jit", [False, True])
def test_the_routine_follows_the_values(jit):
    model, values, y = model_of(everything()), np.ones(4), 0.3 * np.sin(np.arange(42.0))
    routine, alone = (model.routine(force, y if jit else None, values) for force in (True, False))
    assert routine.calls_python != jit
    for values[:] in ([1, 2, -0.5, 0.7], [3, 2, 0.4, 0.7], [1, 0.1, 0.4, 5]):
        force, parts, part = np.full(64, 7.0), np.zeros(48), buffer(42)
        found = routine(padded(y), force)
        assert found == alone(padded(y)) == pytest.approx(with_numbers(y, *values), rel=1e-12)
        assert not force[42:48].any() and (force[48:] == 7).all()
        steps = 1e-5 * np.eye(42)
        slopes = [(alone(padded(y + e)) - alone(padded(y - e))) / 2e-5 for e in steps]
        np.testing.assert_allclose(-force[:42], slopes, atol=1e-6)
        terms = model.terms_at(values)
        for term in terms:
            found -= term.routine(True, None)(padded(y), part)
            parts += part
        assert abs(found) < 1e-10
        np.testing.assert_allclose(parts, force[:48], atol=1e-8)
        curved = sum(exact.dense(term.hessian(y)) for term in terms) @ np.cos(y)
        routine(padded(y + 1e-4 * np.cos(y)), force)
        routine(padded(y - 1e-4 * np.cos(y)), part)
        np.testing.assert_allclose(curved, (part - force[:48])[:42] / 2e-4, atol=1e-4)
    assert [term.design.shape[1] for term in terms if isinstance(term, DataTerm)] == [42] * 3


def test_a_model_with_no_term():
    model, force = model_of(ms.Gibbs(FIXED, mean=LEVEL)), padded(np.ones(15))
    assert model.routine(True, None, np.zeros(1))(padded(np.ones(15)), force) == 0
    assert not force.any() and model.convex and model.observed() == {}


def test_a_wrong_gradient_is_found():
    y, values = np.zeros(15), np.array([1, 2, -0.5, 0.7])
    check_gradient(model_of(everything()).measure_at(values), y)
    wrong = ms.LogLikelihood(value, lambda x, s, m: (m - x) / s, unknowns=[NOISE, LEVEL])
    with pytest.raises(ValueError, match="gradient of LogLikelihood is wrong"):
        check_gradient(model_of(ms.Gibbs(FIXED, wrong)).measure_at(values[1:3]), y)


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps])
def test_pickling(dumps):
    target, y, values = everything(), padded(np.sin(np.arange(42.0))), np.array([1, 2, -0.5, 0.7])

    def outcome(model):
        prior = model.parameters.routine()(values, np.zeros(4))
        stiffness = model.prior.at(values[:2]).stiffness.sum()
        return (
            model.routine(False, None, values)(y),
            prior,
            stiffness,
            model.prior.matrices()[0].nnz,
        )

    wanted = outcome(model_of(target))
    copied = pickle.loads(dumps(target))
    assert outcome(model_of(copied)) == wanted
    assert model_of(ms.Gibbs(copied.operator, copied.potential)).parameters.size == 4


COVARIATES = ms.PoissonData(COUNTS, covariates={"depth": DEPTH}, coefficient_sd=1)
TARGETS = {
    "length": lambda: ms.Gibbs(ms.Matern(GRID, LENGTH, 1)),
    "level": lambda: ms.Gibbs(FIXED, mean=LEVEL),
    "noise": lambda: ms.Gibbs(FIXED, ms.GaussianData(COUNTS, NOISE)),
    "depth": lambda: ms.Gibbs(FIXED, COVARIATES),
}


@pytest.mark.parametrize("name", TARGETS)
def test_nothing_fixes_unknowns_silently(name):
    target = TARGETS[name]()
    calls = [
        lambda: target.log_prob(np.zeros(15)),
        lambda: target.draw_reference(np.random.default_rng(0)),
        lambda: ms.laplace(target),
        lambda: ms.emcee_move(target, ms.PCN(0.1)),
        lambda: ms.SPDE.from_gibbs(target),
    ]
    if name == "length":
        calls += [lambda: target.operator.stiffness, lambda: ms.SPDE(target.operator)]
        calls += [lambda: ms.Noise(covariance=target.operator)]
    if name == "level":
        calls += [lambda: target.mean]
    else:
        assert target.mean.shape == target.operator.shape and target.operator.mass.shape == (15, 15)
    for call in calls:
        with pytest.raises(ValueError, match=rf"has unknowns.*\({name}\).*autosample or sample"):
            call()


def named(name):
    return ms.Unknown(name, stats.expon())


def with_column(name):
    return ms.PoissonData(COUNTS, covariates={name: DEPTH}, coefficient_sd=1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ms.Unknown("a", stats.poisson(3)), "prior of 'a' is discrete"),
        (lambda: ms.Unknown("a", stats.norm), "not frozen"),
        (lambda: ms.Unknown("a", 1.0), "frozen continuous"),
        (lambda: ms.Unknown("a", stats.multivariate_normal([0, 0])), "of one number"),
        (lambda: ms.Unknown("a", stats.norm([0, 1])), "arrays as parameters"),
        (lambda: ms.Unknown("a", stats.norm(0, -1)), "does not allow"),
        (lambda: ms.Unknown("a", stats.norm(0, np.inf)), "no finite median"),
        (lambda: ms.Unknown("a", stats.vonmises(1)), "vonmises_line"),
        (lambda: ms.Unknown(stats.norm(), "a"), "name must be text"),
        (lambda: ms.Unknown("", stats.norm()), "name must not be empty"),
        (lambda: ms.Matern(GRID, LEVEL, 1), "length_scale must be positive.*negative"),
        (lambda: ms.Matern(GRID, 1, LEVEL), "sd must be positive.*negative"),
        (lambda: ms.Diffusion(GRID, LEVEL, 1), "a must be positive.*negative"),
        (lambda: ms.Diffusion(GRID, 1, LEVEL), "shift must be positive.*negative"),
        (lambda: ms.Gibbs(ms.Diffusion(GRID, SD, 0)), "give a positive shift"),
        (lambda: ms.Diffusion(ms.Grid(3), SD, -1), "indefinite"),
        (lambda: ms.GaussianData([1], LEVEL), "sd must be positive.*negative"),
        (lambda: ms.StudentData([1], 1, LEVEL), "df must be positive.*negative"),
        (lambda: ms.PoissonData([1], SD), "exposure.*cannot hold the Unknown 'sd'"),
        (lambda: ms.GaussianData([1, 2], [SD, 1]), "sd.*cannot hold the Unknown 'sd'"),
        (lambda: ms.Potential(value, unknowns=[1.0]), "unknowns must be a list"),
        (lambda: ms.Potential(value, unknowns={SD, LEVEL}), "unknowns must be a list"),
        (lambda: ms.Matern(GRID, named("a"), named("a")), "two different unknowns"),
        (lambda: ms.Gibbs(ms.Matern(GRID, 1, SD), mean=named("sd")), "two different unknowns"),
        (lambda: ms.Gibbs(FIXED, mean=named("x")), "an unknown has the name 'x'"),
        (lambda: ms.Gibbs(FIXED, with_column("chain")), "covariates has the name 'chain'"),
        (lambda: ms.Gibbs(FIXED, with_column("sd"), SD), "an unknown and a coefficient"),
        (lambda: ms.Gibbs(FIXED, COVARIATES + COVARIATES), "two coefficients"),
    ],
)
def test_errors(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_dense_hessian_is_widened_too():
    term = ms.Potential(np.sum, np.ones_like, lambda x: np.ones((15, 15)))
    found = model_of(ms.Gibbs(FIXED, term + COVARIATES)).terms_at([])[0].hessian(np.zeros(16))
    assert not scipy.sparse.issparse(found) and found.shape == (16, 16) and found.sum() == 225
