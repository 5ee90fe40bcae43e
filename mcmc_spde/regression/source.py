"""The table that a regression was stated with, and what it takes to hold out some of its rows."""

import dataclasses
from typing import Any

import numpy as np

from ..inputs import Doubles, Rows
from ..targets import Model

#: The rows that are left have lost a direction of the coefficients if less than this share of its
#: sum of squares is theirs.
_LOST = 1e-9


@dataclasses.dataclass(eq=False)
class Source:
    """``table`` has all rows and columns, and ``y`` the responses of those that are ``present``."""

    model: Model
    table: Rows
    present: Any
    y: Doubles
    beside: dict[str, Doubles]

    def __getstate__(self) -> dict[str, Any]:
        # The columns that the model does not read may hold anything.
        return vars(self) | {"table": self.table.without_unread()}

    @property
    def rows(self) -> Rows:
        """Those that have a response."""
        return self.table.taken(self.present)

    def categories(self) -> dict[str, Any]:
        """For each of the formula's factors that has levels, a Series with that of each row."""
        if self.model.recipe.pattern:  # whose rows are blocks, each of which may have several
            return {}
        formulas = dict.fromkeys(self.model.recipe.formulas.values())
        return {k: v for each in formulas for k, v in each.categories(self.rows).items()}

    def first_loss(self, hidden: list[Any]) -> tuple[int, str] | None:
        """The first of some sets of hidden rows that leaves a coefficient with no data, and why."""
        model, pattern = self.model, self.model.recipe.pattern
        hidden = [*map(pattern.rows_in, hidden)] if pattern else hidden
        coefficients = model.names[len(model.unknowns) :]
        for prefix, term in zip(model.recipe.parts, model.data().values(), strict=True):
            seen, kind = term.unit.seen, "positive response" if prefix == "positive_" else "row"
            categories = {} if pattern else model.recipe.formulas[prefix].categories(self.rows)
            own = [model.domain.size + coefficients.index(name) for name in term.labels]
            matrix = term.unit.design[:, own].toarray() * seen[:, None]
            matrix /= np.linalg.norm(matrix, axis=0).clip(1e-300)
            basis, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
            known = sizes > 1e-11 * sizes.max(initial=0)
            for k, rows in enumerate(hidden):
                left = seen.copy()
                left[rows] = False
                if not left.any():
                    return k, f"no {kind}"
                shares, turns = np.linalg.eigh(np.eye(known.sum()) - _gram(basis[rows][:, known]))
                if not (shares < _LOST).any():
                    continue
                for name, labels in categories.items():
                    for level in labels[seen][~labels[seen].isin(labels[left])].tolist():
                        return k, f"no {kind} with the level {level!r} of {name}"
                lost = np.abs(directions[known].T @ (turns[:, 0] / sizes[known]))
                names = [
                    n for n, each in zip(term.labels, lost, strict=True) if each > lost.max() / 100
                ]
                return k, f"no {kind}s that determine the coefficients {names!r:.200}"
        return None


def _gram(rows: Doubles) -> Doubles:
    return rows.T @ rows
