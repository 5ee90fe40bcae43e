"""The tables of tempering."""

import math
from typing import Any

import numpy as np

from ..diagnostics import Ladders, result_line
from ..inputs import Doubles
from .tables import table_of
from .views import draws_of, ladders_of


def population_table(population: Any) -> Any:
    """The estimates of a population, or its replicates if it has no parameters or observables."""
    ladders = ladders_of(population)
    if not (draws := draws_of(population)):
        return replicate_table(ladders)
    rows = {name: _estimates(values) for name, values in draws.items()}
    return table_of(rows, ["mean", "sd", "q5", "q95", "mcse_mean"], _notes(ladders))


def _estimates(values: Doubles) -> list[float]:
    count = len(values)
    with np.errstate(all="ignore"):
        error = values.mean(axis=1).std(ddof=1) / math.sqrt(count) if count > 1 else math.nan
        error = np.maximum(error, values.std() / math.sqrt(values.size))  # they may agree by chance
        return [values.mean(), values.std(), *np.quantile(values, [0.05, 0.95]), error]


def replicate_table(ladders: Ladders) -> Any:
    """One row a replicate."""
    log_zs = np.where(ladders.is_normalised, ladders.log_z, math.nan)
    rows = {
        f"replicate {k}": (log_z, len(stages), sum(s.moves for s in stages), stages[-1].acceptance)
        for k, (log_z, stages) in enumerate(zip(log_zs, ladders.stages, strict=True))
    }
    return table_of(rows, ["log_z", "stages", "moves", "last_acceptance"], _notes(ladders))


def _notes(ladders: Ladders) -> list[str]:
    warnings = (f"Warning: {text}" for text in (*ladders.warnings, *ladders.problems()))
    return [f"{result_line(ladders)}.", *ladders.notes, *warnings]
