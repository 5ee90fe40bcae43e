"""Arguments that are arrays or matrices."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from .labels import Axis, axes_of, column_names, entry_name, matching, restored_labels
from .times import Unit
from .values import MISSING, Doubles, reals


class Labelled(NamedTuple):
    """An argument as numbers, with all that is needed to match it with another.

    Attributes
    ----------
    name : str
    array : ndarray or sparse matrix
    axes : tuple of Axis
        Empty if it came without labels.
    unit : dtype or None
        What it counts, if it came as dates or durations.
    """

    name: str
    array: Any
    axes: tuple[Axis, ...] = ()
    unit: Unit | None = None

    def without_column(self) -> "Labelled":
        """An (n, 1) column as n values; anything else as it is."""
        if self.array.shape[1:] != (1,):
            return self
        return self._replace(array=self.array[:, 0], axes=self.axes[:1])

    def require_finite(self, allow_nan: bool = False) -> "Labelled":
        """Itself, unless an entry is infinite, or missing where that is not allowed."""
        sparse = scipy.sparse.issparse(self.array)
        values = self.array.data if sparse else self.array
        bad = np.isinf(values) if allow_nan else ~np.isfinite(values)
        if bad.any():
            first = flat = int(bad.argmax())
            if sparse:
                place = [along[first] for along in self.array.tocoo().coords]
                flat = int(np.ravel_multi_index(place, self.array.shape))
            raise _not_finite(self, flat, values.flat[first])
        return self


def unchecked(name: str, values: Any, unit: Unit | None = None) -> Labelled:
    """Any numbers, in a new C-ordered float64 array. Missing ones are NaN."""
    array, unit = reals(name, values, unit)
    return Labelled(name, array, axes_of(values), unit)


def labelled(name: str, values: Any, allow_nan: bool = False, unit: Unit | None = None) -> Labelled:
    """Finite numbers, or with ``allow_nan`` missing ones too."""
    return unchecked(name, values, unit).require_finite(allow_nan)


def doubles(name: str, values: Any, allow_nan: bool = False) -> Doubles:
    """The array of `labelled`, where labels mean nothing."""
    return labelled(name, values, allow_nan).array


def dense_or_sparse(name: str, values: Any, finite: bool = True) -> Labelled:
    """New float64 values: CSR if they came sparse, and an ndarray otherwise."""
    result = _sparse(name, values) if scipy.sparse.issparse(values) else unchecked(name, values)
    return result.require_finite() if finite else result


def labelled_matrix(name: str, values: Any, finite: bool = True) -> Labelled:
    """Those of `dense_or_sparse`, which must be a matrix."""
    result = values if isinstance(values, Labelled) else dense_or_sparse(name, values, finite)
    shape = result.array.shape
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"{name} must be a matrix with entries, but its shape is {shape}")
    if not result.axes and (names := column_names(values)):  # its library labels no rows
        return result._replace(axes=(Axis(), Axis(labels=restored_labels([(None, names)]))))
    return result


def only_rows(matrix: Any, kept: Any) -> Any:
    """A dense or sparse matrix with 0 in the rows that are not ``kept``, whatever they held."""
    if not scipy.sparse.issparse(matrix):
        return np.where(kept[:, None], matrix, 0.0)
    matrix = scipy.sparse.csr_array(matrix, copy=True)
    matrix.data[~np.repeat(kept, np.diff(matrix.indptr))] = 0.0
    return matrix


def _sparse(name: str, values: Any) -> Labelled:
    own = values.copy() if values.format in ("coo", "csr", "csc", "bsr") else values.tocoo()
    if own.dtype.kind == "b":
        own.sum_duplicates()
    # Repeated entries are added only after this, since small integers would wrap round.
    own.data = reals(name, own.data).array
    matrix = scipy.sparse.csr_array(own)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return Labelled(name, matrix, axes_of(values))


def _not_finite(given: Labelled, flat: int, value: float) -> ValueError:
    where = entry_name(given.array.shape, given.axes, flat)
    what = f"{MISSING}, which is not allowed here; give a number" if np.isnan(value) else value
    return ValueError(f"{given.name} must be finite, but {where} is {what}")


def symmetric(name: str, values: Any, keep_dense: bool = False) -> Any:
    """A square matrix, cleared of asymmetry from rounding; CSR unless it is really dense.

    Labelled columns are put in the order of the rows.
    """
    _, result, axes, _ = labelled_matrix(name, values)
    if result.shape[0] != result.shape[1]:
        raise ValueError(f"{name} must be square, but its shape is {result.shape}")
    if axes:
        order = matching(f"the columns of {name}", axes[1].labels, "its rows", axes[0].labels)
        result = result if order is None else np.ascontiguousarray(result[:, order])
    skew = scipy.sparse.coo_array(result - result.T)
    scales = np.sqrt(np.abs(result.diagonal()))
    # Wide enough for float32, and for an inverse computed in float64.
    excess = np.abs(skew.data) - 1e-6 * scales[skew.row] * scales[skew.col]
    if excess.max(initial=0.0) > 0:
        i, j = skew.row[excess.argmax()], skew.col[excess.argmax()]
        raise ValueError(
            f"{name} is not symmetric: entry ({i}, {j}) is {result[i, j]:g} and ({j}, {i}) is "
            f"{result[j, i]:g}. Impose boundary conditions by dropping both rows and columns"
        )
    result = (result + result.T) / 2
    if scipy.sparse.issparse(result):
        return scipy.sparse.csr_array(result)
    mostly_zero = np.count_nonzero(result) <= max(0.1 * result.size, 3 * len(result))
    return scipy.sparse.csr_array(result) if mostly_zero and not keep_dense else result
