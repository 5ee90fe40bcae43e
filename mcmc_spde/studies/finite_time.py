"""The law at a finite time: all schemes, and a finer reference, on the same Wiener paths."""

import math
from typing import Any

import numpy as np

from ..inputs import Doubles
from ..kernels import ExponentialEuler, ModifiedEuler
from ..spde import Clock, WienerPath
from ..stepping import scheme_kind, system_of
from .experiment import OBSERVABLE, Experiment, Method, Truth, require_finite

#: The reference takes steps of these multiples of its τ. By default the last is the smallest of the
#: study, since every run costs as many normal variates as the finest.
_LEVELS = 1, 2, 4
#: The Wiener path may have to be this much finer than the reference, for all τ to be its multiples.
_MOST_PIECES = 16
#: On more nodes, a step with dense eigenvectors costs far more than one of modified Euler.
_DENSE_NODES = 256


class FiniteTime:
    """The law at ``t_end``, from ``initial``. See `Law`.

    The truth is Richardson's extrapolation of first order from the reference's two finest levels.
    The same from its two coarsest tells the bias that is left, which joins the standard error.
    """

    def __init__(
        self,
        experiment: Experiment,
        t_end: float,
        taus: list[float],
        initial: Any,
        drift_step: str,
        reference: Any,
    ) -> None:
        self._experiment, self._t_end, self._initial = experiment, t_end, initial
        counts = [Clock.checked(tau, t_end, None).steps for tau in taus]
        self._reference_steps = _LEVELS[-1] * max(counts)
        if reference is not None:
            self._reference_steps = _reference_steps(reference, t_end, max(counts))
        pieces = math.lcm(self._reference_steps, *counts)
        if pieces > _MOST_PIECES * self._reference_steps:
            raise ValueError(
                f"taus: one Wiener path for all of them would need {pieces:,} steps; take each τ "
                "to be a simple multiple of the smallest, as in t_end / 2 ** np.arange(3, 8)"
            )
        self._wiener = WienerPath(t_end / pieces, experiment.seed)
        self._given, self._drift_step = reference, drift_step
        self._known: dict[tuple[Method, int], Doubles] = {}

    def check(self, method: Method, tau: float) -> None:
        tau = self._t_end / round(self._t_end / tau)
        self._experiment.simulated(
            method, tau, t_end=tau, initial=self._initial, wiener=self._wiener
        )

    def truth(self) -> Truth:
        method, tau = self._reference(), self._t_end / self._reference_steps
        fine, middle, coarse = (self.values(method, level * tau) for level in _LEVELS)
        best, next_best = 2 * fine - middle, 2 * middle - coarse
        # If the true order is p < 1, the bias that is left is their gap over 2^p − 1. Under white
        # noise, p may be as low as ½ for a scheme that is not exact for Λ.
        has_space = system_of(self._experiment.equation).domain is not None
        order = 0.5 if has_space and method.scheme is not ExponentialEuler else 1.0
        bias = abs(float(np.mean(best - next_best))) / (2**order - 1)
        source = f"{method.scheme(tau)!r} on the same Wiener paths, extrapolated to τ = 0"
        return Truth(best, bias, source)

    def values(self, method: Method, tau: float) -> Doubles:
        steps = round(self._t_end / tau)
        if (method, steps) not in self._known:
            options = {"t_end": self._t_end, "initial": self._initial, "wiener": self._wiener}
            ends = self._experiment.simulated(method, self._t_end / steps, **options)
            self._known[method, steps] = require_finite(ends.observables[OBSERVABLE][:, -1])
        return self._known[method, steps]

    def _reference(self) -> Method:
        """The user's; or else exponential Euler, where it applies and is cheap."""
        if self._given is not None:
            return Method(type(self._given), self._drift_step)
        system = system_of(self._experiment.equation)
        has_transforms = all(part.matrices.has_grid_modes() for part in system.operators if part)
        if has_transforms or system.nodes <= _DENSE_NODES:
            step = "split-step" if self._drift_step == "implicit" else self._drift_step
            try:
                self.check(Method(ExponentialEuler, step), self._t_end / self._reference_steps)
            except ValueError:  # the noise mixes the modes; any other mistake has been raised
                pass
            else:
                return Method(ExponentialEuler, step)
        return Method(ModifiedEuler, self._drift_step)


def _reference_steps(reference: Any, t_end: float, most: int) -> int:
    try:
        steps = Clock.checked(scheme_kind(reference)[1], t_end, None).steps
    except (TypeError, ValueError) as error:
        raise type(error)(f"reference: {error}") from None
    if steps % _LEVELS[-1] or steps <= most:
        raise ValueError(
            f"reference: its tau must be below all of taus, and {_LEVELS[-1]} times it must divide "
            f"t_end; try tau={t_end / most / 16:.12g}"
        )
    return steps
