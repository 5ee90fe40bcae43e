"""The schedule of warm-up: which references and kernels get a window, and when that is enough."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ...inputs import Doubles
from ...kernels import HMC, MOST_STEPS, PCN, DelayedAcceptance, EllipticalSlice, ModifiedEuler
from ...native import new_stream, work_of
from ...references import (
    Fitter,
    Mirrored,
    Prior,
    Standing,
    first_points,
    is_roughly_even,
    tolerated,
)
from ...targets import check_gradient, dispersed_starts, require_finite_start
from .delayed import try_delayed_acceptance
from .dispersion import going_on, landmarks, rivals
from .plan import budget_steps
from .runner import OutOfTimeError
from .warm_up import FIRST_LENGTH, WarmUp
from .window import Window, worst_time

#: A fit that goes on learning is repeated this often, and until it costs this share of the run.
_FEWEST_REFITS, _LEARNING_SHARE = 3, 0.05
#: A window of so many effective draws keeps its place if a refit looks this much dearer.
_CONVINCING, _BENEFIT_OF_DOUBT = 50, 1.7
#: A fit to draws saves about this share of a run over the fit at a mode, as on large surveys.
#: It is made whatever it costs if the chains' autocorrelation time is above the second number.
_USUAL_GAIN, _QUICK = 0.4, 3.5
#: From so many effective draws on, a run is long enough for small gains to pay.
_LONG_RUN = 20_000


class Choice(NamedTuple):
    """The winner, the points to start from, and where chains in search of other modes settled."""

    window: Window
    starts: list[Doubles]
    landmarks: Doubles | None = None


def _begin(state: WarmUp) -> bool:
    """The first window: from the modes where a fit can find them, and else from all over ν."""
    model = state.model
    if model.names or model.forward_terms() or (model.convex and state.fitters):
        starts = first_points(model, state.given)
        if any(_try_at_modes(state, fitter, starts) for fitter in state.fitters):
            return False
        if model.names or model.forward_terms():
            raise state.failures[0]
    measure, state.failures = model.measure, []
    for index, x in enumerate(state.given):
        require_finite_start(measure, x, f"chain {index}")
    starts = [*state.given, *dispersed_starts(measure, state.runner.seed)]
    prior = (
        Mirrored(model) if not model.convex and is_roughly_even(measure, starts) else Prior(model)
    )
    state.fallback = Window(prior, EllipticalSlice(), points=starts)
    if model.has_gradient:
        check_gradient(measure, starts[0])
    kernels = [HMC()] if model.has_gradient and measure.potential.terms else []
    for kernel in (*kernels, EllipticalSlice(), PCN()):
        if window := state.run(prior, kernel, starts):
            state.dispersed = [] if model.convex else window.ends
            if window.lost and len(rivals(window)) < len(starts):
                # Chains that stayed far out say nothing of how the others mix.
                window = state.run(prior, kernel, going_on(window)) or window
            if window.capped:  # as at a constraint, where a gradient is of no use
                state.run(prior, PCN(), going_on(window))
            return False
    raise state.failures[0]


def _try_at_modes(state: WarmUp, fitter: Fitter, points: list[Doubles]) -> Window | None:
    if not (reference := state.fit(fitter, lambda: fitter.at_modes(points))):
        return None
    starts = [reference.start(new_stream(state.runner.seed, k, 1), k) for k in range(4)]
    if not state.tried:
        state.runner.spent = 0.0  # the search for modes is no part of learning
        state.runner.monitored = reference.least_informed()
        state.fallback = Window(reference, EllipticalSlice(), points=starts)
    return state.run(reference, state.leading, starts)


def _refit(state: WarmUp) -> bool:
    """Fit references to the best draws so far. It is worth repeating while that halves the cost."""
    before, state.refits = state.best, state.refits + 1
    enough = (
        state.refits >= _FEWEST_REFITS and state.runner.spent > _LEARNING_SHARE * state.expected
    )
    if enough:  # no later fit will use these draws, so they need only tune
        state.length = max(2 * FIRST_LENGTH, state.length // 3)
    # Where the chains are lost, another kind of reference is the better hope. In the first window
    # they may only be on their way from the mode of some unknowns to their bulk.
    on_their_way = state.refits == 1 and state.model.names
    last = before.reference.name if before.lost and not on_their_way else None
    for fitter in sorted(state.fitters, key=lambda fitter: fitter.name == last):
        if not _is_promising(state, fitter):
            continue
        best, known = state.best, len(state.tried)
        if reference := state.fit(fitter, functools.partial(fitter.from_draws, best.draws)):
            if not isinstance(best.kernel, DelayedAcceptance):
                # A few steps cannot tell a refit of θ's law from the fit before it.
                again = bool(state.model.names) and best.reference.name == fitter.name
                competes = not (fitter.learns or again)
                state.run(reference, state.leading, going_on(best), competes=competes)
            try_delayed_acceptance(state, fitter, reference, best)
            _forget_earlier(state, known, wholly=fitter.standing is Standing.SETTLED)
        unseen = all(
            w.reference.name != fitter.name or not w.reference.anchors for w in state.tried
        )
        hopeful = (
            unseen and state.refits == 1 and state.expected > 20 * state.costs(fitter.fit_work)
        )
        if state.best.lost and hopeful and not fitter.learns:
            _try_at_modes(state, fitter, going_on(state.best)[:1])
    if state.learns:
        return not enough
    unsettled = any(fitter.standing < Standing.UNKNOWN for fitter in state.fitters)
    return (unsettled or state.best.cost < before.cost / 2) and state.refits < 4


def _forget_earlier(state: WarmUp, known: int, wholly: bool) -> None:
    """A fit to draws is seldom worse than an earlier fit of its kind, whatever noise says."""
    if new := state.tried[known:]:
        name, bar = new[0].reference.name, min(w.cost for w in new) / _BENEFIT_OF_DOUBT
        sure = 0 if not state.learns else _CONVINCING
        kept = (
            w
            for w in state.tried[:known]
            if w.reference.name != name or (not wholly and w.cost < bar and w.effective > sure)
        )
        state.tried = [*kept, *new]


def _is_promising(state: WarmUp, fitter: Fitter) -> bool:
    """Whether a close fit would save more than it takes to try one."""
    costs = [window.cost for window in state.tried if window.reference.name == fitter.name]
    if fitter.learns:
        return True
    if costs and min(costs) > 3 * state.best.cost:
        return False
    trying, model = fitter.fit_work + state.costs.overhead, state.model
    if fitter.standing is not Standing.UNKNOWN and not state.best.lost:
        if fitter.standing is not Standing.AT_THE_MODE:
            return fitter.standing is Standing.UNSETTLED
        # A short window cannot show the tails in which chains would stick over this fit.
        window = state.best.step_cost * state.best.series[..., 0].size * state.best.thin
        pays = trying + 2 * window < _USUAL_GAIN * state.expected
        return pays or state.best.time > _QUICK or trying < 5 * state.costs.overhead
    # In a long run even the first refit's usual gain of a tenth pays.
    if len(state.tried) == len(costs) == 1 and state.expected > 20 * trying:
        return True
    evaluation = 2.0 * model.points.latent_size
    if not model.names:
        probe = state.best.ends[0] if state.runner.jit else None
        evaluation = work_of(model.measure.potential.routine(False, probe), model.domain.size)
    close = 3 * (2 * fitter.step_work + evaluation)
    return state.expected - close * state.runner.wanted > trying + 300 * close


def _lengthen(state: WarmUp) -> bool:
    """Tuning sets a trajectory's length by all nodes. The slowest quantity may want twice that."""
    best = state.best
    worth = best.time >= 4 and state.expected > 4 * state.costs.overhead
    worth &= not best.reference.has_free_jumps  # no trajectory moves θ
    return worth and _try_steps(state, lambda steps: 2 * steps + (steps < 3), lambda _: 0.85)


