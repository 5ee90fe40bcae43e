"""Observations with unknown parameters or with covariates."""

import dataclasses
from typing import Any

import numpy as np

from ...inputs import Columns, Doubles, Unknown
from ...native import Routine
from ...operators import GaussianPrior
from ..data_term import DataTerm
from ..term import OpenTerm, after
from .roles import Role, refresher


@dataclasses.dataclass(eq=False)
class OpenData(OpenTerm):
    """A data term for each value of its unknowns. It may have none.

    Attributes
    ----------
    unit : DataTerm
        The term with each unknown at 1. Its covariates are not in it until it is `widened`.
    roles : list of Role
        That of each of ``unknowns``.
    columns : Columns
    covariates : ndarray, shape (observations, coefficients), or None
    prior : GaussianPrior or None
        That of the coefficients, about their ``centres``, which are zero by default.
    labels : list of str
        The names of the coefficients, once the term has been `widened`.
    """

    unit: DataTerm
    unknowns: list[Unknown] = dataclasses.field(default_factory=list)
    roles: list[Role] = dataclasses.field(default_factory=list)
    columns: Columns = dataclasses.field(default_factory=list)
    covariates: Any = None
    prior: GaussianPrior | None = None
    labels: list[str] = dataclasses.field(default_factory=list)
    centres: Doubles | None = None

    def widened(self, nodes: int, first: int, size: int, labels: list[str]) -> "OpenData":
        """The term on latent vectors of a size, in which its coefficients start at ``first``."""
        unit = self.unit.widened(self.covariates, nodes, first, size)
        return dataclasses.replace(self, unit=unit, covariates=None, labels=labels)

    def at(self, values: Doubles) -> DataTerm:
        term = self.unit
        for role, value in zip(self.roles, values, strict=True):
            term = role.applied(term, value)
        return term

    def taken(self, rows: Any) -> "OpenData":
        """Some of its observations, without a design."""
        return dataclasses.replace(self, unit=self.unit.taken(rows))

    def everywhere(self, rows: Any = None) -> "OpenData":
        """The term for drawing at its missing observations too, or else at so many new ``rows``.

        Those have an exposure of 1, and the parameters that all present observations share. Where
        the present ones share none, what is drawn is NaN.
        """
        unit = self.unit
        plain = unit.likelihood.per_unit(unit.taken(unit.seen))
        seen = unit.seen if rows is None else np.zeros(rows, bool)
        arrays: dict[str, Any] = {"seen": np.ones(seen.size, bool)}
        for name in ("weights", "shapes", "zero_chances"):
            if (values := getattr(plain, name)) is not None:
                shared = values[0] if values.size and np.ptp(values) == 0 else np.nan
                arrays[name] = np.where(seen, getattr(unit, name) if rows is None else 0.0, shared)
        return dataclasses.replace(self, unit=dataclasses.replace(unit, **arrays))

    def at_rows(self, values: Doubles) -> DataTerm:
        """The term for rows of values, with a row of each array for each. It has no constants."""
        term = self.unit
        for role, column in zip(self.roles, values.T, strict=True):
            term = role.scaled(term, column[:, None])
        return term

    def routine(self, force: bool, probe: Doubles | None, values: Doubles) -> Routine:
        if not self.roles:
            return self.unit.routine(force, probe)
        refresh, live = refresher(self.unit, self.roles, values)
        return after(refresh, self.unit.routine_on(live))
