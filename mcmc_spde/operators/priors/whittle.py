"""Priors whose precision is a power of a shifted Laplacian: `Matern`'s and `Diffusion`'s."""

import copy
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles, Unknown
from ...linalg import Combination, SparseRows
from ...native import LANES, Routine, buffer, padded, roomy
from ..matrices import Matrices
from . import whittle_loops
from .anisotropy import Anisotropy
from .base import GaussianPrior, PriorRoutines
from .compiled import with_arguments
from .deflated import Deflated, deflation
from .field import FieldPrior, Spectrum, medians

#: A factor, and the exponent of each of an operator's arguments.
Monomial: TypeAlias = tuple[float, Sequence[float]]
#: Where a level field's precision is below this share of the largest, half of its digits are lost.
_FLAT = 1e-8
#: The error of a series for log det R, for each node. A factor's own rounding is about as large.
_SERIES_ERROR = 1e-13
#: Over a wider range of log(shift), the series would take more factors than a whole fit does.
_WIDEST_SERIES = 60.0


class Laplacian(NamedTuple):
    """What makes the matrices of a `WhittlePrior`.

    Attributes
    ----------
    matrix : callable
        Gives G.
    eigenvalues : callable or None
        Gives those of C⁻¹G, if the grid's transform diagonalises it.
    directions : callable or None
        Gives the two further pieces of G that `Anisotropy.weights` multiply.
    noise_mass : ndarray or None
        The diagonal of D, if that is not C.
    """

    matrix: Callable[[], Any]
    eigenvalues: Callable[[], Doubles] | None
    directions: Callable[[], list[Any]] | None = None
    noise_mass: Doubles | None = None


