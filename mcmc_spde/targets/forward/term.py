"""Observations of η = offset + covariates·β + function(x), as a term V = −ℓ/2."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...inputs import Doubles
from ...native import Routine, buffer, padded, python_routine
from ..data_term import DataTerm
from ..families.entries import FamilyContext
from ..families.open_data import OpenData
from .counter import in_turn
from .solver import PerThread


@dataclasses.dataclass(eq=False)
class ForwardTerm(DataTerm):
    """A data term whose design is a forward model. It has no ``design`` and no Hessian.

    Attributes
    ----------
    solver : Solver
        Or whatever stands in for one, with its ``at``, ``size`` and ``has_gradient``.
    columns : ndarray or None
        The covariates, whose coefficients start at the ``first`` entry of a latent vector.
    extra : int
        The entries of a latent vector beyond the field.
    values : sequence of float
        Those of the solver's unknowns.
    latest : PerThread
        The model's outputs where this thread last evaluated the term.
    """

    solver: Any = None
    columns: Doubles | None = None
    first: int = 0
    extra: int = 0
    values: Sequence[float] = ()
    latest: PerThread = dataclasses.field(default_factory=PerThread)

    def __post_init__(self) -> None:
        self.convex = self.has_hessian = False
        self.has_gradient = self.solver.has_gradient

    @property
    def gaussian(self) -> bool:
        return False

    def widened(self, covariates: Doubles | None, nodes: int, first: int, size: int) -> DataTerm:
        return dataclasses.replace(self, columns=covariates, first=first, extra=size - nodes)

    def solved_by(self, others: Mapping[Any, Any]) -> "ForwardTerm":
        """The term with whatever takes its solver's place."""
        solver = others.get(self.solver, self.solver)
        return dataclasses.replace(self, solver=solver, latest=PerThread())

    def routine_on(self, context: FamilyContext) -> Routine:
        family, count = self.family(context), self.seen.size
        eta, slopes, nodes = buffer(count), buffer(count), self.solver.size

        def evaluate(y: Doubles, force: Doubles | None) -> float:
            if not np.isfinite(y).all():
                return math.nan
            with in_turn():
                solution = self.solver.at(y[:nodes], self.values)
                self.latest.value, eta[:count] = solution.outputs, self.shifted(solution.outputs, y)
                if not (np.isfinite(eta).all() or np.isfinite(eta[:count][self.seen]).all()):
                    return math.nan
                value = family(eta, slopes)
                if force is None or not math.isfinite(value):
                    return value
                force[:] = self.pulled(solution.gradient(slopes[:count]), slopes[:count])
            return value if np.isfinite(force).all() else math.nan

        size, why = nodes + self.extra, "it is a forward model"
        return python_routine(evaluate, size, size, interpreted={"function": why})

    def shifted(self, outputs: Doubles, y: Doubles) -> Doubles:
        """η, from the model's outputs at a latent vector."""
        eta = outputs if self.offset is None else outputs + self.offset
        if self.columns is None:
            return eta
        return eta + self.columns @ y[self.first : self.first + self.columns.shape[1]]

    def pulled(self, on_field: Doubles, w: Doubles) -> Doubles:
        """The gradient of wᵀη in the latent vector, given that in the field."""
        if not self.extra:
            return on_field
        result = np.append(on_field, np.zeros(self.extra))
        if self.columns is not None:
            result[self.first : self.first + self.columns.shape[1]] = w @ self.columns
        return result

    def predictor(self, x: Doubles) -> Doubles:
        if np.ndim(x) > 1:
            return np.array([self.predictor(row) for row in x]).reshape(len(x), self.seen.size)
        field = np.asarray(x[: self.solver.size], float)
        return self.shifted(self.solver.at(field, self.values).outputs, x)

    def slopes_and_curvatures(self, eta: Doubles) -> tuple[Doubles, Doubles]:
        """−∂V/∂η and ∂²V/∂η² of each observation, or a positive substitute for the latter."""
        slopes, curvatures = buffer(eta.size), buffer(eta.size)
        self.family()(padded(eta), slopes, None, curvatures)
        return slopes[: eta.size], curvatures[: eta.size]

    def hessian_of(self, curvatures: Doubles) -> Any:
        raise TypeError("a forward model has no sparse Hessian")

    root_of = hessian_of


class OpenForward(OpenData):
    """Observations of a forward model with unknowns of its own, which follow the family's."""

    def of_family(self) -> OpenData:
        """The term given the model's outputs, which reads only the family's unknowns."""
        fields = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        return dataclasses.replace(OpenData(**fields), unknowns=self.unknowns[: len(self.roles)])

    def at(self, values: Doubles) -> DataTerm:
        own, solvers = np.split(values, [len(self.roles)])
        return dataclasses.replace(super().at(own), values=tuple(solvers.tolist()))  # type: ignore[call-arg]

    def routine(self, force: bool, probe: Doubles | None, values: Doubles) -> Routine:
        solvers = values[len(self.roles) : len(self.unknowns)]  # a view, which each call reads
        reading = dataclasses.replace(self.unit, values=solvers)  # type: ignore[call-arg]
        return OpenData.routine(dataclasses.replace(self, unit=reading), force, probe, values)
