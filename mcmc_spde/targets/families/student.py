"""Observations with errors from Student's distribution.

They are first weighed with the scale and df at 1, and their roles then bring them to their values.
"""

import math
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...inputs import Doubles, Table, Unknown
from ...native import LANES, Pointer, Size, load, sqrt, total, unpack, zeros_for
from ..data_term import DataTerm, Likelihood, Tails
from .censoring import TailContext, emit_tail
from .entries import FamilyContext, FamilyEntry, emit
from .likelihoods import identity_mean
from .log_tails import student_log_tails
from .observations import Observations, Weighed
from .roles import SPREAD, Role
from .special import log1p, log_gamma_ratio


@FamilyEntry
def _student(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    """The weights are 1/scale², and the shapes are df.

    −ℓ″ is negative at an outlier. In its place stands the weight of iteratively reweighted least
    squares, ℓ′/residual, whose parabola lies below ℓ everywhere, so that its step always gains.
    """
    c = unpack(context, FamilyContext)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        precision, df = load(c.weights, i), load(c.shapes, i)
        residual = load(c.observed, i) - load(eta, i)
        square = precision * residual * residual
        weight = precision * ((df + 1.0) / (df + square))
        term = -0.5 * (df + 1.0) * log1p(square / df)
        sums += emit(c, i, (slopes, terms, bends), (weight * residual, term, weight))
    return -0.5 * (total(sums) + c.constant[0])


@FamilyEntry
def _df_gain(context: int, values: Pointer, observed: Pointer, out: Pointer) -> float:
    """log Γ((ν + 1)/2) − log Γ(ν/2) − ½ log(ν/π)."""
    for i in range(unpack(context, Size).size):
        out[i] = log_gamma_ratio(0.5 * values[i], 0.5) - 0.5 * math.log(values[i] / math.pi)
    return 0.0


@FamilyEntry
def _censored(context: int, eta: Pointer) -> float:
    c, df, log_peak = unpack(context, TailContext), 1.0, -math.log(math.pi)
    for i in range(c.room):
        if c.shapes[i] > 0.0 and c.shapes[i] != df:
            df = c.shapes[i]
            log_peak = log_gamma_ratio(0.5 * df, 0.5) - 0.5 * math.log(df * math.pi)
        c.terms[i] = log_peak
    for i in range(0, c.room, LANES):
        rate = sqrt(load(c.weights, i))
        t = rate * (load(c.observed, i) - load(eta, i))
        emit_tail(c, i, student_log_tails(t, load(c.shapes, i), load(c.terms, i)), rate)
    return 0.0


def _draw_student(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    assert term.shapes is not None
    return eta + rng.standard_t(term.shapes, eta.shape) / np.sqrt(term.weights)


def _tails(term: DataTerm, eta: Doubles, y: Doubles) -> Tails:
    t = (y - eta) * np.sqrt(term.weights)
    return scipy.special.stdtr(term.shapes, t), scipy.special.stdtr(term.shapes, -t)


class StudentData(Observations):
    """Observations η + scale·t, with t from Student's distribution, which allows for outliers.

    Observations that disagree can give the posterior several modes.

    Parameters
    ----------
    observed : array_like
        NaN, None, NA or masked means missing. With no design, one value for each node.
    scale : float, array_like or Unknown
    df : float, array_like or Unknown
        The degrees of freedom. The more there are, the nearer the errors are to normal.
    design, covariates, coefficient_sd, offset
        They give η, as in `GaussianData`.
    """

    _likelihood, _name = (
        Likelihood(
            _student, _draw_student, identity_mean, convex=False, tails=_tails, log_tails=_censored
        ),
        "observed",
    )
    _roles = (("scale", SPREAD), ("df", Role(_df_gain, shapes=1.0)))
    _in_their_unit = ("scale", "offset")

    def __init__(
        self,
        observed: ArrayLike,
        scale: ArrayLike | Unknown,
        df: ArrayLike | Unknown,
        design: Any = None,
        *,
        covariates: Any = None,
        coefficient_sd: Any = None,
        offset: ArrayLike = 0.0,
    ) -> None:
        super().__init__(observed, design, covariates, coefficient_sd, offset, scale=scale, df=df)

    def _weigh(self, table: Table, beside: dict[str, Doubles]) -> Weighed:
        return Weighed(table.observed, 1.0, -math.log(math.pi), np.ones(table.seen.size))
