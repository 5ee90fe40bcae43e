"""What ten folds cost, in whole fits of the same model."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import mcmc_spde as ms

from ..measure import figure, markdown, one_core, shown
from . import cod
from .cases import Case, drawn
from .corpus import KINDS, MOST_SECONDS

#: The cases of each kind.
COUNTS = 20, 5


def _model(case: Case) -> ms.Regression:
    effects = {f"e{k}": getattr(ms, e[0])(*e[1], **e[2]) for k, e in enumerate(case.effects)}
    return ms.Regression(case.formula, case.table, case.family, effects=effects)


def _blocks(case: Case) -> list[str]:
    return next(arguments[0] for kind, arguments, _ in case.effects if kind == "Field")


def _costs(model: ms.Regression, *ways: Any) -> list[tuple[float, float, bool]]:
    """For each value of ``blocks``: a whole fit's seconds, the folds' ratio, and their verdict.

    There are none if the whole fit does not converge, since its time then means nothing.
    """
    common, found = {"seed": 1, "workers": 1, "progress": False}, []
    began = time.process_time()
    is_sound = ms.autosample(model, max_seconds=MOST_SECONDS, **common).converged
    whole = time.process_time() - began
    for blocks in ways if is_sound else ():
        began = time.process_time()
        result = ms.cross_validate(model, 10, blocks=blocks, **common)
        found.append((whole, (time.process_time() - began) / whole, result.converged))
    shown([repr(model)[:90], figure(whole), *(figure(ratio) for _, ratio, _ in found)])
    return found


def _rows(title: str, costs: list[list[tuple[float, float, bool]]]) -> Iterator[list[str]]:
    left_out = f"; {costs.count([])} left out" * ([] in costs)
    ways = zip(*filter(None, costs), strict=True)
    for way, own in zip(("at random", "in blocks"), ways, strict=False):
        seconds, ratios, converged = np.transpose(own)
        figures = map(figure, (np.median(seconds), np.median(ratios), ratios.max()))
        yield [f"{title}, {way}", f"{converged.sum():.0f} of {len(own)}{left_out}", *figures]


def table(folder: str | None = None, counts: Sequence[int] | None = None) -> str:
    """The corpus with random folds, and with blocks if it has a field; and the cod, if given."""
    groups, fields = ([*drawn(kind, n, 1)] for kind, n in zip(KINDS, counts or COUNTS, strict=True))
    with one_core():
        for case in groups[:1] + fields[:1]:  # what is compiled or imported is not counted
            ms.cross_validate(_model(case), 2, progress=False)
        costs = {
            "with groups": [_costs(_model(case), None) for case in groups],
            "with a field": [_costs(_model(case), None, _blocks(case)) for case in fields],
        }
        if folder:
            costs["the cod"] = [_costs(cod.model_of(folder, cod.CASES[0]), None, ["X", "Y"])]
    header = ["Cases", "Converged", "A whole fit, s", "Ten folds, in whole fits", "Largest ratio"]
    return markdown(header, [row for each in costs.items() for row in _rows(*each)])
