"""A matrix for `Diffusion`'s a, and a boundary condition for each side, against exact solutions."""

import itertools
import math

import numpy as np
import pytest
import scipy
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.native import apply
from mcmc_spde.operators import matrices_of
from tests.errors import LIMIT, gaussian_law_score, independent_score

D, N, P = "dirichlet", "neumann", "periodic"
TILTED = [[2.0, 0.9], [0.9, 1.0]]


def turning(s, t):
    return (2 + np.sin(3 * s), 0.5 + 0.4 * s * t), (0.5 + 0.4 * s * t, 1 + t * t)


def orders(errors):
    """For errors on grids that are each twice as fine."""
    return -np.diff(np.log2(errors))


def operator_on(a, u, places, step=1e-3):
    """−div(a∇u), by differences of fourth order that know nothing of a grid."""

    def slope(f, axis):
        def shifted(x, by):
            return f(*(each + by * step * (k == axis) for k, each in enumerate(x)))

        return lambda *x: sum(w * shifted(x, by) for by, w in weights.items()) / (12 * step)

    weights, axes = {-2: 1, -1: -8, 1: 8, 2: -1}, range(len(places))
    fluxes = [lambda *x, j=j: sum(a(*x)[j][k] * slope(u, k)(*x) for k in axes) for j in axes]
    return -sum(slope(flux, j)(*places) for j, flux in enumerate(fluxes))


def solution_error(grid, a, u, shift=1.0):
    places, operator = np.meshgrid(*grid.axes, indexing="ij"), ms.Diffusion(grid, a, shift)
    source = (operator_on(a, u, places) + shift * u(*places)).ravel()
    found = matrices_of(operator).pencil.solve(operator.mass @ source, 0.0, 1.0)
    return np.abs(found - u(*places).ravel()).max()


def without_flux(s, t):
    """Zero at s = 0. Under `TILTED` nothing flows out at s = 1, where it is not level."""
    wave = 2 * np.pi * t
    return s * (2 - s) * np.cos(wave) + 0.9 * np.pi * s * (s - 1) * np.sin(wave)


