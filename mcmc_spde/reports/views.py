"""What plots and pages read of a result. Each kind of result registers what it has."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import Digest, Ladders, Verdict
from ..inputs import Doubles
from .field_view import FieldView
from .path_view import PathView
from .regression_view import Placement, RegressionView


@dataclasses.dataclass(frozen=True)
class Priors:
    """A run's priors: a curve for each unknown, and each coefficient's sd and mean."""

    curves: dict[str, Doubles]
    sds: dict[str, float]
    means: dict[str, float]

    @property
    def coefficients(self) -> list[str]:
        """The names of the coefficients."""
        return list(self.sds)

    def __getitem__(self, name: str) -> Doubles:
        """Two rows: rising values, and the density at them."""
        if name in self.curves:
            return self.curves[name]
        z, sd = np.linspace(-10, 10, 401), self.sds[name]
        return np.stack(
            [
                self.means.get(name, 0.0) + sd * z,
                np.exp(-(z**2) / 2) / (sd * math.sqrt(2 * math.pi)),
            ]
        )


class Replicated(NamedTuple):
    """A data term's observations, or many of them, and rows of new ones.

    Attributes
    ----------
    new : ndarray, shape (data set, observation)
        Each row comes from another draw of the posterior.
    means, residuals : ndarray
        The observations' means, and their quantile residuals, at one draw. That draw is distributed
        as the truth is, so under a true model the residuals are standard normal. Those against
        ``new`` would be too narrow, since each observation has helped to fit its own η.
    """

    family: str
    observed: Doubles
    new: Doubles
    means: Doubles
    residuals: Doubles
    where: Placement = Placement()

    def interval(self) -> Doubles:
        """The ends of each one's central 90 % predictive interval."""
        return np.quantile(self.new, [0.05, 0.95], axis=0, method="inverted_cdf")

    @property
    def is_binary(self) -> bool:
        """Whether all values are 0 or 1."""
        return bool(np.isin(self.observed, (0, 1)).all() and np.isin(self.new, (0, 1)).all())


class Fit(NamedTuple):
    """Observations, and the 5 %, 50 % and 95 % quantiles of η; ``direct`` if in the same unit."""

    observed: Doubles
    levels: Doubles
    direct: bool


class Solved(NamedTuple):
    """A run's forward models: each one's fit, and the Gauss–Newton spectrum if one was found."""

    fits: dict[str, Fit]
    spectrum: Doubles | None


def _lacking(expected: str, result: Any) -> TypeError:
    return TypeError(f"this plot needs {expected}, not {type(result).__name__}")


@functools.singledispatch
def digest_of(result: Any) -> Digest:
    """The series of a run."""
    raise _lacking("a Run", result)


def shown_digest(run: Any) -> Digest:
    """The series of a run with its derived parameters, which are shown but not judged."""
    digest, regression = digest_of(run), regression_of(run)
    if not (regression and regression.derived):
        return digest
    sampled = {name: digest.series[name] for name in digest.parameters}
    derived = {k: {k: draws[:, :: digest.stride]} for k, draws in regression.derived.items()}
    return dataclasses.replace(digest, series=sampled | derived | digest.series)


def series_of(run: Any, name: Any) -> Doubles:
    """The draws, as (chain, draw), of the quantity that a user names."""
    quantities = shown_digest(run).quantities
    if name not in quantities:
        raise ValueError(f"name must be among {list(quantities)!r:.300}, not {name!r}")
    return quantities[name]


@functools.singledispatch
def priors_of(result: Any) -> Priors:
    """The priors of a run's unknowns and coefficients."""
    raise _lacking("a Run", result)


@functools.singledispatch
def replicated_of(result: Any) -> dict[str, Replicated] | str:
    """A run's observations with new ones, by data term; or a sentence on why there are none."""
    raise _lacking("a Run", result)


@functools.singledispatch
def solved_of(result: Any) -> Solved | None:
    """A run's forward models, if it has any."""
    raise _lacking("a Run", result)


@functools.singledispatch
def field_view_of(result: Any) -> FieldView:
    """The field of a run or a population."""
    raise _lacking("a Run or a Population", result)


@functools.singledispatch
def path_view_of(result: Any) -> PathView | None:
    """The paths of a trajectory, or of a run if it has any."""
    raise _lacking("a Run or a Trajectory", result)


@functools.singledispatch
def regression_of(result: Any) -> RegressionView | None:
    """The effects of a run, if it is a regression's."""
    raise _lacking("a Run", result)


@functools.singledispatch
def sweeps_of(result: Any) -> dict[str, list[str]]:
    """For each kernel that a comparison ran at several τ, its labels."""
    raise _lacking("a Comparison", result)


@functools.singledispatch
def ladders_of(result: Any) -> Ladders:
    """The stages of a population."""
    raise _lacking("a Population", result)


@functools.singledispatch
def draws_of(result: Any) -> dict[str, Doubles]:
    """A population's parameters and the entries of its observables, as (replicate, particle)."""
    raise _lacking("a Population", result)


@functools.singledispatch
def verdict_of(result: Any) -> Verdict:
    """The verdict on a run, a comparison or a population."""
    raise _lacking("a Run, a Comparison or a Population", result)
