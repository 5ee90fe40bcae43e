"""Each effect's prior covariance by dense algebra, with none of the package's own matrices."""

from typing import Any

import numpy as np
from scipy import interpolate, linalg
from scipy.sparse import csgraph


def elements(mesh: Any, stretch: Any = None, weights: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """∫w ∇φᵀH∇ψ and the lumped ∫wφ, for linear triangles and a weight w on each."""
    size = len(mesh.points)
    stiffness, mass = np.zeros((size, size)), np.zeros(size)
    stretch = np.eye(2) if stretch is None else stretch
    for k, cell in enumerate(mesh.cells):
        corners = np.column_stack([np.ones(3), mesh.points[cell]])
        area = abs(np.linalg.det(corners)) / 2 * (1.0 if weights is None else weights[k])
        gradients = np.linalg.inv(corners)[1:]
        stiffness[np.ix_(cell, cell)] += area * gradients.T @ stretch @ gradients
        mass[cell] += area / 3
    return stiffness, mass


def stretch_of(ratio: float, angle: float) -> np.ndarray:
    """H, for the ratio of the longest length to the shortest, and the longest one's degrees."""
    twice = np.radians(2 * angle)
    a, b = np.log(ratio) * np.cos(twice), np.log(ratio) * np.sin(twice)
    return linalg.expm(np.array([[a, b], [b, -a]]))


def matern(
    mesh: Any, length: float, sd: float, stretch: Any = None, land: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """The precision Q, and the operator L = 1 − Δ/κ² of a diffusion."""
    weights = None if land is None else np.where(land, 0.01, 1.0)
    (stiffness, noise), mass = elements(mesh, stretch, weights), elements(mesh)[1]
    shift = 2 / length**2
    operator = shift * np.diag(mass) + stiffness
    precision = operator @ (operator / noise[:, None]) / (4 * np.pi * shift * sd**2)
    return precision, operator / (shift * mass[:, None])


def bym2(adjacency: np.ndarray, sd: float, mixing: float) -> np.ndarray:
    """That of `Areas`."""
    smooth, parts = np.eye(len(adjacency)), csgraph.connected_components(adjacency)[1]
    for part in np.flatnonzero(np.bincount(parts) > 1):
        block = np.ix_(parts == part, parts == part)
        inverse = np.linalg.pinv(csgraph.laplacian(adjacency[block].astype(float)), 1e-10)
        smooth[block] = inverse / np.exp(np.log(inverse.diagonal()).mean())
    return sd**2 * ((1 - mixing) * np.eye(len(adjacency)) + mixing * smooth)


def bends(x: np.ndarray, knots: np.ndarray, periodic: bool) -> np.ndarray:
    """That of a `Smooth` at the data, for an sd of 1 and without its straight part."""
    if periodic:
        count, period = knots.size - 1, knots[-1] - knots[0]
        splines = interpolate.CubicSpline(
            knots, np.eye(count)[np.arange(count + 1) % count], bc_type="periodic"
        )
        x = knots[0] + (x - knots[0]) % period
    else:
        splines = interpolate.BSpline(np.pad(knots, 3, "edge"), np.eye(knots.size + 2), 3)
    edges = np.linspace(knots[0], knots[-1], 20_001)
    second = splines((edges[1:] + edges[:-1]) / 2, 2)
    covariance = splines(x) @ np.linalg.pinv(second.T @ second, 1e-11) @ splines(x).T
    flat = linalg.orth(np.vander(x - x.mean(), 1 if periodic else 2))
    rest = np.eye(x.size) - flat @ flat.T
    covariance = rest @ covariance @ rest
    return covariance / covariance.diagonal().mean()


def transition(
    dynamics: str, covariance: np.ndarray, gap: float, rate: float = 0.0, operator: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """A and N, where the next slice is Ax + N(0, N). ``rate`` is ρ or the time scale."""
    identity = np.eye(len(covariance))
    if dynamics == "diffusion":
        kept = np.linalg.inv(identity + gap / rate * operator)
        return kept, covariance - kept @ covariance @ kept.T
    if dynamics == "ar1":
        return rate**gap * identity, (1 - abs(rate) ** (2 * gap)) * covariance
    return (identity, gap * covariance) if dynamics == "walk" else (0 * identity, covariance)


def over_time(dynamics: str, covariance: np.ndarray, times: Any, *rest: Any) -> np.ndarray:
    """The covariance of all slices, end to end. The times are in steps."""
    whole, width = covariance, len(covariance)
    for gap in np.diff(times).tolist():
        kept, noise = transition(dynamics, covariance, gap, *rest)
        across = kept @ whole[-width:]
        whole = np.block([[whole, across.T], [across, across[:, -width:] @ kept.T + noise]])
    return whole
