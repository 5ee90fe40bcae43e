"""What the data families share: reading observations, missing values, the design and covariates."""

import dataclasses
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ... import inputs
from ...inputs import Doubles, Labelled, Table, Unknown
from ...operators import GaussianPrior, IndependentPrior, Matrices, joined_design
from ..data_term import DataTerm, Likelihood
from ..forward.forward import Forward
from ..forward.term import ForwardTerm, OpenForward
from ..term import BoundTerm, OpenTerm, Term
from .open_data import OpenData
from .roles import Role


class Weighed(NamedTuple):
    """Those arrays of `DataTerm`. One number serves for all the weights or constants."""

    observed: Doubles
    weights: Doubles | float
    constants: Doubles | float
    shapes: Doubles | None = None


def require_within(name: str, unknown: Unknown, low: float, high: float) -> None:
    """Refuse an unknown whose prior reaches beyond some limits."""
    if (low, high) == (0, np.inf):
        inputs.positive_or_unknown(name, unknown)
    least, most = inputs.law_of(unknown).support()
    if least < low - 1e-12 or most > high + 1e-12:
        raise ValueError(
            f"{name} must lie between {low:g} and {high:g}, but the prior of {unknown!r} reaches "
            f"from {least:g} to {most:g}; give one such as scipy.stats.uniform({low:g}, "
            f"{high - low:g})"
        )


