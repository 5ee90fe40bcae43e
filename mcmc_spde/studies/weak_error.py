"""The weak errors of time-stepping schemes, against τ."""

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .. import inputs
from ..chains import Progress
from ..inputs import Doubles, warn
from ..native import Seed, entropy_of
from ..sampling import HeldWarnings
from ..spde import SDE, SPDE, SimulationError, SlowFast, invariant_target
from ..stepping import TimeStep
from .experiment import Experiment, Law, Method, NotErgodicError
from .finite_time import FiniteTime
from .invariant_law import InvariantLaw
from .result import WeakErrors


def weak_error(
    equation: SPDE | SDE,
    schemes: Iterable[Any] | Mapping[str, Any],
    taus: Iterable[float],
    observable: Callable[[Doubles], Any],
    *,
    t_end: float,
    paths: int = 1000,
    initial: Any = 0,
    seed: Seed = None,
    drift_step: str = "explicit",
    values: Mapping[str, float] | None = None,
    reference: Any = None,
    max_mixing_time: float | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    jit: bool = True,
) -> WeakErrors:
    """Measure the error in the mean of an observable, for each scheme at each τ, and fit orders.

    At a finite time, all schemes take the same Wiener paths, and the truth is a finer scheme on
    those paths, extrapolated to τ = 0. For the invariant law, each scheme's paths are averaged over
    time, and the truth comes from `autosample`. Either way the standard errors include the truth's.
    The errors are those of the time step alone, since the truth has the same nodes.

    A scheme that blows up at some τ gets NaN there, with a warning. Once the truth is known, Ctrl-C
    returns the errors so far.

    Parameters
    ----------
    equation : SPDE or SDE
    schemes : list of classes, or mapping of names to them
        Such as ``[ModifiedEuler, StandardEuler]``. A pair such as ``(ModifiedEuler, "tamed")``
        gives one a ``drift_step`` of its own.
    taus : sequence of float
        At a finite time, each must divide ``t_end``. Halving from one to the next is the cheapest.
    observable : callable
        It takes what `simulate`'s ``observe`` takes, and returns one number.
    t_end : float
        With ``math.inf`` the errors are those of the invariant law of an `SPDE.from_gibbs`.
    paths : int
        The Monte Carlo errors fall like its square root.
    initial : float, array_like, callable, Unknown or mapping
        As for `simulate`. The invariant law does not depend on it: there it is a start for the
        sampler, and the paths start at exact draws.
    seed : int, SeedSequence or Generator, optional
    drift_step : str
        As for `simulate`. The reference takes it too.
    values : mapping of str to float, optional
        A number for each unknown, by its name.
    reference : scheme, optional
        At a finite time, the finest run behind the truth, such as ``ExponentialEuler(2**-14)``. The
        default has a quarter of the smallest τ. It is `ExponentialEuler` if that suits the noise
        and needs no dense eigenvectors of over 256 nodes, and otherwise `ModifiedEuler`.
    max_mixing_time : float, optional
        For the invariant law, the longest time that paths may take to forget their starts. The
        default is 128/λ₁. A scheme that needs longer gets NaN, with a warning.
    workers, progress, jit
        As for `sample`.

    Returns
    -------
    WeakErrors
    """
    _require_equation(equation)
    methods, steps = _named_methods(schemes, drift_step), _checked_taus(taus)
    experiment = Experiment(
        equation,
        inputs.function("observable", observable),
        inputs.count("paths", paths, minimum=2),
        entropy_of(seed),
        {"values": values, "workers": workers, "jit": jit},
    )
    law: Law
    if isinstance(t_end, float) and t_end == math.inf:
        law = _invariant_law(experiment, initial, reference, max_mixing_time)
    elif max_mixing_time is not None:
        raise ValueError("max_mixing_time is for t_end=math.inf only; leave it out")
    else:
        t_end = inputs.positive("t_end", t_end)
        law = FiniteTime(experiment, t_end, steps, initial, drift_step, reference)

    rows = [(name, tau) for name in methods for tau in steps]
    found: dict[tuple[str, float], Doubles] = {}
    failures: dict[tuple[str, float], str] = {}
    shown = Progress("weak errors", "run", inputs.optional_flag("progress", progress))
    with HeldWarnings() as held, shown:
        for method in methods.values():
            with contextlib.suppress(SimulationError):  # its rows will say so
                law.check(method, steps[-1])
        shown.show(0, len(rows) + 1, "the truth")
        truth = law.truth()
        with contextlib.suppress(KeyboardInterrupt):
            for done, (name, tau) in enumerate(rows, start=1):
                shown.show(done, len(rows) + 1)
                try:
                    found[name, tau] = law.values(methods[name], tau)
                except (SimulationError, NotErgodicError) as error:
                    failures[name, tau] = str(error).rstrip(".")
                    warn(f"{name} has no error at tau={tau:g}: {failures[name, tau]}.")
            shown.show(len(rows) + 1, len(rows) + 1)
        warnings = held.texts()
    interrupted = len(found) + len(failures) < len(rows)
    return WeakErrors(experiment, t_end, rows, found, truth, warnings, interrupted)


