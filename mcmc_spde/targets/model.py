"""The model of every target: parameters, a latent vector of effects, and terms that read it."""

import copy
import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from .. import inputs
from ..inputs import Doubles, Unknown
from ..native import Routine, new_stream
from ..operators import Domain, FieldPrior, GaussianPrior, IndependentPrior
from .data_term import DataTerm
from .families.open_data import OpenData
from .forward.term import ForwardTerm
from .measure import Measure
from .starts import finite_start
from .term import BoundTerm, OpenTerm, Sum, after, summed
from .unknowns.latent import OnField, gathered, on_field
from .unknowns.parameters import Parameters
from .unknowns.points import PointLayout, normal_prior


class LatentEffect(NamedTuple):
    """A named part of the latent vector, with a Gaussian prior of its own.

    Attributes
    ----------
    entries : slice
        Where it lies in the latent vector.
    places : list of int
        Where its prior's unknowns lie among the model's parameters.
    labels : list of str
        The names of its entries in `Run.parameters`. The field has none.
    """

    name: str
    prior: GaussianPrior
    entries: slice
    places: list[int]
    labels: list[str]


class Model:
    """The density p(θ)·N(v; 0, Q(θ)⁻¹)·exp(−2V(y, θ)) of parameters θ and a latent vector v.

    The latent vector holds the effects: the field, the coefficients of each data term, and last the
    mean if that has a normal prior, or the ``levels`` of those components that have an unknown one.
    Terms read y, which is the field with its mean added, and then the coefficients. There may be no
    parameters, and no effect but the field. A regression's "field" is all of its named effects end
    to end, of which there may be none.

    Attributes
    ----------
    prior : FieldPrior
        That of the field.
    mean : ndarray
        A flat field, which is zero if the mean is unknown.
    effects : list of LatentEffect
    parameters : Parameters
        θ. The ``values`` that methods take are its entries on the user's scale.
    unknowns : list of Unknown
        The parameters and an unknown mean, in the order of the results.
    names : list of str
        Those of the unknowns, and then of the coefficients.
    points : PointLayout
        The layout of a draw as users see it.
    term_unknowns : list of int
        The parameters on which V depends.
    curvature_powers : ndarray, shape (terms, parameters)
        A term's curvature is in proportion to the product of the values to these powers.
    has_gradient, has_hessian, convex : bool
        Those of V as a function of y.
    text : str or None
        How it is printed, if not as a Gibbs measure.
    recipe : Any
        For a regression, what takes a table's rows to the latent vector; else None.
    paths : Any
        For an equation with data, its `PathRecord`; else None.
    outputs_place : int or None
        Where a point holds the `outputs`, if it does.
    """

    text: str | None = None
    recipe: Any = None
    paths: Any = None
    outputs_place: int | None = None

    def __init__(
        self,
        prior: FieldPrior,
        domain: Domain,
        mean: Doubles | Unknown,
        terms: Sequence[BoundTerm | OpenTerm],
        levels: Sequence[Unknown | None] = (),
    ) -> None:
        self.prior, self.domain = prior, domain
        self.mean = np.zeros(domain.size) if isinstance(mean, Unknown) else mean
        self._on_field = [OpenData(t) if isinstance(t, DataTerm) else t for t in terms]
        data = [term for term in self._on_field if isinstance(term, OpenData)]
        own = [t.unknowns if isinstance(t, OpenTerm) else [] for t in self._on_field]
        others = [u for group in own for u in group]
        others += [u for term in data if term.prior for u in term.prior.unknowns]
        self.unknowns = inputs.distinct_unknowns([*prior.unknowns, mean, *levels, *others])
        # A mean that also stands elsewhere is not linear there, so it stays a parameter.
        level = mean if isinstance(mean, Unknown) else None
        alone = level is not None and level not in (*prior.unknowns, *others)
        normal = inputs.normal_moments(level) if level and alone else None
        self._levels = linear = inputs.distinct_unknowns([level] if normal else levels)
        for shared in filter([*prior.unknowns, *others].__contains__, linear):
            raise ValueError(
                f"mean: {shared.name!r} is the mean of only some components, so it cannot stand "
                "anywhere else; use another Unknown there"
            )
        self.parameters = Parameters([u for u in self.unknowns if u not in linear])
        self._places = [self._places_of(group) for group in own]
        self.term_unknowns = sorted({k for places in self._places for k in places})

        self.effects: list[LatentEffect] = []
        for name, part in prior.parts.items():
            self._add_effect(name, part, [])
        coefficients, centres = self._add_coefficients(data)
        self.names = [*(each.name for each in self.unknowns), *coefficients]
        _require_own_names(self.names[: len(self.unknowns)], coefficients, domain.reserved_names)
        if linear:
            sds = np.array([normal_prior(each)[1] for each in linear])
            self._add_effect("mean", IndependentPrior(sds), [each.name for each in linear])
        self.points = PointLayout.of(
            self.mean, self.unknowns, self.parameters, level, centres, levels
        )

        self.curvature_powers = np.zeros((len(terms), self.parameters.size))
        for row, term, places in zip(self.curvature_powers, self._terms, self._places, strict=True):
            if isinstance(term, OpenData):
                np.add.at(row, places[: len(term.roles)], [role.curvature for role in term.roles])
        whole = Sum(self.terms_at(np.ones(self.parameters.size)), self.points.read_size)
        self.has_gradient, self.has_hessian = whole.has_gradient, whole.has_hessian
        self.convex, self._name = whole.convex, whole.name
        self._measure = None if self.names else self.measure_at(np.zeros(0))

    def _places_of(self, unknowns: Sequence[Unknown]) -> list[int]:
        return [self.parameters.unknowns.index(each) for each in unknowns]

    def _add_effect(self, name: str, prior: GaussianPrior, labels: list[str]) -> None:
        first = self.effects[-1].entries.stop if self.effects else 0
        entries = slice(first, first + prior.size)
        self.effects.append(
            LatentEffect(name, prior, entries, self._places_of(prior.unknowns), labels)
        )

    def _add_coefficients(self, data: list[OpenData]) -> tuple[list[str], Doubles]:
        """Give each data term's coefficients an effect, and its design their columns.

        It gives their names, and the means of their priors.
        """
        centres = np.zeros(0)
        nodes, names, widened = self.domain.size, list[str](), {}
        size = nodes + sum(term.prior.size for term in data if term.prior)
        for k, term in enumerate(data):
            labels = inputs.coefficient_names(term.columns, len(names))
            widened[term] = term.widened(nodes, nodes + len(names), size, labels)
            names += labels
            centres = np.append(
                centres, np.zeros(len(labels)) if term.centres is None else term.centres
            )
            if term.prior:
                self._add_effect(f"coefficients of {_term_name(k, len(data))}", term.prior, labels)
        self._terms = [widened[t] if isinstance(t, OpenData) else t for t in self._on_field]
        return names, centres

    def __repr__(self) -> str:
        if self.text:
            return self.text
        parts = [f"{self.prior}", self._name]
        if self.points.mean_place >= 0:
            parts.append(f"mean={self.unknowns[self.points.mean_place - self.domain.size]}")
        elif self._levels:
            parts.append(f"means={self._levels}")
        if self.term_unknowns:
            parts.append(f"unknowns={[self.parameters.unknowns[k] for k in self.term_unknowns]}")
        if coefficients := self.names[len(self.unknowns) :]:
            parts.append(f"coefficients={coefficients}")
        return f"Gibbs({', '.join(parts)})"

    @property
    def taken_names(self) -> list[str]:
        """Those that its results use, so that no observable may."""
        return [*self.names, *self.domain.reserved_names]

    @property
    def is_fixed(self) -> bool:
        """Whether it is a Gibbs measure of the field alone, and so has a `measure`."""
        return self._measure is not None

    @property
    def measure(self) -> Measure:
        """The Gibbs measure of the field, which is refused if there is more than a field."""
        if self._measure is None:
            raise ValueError(
                f"the target has unknowns or coefficients ({', '.join(self.names):.200}), and this "
                "needs fixed ones; use autosample or sample, or give numbers in their place (an "
                "offset, for covariates)"
            )
        return self._measure

    def measure_at(self, values: Doubles) -> Measure:
        """The field's measure under a typical prior, at some values and with no coefficients."""
        mean = self.mean + self.points.usual_level(values)
        measure = Measure(self.prior.typical, mean, self._fixed(self._on_field, values))
        measure.domain = self.domain
        return measure

    def routine(self, force: bool, probe: Doubles | None, values: Doubles) -> Routine:
        """The routine ``(y, g)`` of `BoundTerm.routine`, which reads ``values`` at each call.

        V has every constant that depends on an unknown. A user's code is tried on the ``probe``
        with the values that are there now, so those must then be possible ones.
        """
        nodes, size, routines = self.domain.size, self.points.read_size, []
        field = None if probe is None else probe[:nodes]
        for term, places in zip(self._terms, self._places, strict=True):
            if isinstance(term, BoundTerm):
                routine = term.routine(force, field)
            else:
                gather, own = gathered(values, places)
                routine = term.routine(force, field, own)
                routine = after(gather, routine) if places else routine
            routines.append(
                routine if isinstance(term, OpenData) else on_field(routine, nodes, size)
            )
        return summed(routines, size)

    def _fixed(self, terms: Sequence[BoundTerm | OpenTerm], values: Doubles) -> list[BoundTerm]:
        values = np.asarray(values, float)
        return [
            term if isinstance(term, BoundTerm) else term.at(values[places])
            for term, places in zip(terms, self._places, strict=True)
        ]

    def terms_at(self, values: Doubles) -> list[BoundTerm]:
        """The terms on y at some values. A `DataTerm`'s design has a column for each entry of y."""
        nodes, size = self.domain.size, self.points.read_size
        return [
            term if size == nodes or isinstance(term, DataTerm) else OnField(term, nodes, size)
            for term in self._fixed(self._terms, values)
        ]

    def data(self) -> dict[str, OpenData]:
        """The terms on y that hold observations, under the names that ArviZ gets."""
        found = [term for term in self._terms if isinstance(term, OpenData)]
        return {_term_name(k, len(found)): term for k, term in enumerate(found)}

    def observed(self) -> dict[str, Doubles]:
        """The observations of those terms, without the missing ones."""
        return {name: term.unit.present for name, term in self.data().items()}

    @property
    def has_gaussian_data(self) -> bool:
        """Whether the latent vector is exactly Gaussian, given the parameters."""
        terms = self.terms_at(self.parameters.first_values)
        return all(isinstance(term, DataTerm) and term.gaussian for term in terms)

    def forward_terms(self) -> list[ForwardTerm]:
        """The terms on y whose design is a forward model, with their unknowns at 1."""
        return [term.unit for term in self.data().values() if isinstance(term.unit, ForwardTerm)]

    def outputs(self) -> dict[str, int]:
        """By data term, how many numbers a run keeps because the field does not give them."""
        data = self.data().items()
        return {name: t.unit.seen.size for name, t in data if isinstance(t.unit, ForwardTerm)}

    def example_field(self) -> Doubles:
        """A flat field with a finite V, on which a user's observables can be tried."""
        measure = self.measure_at(self.parameters.first_values)
        return finite_start(measure, new_stream(0), "autosample")

    def roughness(self, x: Doubles) -> float:
        """A field's energy under a typical prior for each node, which is about 1 for a draw."""
        offset = x.ravel() - (self.mean if self.points.mean_place < 0 else x.mean())
        return 2 * self.prior.typical.energy(offset) / max(x.size, 1)

    def stated_numbers(self) -> dict[str, Any]:
        """By name, any more arrays in which another target would differ from this one."""
        return {}

    def with_solvers(self, others: Mapping[Any, Any]) -> "Model":
        """The same model, but with something else in the place of some solvers."""
        model = copy.copy(self)
        model._terms = [
            dataclasses.replace(term, unit=term.unit.solved_by(others))
            if isinstance(term, OpenData) and isinstance(term.unit, ForwardTerm)
            else term
            for term in self._terms
        ]
        return model


def _term_name(index: int, count: int) -> str:
    return "y" if count == 1 else f"y{index}"


def _require_own_names(unknowns: list[str], coefficients: list[str], reserved: Set[str]) -> None:
    for kind, names in ("an unknown", unknowns), ("a column of covariates", coefficients):
        for name in filter(reserved.__contains__, names):
            raise ValueError(
                f"{kind} has the name {name!r}, which clashes with those that results keep for the "
                f"field and its axes ({', '.join(sorted(reserved))}); rename it"
            )
    for name, count in Counter([*unknowns, *coefficients]).items():
        if count > 1:
            both = "an unknown and a coefficient" if name in unknowns else "two coefficients"
            raise ValueError(
                f"{both} have the name {name!r}, so they would clash in the results; rename one. "
                "Each column of each term's covariates has a coefficient of its own"
            )
