"""`Run.estimate`: functions of means, with errors that hold under correlation."""

import numpy as np
import pytest
import scipy
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.diagnostics import function_of_means
from tests import allowed
from tests.errors import LIMIT

TARGET = ms.Gibbs(ms.MatrixOperator.from_covariance([[1.0, 0.9], [0.9, 1.0]]), mean=[2.0, 3.0])
OBSERVE = {"a": lambda x: x[0], "b": lambda x: x[1], "aa": lambda x: x[0] ** 2, "both": lambda x: x}


@pytest.fixture(scope="module")
def run():
    return ms.sample(TARGET, ms.PCN(1.0), draws=2000, observe=OBSERVE, seed=1)


def assert_standard_normal(scores):
    """Their mean square is 1, to within its own error. An error 30 % too small or large is not."""
    assert abs(np.mean(np.square(scores)) - 1) < LIMIT * np.sqrt(2 / len(scores))


def test_the_error_is_calibrated_for_series_that_move_together_and_slowly():
    rng, scores = np.random.default_rng(1), []
    for _ in range(400):
        slow = scipy.signal.lfilter([0.19**0.5], [1, -0.9], rng.standard_normal((4, 1100)))[:, 100:]
        a, b = 2 + slow, 3 + slow + rng.standard_normal(slow.shape)
        value, error, _ = function_of_means(lambda a, b, aa: [a / b, aa - a * a], [a, b, a * a])
        scores.append((value - [2 / 3, 1]) / error)
    for own in np.transpose(scores):
        assert_standard_normal(own)


def test_a_mean_has_the_error_of_the_summary(run):
    value, error = run.estimate(lambda a: a, "a")
    assert type(value) is type(error) is float
    assert (value, error) == pytest.approx(run.summary().loc["a", ["mean", "mcse_mean"]].tolist())


def test_correlation_cancels_in_a_difference(run):
    """pCN with this τ is an autoregression with the coefficient 1/3, whose time is 2."""
    value, error = run.estimate(lambda a, b: b - a, "a", "b")
    assert error == pytest.approx(np.sqrt(0.2 * 2 / 8000), rel=0.15)
    assert abs(value - 1) < LIMIT * error


def test_arrays_go_in_and_come_out(run):
    values, errors = run.estimate(lambda x, aa: [x[1] / x[0], aa - x[0] ** 2, 7], "both", "aa")
    assert (values[0], errors[0]) == pytest.approx(run.estimate(lambda b, a: b / a, "b", "a"))
    assert abs(values[1] - 1) < LIMIT * errors[1]
    assert (values[2], errors[2]) == (7, 0)


@allowed.UNCONVERGED
def test_parameters_and_v_of_a_loaded_run(tmp_path):
    level = ms.Unknown("level", stats.norm(1, 0.5))
    target = ms.Gibbs(TARGET.operator, ms.GaussianData([np.nan, 1.0], 1.0), level)
    run = ms.sample(target, draws=500, seed=1, path=tmp_path / "run")
    value, error = ms.load(tmp_path / "run").estimate(lambda c, v: c + 0 * v, "level", "V")
    assert value == pytest.approx(run.parameters["level"].mean())
    assert abs(value - 1) < LIMIT * error


def test_a_short_run_and_a_function_that_is_not_finite_are_warned_of(run):
    short = ms.sample(TARGET, ms.PCN(0.01), draws=100, observe=OBSERVE, seed=1)
    with pytest.warns(ms.SamplingWarning) as caught:
        short.estimate(np.exp, "a")
    assert "rests on an ESS of only" in str(caught[0].message)
    assert "R-hat" in str(caught[1].message)
    with pytest.warns(ms.SamplingWarning, match="not finite at the means"):
        assert np.isnan(run.estimate(lambda a: np.log(-a), "a")).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("a", np.exp), "the names come after it"),
        ((np.exp,), "name the means"),
        ((np.exp, ["a"]), "an argument of its own"),
        ((np.exp, "bth"), "no observable or parameter 'bth'.*both"),
        ((lambda a: a, "a", "b"), r"called with \(a, b\)"),
        ((lambda a: None, "a"), "function"),
    ],
)
def test_bad_input_is_refused(run, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run.estimate(*arguments)


def binder_by_clusters(side, chains, sweeps, rng):
    """For each chain, ⟨m²⟩ and ⟨m⁴⟩ of critical φ⁴, by Metropolis and Swendsen–Wang updates."""
    field, squares = 0.5 * rng.standard_normal((chains, side, side)), []
    nodes, odd = np.arange(field.size).reshape(field.shape), np.indices((side, side)).sum(0) % 2
    ends = np.tile(nodes.ravel(), 2), np.ravel([np.roll(nodes, 1, axis) for axis in (1, 2)])
    for _ in range(sweeps):
        for colour in 0, 1, 0, 1:
            near = sum(np.roll(field, step, axis) for step in (1, -1) for axis in (1, 2))
            new = field + rng.uniform(-1.2, 1.2, field.shape)
            rise = (new**2 - field**2) * (2 - 1.2725 / 2 + (new**2 + field**2) / 4)
            taken = rise - near * (new - field) < rng.exponential(size=field.shape)
            field = np.where(taken & (odd == colour), new, field)
        bonded = 2 * field.flat[ends[0]] * field.flat[ends[1]] > rng.exponential(
            size=2 * field.size
        )
        bonds = np.ones(bonded.sum()), (ends[0][bonded], ends[1][bonded])
        graph = scipy.sparse.csr_array(bonds, (field.size,) * 2)
        count, cluster = scipy.sparse.csgraph.connected_components(graph, directed=False)
        field *= rng.choice([-1, 1], count)[cluster].reshape(field.shape)
        squares.append(field.mean(axis=(1, 2)) ** 2)
    kept = np.array(squares[200:])
    return kept.mean(axis=0), (kept**2).mean(axis=0)


@pytest.mark.slow
def test_the_binder_cumulant_of_critical_phi_four():
    grid = ms.Grid((32, 32), bounds=(0, 32), boundary="periodic")
    density = ms.Pointwise(lambda u: (-1.2725 / 2 - 0.01) * u**2 / 2 + u**4 / 8)
    target = ms.Gibbs(ms.Diffusion(grid, a=0.5, shift=0.01), density)
    moments = {"m2": lambda x: x.mean() ** 2, "m4": lambda x: x.mean() ** 4}
    run = ms.autosample(target, observe=moments, min_ess=1000, seed=1)
    value, error = run.estimate(lambda m2, m4: 1 - m4 / (3 * m2**2), "m2", "m4")
    assert error < 0.006
    assert abs(value - 0.61) < 0.01 + LIMIT * error  # this size is 0.01 short of the limit
    m2, m4 = binder_by_clusters(32, 12, 1200, np.random.default_rng(1))
    others = 1 - m4 / (3 * m2**2)
    assert abs(value - others.mean()) < LIMIT * np.hypot(error, stats.sem(others))
