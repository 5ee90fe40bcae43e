"""An operator as users hold it."""

from typing import Any, NamedTuple

from ..inputs import Unknown
from .matrices import Matrices
from .priors.field import FieldPrior, FixedPrior


class LinearPart(NamedTuple):
    """An equation's operator, a·Λ + shift. Λ is that of the matrices, and may be singular."""

    matrices: Matrices
    a: float | Unknown = 1.0
    shift: float | Unknown = 0.0


class Operator:
    """Λ = M⁻¹K, for symmetric positive definite K and M. It defines ν = N(0, (2K)⁻¹).

    Attributes
    ----------
    shape : tuple of int
        The shape of a field.
    size : int
        The number of nodes.
    grid : Grid or None
    stiffness, mass : sparse matrix or ndarray
        K and M, for flattened fields. Changing them does not change the operator. One with
        unknowns has no K.
    """

    #: Set by a `Diffusion` with unknowns or with no ν.
    _linear_part: LinearPart | None = None
    #: Why it has no ν, if it has none.
    _singular = ""

    def __init__(self, prior: Matrices | FieldPrior) -> None:
        self._prior = FixedPrior(prior) if isinstance(prior, Matrices) else prior
        self.shape, self.grid = prior.shape, prior.grid

    @property
    def _matrices(self) -> Matrices:
        return self._prior.typical if self._is_joint else matrices_of(self)

    @property
    def _is_joint(self) -> bool:
        return bool(self._prior.domain.components)

    def __repr__(self) -> str:
        return repr(self._prior)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self._prior.size

    @property
    def stiffness(self) -> Any:
        """A copy of K."""
        part = LinearPart(self._matrices) if self._is_joint else linear_part(self)
        known = not any(isinstance(each, Unknown) for each in part)
        return (part.matrices if known else self._matrices).stiffness.copy()

    @property
    def mass(self) -> Any:
        """A copy of M."""
        return self._prior.typical.mass.copy()


def prior_of(operator: Any, name: str = "operator", joint: bool = False) -> FieldPrior:
    """The prior of a user's operator, which may have unknowns. Anything else is refused.

    So is one that `laplace` made for several components, unless it may be ``joint``.
    """
    if not isinstance(operator, Operator):
        raise TypeError(
            f"{name} must be a Diffusion, Matern or MatrixOperator, such as "
            f"Diffusion(Grid(1023)), not {type(operator).__name__}"
        )
    if operator._singular:
        raise ValueError(f"{name}: {operator._singular}")
    if operator._prior.domain.components and not joint:
        raise ValueError(
            f"{name} couples several components, which only a Gibbs measure can take; for an "
            "equation, use SPDE.from_gibbs"
        )
    return operator._prior


def linear_part(operator: Any, name: str = "operator") -> LinearPart:
    """A user's operator as an equation takes it. Only a `Diffusion` may have unknowns."""
    given = operator._linear_part if isinstance(operator, Operator) else None
    return given or LinearPart(matrices_of(operator, name))


def matrices_of(operator: Any, name: str = "operator") -> Matrices:
    """What can be computed with a user's operator, if it has no unknowns."""
    prior = prior_of(operator, name)
    if prior.unknowns:
        raise ValueError(
            f"{name} has unknowns ({', '.join(each.name for each in prior.unknowns)}), and this "
            "needs fixed matrices; sample a Gibbs measure over it with autosample or sample, or "
            "give numbers in their place"
        )
    return prior.typical
