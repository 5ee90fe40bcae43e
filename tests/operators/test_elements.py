"""The stiffness G and the lumped mass C, through the precision (κ²C + G)C⁻¹(κ²C + G)/σ²."""

import numpy as np
import pytest
import scipy

from mcmc_spde.operators.meshes.mesh import Mesh, geometry_of
from tests.meshes import box, scattered, sphere


def covariance(mesh, kappa, points):
    """Between points, for σ² = 4πκ², which gives variance 1 in the plane."""
    geometry = geometry_of(mesh)
    root = kappa**2 * scipy.sparse.diags_array(geometry.mass) + geometry.stiffness()
    solved = scipy.sparse.linalg.splu(root.tocsc()).solve(mesh.design(points).T.toarray())
    return 4 * np.pi * kappa**2 * solved.T @ (geometry.mass[:, None] * solved)


def matern(kappa, points):
    scaled = np.maximum(kappa * scipy.spatial.distance.cdist(points, points), 1e-12)
    return scaled * scipy.special.k1(scaled)


@pytest.mark.parametrize("dimension", [2, 3])
def test_linear_fields_have_their_exact_energy_and_integral(dimension):
    mesh = box(5, dimension, jitter=0.15)
    geometry, slope = geometry_of(mesh), np.arange(1.0, dimension + 1)
    field, stiffness = mesh.points @ slope, geometry.stiffness()
    assert geometry.dimension == dimension
    assert geometry.mass @ field == pytest.approx(slope.sum() / 2)
    assert field @ stiffness @ field == pytest.approx(slope @ slope)
    assert (stiffness != stiffness.T).nnz == 0
    np.testing.assert_allclose(stiffness.sum(axis=1), 0, atol=1e-13)
    a = 1 + mesh.points[mesh.cells, 0].mean(axis=1)
    assert field @ geometry.stiffness(a) @ field == pytest.approx(1.5 * slope @ slope)


def test_a_tilted_plane_has_the_same_matrices():
    flat = box(5, jitter=0.2)
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 2)))[0]
    tilted = geometry_of(Mesh(flat.points @ axes.T, flat.cells))
    assert tilted.dimension == 2
    assert abs(tilted.stiffness() - geometry_of(flat).stiffness()).max() < 1e-13
    np.testing.assert_allclose(tilted.mass, geometry_of(flat).mass)


def test_the_covariance_in_the_plane_tends_to_materns():
    points, kappa = np.vstack([scattered(40), box(2).points]), np.sqrt(2) / 0.3
    meshes = [Mesh.around(points, edge) for edge in (0.16, 0.08, 0.04)]
    errors = [np.abs(covariance(m, kappa, points) - matern(kappa, points)).max() for m in meshes]
    assert errors[0] > 1.5 * errors[1] > 2.25 * errors[2]
    assert errors[2] < 0.025


def test_the_default_margin_keeps_the_boundary_from_inflating_the_variance():
    corners, kappa = box(2).points, np.sqrt(2) / 0.7
    wide, none = (Mesh.around(corners, 0.06, margin=margin) for margin in (None, 0))
    np.testing.assert_allclose(covariance(wide, kappa, corners).diagonal(), 1, atol=0.03)
    assert covariance(none, kappa, corners).diagonal().min() > 2


def test_the_covariance_on_a_sphere_tends_to_the_legendre_series():
    points, kappa, degrees = sphere(25).points, 3.0, np.arange(3000)
    terms = kappa**2 * (2 * degrees + 1) / (kappa**2 + degrees * (degrees + 1)) ** 2
    exact = np.polynomial.legendre.legval(np.clip(points @ points.T, -1, 1), terms)
    errors = [np.abs(covariance(sphere(n), kappa, points) - exact).max() for n in (300, 1200, 4800)]
    assert errors[0] > 1.5 * errors[1] > 2.25 * errors[2]
    assert errors[2] < 0.025


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "length", "noise"), [(60, 0.3, 0.1), (300, 0.3, 0.3), (100, 1, 0.2)]
)
def test_predictions_are_close_to_kriging(count, length, noise):
    points, kappa = scattered(count + 200), np.sqrt(2) / length
    exact, errors = matern(kappa, points), noise**2 * np.eye(count)
    rng = np.random.default_rng(1)
    observed = np.linalg.cholesky(exact[:count, :count] + errors) @ rng.normal(size=count)

    def predicted(prior):
        gains = np.linalg.solve(prior[:count, :count] + errors, prior[:count, count:]).T
        return gains @ observed, np.sqrt(
            np.diag(prior[count:, count:] - gains @ prior[:count, count:])
        )

    mean, sd = predicted(exact)
    ours, our_sd = predicted(covariance(Mesh.around(points[:count], length / 10), kappa, points))
    assert np.abs((ours - mean) / sd).max() < 0.25
    np.testing.assert_allclose(our_sd, sd, rtol=0.25)
