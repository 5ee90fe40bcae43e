"""A function of several means, with its Monte Carlo standard error.

This is the delta method. The function is made linear at the means, which turns all the series into
one, and that series' mean has the function's error. So it holds their correlations with each other
and over time, as in the Γ-method of Wolff (2004).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import inputs
from ..inputs import Doubles
from .estimators import ess_mean


def function_of_means(
    function: Callable[..., Any], series: Sequence[Doubles]
) -> tuple[Doubles, Doubles, float]:
    """Its value at the means of draws (chain, draw, …), its error, and that error's least ESS."""
    chains, draws = series[0].shape[:2]
    columns = np.hstack([each.reshape(chains * draws, -1) for each in series])
    means, ends = columns.mean(axis=0), np.cumsum([each[0, 0].size for each in series])

    def at(point: Doubles) -> Doubles:
        parts = zip(np.split(point.copy(), ends[:-1]), series, strict=True)
        result = function(*(part.reshape(each.shape[2:])[()] for part, each in parts))
        return np.array(inputs.returned_array("function", result))

    value = at(means)
    # Differences span the error that each mean would have if the draws were independent.
    steps = columns.std(axis=0) / math.sqrt(len(columns))
    slopes = np.zeros((means.size, value.size))
    for k in np.flatnonzero(steps > np.spacing(np.abs(means))).tolist():
        above, below = means.copy(), means.copy()
        above[k], below[k] = means[k] + steps[k], means[k] - steps[k]
        slopes[k] = (at(above) - at(below)).ravel() / (above[k] - below[k])
    columns -= means
    errors, sizes = np.empty((2, value.size))
    for k, own in enumerate(slopes.T):
        linear = (columns @ own).reshape(chains, draws)
        sizes[k] = ess_mean(linear)
        errors[k] = linear.std(ddof=1) / math.sqrt(sizes[k])
    return value, errors.reshape(value.shape), float(np.fmin.reduce(sizes, initial=math.inf))
