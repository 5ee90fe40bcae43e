import numpy as np
import pytest

import mcmc_spde as ms
from mcmc_spde.diagnostics import error_estimates, fitted_order
from mcmc_spde.stepping import DRIFT_STEPS
from tests import exact, problems
from tests.errors import LIMIT, independent_score

N, DAMPING, T_END = 127, 10.0, 2**-4
# τλ runs from at most 0.08 for the slowest mode to at least 32 for the fastest.
TAUS = 2.0 ** -np.arange(7, 12)
OPERATOR = ms.Diffusion(ms.Grid(N))
DAMPED = ms.SPDE(OPERATOR, ms.Reaction(lambda u: -DAMPING * u))


def norm_square(x):
    return x @ x / (N + 1)


@pytest.mark.slow
def test_weak_orders_of_the_squared_norm():
    schemes = [ms.ModifiedEuler, ms.StandardEuler, ms.ExponentialEuler, ms.Postprocessed]
    # From 0, the postprocessed error is too small to be told from the Monte Carlo error.
    options = {"t_end": T_END, "paths": 800, "seed": 1}
    for chosen, height in (schemes[:3], 0), (schemes[3:], 10):
        start = height * np.sin(2 * np.pi * OPERATOR.grid.axes[0])
        result = ms.weak_error(DAMPED, chosen, TAUS, norm_square, initial=start, **options)
        assert (result.orders_se < 0.2).all()
        assert (result.orders - 2 * result.orders_se > 0.5 - 0.1).all()


@pytest.mark.slow
def test_strong_order_of_exponential_euler():
    def ends(equation, tau):
        options = {"t_end": T_END, "paths": 800, "wiener": ms.WienerPath(TAUS[-1], seed=1)}
        return ms.simulate(equation, ms.ExponentialEuler(tau), **options).fields[:, -1]

    # With the damping moved into Λ, one exponential step is the exact solution.
    solution = ends(ms.SPDE(ms.Diffusion(ms.Grid(N), shift=DAMPING)), T_END)
    rates = exact.dirichlet_rates(N) + DAMPING
    expected = np.sum(-np.expm1(-2 * rates * T_END) / (2 * rates))
    assert independent_score((solution**2).sum(axis=1) / (N + 1), expected) < LIMIT
    squares = np.array([((ends(DAMPED, tau) - solution) ** 2).mean(axis=1) for tau in TAUS])
    order, error, _ = fitted_order(TAUS, *error_estimates(squares, 0.0, 0.0))
    assert error / 2 < 0.02
    assert order / 2 - error > 0.5 - 0.1


@pytest.mark.slow
def test_weak_orders_with_a_nonlinear_drift():
    def flow(u, t):
        return u / np.sqrt(u**2 + (1 - u**2) * np.exp(-40 * t))

    equation = ms.SPDE(OPERATOR, ms.Reaction(lambda u: 20 * (u - u**3), flow=flow))
    schemes = [(ms.ModifiedEuler, step) for step in DRIFT_STEPS]
    schemes += [ms.StandardEuler, ms.ExponentialEuler, ms.Postprocessed]
    result = ms.weak_error(equation, schemes, TAUS, norm_square, t_end=T_END, paths=400, seed=1)
    orders, errors = (each.drop("Postprocessed") for each in (result.orders, result.orders_se))
    assert (errors < 0.1).all()
    assert (orders - 2 * errors > 0.5).all()
    small = result.table.loc["Postprocessed"]
    assert (small["error"].abs() < LIMIT * small["standard_error"]).all()


@pytest.mark.slow
def test_the_long_run_bias_falls_with_tau():
    equation = ms.SPDE.from_gibbs(problems.row_target("skewed"))
    options = {"t_end": np.inf, "paths": 2000, "seed": 2}
    result = ms.weak_error(equation, [ms.ModifiedEuler], [0.2, 0.04, 0.005], norm_square, **options)
    assert abs(result.truth - problems.row_moments("skewed").norm_square) < LIMIT * result.truth_se
    biases = result.table.abs().to_numpy()
    assert biases[0, 0] - biases[-1, 0] > 2 * np.hypot(*biases[[0, -1], 1])
    assert biases[-1, 0] < LIMIT * biases[-1, 1]


def invariant_variances(scheme, rates, tau):
    """With the drift −DAMPING·x. Modified Euler's come from its modified equation."""
    if scheme is ms.StandardEuler:
        return tau / ((1 + tau * rates) ** 2 - (1 - tau * DAMPING) ** 2)
    slowed, colour = ms.modified_eigenvalues(rates, tau)
    decay = np.exp(-tau * slowed) + np.expm1(-tau * slowed) / slowed * colour * DAMPING
    return colour * -np.expm1(-2 * tau * slowed) / (2 * slowed) / (1 - decay**2)


def hellinger(scheme, n, tau):
    rates = exact.dirichlet_rates(n)
    ratios = invariant_variances(scheme, rates, tau) * 2 * (rates + DAMPING)
    return np.sqrt(1 - np.prod(np.sqrt(2 * np.sqrt(ratios) / (1 + ratios))))


@pytest.mark.parametrize("scheme", [ms.ModifiedEuler, ms.StandardEuler])
def test_the_invariant_laws_behind_the_hellinger_distances_are_the_schemes(scheme):
    operator = ms.Diffusion(ms.Grid(15))
    equation = ms.SPDE(operator, ms.Reaction(lambda u: -DAMPING * u))
    fields = ms.simulate(equation, scheme(0.1), t_end=1, paths=4000, seed=3).fields[:, -1]
    rates, to_modes = exact.modes(operator)
    squares = (fields @ to_modes) ** 2
    assert independent_score(squares, invariant_variances(scheme, rates, 0.1)) < LIMIT
    assert independent_score(squares, 0.5 / (rates + DAMPING)) > LIMIT


def test_the_hellinger_distance_falls_uniformly_in_n_only_for_modified_euler():
    sizes = 15, 255, 4095, 65535
    worst = [max(hellinger(ms.ModifiedEuler, n, tau) for n in sizes) for tau in TAUS]
    assert np.polyfit(np.log(TAUS), np.log(worst), 1)[0] > 0.5
    assert worst[-1] < 0.01
    standard = [hellinger(ms.StandardEuler, n, TAUS[-1]) for n in sizes]
    assert standard[0] < 0.3 < 0.999 < standard[1] <= standard[-1]
