"""Independent observations of η = offset + design·x, as a term V = −ℓ/2."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy

from ..inputs import Doubles
from ..native import (
    Entry,
    Routine,
    buffer,
    padded,
    room,
)
from .families.censoring import censored, recording_limits
from .families.entries import FamilyContext, inflated
from .families.weighting import weighted
from .predictor import Blocks, through_predictor
from .term import BoundTerm

_LARGE_SUM = 1e9
#: Covariates that are this full are all taken as dense, so that a grid's design stays the identity.
_DENSE_COVARIATES = 0.05
#: P(Y ≤ y) and P(Y > y). Each is computed by itself, so that a small one keeps its digits.
Tails: TypeAlias = tuple[Doubles, Doubles]


class Likelihood(NamedTuple):
    """A family.

    Attributes
    ----------
    entry : Entry
        Its code; see `FamilyContext`.
    draw : callable
        Takes a `DataTerm`, rows of η and a generator, and gives observations in that shape.
    convex : bool
        If not, a positive number stands in for −ℓ″.
    gaussian : bool
        Whether ℓ is −½·weights·(observed − η)² and a constant.
    mean : callable
        Takes a `DataTerm` and rows of η, and gives the observations' means.
    per_unit : callable
        Gives a term again with an exposure of 1, or one trial, for each observation.
    series : callable or None
        For a part of the constants that depends on several parameters at once. Given a
        `FamilyContext`, it makes the routine ``(out)`` that sums that part, and writes it if asked.
    tails : callable
        Takes a `DataTerm`, η and any numbers y, in the family's range or not, and gives `Tails`.
    log_tails : Entry or None
        Its code for censored observations, if it takes those; see `TailContext`.
    """

    entry: Entry
    draw: Callable[["DataTerm", Doubles, np.random.Generator], Doubles]
    mean: Callable[["DataTerm", Doubles], Doubles]
    convex: bool = True
    gaussian: bool = False
    per_unit: Callable[["DataTerm"], "DataTerm"] = copy.copy
    series: Callable[[FamilyContext], Routine] | None = None
    tails: Callable[["DataTerm", Doubles, Doubles], Tails] | None = None
    log_tails: Entry | None = None


@dataclasses.dataclass(eq=False)
class DataTerm(BoundTerm):
    """Observations of one family. Each array has an entry for each, missing or not.

    Attributes
    ----------
    likelihood : Likelihood
    seen : ndarray of bool
    weights, shapes : ndarray
        The family's parameters, in the form that its code reads. It may have no shapes.
    constants : ndarray
        The part of each ℓ that does not depend on η.
    design : sparse matrix or None
        On latent vectors, it has the covariates as further columns.
    offset : ndarray or None
    blocks : Blocks or None
        The design again, in a form that is quicker to multiply by.
    labels : dict or None
        Those of the observations, from `Frame.stored`; None if the observations are the nodes.
    gaps : ndarray of bool, shape (observations, 2), or None
        The missing observations that lack a part of their covariates, and of their design's row.
    zero_chances : ndarray or None
        For zero-inflated counts, the probability that each is a zero whatever η is.
    multiplicities : ndarray or None
        The positive numbers that multiply each ℓ, which a regression calls its weights.
    sides : ndarray or None
        −1 where an observation is only known to lie below ``observed``, 1 where above, and else 0.
    """

    name: str
    likelihood: Likelihood
    seen: Any
    observed: Doubles
    weights: Doubles
    constants: Doubles
    design: Any = None
    shapes: Doubles | None = None
    offset: Doubles | None = None
    blocks: Blocks | None = None
    labels: dict[str, Any] | None = None
    gaps: Any = None
    zero_chances: Doubles | None = None
    multiplicities: Doubles | None = None
    sides: Doubles | None = None

    def __post_init__(self) -> None:
        self.convex = self.likelihood.convex and self.zero_chances is None

    @property
    def gaussian(self) -> bool:
        """Whether V is quadratic, with ``weights`` times multiplicities as precisions."""
        return self.likelihood.gaussian and self.sides is None

    @property
    def present(self) -> Doubles:
        """The observations that are not missing."""
        return self.observed[self.seen]

    def taken(self, rows: Any) -> "DataTerm":
        """Some of its observations, without a design."""
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return dataclasses.replace(self, design=None, blocks=None, **arrays)

    def without(self, rows: Any) -> "DataTerm":
        """The term in which the observations at some places are missing."""
        kept = np.ones(self.seen.size, bool)
        kept[rows] = False
        names = "seen", "observed", "weights", "constants", "zero_chances"
        arrays = {k: v * kept for k in names if (v := getattr(self, k)) is not None}
        return dataclasses.replace(self, **arrays)

    def widened(self, covariates: Doubles | None, nodes: int, first: int, size: int) -> "DataTerm":
        """The term on latent vectors of a size, with coefficients from the ``first`` entry on."""
        if size == nodes:
            return self
        rows = self.seen.size
        columns = np.zeros((rows, 0)) if covariates is None else covariates
        parts = [
            scipy.sparse.eye_array(rows) if self.design is None else self.design,
            (rows, first - nodes),
            columns,
            (rows, size - first - columns.shape[1]),
        ]
        design = scipy.sparse.hstack([scipy.sparse.csr_array(p) for p in parts], format="csr")
        are_dense = np.count_nonzero(columns) >= _DENSE_COVARIATES * columns.size
        blocks = Blocks.of(design, rows, slice(first, first + are_dense * columns.shape[1]))
        return dataclasses.replace(self, design=design, blocks=blocks)

    def shares_of_constants(self) -> Doubles:
        """How often each constant counts in V. The log of a tail has none."""
        shares = np.ones(self.seen.size) if self.multiplicities is None else self.multiplicities
        return shares if self.sides is None else shares * (self.sides == 0)

    def context(self) -> FamilyContext:
        """New copies of what the family's code reads."""
        arrays = padded(self.observed), padded(self.weights)
        shapes = None if self.shapes is None else padded(self.shapes)
        # With huge counts each ℓ all but cancels its constant, and must do so before the sum.
        counted = self.constants * self.shares_of_constants()
        large = np.abs(counted).sum() > _LARGE_SUM
        constant = np.array([0.0 if large else counted.sum()])
        constants = padded(counted) if large else None
        zeros = None if self.zero_chances is None else padded(self.zero_chances)
        return FamilyContext(room(self.seen.size), *arrays, shapes, constant, constants, zeros)

    def family(self, context: FamilyContext | None = None) -> Routine:
        """The routine of the family's entry, with any zero inflation, censoring and weights."""
        context = context or self.context()
        routine = Routine(self.likelihood.entry, context)
        if self.zero_chances is not None:
            routine = inflated(routine)
        if self.sides is not None:
            assert self.likelihood.log_tails
            routine = censored(routine, context, self.likelihood.log_tails, self.sides * self.seen)
        if self.multiplicities is not None:
            routine = weighted(routine, context, self.multiplicities)
        return routine

    def whole_constants(self) -> Doubles:
        """The constants, with the part that comes from a series."""
        if not self.likelihood.series:
            return self.constants
        self.likelihood.series(self.context())(found := buffer(self.seen.size))
        return self.constants + found[: self.seen.size]

    def routine(self, force: bool, probe: Doubles | None) -> Routine:
        whole = dataclasses.replace(self, constants=self.whole_constants())
        return self.routine_on(whole.context())

    def routine_on(self, context: FamilyContext) -> Routine:
        """Its routine, reading a context whose arrays the caller may change."""
        blocks = self.blocks or Blocks.of(self.design, self.seen.size)
        return through_predictor(self.family(context), blocks, self.offset)

    def predictor(self, x: Doubles) -> Doubles:
        """η of each observation, for a flat field or latent vector, or for rows of them."""
        eta = x if self.design is None else (self.design @ np.transpose(x)).T
        return eta if self.offset is None else eta + self.offset

    def curvatures(self, x: Doubles) -> Doubles:
        """∂²V/∂η² of each observation, or a positive substitute where that can be negative."""
        curvatures = buffer(self.seen.size)
        self.family()(padded(self.predictor(x)), None, None, curvatures)
        return curvatures[: self.seen.size]

    def signed_curvatures(self, x: Doubles) -> Doubles:
        """∂²V/∂η² itself, by differences where the family gives only a substitute."""
        curvatures = self.curvatures(x)
        if self.convex:
            return curvatures
        family, eta = self.family(), self.predictor(x)
        step, slopes = 1e-3 / np.sqrt(curvatures + 1e-300), [buffer(eta.size) for _ in range(2)]
        for sign, out in zip((-1, 1), slopes, strict=True):
            family(padded(eta + sign * step), out)
        return np.where(curvatures > 0, (slopes[0] - slopes[1])[: eta.size] / (2 * step), 0.0)

    def hessian(self, x: Doubles) -> Any:
        return self.hessian_of(self.curvatures(x))

    def hessian_of(self, curvatures: Doubles) -> Any:
        """The sparse Hessian that such curvatures give."""
        inner = scipy.sparse.diags_array(curvatures, format="csr")
        return inner if self.design is None else self.design.T @ inner @ self.design

    def root_of(self, curvatures: Doubles) -> Any:
        """R, with a row for each observation, such that RᵀR is that Hessian."""
        scales = scipy.sparse.diags_array(np.sqrt(curvatures), format="csr")
        return scales if self.design is None else scales @ self.design

    def log_likelihoods(self, fields: Doubles) -> Doubles:
        """ℓ of each present observation (columns) for each flat field (rows)."""
        family, terms = self.family(), buffer(self.seen.size)
        result = np.empty((len(fields), np.count_nonzero(self.seen)))
        for row, x in zip(result, fields, strict=True):
            family(padded(self.predictor(x)), None, terms)
            row[:] = terms[: self.seen.size][self.seen]
        return result + (self.whole_constants() * self.shares_of_constants())[self.seen]

    def replicates(self, fields: Doubles, rng: np.random.Generator) -> Doubles:
        """A new draw of each present observation (columns) for each flat field (rows)."""
        eta = self.predictor(np.asarray(fields, float))[:, self.seen]
        return self.taken(self.seen).drawn(eta, rng)

    def drawn(self, eta: Doubles, rng: np.random.Generator) -> Doubles:
        """A new observation for each η."""
        with np.errstate(over="ignore"):
            new = np.asarray(self.likelihood.draw(self, eta, rng), float)
        if self.zero_chances is None:
            return new
        return np.where(rng.random(new.shape) < self.zero_chances, 0.0, new)

    def recording_limits(self) -> tuple[Doubles, Doubles] | None:
        """Those within which a new observation is recorded, or None if none is censored."""
        return None if self.sides is None else recording_limits(self.observed, self.sides)

    def tails(self, eta: Doubles, y: Doubles) -> Tails:
        """The chances that an observation at each η is at most y, and that it is more."""
        assert self.likelihood.tails
        with np.errstate(over="ignore", divide="ignore"):
            tails = self.likelihood.tails(self, eta, y)
        return tails if self.zero_chances is None else with_zeros(tails, self.zero_chances, y)

    def means(self, eta: Doubles) -> Doubles:
        """The mean of an observation at each η."""
        with np.errstate(over="ignore"):
            means = self.likelihood.mean(self, eta)
        return means if self.zero_chances is None else means * (1 - self.zero_chances)


def with_zeros(tails: Tails, chances: Doubles, y: Doubles) -> Tails:
    """The tails at y of a law that is replaced by 0 with some chances."""
    return (1 - chances) * tails[0] + chances * (y >= 0), (1 - chances) * tails[1] + chances * (
        y < 0
    )
