"""Answers obtained without the package: dense matrices and a transfer operator."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg


def second_difference(n, boundary, length=1.0, a=lambda s: 1 + 0 * s):
    """The dense −∂a∂ on (0, length), and h."""
    h = length / (n + 1 if boundary == "dirichlet" else n)
    first = {"dirichlet": h, "neumann": h / 2, "periodic": 0.0}[boundary]
    matrix = np.zeros((n, n))
    for left in range(-1 if boundary == "dirichlet" else 0, n - (boundary == "neumann")):
        edge = np.zeros(n)
        if left >= 0:
            edge[left] -= 1
        if left + 1 < n or boundary == "periodic":
            edge[(left + 1) % n] += 1
        matrix += a(first + (left + 0.5) * h) * np.outer(edge, edge) / h**2
    return matrix, h


def laplacian(shape, boundary, lengths):
    """The dense −Δ, and a cell's volume."""
    total, cell = 0.0, 1.0
    for axis, (n, length) in enumerate(zip(shape, lengths, strict=True)):
        factors = [np.eye(side) for side in shape]
        factors[axis], h = second_difference(n, boundary, length)
        total, cell = total + functools.reduce(np.kron, factors), cell * h
    return total, cell


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def modes(operator):
    """Λ's eigenvalues, and the matrix that takes flat fields (rows) to their coefficients."""
    mass = dense(operator.mass)
    rates, vectors = scipy.linalg.eigh(dense(operator.stiffness), mass)
    return rates, mass @ vectors


def dirichlet_rates(n):
    """The eigenvalues of the second difference on (0, 1)."""
    return (2 * (n + 1) * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2))) ** 2


def gaussian_posterior(operator, mean, design, observed, sd):
    """The mean, covariance and log evidence for observed = design·x + N(0, sd²)."""
    prior, design = np.linalg.inv(2 * dense(operator.stiffness)), dense(design)
    marginal = design @ prior @ design.T + sd**2 * np.eye(len(design))
    gain, residual = np.linalg.solve(marginal, design @ prior).T, observed - design @ mean
    log_z = -0.5 * (
        residual @ np.linalg.solve(marginal, residual) + np.linalg.slogdet(2 * np.pi * marginal)[1]
    )
    return mean + gain @ residual, prior - gain @ design @ prior, log_z


class Moments(NamedTuple):
    mid: float
    mid_square: float
    norm_square: float
    potential: float
    log_z: float
    #: A level near the middle node's 90 % quantile, and the chance that it lies above.
    high: float
    tail: float


def transfer(density, a, n, low=-2.6, high=2.6):
    """Moments of the discrete measure for Λ = −∂a∂ with a Dirichlet boundary, by quadrature."""
    h = 1 / (n + 1)
    points = int((high - low) / (0.25 * np.sqrt(h)))
    width = (high - low) / points
    u = low + width * (np.arange(points) + 0.5)
    stiffness = a(h * (np.arange(n + 1) + 0.5)) / h
    link = functools.lru_cache(1)(lambda k: np.exp(-k * (u[:, None] - u) ** 2))
    site = width * np.exp(-2 * h * density(u))

    def sweep(edges):
        messages, log_scale = [np.exp(-edges[0] * u**2)], 0.0
        for k in edges[1:-1]:
            message = link(k) @ (messages[-1] * site)
            messages.append(message / message.sum())
            log_scale += np.log(message.sum())
        return np.array(messages), log_scale

    (left, log_scale), (right, _) = sweep(stiffness), sweep(stiffness[::-1])
    laws = left * site * right[::-1]
    log_det = np.log(stiffness).sum() + np.log(np.sum(1 / stiffness))
    log_z = log_scale + np.log(laws[-1].sum()) - n / 2 * np.log(np.pi) + log_det / 2
    laws /= laws.sum(axis=1, keepdims=True)
    totals = h * laws.sum(axis=0)
    mid = laws[n // 2]
    cell = int(np.searchsorted(np.cumsum(mid), 0.9))
    # The sum over cells, with the midpoint rule's correction at the edge where it starts.
    tail = mid[cell + 1 :].sum() - (mid[cell + 1] - mid[cell]) / 24
    moments = mid @ u, mid @ u**2, totals @ u**2, totals @ density(u)
    return Moments(*moments, log_z, u[cell] + width / 2, tail)
