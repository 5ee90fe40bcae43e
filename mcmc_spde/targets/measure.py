"""The Gibbs measure of a field whose prior and potential have fixed numbers."""

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import numpy as np

from ..inputs import Doubles
from ..native import buffer, padded
from ..operators import Matrices
from .forward.term import ForwardTerm
from .term import BoundTerm, Sum

Kept = TypeVar("Kept")


class ThreadCache(threading.local):
    """Keeps things with scratch space, once for each thread. A pickled copy starts empty."""

    def __call__(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        kept = vars(self)
        if key not in kept:
            if len(kept) > 8:
                kept.clear()
            kept[key] = make()  # type: ignore[index]
        return kept[key]  # type: ignore[index]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return ThreadCache, ()


class Measure:
    """dμ ∝ exp(−2V) dν, on flat fields.

    Attributes
    ----------
    prior : Matrices
    mean : ndarray
        With ``prior``, it gives ν = N(mean, (2K)⁻¹).
    potential : Sum
        V.
    domain : Domain
    """

    def __init__(self, prior: Matrices, mean: Doubles, terms: Sequence[BoundTerm]) -> None:
        self.prior, self.mean, self.domain = prior, mean, prior.domain
        self.potential = Sum(terms, prior.size)
        self.kept = ThreadCache()

    def __repr__(self) -> str:
        return f"Gibbs({self.prior}, {self.potential.name})"

    def value(self, x: Doubles, force: Doubles | None = None) -> float:
        """V, with a user's functions called as Python, so never stale."""
        wanted = force is not None
        routine = self.kept(("value", wanted), lambda: self.potential.routine(wanted, None))
        with np.errstate(all="ignore"):
            return routine(padded(x), force)

    def value_and_gradient(self, x: Doubles) -> tuple[float, Doubles]:
        """The value of V, and its partial derivatives."""
        force = buffer(x.size)
        return self.value(x, force), -force[: x.size]

    def prior_energy(self, x: Doubles) -> float:
        """(x − m)ᵀK(x − m), which is minus the log density of ν, up to a constant."""
        return self.prior.energy(x - self.mean)

    def log_density(self, x: Doubles) -> float:
        """Up to a constant; −inf where V is inf or NaN."""
        value = self.value(x)
        if value == -np.inf:
            raise ValueError("V is -inf at this field, so the measure cannot be normalised")
        return -2 * value - self.prior_energy(x) if value < np.inf else -np.inf

    def forward_terms(self) -> list[ForwardTerm]:
        """The terms whose design is a forward model."""
        return [term for term in self.potential.terms if isinstance(term, ForwardTerm)]
