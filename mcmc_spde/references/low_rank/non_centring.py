"""The non-centring transform v = T(θ) w, under which the prior of w is standard normal."""

import functools

import numpy as np
import scipy

from ...inputs import Doubles
from ...native import Routine, buffer, padded, python_routine
from ...targets import Model, ThreadCache
from ..cholesky.reference import Cholesky
from ..conditional.base import Conditional, Spread
from ..expansion import Expansion
from ..spectral.reference import Spectral


class NonCentring:
    """It is a conditional reference with no expansion, by transforms where it can be."""

    def __init__(self, model: Model) -> None:
        self._model, self._kept = model, ThreadCache()
        point = model.points.joined(model.mean, model.parameters.first_values)
        kind = functools.partial(Spectral, parameters_move=False)
        self._prior = (kind if Spectral.applies(model) else Cholesky)(
            model, Expansion.zero(model, point)
        )
        self._plain = self.over(Spread.around(np.zeros(model.parameters.size)))
        self.size = model.points.latent_size

    def over(self, spread: Spread) -> Conditional:
        """That reference, with a Gaussian for the parameters. Its u holds w, and then their t."""
        rest = self._prior.t.size - spread.middle.size
        root = scipy.linalg.block_diag(spread.root, np.eye(rest))
        return self._prior.over(Spread.around(np.append(spread.middle, np.zeros(rest)), root))

    def whitened(self, point: Doubles) -> Doubles:
        """The vector w of a point."""
        return self._plain.coordinates(point)[: self.size]

    def point(self, values: Doubles, w: Doubles) -> Doubles:
        """The point of w, at some values of the parameters."""
        return self._evaluated(self._model.parameters.free(values), w, 0.0)[0]

    def pulled(self, values: Doubles, rows: Doubles) -> Doubles:
        """For rows that are gradients in y, the gradients in w."""
        phi = self._model.parameters.free(values)
        pulled = [self._evaluated(phi, 0.0, row)[1] for row in rows]
        return np.reshape(pulled, (len(rows), self.size))

    def _evaluated(
        self, phi: Doubles, w: Doubles | float, force: Doubles | float
    ) -> tuple[Doubles, Doubles]:
        """The point, and the force on w, under a potential that has a given force on y."""
        evaluate, given = self._kept("linear", self._with_linear_potential)
        size, u = self._model.points.size, buffer(self._plain.span)
        given[:], u[: self.size], u[self._plain.span - phi.size : self._plain.span] = force, w, phi
        point, pulled = padded(np.full(size, np.nan)), padded(np.full(self._plain.span, np.nan))
        evaluate(u, pulled, point, buffer(2))
        return point[:size], pulled[: self.size]

    def _with_linear_potential(self) -> tuple[Routine, Doubles]:
        given = np.zeros(self._model.points.read_size)
        linear = python_routine(lambda y, force: np.copyto(force, given), 0, given.size)
        return self._plain.routines(True, None, lambda *_: linear).evaluate, given
