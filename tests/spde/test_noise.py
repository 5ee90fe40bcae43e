"""The law of the linear equation under each scheme and noise, against closed forms."""

import numpy as np
import pytest
import scipy.linalg

import mcmc_spde as ms
from tests import allowed, exact, problems
from tests.errors import LIMIT, independent_score

SCHEMES = [ms.ModifiedEuler, ms.StandardEuler, ms.ExponentialEuler, ms.Postprocessed]


def variances(scheme, rates, tau, steps):
    """Of each mode, from a start at 0."""
    forgotten = 1 - (1 + tau * rates) ** (-2.0 * steps)
    standard = forgotten / (2 * rates + tau * rates**2)
    return {
        ms.ModifiedEuler: forgotten / (2 * rates),
        ms.StandardEuler: standard,
        ms.ExponentialEuler: -np.expm1(-2 * rates * tau * steps) / (2 * rates),
        ms.Postprocessed: standard + tau / (4 + 2 * tau * rates),
    }[scheme]


def mode_squares(operator, trajectory):
    fields = trajectory.fields
    return (fields.reshape(*fields.shape[:2], -1) @ exact.modes(operator)[1]) ** 2


@allowed.warning("With white noise in 2-D")
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", ["tridiagonal", "2-D", "mesh", "sparse covariance"])
@pytest.mark.parametrize("draws", ["one", "two"])
@pytest.mark.slow
def test_variances_mode_by_mode_at_finite_times_and_in_the_limit(scheme, name, draws):
    operator = problems.OPERATORS[name]()
    rates = exact.modes(operator)[0]
    tau = 0.5 / rates[0]
    source = {"seed": 1} if draws == "one" else {"wiener": ms.WienerPath(tau / 2, seed=1)}
    trajectory = ms.simulate(
        ms.SPDE(operator), scheme(tau), t_end=20 * tau, save_every=1, paths=2000, **source
    )
    squares = mode_squares(operator, trajectory)
    for steps in 1, 2:
        assert independent_score(squares[:, steps], variances(scheme, rates, tau, steps)) < LIMIT
    assert independent_score(squares[:, -1], variances(scheme, rates, tau, np.inf)) < LIMIT
    assert (independent_score(squares[:, -1], 0.5 / rates) < LIMIT) == (
        scheme is not ms.StandardEuler
    )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("as_operator", [False, True])
@pytest.mark.parametrize("source", [{"seed": 2}, {"wiener": ms.WienerPath(0.025, 2)}])
def test_commuting_colour_and_an_amplitude_scale_each_mode(scheme, as_operator, source):
    operator = ms.Diffusion(ms.Grid(12))
    colour = ms.Diffusion(ms.Grid(12), shift=7) if as_operator else lambda rate: 0.5 / (rate + 7)
    equation = ms.SPDE(operator, noise=ms.Noise(3, colour))
    trajectory = ms.simulate(equation, scheme(0.05), t_end=0.1, paths=2000, **source)
    rates = exact.dirichlet_rates(12)
    expected = 9 * 0.5 / (rates + 7) * variances(scheme, rates, 0.05, 2)
    assert independent_score(mode_squares(operator, trajectory)[:, -1], expected) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tridiagonal", "2-D variable", "3-D variable", "mesh"])
@pytest.mark.parametrize("scheme", [ms.ModifiedEuler, ms.StandardEuler])
def test_a_step_with_multiplicative_noise_that_does_not_commute(name, scheme):
    operator, tau = problems.OPERATORS[name](), 0.05
    n = operator.size
    colour = np.exp(-np.abs(np.subtract.outer(np.arange(n), np.arange(n))) / 4)
    noise = ms.Noise(lambda u: 1 + u**2, ms.MatrixOperator.from_covariance(colour))
    start = np.linspace(0, 2, n)
    equation = ms.SPDE(operator, noise=noise)
    fields = ms.simulate(equation, scheme(tau), t_end=tau, initial=start, paths=4000, seed=3).fields
    mass = exact.dense(operator.mass)
    resolvent = np.linalg.solve(mass + tau * exact.dense(operator.stiffness), mass)
    filters = [
        resolvent,
        scipy.linalg.sqrtm(resolvent).real if scheme is ms.ModifiedEuler else resolvent,
    ]
    driving = np.outer(1 + start**2, 1 + start**2) * colour
    expected = tau / 2 * sum(each @ driving @ each.T for each in filters)
    errors = fields[:, -1].reshape(-1, n) - resolvent @ start
    assert independent_score(errors, 0) < LIMIT
    assert independent_score(errors**2, np.diag(expected)) < LIMIT
    assert independent_score(errors[:, 1:] * errors[:, :-1], np.diag(expected, 1)) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("side", [7, 15, 31])
