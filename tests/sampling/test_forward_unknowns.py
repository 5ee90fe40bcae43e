"""Unknowns inside a forward model, and potentials from JAX, against quadrature."""

import collections
import concurrent.futures
import functools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import mcmc_spde as ms
from tests import allowed
from tests.errors import LIMIT, chain_score, gaussian_law_score, independent_score
from tests.forward_models import COVARIANCE, MEAN, NODES, PRIOR, Linear

MATRIX, OBSERVED, SLOPE, SD = Linear().matrix, Linear().observed, np.linspace(-1, 1, 5), 0.3
GAIN, TILT = ms.Unknown("gain", stats.lognorm(0.3)), ms.Unknown("tilt", stats.norm(0, 2))


def function(x, gain, tilt):
    return gain * (MATRIX @ x) + tilt * SLOPE


DERIVATIVES = {
    "vjp": lambda x, w, gain, tilt: gain * (w @ MATRIX),
    "jvp": lambda x, v, gain, tilt: gain * (MATRIX @ v),
    "jacobian": lambda x, gain, tilt: gain * MATRIX,
    "coarse": lambda x, gain, tilt: 0.98 * function(x, gain, tilt) + 0.03 * gain,
}


def forward(*names):
    return ms.Forward(function, **{k: DERIVATIVES[k] for k in names}, unknowns=[GAIN, TILT])


def target_of(design, sd=SD):
    return ms.Gibbs(PRIOR, ms.GaussianData(OBSERVED, sd, design), mean=MEAN)


@functools.cache
def exact():
    """log Z, and the means of the gain, the tilt, their squares and the field."""
    logs, step = np.linspace(-2, 2, 101, retstep=True)
    terms, means = GAIN.prior.logpdf(np.exp(logs)) + logs, []
    for k, gain in enumerate(np.exp(logs)):  # given the gain, the tilt and the field are Gaussian
        design = np.column_stack([SLOPE, gain * MATRIX])
        prior, centre = np.pad(COVARIANCE, (1, 0)), np.append(0, np.full(NODES, MEAN))
        prior[0, 0] = 4
        spread = design @ prior @ design.T + SD**2 * np.eye(5)
        terms[k] += stats.multivariate_normal(design @ centre, spread).logpdf(OBSERVED)
        weights = np.linalg.solve(spread, design @ prior).T
        mean, variance = (
            centre + weights @ (OBSERVED - design @ centre),
            prior - weights @ design @ prior,
        )
        means.append([gain, mean[0], gain**2, mean[0] ** 2 + variance[0, 0], *mean[1:]])
    return logsumexp(terms) + math.log(step), softmax(terms) @ means


def features(result):
    values = np.stack([result.parameters["gain"], result.parameters["tilt"]], axis=-1)
    return np.concatenate([values, values**2, result.fields], axis=-1)


def assert_exact(target, kernel=None, draws=500):
    run = ms.sample(target, kernel, draws=draws, warmup=100, seed=1)
    assert chain_score(features(run), exact()[1], batches=5) < LIMIT
    return run


@pytest.mark.slow
@allowed.DIVERGED
@pytest.mark.parametrize("names", [["vjp"], [], ["jvp"], ["jacobian", "coarse"]])
def test_the_law_is_exact_and_predictions_take_no_solve(names):
    run = assert_exact(target_of(forward(*names)))
    gain, tilt = (run.parameters[name][..., None] for name in ("gain", "tilt"))
    np.testing.assert_allclose(run.predict(), gain * (run.fields @ MATRIX.T) + tilt * SLOPE)


@allowed.UNTUNED
@pytest.mark.slow
def test_calls_are_counted_and_a_derivative_follows_its_own_solve():
    calls, points = collections.Counter(), []

    def solve(x, *values):
        calls["function"] += 1
        points.append((x.tobytes(), values))
        return function(x, *values)

    def vjp(x, w, *values):
        calls["vjp"] += 1
        assert points[-1] == (x.tobytes(), values)
        return DERIVATIVES["vjp"](x, w, *values)

    noise = ms.Unknown("noise", stats.lognorm(0.1, scale=SD))
    target = target_of(ms.Forward(solve, vjp, unknowns=[GAIN, TILT]), noise)
    run = ms.sample(target, ms.HMC(), draws=5, warmup=5, seed=1, path="run")
    assert run.evaluations == calls and list(run.parameters) == ["noise", "gain", "tilt"]
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        whole = ms.sample(
            target_of(forward("vjp"), noise), ms.HMC(), draws=9, warmup=5, seed=1, executor=pool
        )
    np.testing.assert_array_equal(ms.resume("run", target, total_draws=9).fields[:], whole.fields)
    new = ms.load("run").predict(scale="observation")
    np.testing.assert_array_equal(new, whole.predict(scale="observation"))


@pytest.mark.slow
def test_temper_gives_its_log_z():
    target = target_of(forward("vjp"))
    population = ms.temper(target, particles=100, replicates=8, start="fit", seed=1)
    assert abs(population.log_z - exact()[0]) < LIMIT * population.log_z_se < 0.5
    assert independent_score(features(population).mean(axis=1)[:, :4], exact()[1][:4]) < LIMIT
    gain, tilt = (population.parameters[name][..., None] for name in ("gain", "tilt"))
    expected = gain * (population.fields @ MATRIX.T) + tilt * SLOPE
    np.testing.assert_allclose(population.predict(), expected)