def walled(s, t):
    """Zero on three sides, and without flux at s = 1."""
    return s * (2 - s) * np.sin(np.pi * t) ** 2 - 0.45 * np.pi * s * (s - 1) * np.sin(2 * np.pi * t)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("boundary", "a", "u"),
    [
        (D, turning, lambda s, t: np.sin(np.pi * s) * np.sin(2 * np.pi * t) * np.exp(s)),
        (P, lambda s, t: TILTED, lambda s, t: np.sin(2 * np.pi * (s + t))),
        ([(D, N), P], lambda s, t: TILTED, without_flux),
        ([(D, N), D], lambda s, t: TILTED, walled),
        ([(N, D), P], lambda s, t: TILTED, lambda s, t: without_flux(1 - s, -t)),
    ],
)
def test_a_manufactured_solution_is_reached_at_second_order(boundary, a, u):
    errors = [
        solution_error(ms.Grid((n, 3 * n // 2), (0, 1), boundary), a, u) for n in (16, 32, 64)
    ]
    np.testing.assert_allclose(orders(errors), 2, atol=0.2)


def test_so_is_one_in_three_dimensions(monkeypatch):
    def a(r, s, t):
        return (1 + r, 0.3, -0.4 * s), (0.3, 1.0, 0.2 * t), (-0.4 * s, 0.2 * t, 2.0)

    def u(r, s, t):
        return np.sin(np.pi * r) * np.sin(np.pi * s) * np.sin(np.pi * t)

    monkeypatch.setattr("mcmc_spde.operators.diffusion.ITERATE_ABOVE", 1000)  # the finer iterates
    errors = [solution_error(ms.Grid((n,) * 3), a, u) for n in (7, 15)]
    np.testing.assert_allclose(orders(errors), 2, atol=0.15)


def test_a_mesh_and_a_neumann_grid_have_the_same_eigenvalues():
    def lowest(space):
        operator = ms.Diffusion(space, turning, shift=1.0)
        return np.sort(scipy.sparse.linalg.eigsh(operator.stiffness, 4, operator.mass, sigma=0)[0])

    gaps = []
    for n in 12, 24, 48:
        points = np.array([*itertools.product(np.linspace(0, 1, n + 1), repeat=2)])
        corners = np.arange(len(points)).reshape(n + 1, -1)[:-1, :-1].reshape(-1, 1, 1)
        cells = corners + np.array([[0, 1, n + 2], [0, n + 2, n + 1]])
        on_mesh = lowest(ms.Mesh(points, cells.reshape(-1, 3)))
        gaps.append(np.abs(lowest(ms.Grid((n, n), boundary=N)) / on_mesh - 1).max())
    assert gaps[-1] < 2e-3
    assert orders(gaps).min() > 1.6


AXES = [D, N, P, (D, N), (N, D)]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(4, 3), (1, 2), (1, 1)])
def test_any_sides_give_a_definite_matrix_and_its_root(shape):
    def sharp(s, t):  # nearly singular, and it turns within a cell
        c, d = np.cos(40 * s + 17 * t), np.sin(40 * s + 17 * t)
        return (c * c + 1e-4, c * d), (c * d, d * d + 1e-4)

    for boundary in itertools.product(AXES, repeat=2):
        grid = ms.Grid(shape, boundary=boundary)
        operator = ms.Diffusion(grid, sharp, shift=0.01)
        K = operator.stiffness.toarray()
        np.testing.assert_allclose(K, K.T, atol=1e-14)
        assert np.linalg.eigvalsh(K - operator.mass * 0.00999)[0] > 0
        plain = ms.Diffusion(grid, lambda s, t: 1 + s + t, 1).stiffness.toarray()
        nearly = ms.Diffusion(grid, lambda s, t: [[1 + s + t, 1e-12], [1e-12, 1 + s + t]], 1)
        np.testing.assert_allclose(nearly.stiffness.toarray(), plain, atol=1e-10)


@pytest.mark.parametrize("ends", [(D, N), (N, D)])
def test_one_side_of_each_kind_has_quarter_waves(ends):
    def error(n):
        rates = np.sort(matrices_of(ms.Diffusion(ms.Grid(n, (1, 3), ends))).spectrum.eigenvalues)
        return np.abs(rates[:3] - (np.pi / 2 * (np.arange(3) + 0.5)) ** 2).max()

    np.testing.assert_allclose(orders([error(n) for n in (50, 100, 200)]), 2, atol=0.02)
    grid = ms.Grid(9, (1, 3), ends)
    at_ends = grid.design([1.0, 3.0]) @ np.ones(9)
    np.testing.assert_allclose(at_ends, [end == N for end in ends], atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "boundary"),
    [
        ((9,), (D, N)),
        ((150,), (N, D)),
        ((5, 4), [(N, D), P]),
        ((600, 2), [(D, N), D]),
        ((3, 4, 2), [N, (D, N), (N, D)]),
    ],
)
def test_the_transform_diagonalises_a_diagonal_matrix(shape, boundary):
    grid, a = ms.Grid(shape, boundary=boundary), np.diag([1.0, 3.0, 0.5][: len(shape)])
    x = np.random.default_rng(1).standard_normal(math.prod(shape))
    for operator in ms.Diffusion(grid, a, 0.5), ms.Matern(grid, 0.3, 1.0):
        matrices = matrices_of(operator)
        assert matrices.has_grid_modes()
        modes, wanted = matrices.spectrum, operator.stiffness @ x
        found = modes.mass * modes.apply_function(modes.eigenvalues, x)
        np.testing.assert_allclose(found, wanted, atol=1e-9 * np.abs(wanted).max())
        np.testing.assert_allclose(matrices.pencil.solve(wanted, 0.0, 1.0), x, atol=1e-4)
        assert np.sum(apply(modes.basis.from_nodes(), x) ** 2) == pytest.approx(x @ x)


@pytest.mark.parametrize("scheme", [ms.ModifiedEuler, ms.StandardEuler, ms.ExponentialEuler])
def test_a_wave_decays_at_its_own_rate(scheme):
    equation = ms.SPDE(ms.Diffusion(ms.Grid((24, 24), boundary=P), TILTED), noise=ms.Noise(0))
    for sign in 1, -1:
        start = {"initial": lambda s, t, sign=sign: np.cos(2 * np.pi * (s + sign * t))}
        path = ms.simulate(equation, scheme(2e-5), t_end=0.005, **start).fields[0]
        rate = -np.log(path[-1, 0, 0]) / 0.005
        assert rate == pytest.approx(4 * np.pi**2 * (3 + 1.8 * sign), rel=0.02)


SMALL = ms.Grid((4, 3), boundary=[(D, N), N])


