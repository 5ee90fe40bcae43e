"""Several named fields on the same nodes: their names, and their block-diagonal operator."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from ..inputs import Doubles
from .base import prior_of
from .domain import Domain
from .matrices import Matrices
from .pencils.base import Pencil
from .pencils.blocks import BlockBasis, BlockPencil
from .pencils.spectral import SpectralPencil
from .pencils.tridiagonal import TridiagonalPencil
from .priors.field import FieldPrior, FixedPrior
from .priors.stacked import StackedPrior

_TAKEN = ("path", "time", "chain", "draw", "node", "xi", "xi_1", "xi_2", "xi_3")


def component_names(argument: str, given: Any, taken: Sequence[str] = ()) -> tuple[str, ...]:
    """The names of some components, checked. Results may have ``taken`` more than usual."""
    if isinstance(given, str) or not isinstance(given, Sequence | Mapping):
        raise TypeError(
            f'{argument} must be a list of names, such as ["x", "y"], not {given!r:.80}'
        )
    names = tuple(given)
    if not names:
        raise ValueError(f"{argument} is empty; name at least one component")
    for k, name in enumerate(names):
        if not isinstance(name, str) or not name:
            raise TypeError(f"{argument}: a component's name must be text, not {name!r}")
        if name in names[:k]:
            raise ValueError(f"{argument}: two components have the name {name!r}; rename one")
        if name in (*_TAKEN, *taken):
            raise ValueError(f"{argument}: the name {name!r} is taken by the results; rename it")
    return tuple(map(str, names))


def shared_domain(operators: Mapping[str, Matrices]) -> Domain:
    """That of some components' operators, which are refused unless they share nodes and mass."""
    given = list(operators.items())
    chosen, first = next((pair for pair in given if pair[1].domain.dimension), given[0])
    for name, other in given:
        if name == chosen:
            continue
        placed = other.domain.dimension is not None
        if not (other.domain.is_like(first.domain) if placed else other.size == first.size):
            fault = "nodes; give all components one grid, with one boundary, or one mesh"
        elif abs(other.mass - first.mass).max() > 1e-9 * first.mass.max():
            fault = "mass matrices; give a MatrixOperator the other's, as mass=operator.mass"
        elif not other.domain.has_labels_of(first.domain):
            fault = "labels for their nodes; put the rows of both matrices in one order"
        else:
            continue
        raise ValueError(f"operator: {chosen!r} and {name!r} have different {fault}")
    return first.domain


def prior_by_component(operators: Mapping[Any, Any]) -> FieldPrior:
    """The prior of independent components, from a user's mapping of names to operators."""
    names = component_names("operator", operators, ["component", "V"])
    for name in names:
        if operators[name] is None:
            raise ValueError(
                f"operator[{name!r}] is None, but each component of a Gibbs measure needs a "
                "Gaussian prior; give it an operator"
            )
    parts = {name: prior_of(operators[name], f"operator[{name!r}]") for name in names}
    domain = shared_domain({name: part.typical for name, part in parts.items()}).of_each(names)
    if any(part.unknowns for part in parts.values()):
        return _OpenComponents(parts, domain)
    return _FixedComponents(parts, domain)