def _polish(state: WarmUp) -> bool:
    """A long run's windows are sharp enough to tell whether turning a little further pays."""
    worth = state.best.time >= 1.3 and state.runner.wanted >= _LONG_RUN
    return worth and _try_steps(
        state, lambda steps: math.ceil(1.25 * steps), lambda more: 1.2 / more
    )


def _try_steps(state: WarmUp, more: Callable[[int], int], angle: Callable[[float], float]) -> bool:
    """Whether `HMC` wins with more steps, and with its angle scaled by a function of their gain."""
    best, kernel = state.best, state.best.kernel
    if not (isinstance(kernel, HMC) and kernel.tau and kernel.steps and kernel.steps < MOST_STEPS):
        return False
    steps = min(more(kernel.steps), MOST_STEPS)
    longer = HMC(angle(steps / kernel.steps) * kernel.tau, steps)
    return state.run(best.reference, longer, going_on(best)) is state.best


def _try_other_kernels(state: WarmUp) -> bool:
    """Steps with no gradient are cheaper: they win on a close fit, or where V is not smooth."""
    best = state.best
    cheapest = {w.reference.name: w for w in sorted(state.tried, key=lambda w: -w.cost)}
    for window in cheapest.values():
        close = window.evaluations < 3.5 and window.time < 4 and window.cost < 3 * best.cost
        close &= not state.has_funnel  # pCN would stick in its narrow end
        close &= not window.reference.has_free_jumps  # they would be most of its cost too
        smooth = isinstance(best.kernel, HMC) and (best.time <= 8 or state.model.convex)
        kinds: list[Any] = (
            [PCN] if close and isinstance(window.kernel, HMC | EllipticalSlice) else []
        )
        if window is best and not smooth and state.costs.per_work:
            kinds = [PCN, EllipticalSlice, *[ModifiedEuler] * isinstance(best.reference, Prior)]
        for kind in kinds:
            new = not any(
                w.reference is window.reference and type(w.kernel) is kind for w in state.tried
            )
            if new and state.expected > 4 * state.costs.overhead:
                state.run(window.reference, kind(), going_on(window))
    return False