def test_colour_keeps_its_stationary_variance_as_a_sparse_grid_is_refined(side):
    """Given as matrices, Λ has no known modes. A Cholesky factor for B₂ would lose up to half."""
    grid = ms.Diffusion(ms.Grid((side, side)))
    stiffness, mass = grid.stiffness, grid.mass
    colour = ms.MatrixOperator(stiffness @ stiffness * (side + 1) ** 2 / 2, mass)  # Q = Λ⁻²
    equation = ms.SPDE(ms.MatrixOperator(stiffness, mass), noise=ms.Noise(covariance=colour))
    fields = ms.simulate(equation, ms.ModifiedEuler(0.05), t_end=0.3, paths=600, seed=4).fields
    rates = np.add.outer(exact.dirichlet_rates(side), exact.dirichlet_rates(side))
    norms, expected = (fields[:, -1] ** 2).sum(axis=1) / (side + 1) ** 2, np.sum(0.5 / rates**3)
    assert independent_score(norms, expected) < LIMIT < independent_score(norms, 0.6 * expected)


def test_one_wiener_path_gives_the_exact_scheme_one_solution_for_every_tau():
    equation, wiener = ms.SPDE(ms.Diffusion(ms.Grid(31))), ms.WienerPath(2**-8, seed=5)
    coarse, fine = (
        ms.simulate(equation, ms.ExponentialEuler(tau), t_end=0.25, paths=2, wiener=wiener).fields
        for tau in (2**-3, 2**-8)
    )
    np.testing.assert_allclose(coarse, fine, atol=1e-13)
    assert np.abs(fine[0] - fine[1]).max() > 0.1


@pytest.mark.parametrize("scheme", SCHEMES)
def test_all_schemes_converge_to_the_same_path(scheme):
    equation, wiener = ms.SPDE(ms.Diffusion(ms.Grid(3))), ms.WienerPath(2**-14, seed=6)
    approximate, solution = (
        ms.simulate(equation, each, t_end=0.25, paths=5, wiener=wiener).fields
        for each in (scheme(2**-14), ms.ExponentialEuler(0.25))
    )
    assert np.abs(approximate - solution).max() < 0.03 < 0.2 < np.abs(solution).max()


def test_modified_euler_stays_rough_and_standard_euler_is_smooth():
    """The paper's Figures 1 and 2. The solution's quadratic variation is ½."""
    found = {}
    for n in 249, 999:
        operator, wiener = ms.Diffusion(ms.Grid(n)), ms.WienerPath(2**-8, seed=7)
        rates = exact.dirichlet_rates(n)
        for scheme in ms.ModifiedEuler, ms.StandardEuler:
            x = ms.simulate(ms.SPDE(operator), scheme(2**-8), t_end=1, wiener=wiener).fields[0, -1]
            variation = np.sum(np.diff(x, prepend=0, append=0) ** 2)
            norm = ms.sobolev_norm(operator, x, 0.4) ** 2
            modes = variances(scheme, rates, 2**-8, 256)
            for value, terms in (variation, rates * modes / (n + 1)), (norm, rates**0.8 * modes):
                assert abs(value - terms.sum()) < LIMIT * np.sqrt(2 * np.sum(terms**2))
            found[scheme, n] = variation, norm
    assert found[ms.StandardEuler, 999][0] < 0.02 < 0.4 < found[ms.ModifiedEuler, 999][0]
    assert found[ms.ModifiedEuler, 999][1] > 1.8 * found[ms.ModifiedEuler, 249][1]
    assert found[ms.StandardEuler, 999][1] < 0.2 * found[ms.ModifiedEuler, 999][1]


def test_the_norm_of_an_eigenfunction():
    grid = ms.Grid(40)
    mode = np.sqrt(2) * np.sin(3 * np.pi * grid.axes[0])
    norms = ms.sobolev_norm(ms.Diffusion(grid), [mode, 2 * mode], 0.3)
    np.testing.assert_allclose(norms, exact.dirichlet_rates(40)[2] ** 0.3 * np.array([1, 2]))
