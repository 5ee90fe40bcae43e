"""An affine map that narrows the directions in which tempering has made the density steep.

They are found from the particles' gradients. The mean of ggᵀ is the mean Hessian, so it gives the
curvature within modes, where the particles' own covariance would give the distance between them.
"""

from typing import NamedTuple

import numpy as np

from ...inputs import Doubles
from ...native import Pointer, add_scaled, at, dot, inlined

#: The gradients that the directions are sought in, the most directions, and the most numbers in
#: them all. Set by hand: beyond these, the map costs more than the steps that it saves.
_ROWS, _MOST_DIRECTIONS, _MOST_NUMBERS = 256, 96, 2**18
#: Less curvature than this is left alone, since that of 1 is seen with about such an error.
_LEAST_CURVATURE = 1.6
#: Gradients beyond this quantile of their lengths are shortened, lest a funnel's neck decide.
_TYPICAL = 0.9


class Preconditioner(NamedTuple):
    """u = centre + scales·Sw, where S multiplies each of some orthonormal rows by its gain."""

    centre: Doubles
    scales: Doubles
    directions: Doubles
    gains: Doubles

    @classmethod
    def identity(cls, size: int) -> "Preconditioner":
        """The one that changes nothing."""
        return cls(np.zeros(size), np.ones(size), np.zeros((0, size)), np.zeros(0))

    @classmethod
    def fitted(cls, us: Doubles, gradients: Doubles | None, scaled: slice) -> "Preconditioner":
        """For rows of u and of the energy's gradient. The ``scaled`` entries have any scale."""
        plain = cls.identity(us.shape[1])
        sds = us[:, scaled].std(axis=0)
        plain.centre[scaled], plain.scales[scaled] = us[:, scaled].mean(axis=0), sds + (sds == 0)
        if gradients is None:
            return plain
        ys, slopes = (us - plain.centre) / plain.scales, gradients * plain.scales
        lengths = np.linalg.norm(slopes - ys, axis=1)
        usable = np.isfinite(lengths) & (lengths > 0)
        most = min(_MOST_DIRECTIONS, _MOST_NUMBERS // us.shape[1], int(usable.sum()) // 4)
        if not most:
            return plain
        ys, slopes, lengths = ys[usable], slopes[usable], lengths[usable, None]
        excess = (slopes - ys) * np.minimum(np.quantile(lengths, _TYPICAL) / lengths, 1.0)
        some = excess[:: -(-len(excess) // _ROWS)]
        squares, mixes = np.linalg.eigh(some @ some.T)
        is_steep = squares > max(len(some) / 4, 1e-13 * squares[-1])
        basis = np.linalg.qr(some.T @ mixes[:, is_steep][:, ::-1][:, :most])[0]
        along = (ys + excess) @ basis
        curvatures, turns = np.linalg.eigh(along.T @ along / len(along))
        kept = curvatures > _LEAST_CURVATURE
        directions = (basis @ turns[:, kept]).T
        centre = plain.centre + plain.scales * (directions @ ys.mean(axis=0) @ directions)
        return cls(centre, plain.scales, directions, curvatures[kept] ** -0.5)

    def _stretched(self, rows: Doubles, power: float) -> Doubles:
        return rows + (rows @ self.directions.T * (self.gains**power - 1)) @ self.directions

    def forward(self, ws: Doubles) -> Doubles:
        """The rows of u."""
        return self.centre + self.scales * self._stretched(ws, 1)

    def inverse(self, us: Doubles) -> Doubles:
        """The rows of w."""
        return self._stretched((us - self.centre) / self.scales, -1)

    def gradients(self, in_w: Doubles) -> Doubles:
        """Rows of gradients in u, from those in w."""
        return self._stretched(in_w, -1) / self.scales


@inlined
def stretch(
    directions: Pointer, stride: int, count: int, gains: Pointer, v: Pointer, size: int
) -> None:
    """Multiply v by S, in place."""
    for k in range(count):
        row = at(directions, k * stride)
        add_scaled(v, (gains[k] - 1.0) * dot(row, v, size), row, size)
