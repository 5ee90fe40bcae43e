"""Several effects end to end, in the place of one field."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles
from ..domain import Domain
from ..matrices import Matrices
from .base import GaussianPrior
from .field import FieldPrior, medians


class StackedPrior(FieldPrior):
    """Independent effects, of which there may be none.

    Parameters
    ----------
    parts : mapping of str to GaussianPrior
    watched : list of int
        The entries whose traces are always kept and judged.
    spacings : dict
        What `FieldPrior.spacings` is to give.
    typical : Matrices, optional
        Their operator, if they have nodes.
    """

    def __init__(
        self,
        parts: Mapping[str, GaussianPrior],
        watched: list[int],
        spacings: dict[str, float],
        typical: Matrices | None = None,
    ) -> None:
        self._parts, self._spacings = dict(parts), spacings
        self.unknowns = inputs.distinct_unknowns(u for p in parts.values() for u in p.unknowns)
        size = sum(part.size for part in parts.values())
        self.domain = Domain((size,), None, None, watched=watched)
        super().__init__(typical or self.at(medians(self.unknowns)), self.unknowns)

    @property
    def parts(self) -> dict[str, GaussianPrior]:
        return self._parts

    def spacings(self, domain: Domain) -> dict[str, float]:
        return self._spacings

    def at(self, values: Doubles) -> Matrices:
        return _BlockDiagonal(self, values)

    def precision(self, values: Doubles) -> Any:
        own = ([self.unknowns.index(each) for each in p.unknowns] for p in self._parts.values())
        blocks = [p.precision(values[k]) for p, k in zip(self._parts.values(), own, strict=True)]
        return scipy.sparse.block_diag(blocks, "csr") if blocks else scipy.sparse.csr_array((0, 0))

    def matrices(self) -> list[Any]:
        """Each part's matrices, in its own block."""
        found, first = [], 0
        for part in self._parts.values():
            place = scipy.sparse.eye_array(part.size, self.size, k=first)
            found += [place.T @ each @ place for each in part.matrices()]
            first += part.size
        return found

    def coefficients(self, values: Doubles) -> Doubles:
        own = ([self.unknowns.index(each) for each in p.unknowns] for p in self._parts.values())
        pairs = zip(self._parts.values(), own, strict=True)
        return np.concatenate([[], *(part.coefficients(values[k]) for part, k in pairs)])


class _BlockDiagonal(Matrices):
    def __init__(self, prior: StackedPrior, values: Doubles) -> None:
        self._prior, self._values = prior, np.asarray(values, float)
        self.shape, self.domain = prior.domain.shape, prior.domain

    @functools.cached_property
    def stiffness(self) -> Any:
        return self._prior.precision(self._values) / 2
