"""Rewriting a Gibbs measure over its Laplace approximation."""

import itertools
import math
from typing import Any

import numpy as np

from ..numerics.routine import Doubles
from ..numerics.streams import new_stream
from ..numerics.warning import warn
from ..operators.stiffened import Stiffened
from .derivatives import check_gradient
from .gibbs import Gibbs, require_target
from .mode import find_mode, newton_step, objective
from .observations import Observations
from .remainder import Remainder
from .starts import finite_start

_RESTART_PAIRS = 3
#: A mode whose density is e⁻²⁰ of another's does not count.
_NEGLIGIBLE = 10.0
_RECENTRING_PAIRS = (16, 32, 152)


def laplace(target: Gibbs, *, initial: Any = None, recentre: bool = False) -> Gibbs:
    """Rewrite a measure as a Gibbs measure over its Laplace approximation.

    With m̂ the mode and H the Hessian of V there, the new reference is N(m̂, (2K + 2H)⁻¹) and the
    new potential is the remainder. The measure is the same, so sampling stays exact, and where
    data dominate it is far faster. ``Run.potential``, ``log_prob`` and log Z stay the original's.

    Parameters
    ----------
    target : Gibbs
        Every term needs a gradient and a Hessian. It should have one mode: with a term of your
        own, the search is repeated from six draws of ν, and warns if it finds another.
    initial : array_like, optional
        Where Newton's method starts. The default is the mean of ν.
    recentre : bool
        Move the reference from the mode towards the mean of μ, for about 400 evaluations of the
        gradient. With many nodes and skewed data, as in a 2-D Cox process, the two lie far apart,
        and this makes sampling several times faster.

    Returns
    -------
    Gibbs
        Its ``mean`` is the mode, unless it was recentred.
    """
    target = require_target(target)._original or target
    for term in target._term._terms():
        if not (term._has_gradient and term._has_hessian):
            raise ValueError(
                f"laplace needs a gradient and a Hessian of every term, and {type(term).__name__} "
                "lacks one: give derivative and second_derivative, or gradient and hessian"
            )
    x = target._mean if initial is None else target.operator._field("initial", initial)
    if not math.isfinite(target._value(x)):
        if initial is not None:
            raise ValueError("initial: V is not finite there; start laplace somewhere else")
        x = finite_start(target, new_stream(0), "laplace")
    check_gradient(target, x)
    with np.errstate(all="ignore"):  # the line search backs off from overflow
        centre, reference = find_mode(target, x)
        _warn_of_other_modes(target, centre, reference)
        if recentre:
            centre = _towards_mean(target, centre, reference)
    result = Gibbs(reference, Remainder(target, centre, reference), centre)
    result._original = target
    return result


def _warn_of_other_modes(target: Gibbs, mode: Doubles, reference: Stiffened) -> None:
    """Search again from draws of ν. Chains and particles that start at one mode miss the rest."""
    if all(isinstance(term, Observations) for term in target._term._terms()):
        return  # these are log-concave
    least = objective(target, mode)
    for drawn in itertools.islice(target.operator._draws(new_stream(1)), _RESTART_PAIRS):
        for start in (target._mean + drawn, target._mean - drawn):
            try:
                if not math.isfinite(target._value(start)):
                    continue
                other, _ = find_mode(target, start)
            except (ValueError, ArithmeticError):
                continue
            if (
                reference._energy(other - mode) > 1
                and objective(target, other) < least + _NEGLIGIBLE
            ):
                warn(
                    "laplace found more than one mode. Its result is centred on one of them, so "
                    "sample and temper may miss the others, with no sign of it. Use "
                    "temper(target), without laplace."
                )
                return


def _towards_mean(target: Gibbs, centre: Doubles, reference: Stiffened) -> Doubles:
    """Newton steps with the gradient averaged over the reference: the variational mean."""
    draws = reference._draws(new_stream(0))
    for pairs in _RECENTRING_PAIRS:
        gradient = np.zeros(centre.size)
        for drawn in itertools.islice(draws, pairs):
            for x in (centre + drawn, centre - drawn):  # a pair cancels the linear part's noise
                value, slope = target._value_and_gradient(x)
                if not (math.isfinite(value) and np.isfinite(slope).all()):
                    raise ValueError("recentre needs a finite V all round the mode; leave it out")
                gradient += slope / (2 * pairs)
        step = newton_step(target, reference, centre, gradient)
        if pairs == _RECENTRING_PAIRS[0]:
            first = reference._energy(step)
        elif not reference._energy(step) <= max(first, 0.1):
            raise ValueError("recentre did not settle, for μ is far from Gaussian; leave it out")
        centre = centre + step
    return centre
