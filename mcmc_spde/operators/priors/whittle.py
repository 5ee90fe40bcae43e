"""Priors whose precision is a power of a shifted Laplacian: `Matern`'s and `Diffusion`'s."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ... import inputs
from ...inputs import Doubles, Unknown
from ...linalg import Pattern, SparseRows, analysed
from ...native import (
    LANES,
    Entry,
    Pointer,
    Routine,
    at,
    buffer,
    call,
    dot,
    inlined,
    load,
    log,
    padded,
    present,
    room,
    roomy,
    splat,
    store,
    total,
    unpack,
)
from ..matrices import Matrices
from .base import GaussianPrior, PriorRoutines
from .deflated import Deflated, deflation
from .field import FieldPrior, Spectrum, medians

#: A factor, and the exponent of each of an operator's arguments.
Monomial: TypeAlias = tuple[float, Sequence[float]]
#: Where a level field's precision is below this share of the largest, half of its digits are lost.
_FLAT = 1e-8


class Laplacian(NamedTuple):
    """What makes G, and what makes the eigenvalues of C⁻¹G if the grid's transform gives them."""

    matrix: Callable[[], Any]
    eigenvalues: Callable[[], Doubles] | None


class WhittlePrior(FieldPrior):
    """The precision Q = scale·R (C⁻¹R)^(power − 1), with R = shift·C + G and the lumped mass C.

    Parameters
    ----------
    text : str
        How it is printed.
    make : callable
        Takes the scale and the shift, and gives the operator with K = Q/2.
    arguments : sequence of float or Unknown
        The operator's arguments, none of which may be negative.
    scale, shift : Monomial
        Each is a monomial in the ``arguments``.
    """

    def __init__(
        self,
        text: str,
        make: Callable[[float, float], Matrices],
        arguments: Sequence[float | Unknown],
        laplacian: Laplacian,
        *,
        power: int,
        scale: Monomial,
        shift: Monomial,
    ) -> None:
        self._text, self._make, self._laplacian, self._power = text, make, laplacian, power
        unknowns = inputs.distinct_unknowns(arguments)
        self._factors, self._exponents = (
            np.array([scale[0], shift[0]]),
            np.zeros((2, len(unknowns))),
        )
        for argument, exponents in zip(arguments, np.transpose([scale[1], shift[1]]), strict=True):
            if isinstance(argument, Unknown):
                self._exponents[:, unknowns.index(argument)] += exponents
            else:
                self._factors *= argument ** exponents.astype(float)
        # The median of a very vague prior can be a number whose powers overflow.
        super().__init__(self.at(np.clip(medians(unknowns), 1e-30, 1e30)), unknowns)

    def __repr__(self) -> str:
        return self._text

    def _scale_and_shift(self, values: Doubles) -> list[float]:
        return (self._factors * np.prod(np.asarray(values, float) ** self._exponents, 1)).tolist()

    def at(self, values: Doubles) -> Matrices:
        return self._make(*self._scale_and_shift(values))

    def matrices(self) -> list[Any]:
        laplacian, mass = self._stiffness, self.typical.mass
        if self._power == 1:
            return [laplacian, mass]
        return [laplacian @ (laplacian / self.typical.weights[:, None]), 2 * laplacian, mass]

    def coefficients(self, values: Doubles) -> Doubles:
        scale, shift = self._scale_and_shift(values)
        return scale * shift ** np.arange(self._power + 1.0)

    def log_determinant(self, values: Doubles) -> float:
        scale, shift = self._scale_and_shift(values)
        of_mass = float(np.log(self.typical.weights).sum())
        if self._rates is None:
            pattern, table = self._root
            of_root = pattern.factor().factorise(padded(table[0] + shift * table[1]))
        else:
            of_root = float(np.log(self._rates + shift).sum()) + of_mass
        return self.size * math.log(scale) + self._power * (of_root - of_mass) + of_mass

    @functools.cached_property
    def for_factors(self) -> GaussianPrior:
        stiffness = self._stiffness
        has_walls = np.abs(stiffness.sum(axis=1)).max() > 1e-12 * stiffness.diagonal().max()
        roughest = (stiffness.diagonal() / self.typical.weights).max()
        flat = self._exponents[1].any() or self._factors[1] < _FLAT ** (1 / self._power) * roughest
        return Deflated(self) if flat and not has_walls else self

    def spectrum(self) -> Spectrum | None:
        if self._rates is None:
            return None
        factors = self._factors * [self.typical.weights[0], 1.0]
        return Spectrum(self._rates, self._power, factors, self._exponents)

    @functools.cached_property
    def _stiffness(self) -> Any:
        return self._laplacian.matrix()

    @functools.cached_property
    def _rates(self) -> Doubles | None:
        return self._laplacian.eigenvalues() if self._laplacian.eigenvalues else None

    @functools.cached_property
    def _root(self) -> tuple[Pattern, Doubles]:
        """R's pattern, and two rows with the entries of G and of C."""
        parts = [self._stiffness, self.typical.mass]
        pattern = analysed(parts := parts if self.for_factors is self else deflation(parts)[1])
        return pattern, np.array([padded(pattern.values_of(each)) for each in parts])

    @property
    def _factors_root(self) -> bool:
        """Whether log det R changes with the unknowns, and takes a factor."""
        return self._rates is None and bool(self._exponents[1].any())

    @functools.cached_property
    def work(self) -> tuple[float, float]:
        factor = self._root[0].factor_work if self._factors_root else 0.0
        return 1.5 * self.pattern[0].size + factor, 1.2 * self._power * self._stiffness.nnz

    def routines(self, table: Doubles | None = None) -> PriorRoutines:
        """New routines. Given the ``table`` of a `Deflated` prior, they work in its basis."""
        deflated, table = table is not None, self._table if table is None else table
        pattern, entries = self._root if self._factors_root else (None, np.zeros(2))
        weights = self.typical.weights
        context = _Whittle(
            nodes=self.size,
            power=self._power,
            deflated=deflated,
            unknowns=len(self.unknowns),
            stride=room(table.shape[1]),
            root_stride=entries.size // 2,
            factors=roomy(self._factors),
            exponents=roomy(self._exponents),
            table=np.concatenate([padded(row) for row in table]),
            rates=padded(self._rates) if self._rates is not None and self.unknowns else None,
            factorise_root=pattern.factor().factorise if pattern else None,
            root_table=padded(entries),
            stiffness=SparseRows.of(self._stiffness).product(),
            mass=padded(weights),
            inverse_mass=padded(1 / weights),
            numbers=buffer(2),
            root=buffer(entries.size // 2),
            between=buffer(self.size),
        )
        return PriorRoutines(Routine(_update, context), Routine(_multiply, context))


@inlined
def monomial(factor: float, exponents: Pointer, values: Pointer, size: int) -> float:
    """The factor times the product of the values, each to its exponent."""
    for j in range(size):
        if exponents[j] != 0.0:
            factor *= values[j] ** exponents[j]
    return factor


class _Whittle(NamedTuple):
    nodes: int
    power: int
    deflated: bool
    unknowns: int
    stride: int
    root_stride: int
    factors: Doubles
    exponents: Doubles
    #: The entries of each Qₖ, and in ``root_table`` those of G and C, a row after another.
    table: Doubles
    rates: Doubles | None
    factorise_root: Routine | None
    root_table: Doubles
    stiffness: Routine
    mass: Doubles
    inverse_mass: Doubles
    #: The scale and the shift at the last update.
    numbers: Doubles
    root: Doubles
    between: Doubles


@inlined
def _log_det_root(c: _Whittle, shift: float) -> float:
    if c.factorise_root:
        for i in range(0, c.root_stride, LANES):
            store(c.root, i, load(c.root_table, i) + shift * load(c.root_table, c.root_stride + i))
        return call(c.factorise_root, c.root)
    if not present(c.rates):
        return 0.0
    whole, sums = c.nodes - c.nodes % LANES, splat(0.0)
    for i in range(0, whole, LANES):
        sums += log(load(c.rates, i) + shift)
    result: float = total(sums)
    for i in range(whole, c.nodes):
        result += math.log(c.rates[i] + shift)  # type: ignore[index]
    return result if shift == 0.0 or 1e-300 < shift < 1e300 else math.nan


@Entry
def _update(context: int, values: Pointer, entries: Pointer) -> float:
    c = unpack(context, _Whittle)
    for k in range(2):
        c.numbers[k] = monomial(c.factors[k], at(c.exponents, k * c.unknowns), values, c.unknowns)
    scale, shift = c.numbers[0], c.numbers[1]
    for i in range(0, c.stride, LANES):
        sums = splat(0.0)
        for k in range(c.power, -1, -1):
            sums = shift * sums + load(c.table, k * c.stride + i)
        store(entries, i, scale * sums)
    return c.nodes * math.log(scale) + c.power * _log_det_root(c, shift)


@Entry
def _multiply(context: int, v: Pointer, out: Pointer) -> float:
    # One factor R at a time, since their product loses the smooth modes in rounding.
    c = unpack(context, _Whittle)
    scale, shift, level = c.numbers[0], c.numbers[1], v[0] if c.deflated else 0.0
    v[0] -= level
    call(c.stiffness, v, out)
    for i in range(c.nodes):
        c.between[i] = v[i] + level
    v[0] += level
    if c.power == 2:
        for i in range(c.nodes):
            c.between[i] = out[i] * c.inverse_mass[i] + shift * c.between[i]
        call(c.stiffness, c.between, out)
    for i in range(c.nodes):
        out[i] = scale * (out[i] + shift * c.mass[i] * c.between[i])
    if c.deflated:
        out[0] = scale * shift * dot(c.mass, c.between, c.nodes)
    return 0.0