class Blocks(Matrices):
    """K and M with a block for each component, of which ``domain`` has the names."""

    def __init__(self, blocks: Sequence[Matrices], domain: Domain) -> None:
        self.blocks, self.domain, self.shape = list(blocks), domain, domain.shape
        self.grid = next((block.grid for block in blocks if block.grid), None)
        self.order = max(block.order for block in blocks)

    def __repr__(self) -> str:
        return repr(dict(zip(self.domain.names, self.blocks, strict=True)))

    @functools.cached_property
    def stiffness(self) -> Any:
        return _block_diagonal([block.stiffness for block in self.blocks])

    @functools.cached_property
    def mass(self) -> Any:
        return _block_diagonal([block.mass for block in self.blocks])

    @functools.cached_property
    def weights(self) -> Doubles:
        return np.concatenate([block.weights for block in self.blocks])

    @functools.cached_property
    def pencil(self) -> Pencil:
        parts: list[Any] = [block.pencil for block in self.blocks]
        if all(isinstance(part, TridiagonalPencil) for part in parts):
            return TridiagonalPencil.end_to_end(parts)
        return self.spectrum if self.has_grid_modes() else BlockPencil(parts)

    @functools.cached_property
    def spectrum(self) -> SpectralPencil:
        parts = [block.spectrum for block in self.blocks]
        if len({part.mass for part in parts}) > 1:  # a grid's modes are scaled unlike eigenvectors
            parts = [block._eigendecomposition() for block in self.blocks]
        basis = BlockBasis([part.basis for part in parts], parts[0].size)
        eigenvalues = np.concatenate([part.eigenvalues for part in parts])
        log_det_mass = sum(part._log_det_mass for part in parts)
        return SpectralPencil(eigenvalues, basis, parts[0].mass, log_det_mass)

    @functools.cached_property
    def slowest_time(self) -> float:
        return max(block.slowest_time for block in self.blocks)

    def has_grid_modes(self) -> bool:
        return all(block.has_grid_modes() for block in self.blocks)

    def pencil_plus(self, extra: Any) -> Pencil | None:
        if pencil := super().pencil_plus(extra):
            return pencil
        # If nothing couples the components, each keeps its accurate way to take its own part.
        extra, nodes = scipy.sparse.csr_array(extra), self.domain.component.size
        own = [extra[k : k + nodes, k : k + nodes] for k in range(0, self.size, nodes)]
        if sum(each.nnz for each in own) < extra.nnz:
            return None
        parts = [
            p
            for block, each in zip(self.blocks, own, strict=True)
            if (p := block.pencil_plus(each))
        ]
        return BlockPencil(parts) if len(parts) == len(own) else None

    def apply_stiffness(self, x: Doubles) -> Doubles:
        pairs = zip(self.blocks, np.split(x, len(self.blocks)), strict=True)
        return np.concatenate([block.apply_stiffness(own) for block, own in pairs])

    def energy(self, x: Doubles) -> float:
        pairs = zip(self.blocks, np.split(x, len(self.blocks)), strict=True)
        return sum(block.energy(own) for block, own in pairs)


def _block_diagonal(matrices: Sequence[Any]) -> Any:
    return scipy.sparse.block_diag([*map(scipy.sparse.csr_array, matrices)], "csr")


class _Components(FieldPrior):
    """What a prior of several components takes from theirs."""

    _own: dict[str, FieldPrior]

    def __repr__(self) -> str:
        return repr(self._own)

    def spacings(self, domain: Domain) -> dict[str, float]:
        return {k: v for part in self._own.values() for k, v in part.spacings(domain).items()}

    def warn_if_coarse(self, domain: Domain) -> None:
        for part in dict.fromkeys(self._own.values()):
            part.warn_if_coarse(domain)


class _FixedComponents(_Components, FixedPrior):
    """With no unknowns they are one effect, which every reference of one field serves."""

    def __init__(self, parts: dict[str, FieldPrior], domain: Domain) -> None:
        self._own = parts
        FixedPrior.__init__(self, Blocks([part.typical for part in parts.values()], domain))


class _OpenComponents(_Components, StackedPrior):
    """With unknowns each is an effect of its own, and keeps its compiled prior."""

    def __init__(self, parts: dict[str, FieldPrior], domain: Domain) -> None:
        for name, part in parts.items():
            if part.has_root:
                raise ValueError(
                    f"operator[{name!r}]: beside unknowns, a component's prior needs a precision; "
                    "give it by from_precision, and not by from_covariance"
                )
        self._own = parts
        typical = Blocks([part.typical for part in parts.values()], domain)
        StackedPrior.__init__(self, parts, [], {}, typical)

    def at(self, values: Doubles) -> Matrices:
        places = ([*map(self.unknowns.index, part.unknowns)] for part in self._own.values())
        pairs = zip(self._own.values(), places, strict=True)
        return Blocks([part.at(np.asarray(values)[own]) for part, own in pairs], self.domain)
