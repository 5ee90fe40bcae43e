import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from mcmc_spde.linalg import SparseFactor
from mcmc_spde.linalg.cosine import has_fast_cosine
from mcmc_spde.linalg.rational import TOLERANCE, inverse_root_fractions
from mcmc_spde.linalg.running_sums import summing_solver
from mcmc_spde.linalg.transforms import GridTransform, second_difference_eigenvalues
from mcmc_spde.linalg.tridiagonal import TridiagonalFactor
from mcmc_spde.native.vectors import apply
from tests import exact, processes


@given(st.integers(1, 70), st.integers(0, 1000))
def test_tridiagonal_solves_of_any_length(n, seed):
    rng = np.random.default_rng(seed)
    couplings, row_sums, b = rng.uniform(0, 50, n - 1), rng.uniform(0.1, 1, n), rng.normal(size=n)
    matrix = -np.diag(couplings, 1) - np.diag(couplings, -1)
    matrix += np.diag(row_sums - matrix.sum(axis=1))
    solution = apply(TridiagonalFactor(couplings, row_sums).solver(), b)
    np.testing.assert_allclose(matrix @ solution, b, atol=1e-10)


@given(st.integers(1, 40), st.integers(0, 1000))
def test_a_sparse_factor_solves_and_has_a_root(n, seed):
    rng = np.random.default_rng(seed)
    part = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.1)
    matrix, b = part @ part.T + np.eye(n), rng.normal(size=n)
    factor = SparseFactor.of(scipy.sparse.csr_array(matrix))
    solver, product = factor.solver(), factor.product()
    apply(solver, np.full(n, np.nan))
    root = np.transpose([apply(product, unit) for unit in np.eye(n)])
    np.testing.assert_allclose(matrix @ apply(solver, b), b, atol=1e-10)
    np.testing.assert_allclose(root @ root.T, matrix, atol=1e-10)


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
@pytest.mark.parametrize("shape", [(1,), (7,), (200,), (201,), (5, 18), (3, 4, 5), (2, 539)])
def test_transforms_diagonalise_the_laplacian(shape, boundary):
    sides = [n + (boundary == "dirichlet") for n in shape]
    matrix, _ = exact.laplacian(shape, boundary, sides)
    rates = sum(np.ix_(*(second_difference_eigenvalues(n, boundary) for n in shape))).ravel()
    x, transform = np.random.default_rng(0).normal(size=rates.size), GridTransform(shape, boundary)
    result = apply(transform.to_nodes(), rates * apply(transform.from_nodes(), x))
    np.testing.assert_allclose(result, matrix @ x, atol=1e-11)


@pytest.mark.parametrize("highest", [1.0, 10, 1e4, 1e9, 1e16])
def test_the_fractions_give_the_inverse_root(highest):
    shifts, weights = inverse_root_fractions(highest)
    x = np.geomspace(1, highest, 500)
    error = np.sqrt(x) * (weights / (x[:, None] + shifts)).sum(axis=1) - 1
    assert np.abs(error).max() < 2 * TOLERANCE


@pytest.mark.parametrize(
    "shape", [(64, 16), (56, 40), (16, 8, 24), pytest.param((256, 96), marks=pytest.mark.slow)]
)
def test_the_fast_cosine_transform_is_scipys(shape):
    assert has_fast_cosine(shape)
    x, transform = np.random.default_rng(1).standard_normal(shape), GridTransform(shape, "neumann")
    modes = apply(transform.from_nodes(), x)
    np.testing.assert_allclose(modes, scipy.fft.dctn(x, norm="ortho").ravel(), atol=1e-14)
    np.testing.assert_allclose(apply(transform.to_nodes(), modes), x.ravel(), atol=1e-14)


@pytest.mark.slow
def test_the_fast_cosine_transform_is_scipys_with_the_narrowest_registers(monkeypatch):
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    check = "t.test_the_fast_cosine_transform_is_scipys((56, 40))"
    done = processes.finish(processes.start("-c", f"import {__name__} as t; {check}"))
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("size", [1, 7, 16, 100])
def test_running_sums_solve_where_their_products_stay_in_range(size):
    rng = np.random.default_rng(size)
    couplings, b = rng.uniform(0.5, 2, size - 1), rng.standard_normal(size)
    factor = TridiagonalFactor(couplings, np.full(size, 0.01))
    solved = apply(summing_solver(factor.lower, factor.pivots), b)
    np.testing.assert_allclose(solved, apply(factor.solver(), b), rtol=1e-11)
    steep = TridiagonalFactor(np.ones(size + 9), np.full(size + 10, 1e9))
    assert summing_solver(steep.lower, steep.pivots) is None
