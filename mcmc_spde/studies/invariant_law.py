"""The invariant law: a scheme's averages over time, against the exact sampler."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from ..diagnostics import estimators
from ..inputs import Doubles
from ..native import derived_seed
from ..references import stated
from ..sampling import Run, autosample
from ..targets import Gibbs
from .experiment import OBSERVABLE, Experiment, Method, NotErgodicError, Truth, require_finite

#: A scheme's mixing time is that after which no correlation with the start is above `_FORGOTTEN`,
#: for the observable and so many principal components. With so many paths, chance gives 0.045.
_PROBES, _COMPONENTS, _FORGOTTEN = 500, 8, 0.2
#: Mixing times to discard, and to average over. Paths start at exact draws, so the start's trace in
#: the average is then under 0.5 % of the error itself. The observable is read 4 times in each.
_DISCARDED, _AVERAGED, _READINGS = 2, 8, 4
#: The sampler's ESS for each path. Its error is then about that of a scheme's average.
_ESS_A_PATH = 16
#: The longest mixing time by default, in units of 1/λ₁ or of steps, whichever is longer.
_LONGEST = 128


class InvariantLaw:
    """The long-run law of a gradient system, whose true one is ``target``. See `Law`."""

    def __init__(
        self, experiment: Experiment, target: Gibbs, initial: Any, max_mixing_time: float | None
    ) -> None:
        self._experiment, self._target, self._initial = experiment, target, initial
        self._unit, self._longest = stated(target).measure.prior.slowest_time, max_mixing_time
        self._seeds = (derived_seed(experiment.seed, k) for k in itertools.count())
        self._mixing_time = 0.0

    def check(self, method: Method, tau: float) -> None:
        self._experiment.simulated(method, tau, t_end=tau, **self._starts(2))

    def truth(self) -> Truth:
        run = self._sampled(min_ess=max(400, _ESS_A_PATH * self._experiment.paths), keep=False)
        values = require_finite(run.observables[OBSERVABLE])
        ess = estimators.ess_mean(values)
        error = float(values.std()) / math.sqrt(ess)
        source = f"the exact sampler, with an ESS of {ess:,.0f}"
        return Truth(float(values.mean()), error, source)

    def values(self, method: Method, tau: float) -> Doubles:
        steps = self._mixing_steps(method, tau)
        every = max(1, steps // _READINGS)
        discarded, averaged = (
            count * math.ceil(steps / every) for count in (_DISCARDED, _AVERAGED)
        )
        trajectory = self._experiment.simulated(
            method,
            tau,
            t_end=(discarded + averaged) * every * tau,
            save_every=every,
            **self._starts(self._experiment.paths),
        )
        read = require_finite(trajectory.observables[OBSERVABLE][:, -averaged:])
        return np.asarray(read.mean(axis=1))

    def _mixing_steps(self, method: Method, tau: float) -> int:
        """Double the steps until paths forget their starts, from half of the last time found."""
        longest = max(self._longest or _LONGEST * max(self._unit, tau), tau)
        steps = max(1, round(min(self._mixing_time, longest) / tau / 2))
        while steps * tau <= longest:
            options = {"t_end": steps * tau, "keep_fields": True, **self._starts(_PROBES)}
            probe = self._experiment.simulated(method, tau, **options)
            projected = probe.fields.reshape(_PROBES, 2, -1) @ self._principal_directions
            both = np.dstack([projected, require_finite(probe.observables[OBSERVABLE])])
            if _largest_correlation(both[:, 0], both[:, 1]) < _FORGOTTEN:
                self._mixing_time = steps * tau
                return steps
            steps *= 2
        self._mixing_time = longest
        raise NotErgodicError(
            f"its paths still remember their starts after a time of {steps * tau / 2:.3g}, as they "
            "do between separate wells. Raise max_mixing_time."
        )

    def _starts(self, count: int) -> dict[str, Any]:
        """The arguments of `simulate` for paths that start at exact draws, with a new seed."""
        chosen = np.linspace(0, len(self._draws), count, endpoint=False).astype(int)
        return {"paths": count, "initial": self._draws[chosen], "seed": next(self._seeds)}

    @functools.cached_property
    def _draws(self) -> Doubles:
        fields = self._sampled(min_ess=_PROBES, keep=True).fields
        return np.asarray(fields).reshape(-1, *fields.shape[2:])

    @functools.cached_property
    def _principal_directions(self) -> Doubles:
        draws = self._starts(_PROBES)["initial"].reshape(_PROBES, -1)
        directions = np.linalg.svd(draws - draws.mean(axis=0), full_matrices=False)[2]
        return np.asarray(directions[:_COMPONENTS].T)

    def _sampled(self, min_ess: float, keep: bool) -> Run:
        experiment = self._experiment
        run = autosample(
            self._target,
            min_ess=min_ess,
            seed=next(self._seeds),
            initial=self._initial,
            observe=None if keep else {OBSERVABLE: experiment.observed},
            keep_fields=keep,
            workers=experiment.options["workers"],
            jit=experiment.options["jit"],
            progress=False,
        )
        if run.interrupted:
            raise KeyboardInterrupt
        return run


def _largest_correlation(first: Doubles, second: Doubles) -> float:
    """Between a column of one table and the same of another. A constant has none."""
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    scales = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return float(np.max(np.abs(np.sum(first * second, axis=0)) / np.maximum(scales, 1e-300)))
