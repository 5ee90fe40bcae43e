"""A scheme's weak errors with their covariance, and the order that they show, if any."""

import math
from typing import NamedTuple

import numpy as np

from ..inputs import Doubles
from .verdicts import Verdict
from .winner import listed

#: An error is told from noise at so many standard errors. Its logarithm is then good to a third.
RESOLVED_ERROR = 3.0
#: The share of an observable's size that rounding may change, over many steps.
_ROUNDING = 1e-12


class Order(NamedTuple):
    """The slope of log |error| against log τ, its standard error, and a sentence on it."""

    order: float
    error: float
    finding: str


def error_estimates(
    values: Doubles, truth: Doubles | float, shared_error: float
) -> tuple[Doubles, Doubles]:
    """The mean errors of ``values``, as (τ, path), and their covariance.

    ``truth`` has a value for each path, or one for all. ``shared_error`` is its standard error,
    apart from any scatter over the paths.
    """
    differences, paths = values - truth, values.shape[1]
    errors = differences.mean(axis=1)
    centred = differences - errors[:, None]
    covariance = centred @ centred.T / (paths * (paths - 1)) + shared_error**2
    # An indicator may differ on few paths, or on none, and its scatter then says too little. So
    # such a row counts one more path, with a difference as large as the observable's range.
    mostly_equal = np.mean(differences == 0, axis=1) > 0.5
    unseen = mostly_equal * np.maximum(np.ptp(values, axis=1), np.ptp(truth)) / paths
    rounding = _ROUNDING * np.abs(values).mean(axis=1)
    return errors, covariance + np.diag(unseen**2 + rounding**2)


def fitted_order(taus: Doubles, errors: Doubles, covariance: Doubles) -> Order:
    """Fit a line to the errors that stand clear of their noise, from the largest τ down."""
    spreads = np.sqrt(np.diag(covariance))
    clear = np.flatnonzero(np.abs(errors) > RESOLVED_ERROR * spreads)
    if len(taus) < 2:
        return _no_order("It has errors at fewer than two τ.")
    if len(clear) < 2:
        which = f"But for τ = {taus[clear[0]]:g}, its" if len(clear) else "Its"
        return _no_order(
            f"{which} errors are within {RESOLVED_ERROR:g} standard errors of 0, so they may be "
            "only noise. Take more paths, or larger τ."
        )
    if np.ptp(np.sign(errors[clear])):
        return _no_order("Its error changes sign, so it is no power of τ here. Take smaller τ.")
    logs = np.log(taus[clear]) - np.log(taus[clear]).mean()
    weights = logs / (logs @ logs)
    order, slopes = float(weights @ np.log(np.abs(errors[clear]))), weights / errors[clear]
    error = math.sqrt(max(slopes @ covariance[np.ix_(clear, clear)] @ slopes, 0.0))
    finding = f"order {order:z.2f} ± {max(error, 0.005):.2f}"
    finding += f", from τ = {taus[clear[0]]:g} to {taus[clear[-1]]:g}."
    if len(clear) < len(taus):
        finding += " At the other τ its error may be only noise."
    elif order < max(RESOLVED_ERROR * error, 0.01):
        finding += " Its error is not seen to fall with τ."
    return Order(order, error, finding)


def _no_order(reason: str) -> Order:
    return Order(math.nan, math.nan, f"no order. {reason}")


def order_verdict(orders: dict[str, Order]) -> Verdict:
    """The verdict on the orders of some schemes, by their names."""
    steps = [f"{name}: {each.finding}" for name, each in orders.items()]
    lacking = [name for name, each in orders.items() if math.isnan(each.order)]
    if lacking:
        return Verdict("doubtful", f"No order can be fitted for {listed(lacking, 'or')}.", steps)
    fits = [f"{each.order:z.2f} for {name}" for name, each in orders.items()]
    return Verdict("good", f"The weak order is {listed(fits, 'and')}.", steps)
