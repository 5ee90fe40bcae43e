"""Numbers that are sampled with the field."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

import numpy as np

from ..scalars import positive
from ..values import is_instance


class Unknown:
    """A number that is sampled with the field. One `Unknown` used twice is one parameter.

    It may stand for `Matern`'s ``length_scale`` and ``sd``, `Diffusion`'s ``a`` and ``shift``,
    `Gibbs`'s ``mean``, a data term's ``sd``, ``scale``, ``df``, ``dispersion`` or ``shape``, and an
    entry of `Pointwise`'s ``data``. Functions of your own take it through ``unknowns=``.

    Parameters
    ----------
    name : str
        What results call it.
    prior : frozen continuous scipy.stats distribution
        Such as ``scipy.stats.lognorm(1, scale=10)``. Its support bounds the number.

    Attributes
    ----------
    name, prior
    """

    def __init__(self, name: str, prior: Any) -> None:
        if not isinstance(name, str):
            raise TypeError(
                f"name must be text, as in Unknown('sd', prior), not {type(name).__name__}"
            )
        if not name:
            raise ValueError("name must not be empty; results call the unknown by it")
        self._name = str(name)
        self._prior = _frozen(f"the prior of {self._name!r}", prior)

    @property
    def name(self) -> str:
        """What results call it."""
        return self._name

    @property
    def prior(self) -> Any:
        """Its frozen distribution."""
        return self._prior

    def __repr__(self) -> str:
        return f"Unknown({self._name!r}, {_described(self._prior)})"

    def __float__(self) -> NoReturn:
        raise TypeError(
            f"it cannot hold the Unknown {self._name!r}; see help(Unknown) for what can"
        )


def _frozen(what: str, prior: Any) -> Any:
    if is_instance(prior, "scipy.stats", "rv_histogram"):
        prior = prior()  # it has no parameters left to give
    family = getattr(prior, "dist", prior)
    if is_instance(family, "scipy.stats", "rv_discrete"):
        raise TypeError(f"{what} is discrete; give a continuous one, such as scipy.stats.gamma(2)")
    if not is_instance(family, "scipy.stats", "rv_continuous"):
        raise TypeError(
            f"{what} must be a frozen continuous scipy.stats distribution of one number, such as "
            f"scipy.stats.norm(0, 1), not {type(prior).__name__}"
        )
    if family is prior:
        raise TypeError(
            f"{what} is not frozen; call it with its parameters, as in scipy.stats.norm(0, 1)"
        )
    with np.errstate(all="ignore"):
        low, high = prior.support()
    if np.ndim(low) or any(map(np.ndim, (*prior.args, *prior.kwds.values()))):
        raise ValueError(f"{what} has arrays as parameters; make one Unknown for each number")
    if not low < high:
        raise ValueError(f"{what}, {_described(prior)}, has parameters that SciPy does not allow")
    if family.name == "vonmises" and math.isinf(high):
        raise ValueError(f"{what} repeats along the whole line; use scipy.stats.vonmises_line")
    with np.errstate(all="ignore"):
        median = prior.median()
    if not math.isfinite(median):
        raise ValueError(f"{what}, {_described(prior)}, has no finite median; give a proper prior")
    return prior


def _described(prior: Any) -> str:
    given = [f"{each}" for each in prior.args] + [f"{k}={v}" for k, v in prior.kwds.items()]
    return f"{prior.dist.name}({', '.join(given)})"


def positive_or_unknown(name: str, value: Any) -> float | Unknown:
    """A number above zero, or an unknown whose prior allows no other."""
    if not isinstance(value, Unknown):
        return positive(name, value)
    if value.prior.support()[0] < 0:
        raise ValueError(
            f"{name} must be positive, but the prior of {value!r} allows negative values; give "
            "one such as scipy.stats.lognorm, gamma or halfnorm"
        )
    return value


def listed_unknowns(given: Any) -> list[Unknown]:
    """The argument ``unknowns`` of something that takes a user's function."""
    if given is None or isinstance(given, Unknown):
        return [] if given is None else [given]
    if not isinstance(given, Sequence) or not all(isinstance(each, Unknown) for each in given):
        raise TypeError(
            "unknowns must be a list of Unknown(name, prior), in the order in which the function "
            f"takes their values, not {given!r:.200}"
        )
    return list(given)


def distinct_unknowns(places: Iterable[Any]) -> list[Unknown]:
    """The unknowns among some arguments, each once, in the order in which they first come."""
    found: dict[str, Unknown] = {}
    for each in places:
        if isinstance(each, Unknown) and found.setdefault(each.name, each) is not each:
            raise ValueError(
                f"two different unknowns have the name {each.name!r}; rename one, or use one "
                "Unknown in both places if they are the same number"
            )
    return list(found.values())


def normal_moments(unknown: Unknown) -> tuple[float, float] | None:
    """The mean and the sd of an unknown's prior, if that is normal."""
    prior = unknown.prior
    return (float(prior.mean()), float(prior.std())) if prior.dist.name == "norm" else None
