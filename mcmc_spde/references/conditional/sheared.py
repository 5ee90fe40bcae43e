"""A conditional Gaussian whose mean is corrected by a term that is linear in φ.

An expansion misjudges how the latent vector's mean follows the parameters where the likelihood is
skewed, and z then holds θ back. The shear z = w + B(φ − middle) keeps volume, so the law is the
same for any B. The best B makes the posterior's mean curvature between w and φ vanish.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

import numpy as np
import scipy

from ...inputs import Doubles
from ...native import (
    LANES,
    Counts,
    Entry,
    Pointer,
    Routine,
    at,
    buffer,
    call,
    copy,
    dot,
    either_precision,
    load,
    padded,
    present,
    room,
    store,
    total,
    unpack,
    zeros_for,
)
from ...operators import Basis
from ...targets import ThreadCache
from ..base import Transform
from ..descent import inner_product
from .base import Conditional, PotentialMaker, Spread

#: Curvatures are differences over this many sds.
_NUDGE = 0.05
#: An axis of t gets a shear if that may take this much from its curvature given z, which is over 1.
_WORTH_SHEARING = 0.3
#: The reference is close enough to the posterior for so few conjugate gradients.
_ITERATIONS = 3


class Sheared(Conditional):
    """It wraps another reference. Each of the ``rows`` is how z moves with one entry of φ."""

    def __init__(self, inner: Conditional, rows: Doubles) -> None:
        vars(self).update(vars(inner), _kept=ThreadCache())
        self._inner, self._rows = inner, rows
        self.name, self.anchors = inner.name, inner.anchors
        self.evaluation_work += 0.3 * rows.size + rows.shape[1]

    def over(self, spread: Spread) -> Self:
        return type(self)(self._inner.over(spread), self._rows)

    def tuned(self, variances: Doubles, root: Doubles) -> Self:
        return type(self)(self._inner.tuned(variances, root), self._rows)

    def for_the_run(self) -> Self:
        return type(self)(self._inner.for_the_run(), self._rows)

    def phi(self, parameters: Doubles) -> Doubles:
        return self._inner.phi(parameters)

    def least_informed(self) -> list[int]:
        return self._inner.least_informed()

    def fitted(self) -> dict[str, Doubles]:
        return self._inner.fitted() | {"shear": self._rows}

    def _rows_in_t(self) -> Doubles:
        return np.einsum("ij,in->jn", self.spread.root, self._rows)

    def routines(self, force: bool, probe: Doubles | None, potential: PotentialMaker) -> Transform:
        inner, size = self._inner.routines(force, probe, potential), self.z.stop
        context = _Shear(
            inner=inner.evaluate,
            size=size,
            span=self.span,
            stride=room(size),
            phi_size=self.t.size,
            moves_all=int(self.gaussian.size == self.span),
            places=self.t.astype(np.int64),
            rows=padded([*map(padded, self._rows_in_t())]),
            shift=buffer(size),
            u=buffer(self.span),
        )
        return inner._replace(evaluate=Routine(_evaluate, context))

    def coordinates(self, point: Doubles, basis: Basis | None = None) -> Doubles:
        return self.from_inner(self._inner.coordinates(point))

    def from_inner(self, u: Doubles) -> Doubles:
        """The coordinates of the point that has these in the wrapped reference."""
        u = u.copy()
        u[self.z] -= np.einsum("j,jn->n", u[self.t], self._kept("rows", self._rows_in_t))
        return u


def restored_shear(reference: Conditional, fitted: Mapping[str, Doubles]) -> Conditional:
    """The reference, sheared if it was when it gave these arrays."""
    return Sheared(reference, fitted["shear"]) if "shear" in fitted else reference


def sheared_if_freer(reference: Conditional, fields: list[Doubles]) -> Sheared | None:
    """The sheared reference, if that frees θ. The fields are draws of z near t = 0."""
    size, force = reference.z.stop, buffer(reference.span)

    def gradient(t: Doubles, shift: Doubles | float) -> Doubles:
        """The mean over the fields of the energy's gradient in z."""
        sums = np.zeros(size)
        for z in fields:
            finite = math.isfinite(reference.energy(t, z + shift, force))
            sums += z + shift - 2 * force[:size] if finite else math.nan
        return sums / len(fields)

    axes = np.eye(reference.t.size)
    here, rows = gradient(0 * axes[0], 0.0), np.zeros((len(axes), size))

    def bent(step: Doubles) -> Doubles:
        scale = _NUDGE / max(math.sqrt(np.sum(step**2)), 1e-12)
        return (gradient(0 * axes[0], scale * step) - here) / scale

    for row, axis in zip(rows, axes, strict=True):
        residual = (here - gradient(_NUDGE * axis, 0.0)) / _NUDGE
        if np.sum(residual**2) > _WORTH_SHEARING:
            row[:] = _solved(bent, residual)
    if not (rows.any() and np.isfinite(rows).all()):
        return None
    return Sheared(reference, np.einsum("ji,jn->in", scipy.linalg.inv(reference.spread.root), rows))


def _solved(product: Callable[[Doubles], Doubles], residual: Doubles) -> Doubles:
    """A few conjugate gradients. SciPy's would depend on the number of BLAS threads."""
    x, step = 0 * residual, residual
    for _ in range(_ITERATIONS):
        image, square = product(step), inner_product(residual, residual)
        if not (bend := inner_product(step, image)) > 0:
            break
        x, residual = x + square / bend * step, residual - square / bend * image
        step = residual + inner_product(residual, residual) / square * step
    return x


@either_precision
class _Shear(NamedTuple):
    inner: Routine
    size: int
    span: int
    stride: int
    phi_size: int
    #: Whether kernels move t too, and so want the force on it.
    moves_all: int
    #: Where t lies in u.
    places: Counts
    rows: Doubles
    shift: Doubles
    u: Doubles


@Entry
def _evaluate(context: int, w: Pointer, force: Pointer, point: Pointer, out: Pointer) -> float:
    c, change = unpack(context, _Shear), zeros_for(w)
    whole = c.size + -c.size % LANES
    for i in range(0, whole, LANES):
        shift, before = zeros_for(w), load(w, i)
        for j in range(c.phi_size):
            shift += w[c.places[j]] * load(c.rows, j * c.stride + i)
        store(c.shift, i, shift)
        store(c.u, i, before + shift)
        change += shift * (shift + 2.0 * before)
    copy(at(w, whole), at(c.u, whole), c.span - whole)
    value = call(c.inner, c.u, force, point, out)
    if present(force) and math.isfinite(value):
        for i in range(0, whole, LANES):
            on_w = load(force, i) - 0.5 * load(c.shift, i)
            store(force, i, on_w)
            store(c.shift, i, on_w - 0.5 * load(w, i))
        for j in range(c.phi_size * c.moves_all):
            force[c.places[j]] += dot(at(c.rows, j * c.stride), c.shift, c.size)
    return value + 0.25 * total(change)
