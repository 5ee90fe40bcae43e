"""The Gibbs measure dμ ∝ exp(−2V) dν."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.routine import Doubles, Routine
from ..numerics.streams import stream_from
from ..numerics.vectors import buffer, padded
from ..operators.base import Operator, require_operator
from .observations import Observations
from .term import Sum, Term

Kept = TypeVar("Kept")


class Gibbs:
    """The measure dμ ∝ exp(−2V) dν, with ν = N(mean, ½Λ⁻¹).

    Parameters
    ----------
    operator : Diffusion, Matern or MatrixOperator
    potential : Pointwise, Potential, LogLikelihood, a data term, or a sum of them, optional
        V. The default is 0.
    mean : float, array_like or callable
        The mean of ν: a number, nodal values, or a function of the grid's coordinates.
    """

    #: For a measure made by `laplace`, the one that it rewrites.
    _original: "Gibbs | None" = None

    def __init__(self, operator: Operator, potential: Term | None = None, mean: Any = 0.0) -> None:
        self._operator = require_operator(operator)
        if potential is not None and not isinstance(potential, Term):
            raise TypeError(
                f"potential cannot be a {type(potential).__name__}; wrap a function of one value "
                "in Pointwise, or a function of the whole field in Potential or LogLikelihood"
            )
        self._given = potential
        self._term = Sum([]) if potential is None else potential._on(operator)
        self._mean = operator._field("mean", mean)
        self._per_thread = threading.local()

    @property
    def operator(self) -> Operator:
        """Λ."""
        return self._operator

    @property
    def potential(self) -> Term | None:
        """V, as it was given."""
        return self._given

    @property
    def mean(self) -> Doubles:
        """The mean of ν, in the field's shape; read-only."""
        view = self._mean.reshape(self._operator.shape)
        view.flags.writeable = False
        return view

    def __repr__(self) -> str:
        terms = " + ".join(type(term).__name__ for term in self._term._terms()) or "V = 0"
        return (
            f"laplace({self._original})" if self._original else f"Gibbs({self._operator}, {terms})"
        )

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
        if self._original is not None:
            return self._original.log_prob(flat_x)
        x = self._operator._field("flat_x", flat_x)
        value = self._value(x)
        if value == -np.inf:
            raise ValueError("V is -inf at this field, so the measure cannot be normalised")
        return -2 * value - self._operator._energy(x - self._mean) if value < np.inf else -np.inf

    def draw_reference(self, rng: np.random.Generator) -> Doubles:
        """Draw a field from ν, exactly.

        Parameters
        ----------
        rng : numpy.random.Generator

        Returns
        -------
        ndarray, in the field's shape
        """
        return (self._mean + self._operator._draw(stream_from(rng))).reshape(self._operator.shape)

    def _routine(self, force: bool, probe: Doubles | None) -> Routine:
        return self._term._routine(self._operator, force, probe)

    def _value(self, x: Doubles, force: Doubles | None = None) -> float:
        """V at a flat field, with a user's functions called as Python, so never stale."""
        wanted = force is not None
        routine = self._kept(("value", wanted), lambda: self._routine(wanted, None))
        with np.errstate(all="ignore"):
            return routine(padded(x), force)

    def _value_and_gradient(self, x: Doubles) -> tuple[float, Doubles]:
        force = buffer(x.size)
        return self._value(x, force), -force[: x.size]

    def _observations(self) -> dict[str, Observations]:
        """The data terms, under the names that ArviZ gets."""
        found = [t for t in (self._original or self)._term._terms() if isinstance(t, Observations)]
        return {"y" if len(found) == 1 else f"y{k}": term for k, term in enumerate(found)}

    def _kept(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Something with scratch space, made once for each thread."""
        kept = vars(self._per_thread).setdefault("kept", {})
        if key not in kept:
            if len(kept) > 8:
                kept.clear()
            kept[key] = make()
        return kept[key]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_per_thread"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _per_thread=threading.local())


def require_target(target: Any) -> Gibbs:
    """Refuse anything but a Gibbs measure."""
    if not isinstance(target, Gibbs):
        raise TypeError(f"target must be a Gibbs(operator, potential), not {type(target).__name__}")
    return target
