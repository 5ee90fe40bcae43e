"""The interpolated factor, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from mcmc_spde.linalg import Pattern, interpolate_factor
from mcmc_spde.linalg.cholesky import interpolated
from mcmc_spde.native import apply, buffer, padded

SIDE = 24
LINE = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
LAPLACIAN, SIZE = sparse.kronsum(LINE, LINE, "csr"), SIDE**2
WAVE = np.sin(np.arange(SIZE))


def precision(s):
    return np.exp(0.2 * s[0]) * LAPLACIAN + np.exp(0.2 * s[1]) * sparse.eye_array(SIZE)


def interpolant_at(s, height):
    """Its routines, log determinant and vector, where the true vector is height·s₀ times a wave."""
    pattern = Pattern(precision([0, 0]))
    factor = pattern.factor()

    def factor_at(s):
        factor.factorise(padded(pattern.values_of(precision(s))))
        return factor, height * s[0] * WAVE

    sweeps, vector = interpolate_factor(factor_at, 2).sweeps(), buffer(SIZE)
    return sweeps, sweeps.update(padded(s), vector), vector[:SIZE]


def matrix_of(routine):
    return np.transpose([apply(routine, column) for column in np.eye(SIZE)])


def test_it_is_a_root_with_the_determinant_that_it_gives_and_close_to_the_true_one():
    s = [1.1, -0.8]
    sweeps, log_determinant, _ = interpolant_at(s, 1.0)
    root = matrix_of(sweeps.root)
    assert log_determinant == pytest.approx(-2 * np.linalg.slogdet(root)[1], abs=1e-3)
    np.testing.assert_allclose(matrix_of(sweeps.inverse_root) @ root, np.eye(SIZE), atol=1e-10)
    np.testing.assert_allclose(matrix_of(sweeps.root_transposed), root.T, atol=1e-6)
    own, central = (np.sum((root.T @ precision(e) @ root - np.eye(SIZE)) ** 2) for e in (s, [0, 0]))
    assert own < central / 3


def error_in_sds(height):
    vector = interpolant_at([1.0, 0.0], height)[2]
    return np.sqrt((error := vector - height * WAVE) @ precision([1, 0]) @ error)


@pytest.mark.parametrize("height", [1.0, 1e2, 1e4])
def test_a_vector_that_moves_by_many_sds_keeps_enough_digits(height):
    assert error_in_sds(height) < 1


def test_with_only_one_half_of_each_coefficient_it_would_not(monkeypatch):
    halves = interpolated._halves
    monkeypatch.setattr(interpolated, "_halves", lambda *given: [next(halves(*given))])
    assert error_in_sds(1e4) > 1
