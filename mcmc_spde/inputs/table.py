"""Observations, and the other arguments that have a value or a row for each of them."""

from typing import Any

import numpy as np
import scipy

from .arrays import Labelled, only_rows
from .frame import Frame
from .values import MISSING, Doubles


class Table:
    """Puts arguments in the order of some observations, as flat arrays.

    Parameters
    ----------
    given : Labelled
        The observations. NaN marks a missing one.
    frame : Frame, optional
        The order to follow, if it is not the observations' own; they must then have no labels.

    Attributes
    ----------
    seen : ndarray of bool
    observed : ndarray
        With 0 for the missing ones.
    """

    def __init__(self, given: Labelled, frame: Frame | None = None) -> None:
        self.name, self._shape = given.name, given.array.shape
        self.frame = frame or Frame.of(given)
        self.seen = ~np.isnan(given.array.ravel())
        self.observed: Doubles = np.nan_to_num(given.array.ravel())

    def column(self, given: Labelled, fill: float = 1.0, keep: bool = False) -> Doubles:
        """One number, or one for each observation.

        A missing observation gets ``fill``, unless it has a finite number to ``keep``.
        """
        flat = self.frame.values(given, broadcast=True)
        if flat is None:
            raise ValueError(
                f"{given.name} has shape {given.array.shape}, but {self.name} has shape "
                f"{self._shape}; give one number, or one for each observation"
            )
        result = np.where(self.seen | (keep & np.isfinite(flat)), flat, fill)
        self.require(
            given.name, result, ~np.isnan(result), "given wherever there is an observation"
        )
        self.require(given.name, result, np.isfinite(result), "finite")
        return result

    def rows(self, given: Labelled) -> Any:
        """A sparse matrix with a row for each observation. A missing one's may hold NaN."""
        if given.array.shape[0] != self.frame.size:
            raise ValueError(
                f"{given.name} has {given.array.shape[0]} rows, but {self.name} has "
                f"{self.frame.size} values; give one row for each observation"
            )
        order = self.frame.arranged(given._replace(array=np.arange(self.frame.size)), 0)
        matrix = scipy.sparse.csr_array(given.array)
        given._replace(array=only_rows(matrix, self.seen[np.argsort(order)])).require_finite()
        return matrix[order]

    def require(self, name: str, values: Doubles, good: Any, rule: str) -> None:
        """Refuse the first value that breaks a rule."""
        if not good.all():
            first = int(np.argmin(good))
            value = MISSING if np.isnan(values[first]) else f"{values[first]:g}"
            raise ValueError(
                f"{name} must be {rule}, but {self.frame.entry_name(first)} is {value}"
            )