def _require_equation(equation: Any) -> None:
    if isinstance(equation, SlowFast):
        raise TypeError(
            "equation: weak_error takes no SlowFast, since a reference would need steps far below "
            "epsilon, and could not tell that it lacks them; state it as a system, with SPDE"
        )
    if not isinstance(equation, SPDE | SDE):
        raise TypeError(
            f"equation must be an SPDE or an SDE, not {type(equation).__name__}; for a Gibbs "
            "measure, use SPDE.from_gibbs(target)"
        )


def _named_methods(schemes: Any, drift_step: str) -> dict[str, Method]:
    example = "such as [ModifiedEuler, StandardEuler]"
    if not isinstance(schemes, Iterable) or isinstance(schemes, str):
        raise TypeError(f"schemes must be a list of classes, {example}")
    pairs = schemes.items() if isinstance(schemes, Mapping) else ((None, s) for s in schemes)
    methods: dict[str, Method] = {}
    for given, each in pairs:
        is_pair = isinstance(each, tuple | list) and len(each) == 2
        method = Method(*each) if is_pair else Method(each, drift_step)
        if not (isinstance(method.scheme, type) and issubclass(method.scheme, TimeStep)):
            raise TypeError(
                f"schemes must be the classes of time-stepping schemes, with no tau, {example}; "
                f"{getattr(method.scheme, '__name__', repr(method.scheme))} is not one"
            )
        own = method.scheme.__name__ + f", {method.drift_step}" * is_pair
        if (name := own if given is None else str(given)) in methods:
            raise ValueError(f"schemes has {name} twice")
        methods[name] = method
    if not methods:
        raise ValueError(f"schemes is empty; give at least one, {example}")
    return methods


def _checked_taus(taus: Any) -> list[float]:
    """From the largest to the smallest."""
    if not isinstance(taus, Iterable) or isinstance(taus, str):
        raise TypeError("taus must be a list of time steps, such as [0.1, 0.05, 0.025]")
    steps = [inputs.positive("each of taus", tau) for tau in taus]
    if len(set(steps)) < max(len(steps), 1):
        raise ValueError(f"taus must be one or more different time steps, not {steps}")
    return sorted(steps, reverse=True)


def _invariant_law(experiment: Experiment, initial: Any, reference: Any, longest: Any) -> Law:
    target = invariant_target(experiment.equation)
    if target is None:
        raise ValueError(
            "t_end=math.inf needs an equation from SPDE.from_gibbs(target), whose invariant law "
            "can be sampled exactly; for any other, give a long finite t_end"
        )
    if reference is not None:
        raise ValueError("reference is for a finite t_end; the invariant law's is the sampler")
    longest = None if longest is None else inputs.positive("max_mixing_time", longest)
    is_default = isinstance(initial, int | float) and initial == 0
    return InvariantLaw(experiment, target, None if is_default else initial, longest)
