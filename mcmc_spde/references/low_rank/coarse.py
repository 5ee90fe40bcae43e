"""The error of a coarse model, as a regression on the informed directions and its own outputs."""

import dataclasses
import types
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ...inputs import Doubles
from ...targets import Model
from ..tuning import TUNING

#: A flat field and, by each solver's place, its unknowns, and its fine and coarse outputs there.
Sample: TypeAlias = tuple[Doubles, dict[int, tuple[Doubles, Doubles, Doubles]]]


@dataclasses.dataclass(frozen=True)
class CoarseError:
    """function − coarse ≈ (1, rows·x, unknowns, some of coarse)·weights, for each solver with one.

    Whatever it is, only the speed depends on it.

    Attributes
    ----------
    weights : dict
        By the solver's place in ``solvers``.
    level : float
        A usual remainder. It stands in where a coarse model fails, so that chains still go there.
    """

    solvers: list[Any]
    rows: Doubles
    weights: dict[int, Doubles]
    level: float

    @classmethod
    def learnt(
        cls, solvers: list[Any], rows: Doubles, samples: Sequence[Sample], level: float
    ) -> "CoarseError":
        """The regression on some samples, with the informed directions as ``rows``."""
        rows, weights = np.array(rows), {}
        along = np.array([rows @ x for x, _ in samples])
        for k in samples[0][1]:
            values, fine, coarse = map(np.array, zip(*(own[k] for _, own in samples), strict=True))
            weights[k] = _regression(_features(np.hstack([along, values]), coarse), fine - coarse)
        return cls(solvers, rows, weights, level)

    def corrected(self, model: Model) -> Model:
        """The model with corrected coarse solvers in place of the fine ones."""
        return model.with_solvers(
            {
                self.solvers[k]: _Corrected(self.solvers[k], self.rows, weights)
                for k, weights in self.weights.items()
            }
        )

    def arrays(self) -> dict[str, Doubles]:
        """All of it as arrays, which a stored run can keep."""
        arrays = {f"error_{k}": weights for k, weights in self.weights.items()}
        return arrays | {"error_rows": self.rows, "error_level": np.array([self.level])}

    @classmethod
    def restored(cls, solvers: list[Any], arrays: Mapping[str, Doubles]) -> "CoarseError | None":
        """The error that gave these `arrays`, if there are any."""
        if "error_level" not in arrays:
            return None
        places = [k for k in range(len(solvers)) if f"error_{k}" in arrays]
        if not all("coarse" in solvers[k].functions for k in places):
            raise ValueError("the run needs coarse")
        weights = {k: arrays[f"error_{k}"] for k in places}
        return cls(solvers, arrays["error_rows"], weights, float(arrays["error_level"][0]))


def solvers_of(model: Model) -> list[Any]:
    """The solvers of a model's forward terms, each once."""
    return list(dict.fromkeys(term.solver for term in model.forward_terms()))


class _Corrected:
    has_gradient = False

    def __init__(self, solver: Any, rows: Doubles, weights: Doubles) -> None:
        self._solver, self._rows, self._weights, self.size = solver, rows, weights, solver.size
        self._last: tuple[bytes, Any] = b"", None

    def at(self, x: Doubles, values: Sequence[float]) -> Any:
        if (key := np.append(x, values).tobytes()) != self._last[0]:  # terms may share the solver
            coarse = self._solver.call("coarse", x, [*map(float, values)])
            outputs = coarse + _features(np.append(self._rows @ x, values), coarse) @ self._weights
            self._last = key, types.SimpleNamespace(outputs=outputs)
        return self._last[1]


def _features(along: Doubles, coarse: Doubles) -> Doubles:
    some = coarse[..., :: -(-coarse.shape[-1] // TUNING.most_outputs)]
    ones = np.ones((*along.shape[:-1], 1))
    return np.concatenate([ones, along, np.where(np.isfinite(some), some, 0.0)], axis=-1)


def _regression(features: Doubles, errors: Doubles) -> Doubles:
    """Ridge regression. Its penalty is the one that best predicts each quarter from the rest."""
    usable = np.isfinite(errors[:, np.isfinite(errors).any(axis=0)]).all(axis=1)
    features, errors = features[usable, 1:], np.nan_to_num(errors[usable], posinf=0.0, neginf=0.0)
    weights = np.zeros((features.shape[1] + 1, errors.shape[1]))
    if len(features) < 2 * TUNING.folds:
        return weights
    middle, level = features.mean(axis=0), errors.mean(axis=0)
    scales = np.where(np.ptp(features, axis=0) > 0, features.std(axis=0), np.inf)
    features, errors = (features - middle) / scales, errors - level
    sizes = np.where(errors.any(axis=0), errors.std(axis=0), 1.0) + 1e-300

    def fits(rows: Any) -> list[Doubles]:
        left, values, right = np.linalg.svd(features[rows], full_matrices=False)
        along = left.T @ errors[rows]
        return [
            right.T * (values / (values**2 + r * len(left))) @ along for r in TUNING.ridge_penalties
        ]

    misses, every = np.zeros(len(TUNING.ridge_penalties)), np.arange(len(features))
    for held in np.array_split(every, TUNING.folds):
        for k, fit in enumerate(fits(np.setdiff1d(every, held))):
            misses[k] += np.sum(((features[held] @ fit - errors[held]) / sizes) ** 2)
    weights[1:] = fits(every)[int(misses.argmin())] / scales[:, None]
    weights[0] = level - middle @ weights[1:]
    return weights
