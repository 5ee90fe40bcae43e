"""The reference of a stage of tempering.

Another reference has the coordinates u = (z, t), where t gives φ. Its *start* is the law under
which z is standard normal and φ has a known density g. With exp(−2U) the ratio of the model's joint
density to that, a stage has the start's density times exp(−2βU). So the mean of exp(−2U) under the
start is the marginal likelihood. Over a non-centred prior, with g the prior of φ, U is V itself.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
import scipy

from ...inputs import Doubles
from ...native import (
    Entry,
    Pointer,
    Routine,
    at,
    buffer,
    call,
    dot,
    inlined,
    padded,
    present,
    room,
    roomy,
    unpack,
)
from ...operators import CoordinateBasis
from ..base import Reference, StepWork, Transform
from ..parameters.jumps import affine, density_routine, jump_routine
from ..parameters.mixture import Mixture
from ..tuning import TUNING
from .preconditioner import Preconditioner, stretch

#: The slope of log g is a difference over this step in t. Only the force has it.
_STEP = 1e-5


class Tempered(Reference):
    """Its coordinates w are those of ``inner`` through a preconditioner. It reports U, and not V.

    Parameters
    ----------
    inner : Reference
        One whose Gaussian is standard normal, and whose last coordinates are t.
    first_law : Mixture or None
        g, or None for the prior.
    excess : float
        By how much twice the inner remainder exceeds that of the model's normalised density. It is
        NaN if that is not known.
    frame : (ndarray, ndarray), optional
        The centre and the axes for which φ = centre + axes·t. By default t is φ.

    Attributes
    ----------
    t : slice
        Where t lies in u.
    is_fitted : bool
        Whether all of its start is an approximation of the posterior.
    """

    is_fitted = False

    def __init__(
        self,
        inner: Reference,
        first_law: Mixture | None,
        excess: float,
        frame: tuple[Doubles, Doubles] | None = None,
    ) -> None:
        super().__init__(inner.model, inner.gaussian, inner.span)
        count = inner.model.parameters.size
        self.inner, self.first_law, self.excess = inner, first_law, excess
        self.name, self.may_blow_up = inner.name, inner.may_blow_up
        self.t = slice(inner.span - count, inner.span)
        self._centre, self._axes = frame or (np.zeros(count), np.eye(count))
        self._normals = min(self.t.start, self.gaussian.size)
        self.preconditioner, self.law = Preconditioner.identity(self.gaussian.size), first_law

    def adapted(self, preconditioner: Preconditioner, law: Mixture | None) -> "Tempered":
        """A copy with this preconditioner, whose jumps propose t from this law."""
        other = copy.copy(self)
        other.preconditioner, other.law, other.jumps = preconditioner, law, int(law is not None)
        return other

    def draws(self, rng: np.random.Generator, count: int) -> Doubles:
        """Independent rows of u from the start."""
        us, parameters = np.zeros((count, self.span)), self.model.parameters
        us[:, : self._normals] = rng.standard_normal((count, self._normals))
        if parameters.size:
            if self.first_law is None:
                phi = parameters.quantiles(rng.random((parameters.size, count))).T
            else:
                phi = self.first_law.defended(TUNING.defensive_share).draws(rng, count)
            us[:, self.t] = np.linalg.solve(self._axes, (phi - self._centre).T).T
        return us

    def _log_start(self) -> tuple[Routine, float]:
        """The routine ``(φ, scratch)`` for log g, and the constant that it leaves out."""
        if (law := self.first_law) is None:
            return self.model.parameters.routine(), 0.0
        routine, freedom, size = density_routine(law), TUNING.freedom, law.size
        gammas = scipy.special.gammaln([(freedom + size) / 2, freedom / 2])
        whole = law.defended(TUNING.defensive_share).log_density(law.centre[None])[0]
        whole += gammas[0] - gammas[1] + math.log(freedom**freedom / math.pi**size) / 2
        return routine, float(whole - routine(padded(law.centre)))

    def transform(
        self,
        force: bool,
        probe: Doubles | None,
        basis: CoordinateBasis | None = None,
        beta: float = 1.0,
    ) -> Transform:
        own, size, (centre, scales, directions, gains) = (
            self.inner.transform(force, probe),
            self.gaussian.size,
            self.preconditioner,
        )
        (log_start, constant), scale, count = self._log_start(), np.ones(1), self._centre.size
        law = self.law if self.jumps else None
        context = _Stage(
            inner=own.evaluate,
            log_start=log_start,
            jump=law and jump_routine(law, self.t.start, scale, own.retain, None),
            beta=beta,
            constant=constant - float(np.nan_to_num(self.excess)),
            span=self.span,
            moved=size,
            normals=self._normals,
            unknowns=count,
            phi_centre=roomy(self._centre),
            axes=roomy(self._axes),
            centre=padded(centre),
            scales=padded(scales),
            directions=roomy(np.pad(directions, [(0, 0), (0, room(size) - size)])),
            stride=room(size),
            rank=gains.size,
            gains=roomy(gains),
            losses=roomy(1 / gains),
            u=buffer(self.span + room(1)),  # a step of a path may read past its noise
            other=buffer(self.span),
            force=buffer(self.span),
            phi=buffer(count + 1),
            values=buffer(count + 1),
        )
        jumps = [Routine(_jump, context)] if law else []
        return Transform(Routine(_evaluate, context), None, jumps, scale if jumps else None)

    def inner_coordinates(self, ws: Doubles) -> Doubles:
        """The rows of u, from those of w."""
        size = self.gaussian.size
        return np.hstack([self.preconditioner.forward(ws[:, :size]), ws[:, size:]])

    def own_coordinates(self, us: Doubles) -> Doubles:
        """The rows of w, from those of u."""
        size = self.gaussian.size
        return np.hstack([self.preconditioner.inverse(us[:, :size]), us[:, size:]])

    def coordinates(self, point: Doubles, basis: CoordinateBasis | None = None) -> Doubles:
        return self.own_coordinates(self.inner.coordinates(point)[None])[0]  # type: ignore[no-any-return]

    def remainder(self, point: Doubles, coordinates: Doubles) -> float:
        evaluate = self.transform(False, None).evaluate
        return evaluate(padded(coordinates), None, buffer(self.model.points.size), buffer(2))

    def start(self, stream: Doubles, index: int) -> Doubles:
        return self.inner.start(stream, index)

    def step_work(self, transition: Routine, force: bool, probe: Doubles | None) -> StepWork:
        return self.inner.step_work(transition, force, probe)


class _Stage(NamedTuple):
    inner: Routine
    log_start: Routine
    jump: Routine | None
    beta: float
    #: What twice U has beside the inner remainder and the routine of log g.
    constant: float
    #: How many coordinates there are, how many kernels move, and how many are z and t.
    span: int
    moved: int
    normals: int
    unknowns: int
    phi_centre: Doubles
    axes: Doubles
    #: The preconditioner, with the inverses of its gains.
    centre: Doubles
    scales: Doubles
    directions: Doubles
    stride: int
    rank: int
    gains: Doubles
    losses: Doubles
    u: Doubles
    other: Doubles
    force: Doubles
    phi: Doubles
    values: Doubles


@inlined
def _place(c: _Stage, w: Pointer) -> None:
    for i in range(c.span):
        c.u[i] = w[i]
    stretch(c.directions, c.stride, c.rank, c.gains, c.u, c.moved)
    for i in range(c.moved):
        c.u[i] = c.centre[i] + c.scales[i] * c.u[i]


@inlined
def _log_start(c: _Stage) -> float:
    affine(c.phi_centre, c.axes, at(c.u, c.span - c.unknowns), c.unknowns, c.phi)
    return call(c.log_start, c.phi, c.values)


@Entry
def _evaluate(context: int, w: Pointer, force: Pointer, point: Pointer, out: Pointer) -> float:
    c = unpack(context, _Stage)
    _place(c, w)
    remainder: float = call(c.inner, c.u, c.force if present(force) else force, point, out)
    if not math.isfinite(remainder):
        return remainder
    log_start, squares = _log_start(c), 0.0
    for i in range(c.normals, c.moved):  # the inner remainder leaves out a Gaussian in t
        squares += c.u[i] * c.u[i]
    out[0] = remainder + 0.5 * (0.5 * squares + log_start + c.constant)
    if present(force):
        for i in range(c.normals):
            force[i] = (c.beta * c.force[i] - 0.5 * c.u[i]) * c.scales[i]
        for i in range(c.normals, c.moved):
            held = c.u[i]
            c.u[i] = held + _STEP
            slope, c.u[i] = (_log_start(c) - log_start) / _STEP, held
            slope = slope if math.isfinite(slope) else 0.0
            own = c.beta * (c.force[i] - 0.5 * held) + 0.5 * (1.0 - c.beta) * slope
            force[i] = own * c.scales[i]
        stretch(c.directions, c.stride, c.rank, c.gains, force, c.moved)
        for i in range(c.moved):
            force[i] += 0.5 * w[i]
    of_start = 0.25 * (dot(c.u, c.u, c.normals) - dot(w, w, c.moved)) - 0.5 * log_start
    return c.beta * out[0] + of_start  # type: ignore[no-any-return]


@Entry
def _jump(context: int, w: Pointer, force: Pointer, out: Pointer, stream: Pointer) -> float:
    """A jump of t at a fixed z."""
    c = unpack(context, _Stage)
    _place(c, w)
    correction = call(c.jump, c.u, None, c.other, stream)
    for i in range(c.moved):
        out[i] = (c.other[i] - c.centre[i]) / c.scales[i]
    for i in range(c.moved, c.span):
        out[i] = c.other[i]
    stretch(c.directions, c.stride, c.rank, c.losses, out, c.moved)
    return correction + 0.5 * (dot(w, w, c.moved) - dot(out, out, c.moved))
