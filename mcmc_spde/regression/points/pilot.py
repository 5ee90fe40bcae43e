"""A quick fit with no field, which shows what an error of the quadrature would do to the answer."""

import numpy as np

from ...inputs import Doubles

#: The sd of the prior of each orthonormal combination of the features. It only keeps them finite.
_PRIOR_SD = 10.0
#: A direction of the features is rounding if it has less than this share of the largest's variance.
_ROUNDING = 1e-13
_MOST_STEPS = 100
#: If the log intensity at a point is so far above that at every node, they have missed a peak.
_UNSEEN = 3.0


class Pilot:
    """The mode of a Poisson process whose log intensity is linear in some features.

    Parameters
    ----------
    at_points, at_nodes : ndarray, shapes (point, feature) and (node, feature)
    weights : ndarray
        The nodes' areas.

    Attributes
    ----------
    unseen : ndarray of bool
        For each point, whether its features give an intensity far above that at any node.
    """

    def __init__(self, at_points: Doubles, at_nodes: Doubles, weights: Doubles) -> None:
        both = np.vstack([at_points, at_nodes])
        self._centre = both.mean(axis=0)
        both -= self._centre
        sizes = np.abs(both).max(axis=0)
        sizes[sizes <= 1e-12 * np.abs(self._centre)] = np.inf
        both /= sizes
        variances, directions = np.linalg.eigh(both.T @ both / len(both))
        kept = variances > _ROUNDING * variances.max()
        self._turn = directions[:, kept] / np.sqrt(variances[kept]) / sizes[:, None]
        points, nodes = self._standard(at_points), self._standard(at_nodes)
        self._rate = len(points) / weights.sum()
        self._beta, hessian = _mode(points.sum(axis=0), nodes, self._rate * weights)
        self._whitening = np.linalg.inv(np.linalg.cholesky(hessian)).T
        self.unseen = points @ self._beta > (nodes @ self._beta).max() + _UNSEEN

    def _standard(self, features: Doubles) -> Doubles:
        return np.column_stack([np.ones(len(features)), (features - self._centre) @ self._turn])

    def pulls(self, features: Doubles, weights: Doubles) -> Doubles:
        """Each node's share of the integral's gradient, as (node, direction), in posterior sds.

        So the norm of the difference of two quadratures' sums is how far apart their modes lie.
        """
        standard = self._standard(features)
        means = self._rate * weights * np.exp((standard @ self._beta).clip(max=50))
        return np.asarray(means[:, None] * (standard @ self._whitening))


def _mode(sums: Doubles, nodes: Doubles, exposures: Doubles) -> tuple[Doubles, Doubles]:
    """The coefficients by Newton's method with halved steps, and the Hessian."""

    def loss(beta: Doubles) -> float:
        with np.errstate(over="ignore"):
            integral = exposures @ np.exp(nodes @ beta)
        return float(integral - sums @ beta + beta @ beta / (2 * _PRIOR_SD**2))

    beta = np.zeros(sums.size)
    for _ in range(_MOST_STEPS):
        means = exposures * np.exp(nodes @ beta)
        hessian = (nodes.T * means) @ nodes + np.eye(beta.size) / _PRIOR_SD**2
        descent = sums - means @ nodes - beta / _PRIOR_SD**2
        step, before = np.linalg.solve(hessian, descent), loss(beta)
        if step @ descent < 1e-3:
            break
        while loss(beta + step) > before:
            step /= 2
        beta = beta + step
    return beta, hessian