class Observations(Term):
    """Independent observations of η = offset + covariates·β + design·x.

    A family passes each argument that has a value for each observation by keyword, and gets it
    back in `_weigh`, flat and matched with the observations. If it leaves one there, that
    argument's role brings it in.
    """

    _likelihood: Likelihood
    #: The argument's name, for messages and for ArviZ.
    _name: str
    #: The positive arguments that may be unknown, each with its role.
    _roles: tuple[tuple[str, Role], ...] = ()
    #: The arguments that are in the observations' unit, should those be dates or durations.
    _in_their_unit: tuple[str, ...] = ()

    @inputs.remembers_warnings
    def __init__(
        self, values: Any, design: Any, covariates: Any, sds: Any, offset: Any, **beside: Any
    ) -> None:
        given = inputs.labelled(self._name, values, allow_nan=True)
        self._given = given._replace(array=np.atleast_1d(given.array))
        self._unknowns: list[tuple[Unknown, Role]] = []
        for name, role in self._roles:
            if role.zeros and inputs.is_scalar(beside[name]) and beside[name] == 0:
                del beside[name]
            elif isinstance(beside[name], Unknown):
                require_within(name, beside[name], *role.limits)
                self._unknowns.append((beside.pop(name), role))
        inputs.distinct_unknowns(unknown for unknown, _ in self._unknowns)
        units = dict.fromkeys(self._in_their_unit, given.unit)
        self._beside = [
            inputs.unchecked(name, each, units.get(name))
            for name, each in {**beside, "offset": offset}.items()
        ]
        self._take_covariates(covariates, sds)
        self._design: Labelled | None = None
        self._by_component: dict[str, Labelled] = {}
        self._forward: tuple[Forward, inputs.Frame] | None = None
        self._read_already: tuple[DataTerm, Doubles | None] | None = None
        labelled = any(each.axes for each in self._beside)
        labelled |= self._covariates is not None and self._covariates.labelled
        # Plain values on the nodes are in the nodes' order, which labelled ones must wait for.
        if design is None and not given.axes and labelled:
            return
        table = Table(self._given.without_column())
        if isinstance(design, Forward):
            self._forward = design, table.frame
        elif callable(design) and not hasattr(design, "shape"):
            raise TypeError(
                "design cannot be a function; for a forward model, give Forward(function)"
            )
        elif isinstance(design, Mapping) and design:
            for key, each in design.items():
                matrix = inputs.labelled_matrix(f"design[{key!r}]", each, finite=False)
                self._by_component[key] = matrix._replace(array=table.rows(matrix))
        elif design is not None:
            matrix = inputs.labelled_matrix("design", design, finite=False)
            self._design = matrix._replace(array=table.rows(matrix))
        self._read_already = self._read(table, design is None)

    def _take_covariates(self, covariates: Any, sds: Any) -> None:
        self._covariates = None if covariates is None else inputs.Covariates(covariates)
        if self._covariates is not None:
            count, whole = self._given.array.size, not np.isnan(self._given.array).any()
            self._covariates.require_rows(count, "the observations", whole)
            self._prior = sds
            if not isinstance(sds, GaussianPrior):
                self._prior = IndependentPrior(
                    inputs.coefficient_sds(self._covariates.columns, sds)
                )
        elif sds is not None:
            raise ValueError("coefficient_sd is given without covariates; give both or neither")

    @abstractmethod
    def _weigh(self, table: Table, beside: dict[str, Doubles]) -> Weighed:
        """Take arguments out of ``beside`` and check them. Give the arrays with the rest at 1."""

    def _read(self, table: Table, on_nodes: bool = True) -> tuple[DataTerm, Doubles | None]:
        """The term without its design and with its unknowns at 1; and the covariates' matrix."""
        beside = {each.name: table.column(each) for each in self._beside[:-1]}
        offset = table.column(self._beside[-1], 0.0, keep=True)  # a missing row is predicted too
        observed, weights, constants, shapes = self._weigh(table, beside)
        term = DataTerm(
            type(self).__name__,
            self._likelihood,
            table.seen,
            observed,
            np.where(table.seen, weights, 0.0),
            np.where(table.seen, constants, 0.0),
            shapes=shapes,
            offset=offset if offset.any() else None,
        )
        if any(role.zeros for _, role in self._unknowns) or "zero_probability" in beside:
            term = dataclasses.replace(term, zero_chances=1.0 * table.seen)
        for name, values in beside.items():
            role = dict(self._roles)[name]
            low, high = role.limits
            rule = "positive" if high == np.inf else f"between {low:g} and {high:g}"
            inside = (values >= low if role.zeros else values > low) & (values < high)
            table.require(name, values, inside | ~table.seen, rule)
            term = role.applied(term, values)
        matrix, gaps = None, np.zeros((table.seen.size, 2), bool)
        if self._covariates is not None:
            matrix = self._covariates.matrix(table.frame, "the observations", table.seen)
            matrix, gaps[:, 0] = np.nan_to_num(matrix), np.isnan(matrix).any(axis=1)
        for given in filter(None, [self._design, *self._by_component.values()]):
            design = given.array
            gaps[:, 1] |= np.isnan(design @ np.zeros(design.shape[1]))
            design.data[~np.isfinite(design.data)] = 0.0
        labels = None if on_nodes else table.frame.stored()
        return dataclasses.replace(term, labels=labels, gaps=gaps if gaps.any() else None), matrix

    def _on(self, design: Any) -> OpenData:
        """The term with a design that the package made. It was given none, and no covariates."""
        assert self._read_already is not None
        unknowns, roles = [u for u, _ in self._unknowns], [role for _, role in self._unknowns]
        return OpenData(dataclasses.replace(self._read_already[0], design=design), unknowns, roles)

    def _bind(self, prior: Matrices) -> list[BoundTerm | OpenTerm]:
        nodes = prior.domain.nodes
        if self._forward is not None:
            assert self._read_already is not None
            (forward, outputs), (term, matrix) = self._forward, self._read_already
            fields = {f.name: getattr(term, f.name) for f in dataclasses.fields(term)}
            term = ForwardTerm(**fields, solver=forward._solver(nodes, outputs))
            term.solver.seen |= term.seen
        elif self._by_component:
            assert self._read_already is not None
            term, matrix = self._read_already
            term = dataclasses.replace(term, design=joined_design(prior.domain, self._by_component))
        elif self._design is None:
            shape = self._given.array.shape
            order = nodes.positions(self._name, shape, self._given.axes)
            if order is None or self._given.array.size != prior.size:
                raise ValueError(
                    f"{self._name} has shape {shape}, but the field has shape {prior.shape}; "
                    "give one value for each node (NaN if missing), or a design"
                )
            term, matrix = self._read_already or self._read(Table(self._given, nodes))
            term, matrix = term.taken(order), None if matrix is None else matrix[order]
        elif self._design.array.shape[1] != prior.size:
            raise ValueError(
                f"design has {self._design.array.shape[1]} columns, but the field has "
                f"{prior.size} nodes; give one column for each node"
                + ', or a mapping such as {"x": design}'
                * bool(prior.domain.components)
            )
        else:
            assert self._read_already is not None
            term, matrix = self._read_already
            design = nodes.arranged(self._design, 1).sorted_indices()
            term = dataclasses.replace(term, design=design)
        unknowns, roles = [u for u, _ in self._unknowns], [role for _, role in self._unknowns]
        solvers = term.solver.unknowns if isinstance(term, ForwardTerm) else []
        kind, unknowns = OpenForward if solvers else OpenData, unknowns + solvers
        if self._covariates is not None:
            return [kind(term, unknowns, roles, self._covariates.columns, matrix, self._prior)]
        return [kind(term, unknowns, roles) if unknowns else term]


def open_data(observations: Observations, design: Any = None) -> OpenData:
    """The term of some plain arrays of observations, on a latent vector that has no `Domain`."""
    return observations._on(design)
