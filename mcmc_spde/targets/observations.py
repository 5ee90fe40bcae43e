"""What the built-in likelihoods share: missing values, the design matrix, and V = −ℓ/2."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ..numerics import checks
from ..numerics.jit import Entry, Pointer, inlined
from ..numerics.routine import Doubles, Routine, call, present, unpack
from ..numerics.simd import Lanes, load, store, where
from ..numerics.sparse import SparseRows
from ..numerics.vectors import buffer, padded, room
from ..operators.base import Operator
from .term import Term


class Family(NamedTuple):
    """The context of a family's entry ``(η, slopes, terms, curvatures)``, which returns V.

    The outputs may be null. For each observation they are ℓ′/2, ℓ less its constant, and −ℓ″/2.
    A weight of 0 marks an observation that says nothing.
    """

    room: int
    observed: Doubles
    weights: Doubles
    constant: float


@inlined
def emit(c: Family, i: int, outputs: tuple[Pointer, ...], parts: tuple[Lanes, ...]) -> Lanes:
    """Write ℓ′, ℓ and −ℓ″ of eight observations where they are wanted, and return ℓ."""
    informative = load(c.weights, i) > 0.0
    term = where(informative, parts[1], 0.0)
    if present(outputs[0]):
        store(outputs[0], i, where(informative, 0.5 * parts[0], 0.0))
    if present(outputs[1]):
        store(outputs[1], i, term)
    if present(outputs[2]):
        store(outputs[2], i, where(informative, 0.5 * parts[2], 0.0))
    return term


class Observations(Term):
    """Independent observations of η = design·x."""

    _entry: Entry
    #: The argument's name, for messages and for ArviZ.
    _name: str

    def _read(self, values: Any, design: Any) -> Doubles:
        self._given = np.atleast_1d(checks.doubles(self._name, values, allow_nan=True))
        self._seen = ~np.isnan(self._given.ravel())
        self._design = None
        if design is not None:
            self._design = scipy.sparse.csr_array(checks.matrix("design", design))
            if self._design.shape[0] != self._given.size:
                raise ValueError(
                    f"design has {self._design.shape[0]} rows, but {self._name} has "
                    f"{self._given.size} values; give one row for each observation"
                )
        return np.nan_to_num(self._given.ravel())

    def _beside(self, name: str, values: Any) -> Doubles:
        """A parameter with a value for each observation; 1 where that is missing."""
        array = checks.doubles(name, values, allow_nan=True)
        try:
            flat = array.ravel() if array.shape == (self._given.size,) else None
            flat = np.broadcast_to(array, self._given.shape).ravel() if flat is None else flat
        except ValueError:
            raise ValueError(
                f"{name} has shape {array.shape}, but {self._name} has shape {self._given.shape}; "
                "give one number, or one for each observation"
            ) from None
        result = np.where(self._seen, flat, 1.0)
        require(name, result, ~np.isnan(result), "given wherever there is an observation")
        return result

    def _keep(self, observed: Doubles, weights: Doubles, constants: Doubles) -> None:
        self._observed = observed
        self._weights = np.where(self._seen, weights, 0.0)
        self._constants = np.where(self._seen, constants, 0.0)

    def _on(self, operator: Operator) -> Term:
        if self._design is None and self._given.shape not in (operator.shape, (operator.size,)):
            raise ValueError(
                f"{self._name} has shape {self._given.shape}, but the field has shape "
                f"{operator.shape}; give one value for each node (NaN if missing), or a design"
            )
        if self._design is not None and self._design.shape[1] != operator.size:
            raise ValueError(
                f"design has {self._design.shape[1]} columns, but the field has {operator.size} "
                "nodes; give one column for each node"
            )
        return self

    def _family(self) -> Routine:
        arrays = padded(self._observed), padded(self._weights)
        return Routine(self._entry, Family(room(self._seen.size), *arrays, self._constants.sum()))

    def _routine(self, operator: Operator, force: bool, probe: Doubles | None) -> Routine:
        if self._design is None:
            return self._family()
        products = SparseRows.of(self._design).product(), SparseRows.of(self._design.T).product()
        scratch = buffer(self._seen.size), buffer(self._seen.size)
        return Routine(_through_design, _Designed(self._family(), *products, *scratch))

    def _predict(self, x: Doubles) -> Doubles:
        return padded(x if self._design is None else self._design @ x)

    def _hessian(self, operator: Operator, x: Doubles) -> Any:
        curvatures = buffer(self._seen.size)
        self._family()(self._predict(x), None, None, curvatures)
        inner = scipy.sparse.diags_array(curvatures[: self._seen.size], format="csr")
        return inner if self._design is None else self._design.T @ inner @ self._design

    def _present(self) -> Doubles:
        """The observations that are not missing."""
        return self._given.ravel()[self._seen]

    def _log_likelihoods(self, fields: Doubles) -> Doubles:
        """ℓ of each present observation (columns) for each flat field (rows)."""
        family, terms = self._family(), buffer(self._seen.size)
        result = np.empty((len(fields), np.count_nonzero(self._seen)))
        for row, x in zip(result, fields, strict=True):
            family(self._predict(x), None, terms)
            row[:] = terms[: self._seen.size][self._seen]
        return result + self._constants[self._seen]


def require(name: str, values: Doubles, good: Any, rule: str) -> None:
    """Refuse the first value that breaks a rule."""
    if not good.all():
        first = int(np.argmin(good))
        raise ValueError(f"{name} must be {rule}, but entry {first} is {values[first]:g}")


class _Designed(NamedTuple):
    family: Routine
    design: Routine
    transposed: Routine
    predicted: Doubles
    slopes: Doubles


@Entry
def _through_design(context: int, x: Pointer, force: Pointer, _c: Pointer, _d: Pointer) -> float:
    c = unpack(context, _Designed)
    call(c.design, x, c.predicted)
    value: float = call(c.family, c.predicted, c.slopes)
    if present(force):
        call(c.transposed, c.slopes, force)
    return value
