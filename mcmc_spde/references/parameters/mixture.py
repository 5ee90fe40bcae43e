"""A mixture of Student laws for φ, and its fit to weighted points."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ...inputs import Doubles, NumericalError
from ..tuning import TUNING
from .warp import unwarped, warp_for, warped


class Mixture(NamedTuple):
    """The law under which the warped parameters s follow a mixture of Student laws.

    Attributes
    ----------
    warp : ndarray, shape (3, size)
        It takes φ to s; see `warped`.
    weights, means, factors : ndarray
        For each component: its weight, its mean, and a factor of its scale matrix.
    axes : ndarray
        A factor of the whole mixture's scale matrix.
    couplings : ndarray
        For each column of ``axes``, the variance over z of the log density's slope along it. It is
        zero where the parameters are independent of z.
    """

    warp: Doubles
    weights: Doubles
    means: Doubles
    factors: Doubles
    axes: Doubles
    couplings: Doubles

    @classmethod
    def of(
        cls, weights: Doubles, means: Doubles, factors: Doubles, warp: Doubles | None = None
    ) -> "Mixture":
        """The mixture of some components. Without a warp, s is φ."""
        size, weights = means.shape[1], weights / weights.sum()
        warp = np.outer([0.0, 1.0, 0.0], np.ones(size)) if warp is None else warp
        offsets = np.sqrt(weights)[:, None] * (means - weights @ means)
        rows = np.vstack([offsets, *(np.sqrt(weights)[:, None, None] * factors).mT])
        return cls(warp, weights, means, factors, _factor_of(rows), np.zeros(size))

    @classmethod
    def around(cls, mean: Doubles, factor: Doubles) -> "Mixture":
        """The law with one component."""
        return cls.of(np.ones(1), mean[None], factor[None])._replace(axes=factor)

    @classmethod
    def restored(cls, arrays: Mapping[str, Doubles]) -> "Mixture":
        """The law that gave these `arrays`."""
        return cls._make(arrays[f"mixture_{name}"] for name in cls._fields)

    def arrays(self) -> dict[str, Doubles]:
        """All of it as arrays, which a stored run can keep."""
        return {f"mixture_{name}": array for name, array in self._asdict().items()}

    @property
    def size(self) -> int:
        """The number of parameters."""
        return int(self.means.shape[1])

    @property
    def mean(self) -> Doubles:
        """The mean of s."""
        return self.weights @ self.means

    @property
    def centre(self) -> Doubles:
        """A typical φ: the mean, unless that lies between modes, and then the heaviest one's."""
        places = unwarped(self.warp, np.vstack([self.mean, self.means[self.weights.argmax()]]))
        of_mean, of_heaviest = self.log_density(places)
        return np.asarray(places[int(of_mean < of_heaviest - 2)])

    def at(self, t: Doubles | float) -> Doubles:
        """The φ that lies t from the mean, in units of the axes. It may have rows."""
        return unwarped(self.warp, self.mean + (t + 0 * self.mean) @ self.axes.T)

    def standardised(self, phi: Doubles) -> Doubles:
        """The inverse of `at`."""
        return np.asarray(np.linalg.solve(self.axes, (warped(self.warp, phi)[0] - self.mean).T)).T

    def with_components(self, share: float, means: Doubles, factors: Doubles) -> "Mixture":
        """The same, with a share of its mass spread evenly over some more components."""
        return self._replace(
            weights=np.append((1 - share) * self.weights, np.full(len(means), share / len(means))),
            means=np.vstack([self.means, means]),
            factors=np.concatenate([self.factors, factors]),
        )

    def defended(self, share: float) -> "Mixture":
        """The same with wide components, which bound the weights (Hesterberg, 1995).

        Tails mostly run along one parameter, with the others following it. So each parameter has a
        component that is wide along its own axis, which is far denser there than one wide in all.
        """
        along = self.axes / np.linalg.norm(self.axes, axis=1)[:, None]
        across, width = TUNING.defensive_widths
        stretches = (
            across * np.eye(self.size) + (width - across) * along[:, None] * along[..., None]
        )
        return self.with_components(
            share, np.tile(self.mean, (self.size, 1)), self.axes @ stretches
        )

    def draws(self, rng: np.random.Generator, count: int) -> Doubles:
        """Independent rows of φ."""
        chosen, freedom = rng.choice(self.weights.size, count, p=self.weights), TUNING.freedom
        noise = rng.standard_normal((count, self.size))
        noise *= np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))
        s = self.means[chosen] + np.einsum("nij,nj->ni", self.factors[chosen], noise)
        return unwarped(self.warp, s)

    def log_density(self, phi: Doubles) -> Doubles:
        """That of rows of φ, up to a constant that all mixtures of one size share."""
        s, log_slopes = warped(self.warp, phi)
        logs = _log_densities(s, self.weights, self.means, self.factors)[0]
        return np.asarray(np.logaddexp.reduce(logs, axis=0) + log_slopes.sum(axis=1))

    def sigma_points(self) -> "Weighted":
        """A few points with the moments of each component, which stand for this law in a fit."""
        columns = np.sqrt(self.size) * self.factors.mT
        s = self.means[:, None] + np.concatenate([columns, -columns], axis=1)
        weights = np.repeat(self.weights, 2 * self.size) / (2 * self.size)
        return Weighted(unwarped(self.warp, np.concatenate(s)), weights * (2 * self.size + 2))