@pytest.mark.filterwarnings("ignore:With white noise in 2-D")
@pytest.mark.parametrize("a", [turning, np.diag([1.0, 3.0])], ids=["factor", "modes"])
def test_sampling_and_time_stepping_keep_the_gaussian(a, tmp_path):
    operator = ms.Diffusion(SMALL, a)
    covariance = np.linalg.inv(2 * operator.stiffness.toarray())
    run = ms.sample(ms.Gibbs(operator), ms.ModifiedEuler(0.5), seed=1, path=tmp_path / "run")
    assert gaussian_law_score(run.fields[:].reshape(4, -1, 12), 0, covariance.diagonal()) < LIMIT
    ms.resume(tmp_path / "run", ms.Gibbs(operator), total_draws=run.fields.shape[1] + 1)
    assert ms.load(tmp_path / "run").predict([[0.0, 0.5]]).std() < 1e-12
    path = ms.simulate(ms.SPDE(operator), ms.ModifiedEuler(0.5), t_end=10, paths=2000, seed=1)
    last = path.fields[:, -1].reshape(-1, 12)
    assert independent_score(last[:, :, None] * last[:, None], covariance) < LIMIT


def test_an_unknown_shift_keeps_the_matrix():
    unknown = ms.Diffusion(SMALL, TILTED, ms.Unknown("shift", stats.lognorm(1)))
    known = ms.Diffusion(SMALL, TILTED, 0.7)
    wanted = 2 * known.stiffness.toarray()
    np.testing.assert_allclose(unknown._prior.precision([0.7]).toarray(), wanted, atol=1e-12)
    np.testing.assert_allclose(2 * unknown._prior.at([0.7]).stiffness.toarray(), wanted, atol=1e-12)
    assert unknown._prior.log_determinant([0.7]) == pytest.approx(np.linalg.slogdet(wanted)[1])


@pytest.mark.parametrize(
    "a",
    [
        lambda s, t: np.array([[1 + s, t / 2], [t / 2, 2 + 0 * s]]),
        lambda s, t: [[1 + s, math.fabs(t) / 2], [t / 2, 2]],
        lambda s, t: (
            np.diag([1, 2])
            + np.multiply.outer(s, [[1, 0], [0, 0]])
            + np.multiply.outer(t, 0.5 - np.eye(2) / 2)
        ),
        lambda s, t: np.diag([1, 2]) + s * np.diag([1, 0]) + t * (0.5 - np.eye(2) / 2),
    ],
)
@pytest.mark.parametrize("shape", [(4, 3), (1, 2), (2, 1)])
def test_the_ways_to_write_a_function(a, shape):
    grid = ms.Grid(shape)
    wanted = ms.Diffusion(grid, lambda s, t: ((1 + s, t / 2), (t / 2, 2))).stiffness.toarray()
    np.testing.assert_allclose(ms.Diffusion(grid, a).stiffness.toarray(), wanted)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ms.Diffusion(SMALL, [[1, 2], [2, 1]]), "must be positive definite"),
        (lambda: ms.Diffusion(SMALL, [[1, 0.5], [0, 1]]), "must be symmetric"),
        (lambda: ms.Diffusion(SMALL, [[1, np.nan], [0, 1]]), "must be finite"),
        (lambda: ms.Diffusion(SMALL, np.eye(3)), "a 2 × 2 matrix"),
        (lambda: ms.Diffusion(SMALL, [1, 2]), "a 2 × 2 matrix"),
        (lambda: ms.Diffusion(SMALL, lambda s, t: np.eye(3)), "a 2 × 2 matrix"),
        (lambda: ms.Diffusion(SMALL, lambda s, t: (1 + s, 2)), "one number"),
        (lambda: ms.Diffusion(SMALL, lambda s, t: [[1, 2 * s], [2 * s, 1]]), r"but a\(0.5"),
        (lambda: ms.Diffusion(SMALL, TILTED, shift=-50), "indefinite"),
        (lambda: ms.Gibbs(ms.Diffusion(ms.Grid((3, 3), boundary=[N, P]))), "no dirichlet side"),
        (lambda: ms.Grid(5, boundary=(P, D)), "must be both"),
        (lambda: ms.Grid((5, 5, 5), boundary=(D, N)), "each of the 3 axes"),
        (lambda: ms.Grid((5, 5), boundary=[D, N, D, N]), "each of the 2 axes"),
        (lambda: ms.Grid(5, boundary=(D, "robin")), "must be one of"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