TIMES, ONE = np.array([0.5, 1.3, 2.9, 4.2, 6.1, 7.7, 9.3, 12]), np.eye(1)


def oscillation(law):
    """An amplitude times a sine of unknown frequency, which is 3.7 or −3.7."""
    design = ms.Forward(
        lambda x, w: x[0] * np.sin(w * TIMES),
        lambda x, g, w: np.array([g @ np.sin(w * TIMES)]),
        unknowns=[ms.Unknown("w", law)],
    )
    data = ms.GaussianData(1.2 * np.sin(3.7 * TIMES), 0.2, design)
    return ms.Gibbs(ms.MatrixOperator.from_precision(ONE), data)


@pytest.mark.slow
def test_warm_up_passes_over_false_modes_of_a_frequency():
    run = ms.sample(oscillation(stats.uniform(0, 10)), draws=50, warmup=50, seed=1)
    assert np.abs(run.parameters["w"] - 3.7).max() < 0.1


def test_mistakes_are_named():
    wrong = ms.Forward(function, lambda x, w, gain, tilt: 2 * w @ MATRIX, unknowns=[GAIN, TILT])
    with pytest.raises(ValueError, match="vjp is wrong"):
        ms.autosample(target_of(wrong))
    with pytest.raises(TypeError, match="positional argument") as raised:
        ms.autosample(target_of(ms.Forward(lambda x: x[:5], unknowns=[GAIN])))
    assert "{'gain': 1.0}" in raised.value.__notes__[-1]
    with pytest.raises(TypeError, match="unknowns must be a list"):
        ms.Forward(function, unknowns=["gain"])
    with pytest.raises(ValueError, match="only as the design of a data term"):
        ms.simulate(
            ms.SPDE(ms.Diffusion(ms.Grid(5)), forward("vjp")), ms.ModifiedEuler(0.1), t_end=1
        )


class Served:
    """The methods of a UM-Bridge model, whose second input ends with the unknowns."""

    def supports_evaluate(self):
        return True

    supports_gradient = supports_apply_jacobian = supports_evaluate

    def get_input_sizes(self, config):
        return [NODES - 2, 3, 1]

    def get_output_sizes(self, config):
        return [5]

    def __call__(self, given, config):
        return [function(np.concatenate(given)[:NODES], given[1][2], given[2][0]).tolist()]

    def _block(self, given, column):
        whole = np.column_stack([given[1][2] * MATRIX, MATRIX @ np.concatenate(given)[:NODES]])
        return np.split(whole, [NODES - 2], axis=1)[column]

    def gradient(self, row, column, given, w, config):
        return (w @ self._block(given, column)).tolist()

    def apply_jacobian(self, row, column, given, v, config):
        return (self._block(given, column) @ v).tolist()


def test_umbridge_gets_the_unknowns_after_the_field():
    served = ms.Forward.from_umbridge(Served(), unknowns=[GAIN, TILT])._functions
    x, w = np.sin(np.arange(NODES)), np.arange(5.0)
    np.testing.assert_allclose(served["function"](x, 1.5, -2), function(x, 1.5, -2))
    for name, vector in ("vjp", w), ("jvp", x[::-1]):
        np.testing.assert_allclose(
            served[name](x, vector, 1.5, -2), DERIVATIVES[name](x, vector, 1.5, -2)
        )


@allowed.DIVERGED
@pytest.mark.slow
def test_a_forward_model_of_jax():
    run = assert_exact(target_of(ms.Forward.from_jax(function, unknowns=[GAIN, TILT])), draws=300)
    assert run.evaluations["jvp"]  # its derivatives in the unknowns


@pytest.mark.slow
def test_a_log_likelihood_of_jax():
    def value(x, tilt):
        return -((MATRIX @ x + tilt * SLOPE - OBSERVED) ** 2).sum() / (2 * SD**2)

    target = ms.Gibbs(PRIOR, ms.LogLikelihood.from_jax(value, unknowns=[TILT]), mean=MEAN)
    run = ms.sample(target, draws=300, warmup=100, seed=1)
    spread = MATRIX @ COVARIANCE @ MATRIX.T + 4 * np.outer(SLOPE, SLOPE) + SD**2 * np.eye(5)
    weights = np.linalg.solve(spread, 4 * SLOPE)
    law = weights @ (OBSERVED - MEAN * MATRIX.sum(axis=1)), 4 - 4 * weights @ SLOPE
    assert gaussian_law_score(run.parameters["tilt"], *law, batches=10) < LIMIT


@pytest.mark.slow
def test_a_potential_of_jax_has_its_derivatives_in_double_precision():
    operator, x = ms.Diffusion(ms.Grid((3, 2))), np.sin(np.arange(6.0))
    measure = ms.Gibbs(operator, ms.Potential.from_jax(lambda x: (x**4).sum()))._measure
    value, gradient = measure.value_and_gradient(x)
    np.testing.assert_allclose([value, *gradient], [np.sum(x**4), *(4 * x**3)], rtol=1e-14)
    np.testing.assert_allclose(measure.potential.hessian(x).toarray(), np.diag(12 * x**2))
    with pytest.raises(ValueError, match="must return one number"):
        ms.sample(ms.Gibbs(operator, ms.Potential.from_jax(lambda x: x**4)))