class Weighted(NamedTuple):
    """Rows of φ, whose weights add up to the number of independent draws that they are worth."""

    phi: Doubles
    weights: Doubles

    @classmethod
    def evenly(cls, phi: Doubles, worth: float) -> "Weighted":
        """Draws of a chain, which together are worth so many independent ones."""
        return cls(phi, np.full(len(phi), worth / len(phi)))

    def gaussian(self, width: float = 1.0) -> Mixture:
        """The law with one component, their mean, and a multiple of their sds."""
        shares = self.weights / self.weights.sum()
        offsets = np.sqrt(shares)[:, None] * (self.phi - shares @ self.phi)
        return Mixture.around(shares @ self.phi, width * _factor_of(offsets))


def fitted_mixture(
    samples: Sequence[Weighted], modes: Doubles, rng: np.random.Generator, is_gaussian: bool = False
) -> Mixture:
    """Fit a warp, and then a mixture by expectation and maximisation (Cappé and others, 2008).

    A component starts at each row of ``modes``, and there are more if the points suffice for them.
    """
    phi, weights = map(np.concatenate, zip(*samples, strict=True))
    size, worth = phi.shape[1], weights.sum()
    if is_gaussian:
        return Weighted(phi, weights).gaussian()
    warp = warp_for(phi, weights)
    s = warped(warp, phi)[0]
    if not np.isfinite(weights @ s**2).all():
        raise NumericalError("the fitted law of the unknowns spreads without bound")
    count = worth / (TUNING.draws_a_coefficient * (size + 1) * (size + 2) / 2)
    shares = _clusters(s, weights, warped(warp, modes)[0], min(count, TUNING.most_components), rng)
    scaled = shares
    for _ in range(TUNING.mixture_iterations if len(shares) > 1 else 2):
        masses = shares.sum(axis=1)
        means = scaled @ s / scaled.sum(axis=1)[:, None]
        offsets = s - means[:, None]
        sums = (scaled[:, None] * offsets.mT) @ offsets
        # A light component leans on the covariance that all share, as if by `size` draws.
        shared = size * sums.sum(axis=0) / worth
        factors = np.linalg.cholesky((sums + shared) / (masses + size)[:, None, None])
        logs, squares = _log_densities(s, masses, means, factors)
        shares = scipy.special.softmax(logs, axis=0) * weights + 1e-12
        scaled = shares * (TUNING.freedom + size) / (TUNING.freedom + squares)
    # Chains stick where a proposal is too light, so light components get more than their share.
    return Mixture.of(np.maximum(masses / worth, TUNING.least_weight), means, factors, warp)


def _factor_of(rows: Doubles) -> Doubles:
    """One of rowsᵀ·rows. It is found by QR, since that product squares the condition number."""
    return np.asarray(np.linalg.qr(rows, "r")).T


def _clusters(
    s: Doubles, weights: Doubles, centres: Doubles, count: float, rng: np.random.Generator
) -> Doubles:
    """The points' weights by nearest centre, with more centres drawn as in k-means++."""
    squares = list(np.sum((s - centres[:, None]) ** 2, axis=2))
    while len(squares) < count:
        chances = weights * np.min(squares, axis=0)
        centre = rng.choice(s, p=chances / chances.sum())
        squares.append(np.sum((s - centre) ** 2, axis=1))
    return np.asarray((squares == np.min(squares, axis=0)) * weights + 1e-12)


def _log_densities(
    s: Doubles, weights: Doubles, means: Doubles, factors: Doubles
) -> tuple[Doubles, Doubles]:
    """Those of weighted Student laws as (component, point), and the squared distances."""
    squares = np.sum((np.linalg.inv(factors) @ (s - means[:, None]).mT) ** 2, axis=1)
    peaks = np.log(weights) - np.linalg.slogdet(factors)[1]
    falls = (TUNING.freedom + s.shape[1]) / 2 * np.log(TUNING.freedom + squares)
    return peaks[:, None] - falls, squares
