"""What ten folds cost, in whole fits of the same model."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

import mcmc_spde as ms

from ..measure import figure, markdown, one_core, shown
from . import cod
from .cases import Case, drawn
from .corpus import KINDS

#: The cases of each kind.
COUNTS = 20, 4


def _model(case: Case) -> ms.Regression:
    effects = {f"e{k}": getattr(ms, e[0])(*e[1], **e[2]) for k, e in enumerate(case.effects)}
    return ms.Regression(case.formula, case.table, case.family, effects=effects)


def _blocks(case: Case) -> list[str]:
    return next(arguments[0] for kind, arguments, _ in case.effects if kind == "Field")


def _cost(model: ms.Regression, **options: Any) -> tuple[float, float, bool]:
    """The seconds of a whole fit, the ratio to that of all the folds, and if those converged."""
    common = {"seed": 1, "workers": 1, "progress": False}
    began = time.process_time()
    ms.autosample(model, **common)
    whole = time.process_time() - began
    result = ms.cross_validate(model, 10, **common, **options)
    ratio = (time.process_time() - began - whole) / whole
    shown([repr(model)[:90], figure(whole), figure(ratio)])
    return whole, ratio, result.converged


def _row(title: str, costs: list[tuple[float, float, bool]]) -> list[str]:
    seconds, ratios, converged = np.transpose(costs)
    figures = np.median(seconds), np.median(ratios), ratios.max()
    return shown([title, f"{converged.sum():.0f} of {len(costs)}", *map(figure, figures)])


def table(folder: str | None = None, counts: Sequence[int] | None = None) -> str:
    """The corpus with random folds, and with blocks if it has a field; and the cod, if given."""
    groups, fields = ([*drawn(kind, n, 1)] for kind, n in zip(KINDS, counts or COUNTS, strict=True))
    with one_core():
        for case in groups[:1] + fields[:1]:  # what is compiled or imported is not counted
            ms.cross_validate(_model(case), 2, progress=False)
        rows = [
            _row("with groups, at random", [_cost(_model(case)) for case in groups]),
            _row("with a field, at random", [_cost(_model(case)) for case in fields]),
            _row("with a field, in blocks", [_cost(_model(c), blocks=_blocks(c)) for c in fields]),
        ]
        for title, blocks in (("at random", None), ("in blocks", ["X", "Y"])) if folder else ():
            model = cod.model_of(str(folder), cod.CASES[0])
            rows.append(_row(f"the cod, {title}", [_cost(model, blocks=blocks)]))
    header = ["Cases", "Converged", "A whole fit, s", "Ten folds, in whole fits", "Largest ratio"]
    return markdown(header, rows)
