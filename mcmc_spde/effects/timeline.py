"""The distinct times of an effect, and the law of one slice given the one before."""

import dataclasses
import datetime
import math
from typing import Any, NamedTuple

import numpy as np

from .. import inputs
from ..inputs import Doubles, Rows, Unknown
from ..native import Entry, Pointer, Routine, unpack
from ..operators import CompiledPrior, Terms
from .parameters import PriorBook, distribution

#: Times that differ by less than this share of their range, or by a few roundings, are one time.
_SAME = 1e-10


@dataclasses.dataclass(eq=False)
class Timeline:
    """Rising ``times``, of a ``kind`` as in `inputs.Times`. All is plain data."""

    column: str
    kind: str
    times: Doubles
    dynamics: str
    step: float

    @classmethod
    def of(cls, rows: Rows, column: str, dynamics: str, step: Any) -> "Timeline":
        """That of all rows that have a time."""
        values, kind = rows.taken(rows.series(column, whole=False).notna().to_numpy()).times(column)
        times = np.unique(values)
        times = times[np.append(True, np.diff(times) > _slack(times))]
        if isinstance(step, datetime.timedelta | np.timedelta64):
            if kind != "date":
                raise TypeError(f"step is a duration, but {column!r} holds no dates; give a number")
            step = float(np.timedelta64(step) / np.timedelta64(1, "D"))
        step = np.diff(times).min() if step is None and times.size > 1 else step
        return cls(
            column, kind, times, dynamics, 1.0 if step is None else inputs.positive("step", step)
        )

    @property
    def slices(self) -> int:
        """Those of the latent vector. A diffusion has one more halfway through each step."""
        return 2 * self.times.size - 1 if self.dynamics == "diffusion" else self.times.size

    def read(self, rows: Rows) -> Doubles:
        """The times of some rows. One that is a fitted time but for rounding becomes that time."""
        values, kind = rows.times(self.column)
        if kind != self.kind:
            kinds = [
                {"number": "numbers", "date": "dates"}.get(k, f"periods of {k}")
                for k in (kind, self.kind)
            ]
            raise ValueError(
                f"column {self.column!r} of {rows.name} holds {kinds[0]}, but the fit had "
                f"{kinds[1]}; give it the same type"
            )
        slack = _slack(self.times)
        nearest = self.times[
            np.searchsorted(self.times, values - slack).clip(max=self.times.size - 1)
        ]
        return np.where(np.abs(values - nearest) <= slack, nearest, values)

    def labels(self, times: Doubles | None = None) -> Any:
        """Some times, or its own, as the user had them."""
        times = self.times if times is None else times
        if self.kind == "date":
            return ((times * 86_400e3).round() * 1e3).astype(np.int64).astype("M8[us]")
        if self.kind == "number":
            return (
                times.astype(np.int64) if np.all((times % 1 == 0) & (abs(times) < 2**53)) else times
            )
        import pandas

        return pandas.PeriodIndex.from_ordinals(times.astype(np.int64), freq=self.kind)

    def texts(self, times: Doubles | None = None) -> list[str]:
        """The same as text, for titles and messages."""
        labels = self.labels(times)
        return [
            str(t)
            for t in (np.datetime_as_string(labels, "auto") if self.kind == "date" else labels)
        ]

    def steps(self, gaps: Any) -> Doubles:
        """Gaps in steps. Those that are whole but for rounding become so."""
        steps = np.asarray(gaps, float) / self.step
        return np.where(np.abs(steps - steps.round()) < 1e-6 * steps, steps.round(), steps)

    def rho(self, name: str, book: PriorBook) -> float | Unknown:
        """The correlation over one step. It may be negative if every gap is whole."""
        gaps = self.steps(np.diff(self.times))
        low = -1.0 if np.all(gaps % 1 == 0) else 0.0
        # Over even gaps alone the data say nothing of its sign.
        default = low if np.any(gaps % 2) else 0.0
        prior = distribution("uniform", default, 1 - default)
        return book.take(f"{name}_rho", prior, (low, 1.0), closed=not low)

    def chain(self, name: str, book: PriorBook) -> "MarkovChain":
        """The prior in time under "ar1" or "walk"."""
        rho = self.rho(name, book) if self.dynamics == "ar1" else None
        return MarkovChain(self.steps(np.diff(self.times)), rho)

    def transition(self, gap: float, rho: Doubles) -> tuple[Doubles, Doubles]:
        """For draws of ρ: a and s, where the next slice is a·x + N(0, s·Q⁻¹)."""
        steps = float(self.steps(gap))
        if self.dynamics != "ar1":
            walks = float(self.dynamics == "walk")
            return np.full(rho.shape, walks), np.full(rho.shape, steps if walks else 1.0)
        if steps % 1 and (rho < 0).any():
            raise ValueError(
                f"a time in column {self.column!r} is {steps:.3g} steps from its neighbour, which "
                f"has no meaning for the {np.mean(rho < 0):.1%} of the draws with a negative rho; "
                "predict at whole steps, or fit with a prior that keeps rho positive"
            )
        return rho**steps, 1 - np.abs(rho) ** (2 * steps)

    def summary(self) -> str:
        """Its times and their dynamics."""
        first, last = self.texts(self.times[[0, -1]])
        text = f"{self.times.size:,} times from {first} to {last}, {self.dynamics}"
        unit = {"number": "", "date": " (in days)"}.get(self.kind, " (in periods)")
        return text + (
            f" with a step of {self.step:g}{unit}" if self.dynamics in ("ar1", "walk") else unit
        )


def _slack(times: Doubles) -> float:
    return float(_SAME * np.ptp(times) + 8 * np.spacing(np.abs(times).max()))


class MarkovChain(CompiledPrior):
    """A series that starts as N(0, 1), and goes on as a·x + N(0, s); see `Timeline.transition`.

    Without ρ it is a random walk. Each distinct gap has three matrices, for 1/s, a²/s and −a/s.
    """

    def __init__(self, gaps: Doubles, rho: float | Unknown | None) -> None:
        self._gaps, kinds, counts = np.unique(gaps, return_inverse=True, return_counts=True)
        self._counts, self._walks, before = counts.astype(float), rho is None, np.arange(gaps.size)
        k = np.concatenate([[0], *(3 * kinds + part for part in (1, 2, 3))])
        rows, columns = (
            np.r_[0, before + 1, before, before + 1],
            np.r_[0, before + 1, before, before],
        )
        terms = Terms(k, rows, columns, np.ones(k.size))
        super().__init__(gaps.size + 1, 1 + 3 * counts.size, terms, [] if rho is None else [rho])

    def weights(self) -> Routine:
        return Routine(_weights, _Gaps(self._walks, self._gaps.size, self._gaps, self._counts))


class _Gaps(NamedTuple):
    walks: bool
    size: int
    gaps: Doubles
    counts: Doubles


@Entry
def _weights(context: int, arguments: Pointer, c: Pointer) -> float:
    g, log_determinant = unpack(context, _Gaps), 0.0
    c[0] = 1.0
    for k in range(g.size):
        kept, variance = 1.0, g.gaps[k]
        if not g.walks:
            kept = arguments[0] ** g.gaps[k]
            variance = -math.expm1(2.0 * g.gaps[k] * math.log(abs(arguments[0])))
        c[3 * k + 1], c[3 * k + 2] = 1.0 / variance, kept * kept / variance
        c[3 * k + 3] = -kept / variance
        log_determinant -= g.counts[k] * math.log(variance)
    return log_determinant