class WhittlePrior(FieldPrior):
    """The precision Q = scale·R (D⁻¹R)^(power − 1), with R = G + shift·C and the lumped mass C.

    Parameters
    ----------
    text : str
        How it is printed.
    make : callable
        Takes the scale, the shift and any weights of anisotropy. It gives the operator with K =
        Q/2.
    arguments : sequence of float or Unknown
        The operator's arguments, none of which may be negative.
    scale, shift : Monomial
        Each is a monomial in the ``arguments``.
    """

    #: The middle and half the width of a range of log(shift), and a series for log det R there.
    _series: tuple[float, float, Doubles] = 0.0, 1.0, np.zeros(0)

    def __init__(
        self,
        text: str,
        make: Callable[..., Matrices],
        arguments: Sequence[float | Unknown],
        laplacian: Laplacian,
        *,
        power: int,
        scale: Monomial,
        shift: Monomial,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        self._text, self._make, self._laplacian, self._power = text, make, laplacian, power
        self._anisotropy, self._piece_count = anisotropy, 4 if anisotropy else 2
        self.unknowns = unknowns = inputs.distinct_unknowns([*arguments, *(anisotropy or ())])
        self._factors = np.array([scale[0], shift[0]])
        self._exponents = np.zeros((2, len(unknowns)))
        for argument, exponents in zip(arguments, np.transpose([scale[1], shift[1]]), strict=True):
            if isinstance(argument, Unknown):
                self._exponents[:, unknowns.index(argument)] += exponents
            else:
                self._factors *= argument ** exponents.astype(float)
        # The median of a very vague prior can be a number whose powers overflow.
        middle, in_monomial = medians(unknowns), self._exponents.any(axis=0)
        super().__init__(self.at(np.where(in_monomial, middle.clip(1e-30, 1e30), middle)), unknowns)

    def __repr__(self) -> str:
        return self._text

    def numbers(self) -> Routine:
        """The routine ``(values, w)`` that writes the weights of `pieces`, and gives the scale."""
        stretch = None
        if self._anisotropy:
            weights, arguments = self._anisotropy.weights(), self._anisotropy.arguments
            stretch = with_arguments(weights, arguments, self.unknowns)
        sizes, arrays = (len(self.unknowns), self._piece_count), (self._factors, self._exponents)
        context = whittle_loops.Numbers._make([*sizes, *map(roomy, arrays), stretch])
        return Routine(whittle_loops.numbers, context)

    def _numbers_at(self, values: Doubles) -> tuple[float, Doubles]:
        if self._anisotropy:
            scale = self.numbers()(roomy(values), weights := buffer(4))
            return scale, weights[:4]
        # A prior with fixed numbers then needs no compiled code.
        scale, shift = self._factors * np.prod(np.asarray(values, float) ** self._exponents, 1)
        return float(scale), np.array([1.0, shift])

    def at(self, values: Doubles) -> Matrices:
        scale, weights = self._numbers_at(values)
        stretch = weights[:-1].tolist() if self._anisotropy else []
        return self._make(scale, float(weights[-1]), *stretch)

    @functools.cached_property
    def pieces(self) -> list[Any]:
        """The matrices of which R is a weighted sum. The last is C."""
        directions = self._anisotropy and self._laplacian.directions
        return [self._laplacian.matrix(), *(directions() if directions else ()), self.typical.mass]

    @property
    def noise_mass(self) -> Doubles:
        """The diagonal of D."""
        given = self._laplacian.noise_mass
        return self.typical.weights if given is None else given

    @property
    def _picks(self) -> list[tuple[int, ...]]:
        return list(itertools.combinations_with_replacement(range(self._piece_count), self._power))

    def matrices(self) -> list[Any]:
        inverse = scipy.sparse.diags_array(1 / self.noise_mass, format="csr")

        def product(order: tuple[int, ...]) -> Any:
            return functools.reduce(lambda a, b: a @ inverse @ b, (self.pieces[k] for k in order))

        orders = (sorted(set(itertools.permutations(pick))) for pick in self._picks)
        return [sum(map(product, each)) for each in orders]

    def coefficients(self, values: Doubles) -> Doubles:
        scale, weights = self._numbers_at(values)
        return np.asarray(scale * weights[np.array(self._picks)].prod(axis=1))

    def log_determinant(self, values: Doubles) -> float:
        scale, weights = self._numbers_at(values)
        if self._rates is None:
            of_root = self._root.log_determinant()(padded(weights))
        else:
            of_root = float(np.log((self._rates + weights[-1]) * self.typical.weights).sum())
        of_noise = (self._power - 1) * float(np.log(self.noise_mass).sum())
        return self.size * math.log(scale) + self._power * of_root - of_noise

    @functools.cached_property
    def for_factors(self) -> GaussianPrior:
        stiffness = self.pieces[0]
        has_walls = np.abs(stiffness.sum(axis=1)).max() > 1e-12 * stiffness.diagonal().max()
        has_walls |= self._laplacian.noise_mass is not None  # a level field is then no mode of Q
        roughest = (stiffness.diagonal() / self.typical.weights).max()
        flat = self._exponents[1].any() or self._factors[1] < _FLAT ** (1 / self._power) * roughest
        return Deflated(self) if flat and not has_walls else self

    def near(self, values: Doubles) -> GaussianPrior:
        """With a Chebyshev series in s = log(shift) for log det R, in the place of a factor.

        Up to a constant that is Σ log(λᵢ + eˢ), which is analytic where |Im s| < π. So the length
        at which the series is as good as a factor is known beforehand.
        """
        if self._anisotropy or not self._factors_root:
            return self
        logs = np.log([self._numbers_at(row)[1][-1] for row in values])
        if not np.ptp(logs) < _WIDEST_SERIES:
            return self
        middle, reach = float(logs.max() + logs.min()) / 2, max(float(np.ptp(logs)) / 2, 0.01)
        length = math.ceil(-math.log(_SERIES_ERROR) / math.asinh(math.pi / reach)) + 1
        exact, angles = self._root.log_determinant(), np.pi * (np.arange(length) + 0.5) / length
        found = [exact(padded([1.0, math.exp(middle + reach * math.cos(a))])) for a in angles]
        series = scipy.fft.dct(found) / length / np.append(2, np.ones(length - 1))
        other = copy.copy(self)
        other._series = middle, reach, series
        return other if np.isfinite(series).all() else self

    def spectrum(self) -> Spectrum | None:
        if self._rates is None:
            return None
        factors = self._factors * [self.typical.weights[0], 1.0]
        return Spectrum(self._rates, self._power, factors, self._exponents)

    @functools.cached_property
    def _rates(self) -> Doubles | None:
        return self._laplacian.eigenvalues() if self._laplacian.eigenvalues else None

    @functools.cached_property
    def _root(self) -> Combination:
        return Combination(self.pieces if self.for_factors is self else deflation(self.pieces)[1])

    @property
    def _factors_root(self) -> bool:
        """Whether log det R changes with the unknowns, and takes a factor."""
        turns = any(isinstance(each, Unknown) for each in self._anisotropy or ())
        return self._rates is None and bool(turns or self._exponents[1].any())

    @property
    def work(self) -> tuple[float, float]:  # type: ignore[override]
        factors = self._factors_root and not self._series[2].size
        factor = self._root.pattern.factor_work if factors else 0.0
        return 1.5 * self.pattern[0].size + factor, 1.2 * self._power * self.pieces[0].nnz

    @functools.cached_property
    def _stiffness(self) -> tuple[SparseRows, Doubles | None]:
        """G; and if it is anisotropic, the entries of each of its pieces."""
        if not self._anisotropy:
            return SparseRows.of(self.pieces[0]), None
        union = scipy.sparse.csr_array(sum(abs(each) for each in self.pieces[:-1]))
        table = [padded(each[union.tocoo().coords]) for each in self.pieces[:-1]]
        return SparseRows.of(union), np.concatenate(table)

    def routines(self, table: Doubles | None = None) -> PriorRoutines:
        """New routines. Given the ``table`` of a `Deflated` prior, they work in its basis."""
        deflated, table = table is not None, self._table if table is None else table
        (stiffness, stiffness_table), (middle, reach, series) = self._stiffness, self._series
        if self._anisotropy:
            stiffness = stiffness._replace(values=buffer(stiffness.values.size))
        context = whittle_loops.Whittle(
            nodes=self.size,
            power=self._power,
            deflated=deflated,
            pieces=self._piece_count,
            numbers=self.numbers(),
            terms=len(table),
            picks=np.array(self._picks).ravel(),
            stride=table.shape[1],
            table=table.ravel(),
            rates=padded(self._rates) if self._rates is not None and self.unknowns else None,
            series_length=series.size,
            series_middle=middle,
            series_reach=reach,
            series=roomy(series),
            root_log_determinant=self._root.log_determinant() if self._factors_root else None,
            stiffness=stiffness.changing_product(),
            stiffness_stride=stiffness.values.size,
            stiffness_table=stiffness_table,
            stiffness_entries=stiffness.values,
            mass=padded(self.typical.weights),
            inverse_noise_mass=padded(1 / self.noise_mass),
            weights=buffer(self._piece_count + 1),
            coefficients=buffer(len(table)),
            between=buffer(LANES * self.size),
        )
        entries = whittle_loops.update, whittle_loops.multiply
        update, product = (Routine(entry, context) for entry in entries)
        products = functools.partial(Routine, whittle_loops.multiply_eight, context)
        return PriorRoutines(update, product, None, None if deflated else products)
