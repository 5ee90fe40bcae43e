"""A guide as arrays. Whatever they hold, it is a change of variables, so the draws are exact.

At stage n, with y = U(x − x̄) for the state x before it, and a = Wz,

    ξ = z + Wᵀ(k + Ky + T·exp(d)·a − a).

The rows of W are orthonormal and T is a unit upper triangle, so the log determinant is Σd. The
*matrix* of a stage has a row for each column of K, and then for each column of T − I but the first.
The *table* holds every stage's d, then every k, and then every matrix. Each of its entries is a
polynomial in the unknowns.
"""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inputs import Doubles
from ...native import LANES, Counts, Singles
from ...targets import PathModel
from ..tuning import TUNING

#: The polynomials are in REACH·tanh(t/REACH), so that they stay bounded far out.
REACH = 4.0
#: So many entries of a table have their coefficients together, which are then read in one stream.
BLOCK = 4 * LANES
#: W is orthonormal only to about 1e-8, which would show in the determinant of a far smaller exp(d).
_NARROWEST = 1e-5


def whole_lanes(size: int) -> int:
    """A length rounded up to whole vectors."""
    return -(-size // LANES) * LANES


@dataclasses.dataclass(frozen=True, eq=False)
class Bases:
    """The directions that a guide reads and steers.

    Attributes
    ----------
    states, noises : ndarray, shape (stage, direction, entry)
        U and W, with rows of zeros beyond a stage's rank. With no entries they are the identity.
    ranks : ndarray of int, shape (stage, 2)
    """

    states: Singles
    noises: Singles
    ranks: Counts

    @classmethod
    def whole(cls, model: PathModel) -> "Bases":
        """Those that leave nothing out."""
        counts = np.diff(model.noise_starts)
        states, noises = (
            np.zeros((counts.size, rank, 0), np.float32) for rank in (model.size, counts.max())
        )
        return cls(states, noises, np.column_stack([np.full(counts.size, model.size), counts]))

    @classmethod
    def none(cls, model: PathModel) -> "Bases":
        """Those that leave everything out."""
        empty = np.zeros((model.noise_starts.size - 1, 0, 0), np.float32)
        return cls(empty, empty, np.zeros((len(empty), 2), np.int64))

    @property
    def is_whole(self) -> bool:
        """Whether U and W are the identity."""
        return not self.states.shape[2]

    @property
    def shape(self) -> tuple[int, int]:
        """That of K: the directions of the noise, and those of the state."""
        return self.noises.shape[1], self.states.shape[1]

    @functools.cached_property
    def _masks(self) -> list[NDArray[np.bool_]]:
        """Which entries of each stage's d, k and matrix lie within its ranks."""
        (steered, read), earlier = self.shape, np.append(0, self.ranks[:-1, 0])
        columns = np.arange(steered) < self.ranks[:, 1:]
        rows = np.hstack([np.arange(read) < earlier[:, None], columns[:, 1:]])
        return [columns, columns, rows[:, :, None] & columns[:, None]]

    @functools.cached_property
    def places(self) -> Counts:
        """As (stage, 3): where its d, k and matrix begin in a table. A last row has the ends."""
        places, first = np.zeros((len(self.ranks) + 1, 3), np.int64), 0
        for column, mask in zip(places.T, self._masks, strict=True):
            column[:] = first + np.append(0, mask.reshape(len(mask), -1).sum(axis=1).cumsum())
            first = -(-column[-1] // BLOCK) * BLOCK
        return places

    @functools.cached_property
    def blocks(self) -> tuple[int, int]:
        """How many of a table's blocks hold d and k, and how many hold the matrices."""
        first, end = self.places[[0, -1], 2].tolist()
        return first // BLOCK, -((first - end) // BLOCK)

    def read(self, states: Doubles) -> Doubles:
        """For each stage, U times the row of some states before it; and zeros for the first."""
        if not self.is_whole:
            states = np.einsum("nrs,ns->nr", self.states[..., : states.shape[1]], states)
        return np.vstack([0 * states[:1], states[:-1]])

    def zeros(self, vector_terms: int, matrix_terms: int) -> list[Singles]:
        """Room for a `Guide`'s coefficients, with so many terms in its vectors and its matrices."""
        shapes = zip(self.blocks, (vector_terms, matrix_terms), strict=True)
        return [np.zeros((*shape, BLOCK), np.float32) for shape in shapes]

    def table(self, shifts: Doubles, gains: Doubles, factors: Doubles | None) -> Singles:
        """That of the first stages' k, K and upper triangle T·exp(d), which is I by default."""
        (steered, read), stages = self.shape, len(shifts)
        logs, matrices = 0 * shifts, np.zeros((stages, *self._masks[2].shape[1:]))
        matrices[:, :read] = gains.mT
        if factors is not None:
            diagonals = np.diagonal(factors, axis1=1, axis2=2)
            logs = np.log(diagonals if self.is_whole else diagonals.clip(_NARROWEST))
            matrices[:, read:] = (factors / diagonals[:, None] - np.eye(steered)).mT[:, 1:]
        table = np.zeros(BLOCK * sum(self.blocks), np.float32)
        for k, (mask, part) in enumerate(zip(self._masks, (logs, shifts, matrices), strict=True)):
            table[self.places[0, k] : self.places[stages, k]] = part[mask[:stages]]
        return table

    def parts(self, table: Doubles) -> list[Doubles]:
        """A table's d, k and matrices, each with an axis of stages and with zeros beyond a rank."""
        parts = [np.zeros(mask.shape) for mask in self._masks]
        for k, (mask, part) in enumerate(zip(self._masks, parts, strict=True)):
            part[mask] = table[self.places[0, k] : self.places[-1, k]]
        return parts


@dataclasses.dataclass(frozen=True)
class Guide:
    """A guide, and the law of the unknowns: φ = centre + axes·t for a standard normal t.

    Attributes
    ----------
    means : ndarray, shape (stage, entry)
        x̄.
    terms : ndarray of int, shape (term, 2)
        The two variables of each term of the polynomials. The number of unknowns stands for 1.
    vectors, matrices : ndarray, shape (block, term, entry)
        The coefficients of d and k, and those of the matrices, which may lack the later terms.
    """

    centre: Doubles
    axes: Doubles
    means: Doubles
    bases: Bases
    terms: Counts
    vectors: Singles
    matrices: Singles

    @classmethod
    def absent(cls, model: PathModel, phi: Doubles, bases: Bases | None = None) -> "Guide":
        """One that steers nothing, so that ξ = z. It has room for one table in some bases."""
        bases, terms = bases or Bases.none(model), np.full((1, 2), phi.size)
        means = np.zeros((len(bases.ranks), model.stride))
        return cls(phi, np.eye(phi.size), means, bases, terms, *bases.zeros(1, 1))

    def add(self, weights: Doubles, table: Singles) -> None:
        """Add to each term's coefficients its weight times a table."""
        parts = np.split(table.reshape(-1, 1, BLOCK), [len(self.vectors)])
        for own, part in zip((self.vectors, self.matrices), parts, strict=True):
            for k in np.flatnonzero(weights[: own.shape[1]]):
                own[:, k] += np.float32(weights[k]) * part[:, 0]

    def arrays(self) -> dict[str, Any]:
        """All of it as arrays, which a stored run can keep."""
        own = {name: each for name, each in vars(self).items() if name != "bases"}
        own |= {name: getattr(self.bases, name) for name in ("states", "noises", "ranks")}
        return {f"guide_{name}": each for name, each in own.items()}

    @classmethod
    def restored(cls, arrays: Mapping[str, Any]) -> "Guide":
        """The guide that gave these `arrays`."""
        own = {name.removeprefix("guide_"): np.ascontiguousarray(a) for name, a in arrays.items()}
        given: dict[str, Any] = own | {"bases": Bases(own["states"], own["noises"], own["ranks"])}
        return cls(**{field.name: given[field.name] for field in dataclasses.fields(cls)})

    def suits(self, model: PathModel) -> bool:
        """Whether its arrays have the shapes that a model's sweeps read."""
        bases, counts = self.bases, np.diff(model.noise_starts)
        if self.means.shape != (counts.size, model.stride) or (bases.ranks[:, 1] > counts).any():
            return False
        if bases.is_whole:
            return bases.shape == (0, 0) or np.array_equal(bases.ranks, Bases.whole(model).ranks)
        return bases.noises.shape[2] == whole_lanes(max(counts.max(), 1))

    def standardised(
        self, model: PathModel, t: Doubles, states: Doubles, noises: Doubles
    ) -> Doubles:
        """The z that gives some noises, where the path has these states."""
        bases, (steered, read), values = self.bases, self.bases.shape, features(self.terms, t)
        if not steered:
            return noises
        table = [
            np.einsum("k,bke->be", values[: own.shape[1]], own).ravel()
            for own in (self.vectors, self.matrices)
        ]
        logs, shifts, matrices = bases.parts(np.concatenate(table))
        deviations, xi = bases.read((states - self.means)[:, : model.size]), by_stage(model, noises)
        noise_basis = bases.noises[:, :, : xi.shape[1]]
        along = xi if bases.is_whole else np.einsum("nqm,nm->nq", noise_basis, xi)
        v = along - shifts - np.einsum("nrq,nr->nq", matrices[:, :read], deviations)
        for i in range(steered - 1, 0, -1):
            v -= matrices[:, read + i - 1] * v[:, i, None]
        change = v * np.exp(-logs) - along
        z = xi + (change if bases.is_whole else np.einsum("nqm,nq->nm", noise_basis, change))
        return np.asarray(z[np.arange(z.shape[1]) < np.diff(model.noise_starts)[:, None]])


def by_stage(model: PathModel, noises: Doubles) -> Doubles:
    """Noises as (stage, entry), with zeros where a stage has fewer than the most."""
    starts = model.noise_starts
    first, usual, last = starts[1], starts[2] - starts[1], starts[-1] - starts[-2]
    found = np.zeros((starts.size - 1, max(first, usual)))
    found[0, :first], found[-1, :last] = noises[:first], noises[starts[-2] :]
    found[1:-1, :usual] = noises[first : starts[-2]].reshape(starts.size - 3, usual)
    return found


def features(terms: Counts, t: Doubles) -> Doubles:
    """The value of each term of the polynomials."""
    s = np.append(REACH * np.tanh(t / REACH), 1.0)
    return np.asarray(s[terms[:, 0]] * s[terms[:, 1]])


def terms_and_nodes(model: PathModel, bases: Bases) -> tuple[Counts, int, Doubles]:
    """The terms of a guide's quadratics, how many its matrices have, and rows of t to fit them."""
    size, varying = model.parameters.size, model.varying
    varying *= bool(bases.ranks[:, 1].any())
    axes, singles = TUNING.guide_node * np.eye(size)[:varying], range(varying)
    pairs = list(itertools.combinations(singles, 2)) if varying <= TUNING.most_paired else []
    nodes = [np.zeros(size), *axes, *-axes, *((axes[i] + axes[j]) / np.sqrt(2) for i, j in pairs)]
    terms = [(size, size), *((i, size) for i in singles), *((i, i) for i in singles), *pairs]
    # Linear matrices lose little acceptance, and save much where they are most of the table.
    is_large = bases.blocks[1] > bases.blocks[0]
    return np.array(terms), 1 + varying if is_large else len(terms), np.array(nodes)
