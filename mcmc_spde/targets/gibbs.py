"""The Gibbs measure dμ ∝ exp(−2V) dν."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .. import inputs
from ..inputs import Doubles, Unknown
from ..native import stream_from
from ..operators import Domain, Operator, by_component, prior_by_component, prior_of
from .data_term import DataTerm
from .families.open_data import OpenData
from .measure import Measure
from .model import Model
from .term import Term
from .unknowns.points import normal_prior


class Target:
    """What the samplers take. A subclass only states a `Model`."""

    _model: Model

    def __repr__(self) -> str:
        return repr(self._model)


class Gibbs(Target):
    """The measure dμ ∝ exp(−2V) dν, with ν = N(mean, ½Λ⁻¹).

    With an `Unknown` or covariates anywhere in it, it is the joint posterior of the field, the
    unknowns and the coefficients, which `autosample` and `sample` take.

    Parameters
    ----------
    operator : Diffusion, Matern or MatrixOperator, or a mapping
        A mapping from names to operators on one grid or mesh gives the field several components,
        which are independent under ν. A `Pointwise` then takes a number for each, and every array
        of the field has a component axis just before those of space.
    potential : Pointwise, Potential, LogLikelihood, a data term, or a sum of them, optional
        V. The default is 0.
    mean : float, array_like, callable, Unknown or mapping
        The mean of ν: a number, nodal values, or a function of the coordinates. A mapping has one
        for each component; one that is left out has 0. An `Unknown` there needs a normal prior.
    """

    @inputs.remembers_warnings
    def __init__(
        self,
        operator: Operator | Mapping[str, Operator],
        potential: Term | None = None,
        mean: Any = 0.0,
    ) -> None:
        if isinstance(operator, Mapping):
            prior = prior_by_component(operator := dict(operator))
        else:
            prior = prior_of(operator, joint=True)
        if potential is not None and not isinstance(potential, Term):
            raise TypeError(
                f"potential cannot be a {type(potential).__name__}; wrap a function of one value "
                "in Pointwise, or a function of the whole field in Potential or LogLikelihood"
            )
        self._operator, self._given = operator, potential
        # The terms and the mean may bring labels for the nodes. Those belong to this measure,
        # and not to the operator, which others may share.
        own = copy.copy(prior.typical)
        own.domain = domain = prior.domain.learning()
        terms = [] if potential is None else potential._bind(own)
        mean, levels = _mean(domain, mean)
        domain.nodes.learns = domain.component.nodes.learns = False
        domain = domain.with_data(_designs(terms))
        prior.warn_if_coarse(domain)
        self._model = Model(prior, domain, mean, terms, levels)
        inputs.record(inputs.warnings_of(*self._model.unknowns))

    @property
    def _measure(self) -> Measure:
        return measure_of(self)

    @property
    def operator(self) -> Any:
        """The operator Λ, which gives the field its prior; with components, the mapping of them."""
        return dict(self._operator) if isinstance(self._operator, dict) else self._operator

    @property
    def potential(self) -> Term | None:
        """V, as it was given."""
        return self._given

    @property
    def mean(self) -> Doubles:
        """The mean of ν, in the field's shape; read-only. It is refused if it is unknown."""
        points = self._model.points
        known = self._measure if points.mean_place >= 0 or points.level_places.size else self._model
        view = known.mean.reshape(known.domain.shape)
        view.flags.writeable = False
        return view

    def log_prob(self, flat_x: ArrayLike) -> float:
        """The log density in nodal values, up to a constant: −2V(x) − (x − m)ᵀK(x − m).

        Parameters
        ----------
        flat_x : array_like
            A field, flattened or in its shape.

        Returns
        -------
        float
            ``-inf`` where V is ``inf`` or NaN.
        """
        return self._measure.log_density(self._measure.domain.field("flat_x", flat_x))

    def draw_reference(self, rng: np.random.Generator) -> Doubles:
        """Draw a field from ν, exactly.

        Parameters
        ----------
        rng : numpy.random.Generator

        Returns
        -------
        ndarray, in the field's shape
        """
        drawn = self._measure.prior.draw(stream_from(rng))
        return (self._measure.mean + drawn).reshape(self._model.domain.shape)


def _mean(domain: Domain, given: Any) -> tuple[Doubles | Unknown, list[Unknown | None]]:
    """The mean as a `Model` takes it, with the levels of any components that have their own."""
    if not isinstance(given, Mapping):
        return given if isinstance(given, Unknown) else domain.field("mean", given), []
    own = by_component(domain, "mean", given).values()
    levels = [each if isinstance(each, Unknown) else None for each in own]
    if levels[0] and all(each is levels[0] for each in levels):
        return levels[0], []
    known = {k: normal_prior(v)[0] if isinstance(v, Unknown) else v for k, v in given.items()}
    return domain.field("mean", known), levels if any(levels) else []


def _designs(terms: list[Any]) -> list[Any]:
    data = [term.unit if isinstance(term, OpenData) else term for term in terms]
    held = [term for term in data if isinstance(term, DataTerm)]
    return [term.design[term.seen] for term in held if scipy.sparse.issparse(term.design)]


def measure_of(target: Any) -> Measure:
    """The measure of a user's target, which is refused if it has unknowns or coefficients."""
    return model_of(target).measure


def model_of(target: Any) -> Model:
    """The model of a user's target. Anything but a target is refused."""
    if not isinstance(target, Target):
        raise TypeError(
            "target must be a Gibbs(operator, potential), a Regression(formula, data) or a Paths, "
            f"not {type(target).__name__}"
        )
    return target._model