def _run_free(state: WarmUp) -> bool:
    """Let a winner whose trajectories were held back have them as long as it likes."""
    if state.best.capped:
        state.run(state.best.reference, state.leading, going_on(state.best), most_steps=MOST_STEPS)
    return False


class Stage(NamedTuple):
    """Windows that are repeated while they say so, with their length multiplied each time."""

    run: Callable[[WarmUp], bool]
    most_repeats: int = 1
    growth: int = 1


SCHEDULE = (
    Stage(_begin),
    Stage(_refit, most_repeats=10, growth=2),
    Stage(_lengthen, most_repeats=4),
    Stage(_try_other_kernels),
    Stage(_polish, most_repeats=4),
    Stage(_run_free),
)


def choose(state: WarmUp) -> Choice:
    """Go through the schedule, or as far as time allows."""
    try:
        for stage in SCHEDULE:
            for _ in range(stage.most_repeats):
                state.length *= stage.growth
                if not stage.run(state):
                    break
        return _confirmed(state)
    except OutOfTimeError:
        window = state.best if state.tried else state.fallback
        assert window is not None
        return Choice(window, window.ends if state.tried else list(window.points))


def _confirmed(state: WarmUp) -> Choice:
    """Measure again a winner that may have looked too good, with the dispersed chains beside it."""
    for _ in range(4):
        best = again = checked = state.best
        if not (state.dispersed or best.lost):
            break
        again = _run_longer(state, best)
        time = again.thin * worst_time(again.series[rivals(again)], again.reference)
        # The first window may have been short, or have seen one mode only.
        if best.lost or time > 3 * best.time or again.series.size >= best.series.size:
            found = {"evaluations": again.evaluations, "step_cost": again.step_cost}
            checked = dataclasses.replace(best, time=time, **found)  # type: ignore[arg-type]
        state.tried = [checked if window is best else window for window in state.tried]
        if state.best is checked or state.best.lost:
            break
    searched = state.dispersed or len(best.reference.anchors) > 1
    return Choice(
        checked, [again.ends[k] for k in rivals(again)], landmarks(again) if searched else None
    )


def _run_longer(state: WarmUp, best: Window) -> Window:
    steps = min(10 * best.time, budget_steps(best, state.runner.wanted, state.costs) / 400)
    if best.reference.has_free_jumps and not state.dispersed:
        # One chain that stays a while in a tail makes a short window's time far too long.
        steps = min(steps, 4 * best.thin * best.series.shape[1])
    starts = [*going_on(best)[: 2 if state.dispersed else 4], *state.dispersed]
    run = functools.partial(state.runner.run, starts=starts, length=int(steps / 0.6) + FIRST_LENGTH)
    with tolerated():
        return run(best.reference, best.kernel, earlier=best.step)
    # The dispersed chains must be heard, so they go on as they began.
    return run(state.tried[0].reference, state.tried[0].kernel)
