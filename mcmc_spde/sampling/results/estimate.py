"""`Run.estimate`: reading its arguments, and saying when its error cannot be trusted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import inputs
from ...diagnostics import FEWEST_DRAWS, function_of_means
from ...inputs import Doubles
from ...stepping import require_arguments

#: Below this ESS, an estimate of the ESS is itself unreliable (Vehtari and others, 2021).
_FEWEST_EFFECTIVE = 100
#: Each entry takes two calls of the function, and each of its results a pass over them all.
_MOST_ENTRIES = 10_000


def estimate(function: Any, names: Sequence[Any], known: Mapping[str, Doubles]) -> tuple[Any, Any]:
    """The value and the standard error, given the draws of everything that may be named."""
    if not callable(function):
        raise TypeError(
            f"function must be callable, not {type(function).__name__}; the names come after it, "
            'as in run.estimate(lambda a, b: a / b, "a", "b")'
        )
    if not names:
        raise TypeError(f"name the means that the function takes, from among {list(known)!r:.300}")
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"names must be text, each an argument of its own, not {name!r:.80}")
        if name not in known:
            hint = inputs.nearest(name, list(known))
            raise ValueError(f"the run has no observable or parameter {name!r}; {hint}")
        if not np.isfinite(known[name]).all():
            raise ValueError(f"{name!r} is inf or NaN at some draws, so it has no mean")
    require_arguments("function", function, list(names), "", "the names that follow it")
    series = [np.asarray(known[name], float) for name in names]
    if (draws := series[0].shape[1]) < FEWEST_DRAWS:
        raise ValueError(
            f"a standard error needs {FEWEST_DRAWS} draws of each chain, and the run has {draws}"
        )
    if (entries := sum(each[0, 0].size for each in series)) > _MOST_ENTRIES:
        raise inputs.TooLargeError(
            f"estimate is limited to {_MOST_ENTRIES:,} means, and these names have {entries:,}; "
            "observe only the sums that the function needs"
        )
    with np.errstate(all="ignore"):
        value, error, ess = function_of_means(function, series)
    if not np.isfinite([value, error]).all():
        inputs.warn(
            "The function is not finite at the means, or just beside them, so the estimate has no "
            "standard error. More draws help if a mean is near the edge of the function's domain."
        )
    elif ess < _FEWEST_EFFECTIVE:
        inputs.warn(
            f"The estimate rests on an ESS of only {ess:.0f}, so its standard error may be too "
            "small. Take more draws."
        )
    return (value, error) if value.ndim else (float(value), float(error))
