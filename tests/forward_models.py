"""A linear model that records its calls, with its posterior in closed form."""

import collections

import numpy as np

import mcmc_spde as ms
from tests.errors import gaussian_law_score

NODES, SD, MEAN = 12, 0.1, 0.5
PRIOR = ms.Matern(ms.Grid(NODES, boundary="neumann"), 0.3, 1.0)
COVARIANCE = np.linalg.inv(2 * PRIOR.stiffness.toarray())


class Linear:
    """It fails if a derivative is asked for anywhere but at the last solve."""

    def __init__(self, rows=5):
        rng = np.random.default_rng(0)
        self.matrix = rng.standard_normal((rows, NODES)) / 3
        self.observed = self.matrix @ np.sin(np.arange(NODES) / 2) + SD * rng.standard_normal(rows)
        self.calls, self.points = collections.Counter(), []

    def function(self, x):
        self.calls["function"] += 1
        self.points.append(x.tobytes())
        return self.matrix @ x

    def _at(self, name, x):
        self.calls[name] += 1
        assert x.tobytes() == self.points[-1]
        return self.matrix

    def vjp(self, x, w):
        return w @ self._at("vjp", x)

    def jvp(self, x, v):
        return self._at("jvp", x) @ v

    def jacobian(self, x):
        return self._at("jacobian", x)

    def coarse(self, x):
        self.calls["coarse"] += 1
        return 0.98 * self.matrix @ x + 0.05 + 0.02 * np.sin(6 * np.resize(x, len(self.matrix)))

    def forward(self, *names, **others):
        return ms.Forward(**{name: getattr(self, name) for name in ("function", *names)} | others)

    def target(self, *names, **others):
        data = ms.GaussianData(self.observed, SD, self.forward(*names, **others))
        return ms.Gibbs(PRIOR, data, mean=MEAN)

    def score(self, run):
        """The distance of a run from the closed form, along the posterior's own axes."""
        gain = np.linalg.solve(
            self.matrix @ COVARIANCE @ self.matrix.T + SD**2 * np.eye(len(self.matrix)),
            self.matrix @ COVARIANCE,
        ).T
        mean = MEAN + gain @ (self.observed - MEAN * self.matrix.sum(axis=1))
        variances, axes = np.linalg.eigh(COVARIANCE - gain @ self.matrix @ COVARIANCE)
        z = (np.asarray(run.fields) - mean) @ axes / np.sqrt(variances)
        return gaussian_law_score(z, 0.0, 1.0, batches=10)
