"""Vectors that share sds and a correlation matrix, under an LKJ prior on that matrix.

The matrix is made of the partial correlations of a C-vine: that of entries j < i is given all
entries before j. Any such numbers between −1 and 1 make a positive definite matrix, and under the
LKJ law they are independent, with beta laws (Lewandowski, Kurowicka and Joe, 2009). So each is an
ordinary unknown. Those with the first entry are the correlations themselves.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import inputs
from ..inputs import Doubles, Unknown
from ..native import Entry, Pointer, Routine, unpack
from ..operators import CompiledPrior, Terms
from .parameters import PriorBook, frozen


def partial_names(effect: str, labels: Sequence[str]) -> list[str]:
    """The names of the partial correlations, in the order of the upper triangle's rows."""
    return [
        f"{effect}_{'partial_' * (first != labels[0])}correlation[{first},{second}]"
        for first, second in itertools.combinations(labels, 2)
    ]


def lkj_partials(effect: str, labels: Sequence[str], book: PriorBook) -> list[float | Unknown]:
    """The partial correlations. The default shape of 1 makes all matrices equally likely."""
    whole, size = f"{effect}_correlation", len(labels)
    names = partial_names(effect, labels)
    if not inputs.is_scalar(book.given.get(whole, 1.0)):
        raise TypeError(
            f"priors[{whole!r}] is the shape of an LKJ prior, so it must be a number: 1 is "
            "uniform, and more favours weak correlations. To give one correlation a distribution, "
            f"or to fix it, use its own name, such as {names[0]!r}"
        )
    for name in names:
        if (derived := name.replace(f"{effect}_partial_", f"{effect}_", 1)) in {*book.given} - {
            name
        }:
            raise ValueError(
                f"priors has {derived!r}, which follows from the partial correlations and has no "
                f"prior of its own; give one for {name!r}, or give {whole!r} the LKJ prior's shape"
            )
    shape = float(book.take(whole, 1.0))
    book.texts[whole], partials = f"LKJ({shape:g}){' (default)' * (whole not in book.given)}", []
    for name, conditions in zip(names, np.triu_indices(size, 1)[0].tolist(), strict=True):
        own = shape + (size - 2 - conditions) / 2
        partials.append(book.take(name, frozen("beta", own, own, loc=-1, scale=2), (-1.0, 1.0)))
        if name not in book.given:
            book.texts[name] = f"as {whole} implies"
    return partials


def correlation_factor(partials: Sequence[Doubles], size: int, shape: tuple[int, ...]) -> Doubles:
    """The correlation matrix's Cholesky factor, as (row, column, *shape of the draws)."""
    factor = np.zeros((size, size, *shape))
    factor[np.diag_indices(size)] = 1.0
    for partial, (j, i) in zip(partials, itertools.combinations(range(size), 2), strict=True):
        factor[i, j] = partial * factor[i, i]
        factor[i, i] *= np.sqrt((1 - partial) * (1 + partial))
    return factor


class Correlated(CompiledPrior):
    """So many independent vectors, end to end. The cₖ are the entries of one vector's precision."""

    def __init__(
        self, count: int, sds: Sequence[float | Unknown], partials: Sequence[float | Unknown]
    ) -> None:
        self._vectors, self._width = count, len(sds)
        firsts = self._width * np.arange(count)[:, None]
        rows, columns = (np.ravel(firsts + each) for each in np.tril_indices(self._width))
        entries = rows.size // count
        terms = Terms(np.arange(rows.size) % entries, rows, columns, np.ones(rows.size))
        super().__init__(count * self._width, entries, terms, [*sds, *partials])

    def weights(self) -> Routine:
        return Routine(_weights, _Block(self._vectors, self._width, np.zeros(self._width**2)))


class _Block(NamedTuple):
    vectors: int
    width: int
    factor: Doubles


@Entry
def _weights(context: int, arguments: Pointer, c: Pointer) -> float:
    block, log_determinant = unpack(context, _Block), 0.0
    width, factor = block.width, block.factor
    for i in range(width):
        factor[i * width + i] = arguments[i]
    place = width
    for j in range(width):  # the covariance's factor, as in `correlation_factor`
        log_determinant -= 2.0 * math.log(factor[j * width + j])
        for i in range(j + 1, width):
            partial, place = arguments[place], place + 1
            factor[i * width + j] = partial * factor[i * width + i]
            factor[i * width + i] *= math.sqrt((1.0 - partial) * (1.0 + partial))
    for i in range(width):  # its inverse, in place
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= factor[i * width + k] * factor[k * width + j]
            factor[i * width + j] = total / factor[i * width + i]
        factor[i * width + i] = 1.0 / factor[i * width + i]
    for i in range(width):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, width):
                total += factor[k * width + i] * factor[k * width + j]
            c[i * (i + 1) // 2 + j] = total
    return block.vectors * log_determinant
