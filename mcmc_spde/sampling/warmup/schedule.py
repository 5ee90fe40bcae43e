"""The schedule of warm-up: which references and kernels get a window, and when that is enough."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

from ...inputs import Doubles
from ...kernels import HMC, PCN, DelayedAcceptance, EllipticalSlice, ModifiedEuler
from ...native import new_stream, work_of
from ...references import (
    TUNING,
    Fitter,
    Mirrored,
    Prior,
    first_points,
    is_roughly_even,
    tolerated,
)
from ...targets import check_gradient, dispersed_starts, require_finite_start
from .adapters import lengthened
from .delayed import try_delayed_acceptance
from .dispersion import going_on, has_caught_up, rivals
from .plan import budget_steps
from .state import WarmUp
from .window import Window, worst_time


def _begin(state: WarmUp) -> bool:
    """The first window: from the modes where a fit can find them, and else from all over ν."""
    model = state.model
    if (needs_fit := not model.is_fixed or model.forward_terms()) or (
        model.convex and state.fitters
    ):
        starts = first_points(model, state.given)
        if any(_try_at_modes(state, fitter, starts) for fitter in state.fitters):
            return False
        if needs_fit:  # without a sound expansion, the prior itself still serves
            state.fitters = state.new_fitters(ignores_data=True)
            if any(_try_at_modes(state, fitter, starts) for fitter in state.fitters):
                return False
            raise state.failures[-1]
    for index, x in enumerate(state.given):
        require_finite_start(model.measure, x, f"chain {index}")
    starts = [*state.given, *dispersed_starts(model.measure, state.runner.seed)]
    is_even = not model.convex and is_roughly_even(model.measure, starts)
    prior = Mirrored(model) if is_even else Prior(model)
    state.fallback = Window(prior, EllipticalSlice(), points=starts)
    if model.has_gradient:
        check_gradient(model.measure, starts[0])
    kernels = [HMC()] if model.has_gradient and model.measure.potential.terms else []
    for kernel in (*kernels, EllipticalSlice(), PCN()):
        if window := state.run(prior, kernel, starts):
            state.dispersed = [] if model.convex else window.ends
            if window.lost and len(rivals(window)) < len(starts):
                # Chains that stayed far out say nothing of how the others mix.
                window = state.run(prior, kernel, going_on(window)) or window
            if window.capped:  # as at a constraint, where a gradient is of no use
                state.run(prior, PCN(), going_on(window))
            return False
    raise state.failures[-1]


def _try_at_modes(state: WarmUp, fitter: Fitter, points: list[Doubles]) -> Window | None:
    if not state.fallback and state.model.is_fixed:
        state.fallback = Window(Prior(state.model), EllipticalSlice(), points=points)
    if not (reference := state.fit(fitter, lambda: fitter.at_modes(points))):
        return None
    if not state.tried:
        state.runner.spent = 0.0  # the search for modes is no part of learning
        state.runner.monitored = reference.least_informed()
        state.fallback = Window(reference, EllipticalSlice(), points=reference.anchors or points)
    starts = []
    for k in range(TUNING.chains):
        fitter.watch()
        starts.append(reference.start(new_stream(state.runner.seed, k, 1), k))
    return state.run(reference, state.leading(reference), starts)


def _refit(state: WarmUp) -> bool:
    """Fit references to the best draws so far. It is worth repeating while that halves the cost."""
    _try_the_prior(state)
    before, state.refits = state.best, state.refits + 1
    learnt = state.runner.spent > TUNING.learning_share * state.expected
    if enough := learnt and state.refits >= TUNING.fewest_refits:
        # No later fit will use these draws, so they need only tune.
        state.length = max(2 * TUNING.first_window, state.length // 3)
    # Where the chains are lost, another kind of reference is the better hope. In the first window
    # they may only be on their way from the mode of some unknowns to their bulk.
    on_their_way = state.refits == 1 and not state.model.is_fixed
    last = before.fitter if before.lost and not on_their_way else None
    for fitter in sorted(state.fitters, key=lambda fitter: fitter is last):
        if not _is_promising(state, fitter):
            continue
        best, known = state.best, len(state.tried)
        if reference := state.fit(fitter, functools.partial(fitter.from_draws, best.draws)):
            if not isinstance(best.kernel, DelayedAcceptance):
                # A few steps cannot tell a refit of θ's law from the fit before it.
                again = fitter.learns or (not state.model.is_fixed and best.fitter is fitter)
                state.run(reference, state.leading(reference), going_on(best), competes=not again)
            try_delayed_acceptance(state, fitter, reference, best)
            _forget_earlier(state, known, fitter)
        if on_their_way and before.fitter is fitter is not state.fitters[-1]:
            return True  # it has yet to see the bulk, so it is too soon to try another kind
    if state.learns:
        return not enough
    unsettled = any(fitter.is_settled is False for fitter in state.fitters)
    return (unsettled or state.best.cost < before.cost / 2) and state.refits < TUNING.most_refits


def _forget_earlier(state: WarmUp, known: int, fitter: Fitter) -> None:
    """A fit to draws is seldom worse than an earlier fit of its kind, whatever noise says."""
    if new := state.tried[known:]:
        bar = 0.0 if fitter.is_settled else min(w.cost for w in new) / TUNING.benefit_of_doubt
        sure = TUNING.convincing_draws * state.learns
        earlier = state.tried[:known]
        kept = (
            w for w in earlier if w.fitter is not fitter or (w.cost < bar and w.effective > sure)
        )
        state.tried = [*kept, *new]


def _is_promising(state: WarmUp, fitter: Fitter) -> bool:
    """Whether a close fit would save more than it takes to try one."""
    own, model = [w for w in state.tried if w.fitter is fitter], state.model
    is_hopeless = bool(own) and min(w.cost for w in own) > TUNING.hopeless * state.best.cost
    if fitter.learns or is_hopeless:
        return not is_hopeless or (fitter.learns and not own[-1].capped)
    if fitter.is_settled is not None:
        return not fitter.is_settled
    trying = fitter.fit_work + state.costs.overhead
    # In a long run even the first refit's usual gain of a tenth pays.
    if len(state.tried) == len(own) == 1 and state.expected > 20 * trying:
        return True
    evaluation = 2.0 * model.points.latent_size
    if model.is_fixed:
        probe = state.best.ends[0] if state.runner.jit else None
        evaluation = work_of(model.measure.potential.routine(False, probe), model.domain.size)
    close = 3 * (2 * fitter.step_work + evaluation)
    return state.expected - close * state.runner.wanted > trying + 300 * close


def _try_the_prior(state: WarmUp) -> None:
    """Run chains over the prior beside slow ones, and let them compete once their V is as low.

    A user's V may have jumps, as that of a level set does. Its derivatives then mislead both a fit
    and a trajectory, and its mode is a field that has shrunk to nothing.
    """
    model, best, last = state.model, state.best, state.over_prior
    if model.paths:  # its derivatives are the package's own
        return
    values = model.parameters.first_values
    is_own = model.forward_terms() or len(model.data()) < len(model.terms_at(values))
    is_slow = best.capped or (best.lost and (last or not model.has_gradient))
    if state.dispersed or model.convex or not (is_own and is_slow):
        return
    fitter = (last and last.fitter) or state.new_fitters(ignores_data=True)[0]
    with tolerated(state.failures):
        drawn = dispersed_starts(model.measure_at(values), state.runner.seed)
        fields = itertools.chain(state.given, itertools.islice(drawn, TUNING.chains))
        starts = last.ends if last else [model.points.joined(x, values) for x in fields]
        if not (reference := state.fit(fitter, lambda: fitter.from_draws((last or best).draws))):
            return
        kernel = state.leading(reference, by_gradient=False)
        if window := state.run(reference, kernel, starts, competes=False):
            state.over_prior = window
            dropped = last if last in state.tried or has_caught_up(window, best) else window
            state.tried = [w for w in state.tried if w is not dropped]


def _lengthen(state: WarmUp) -> bool:
    """Tuning sets a trajectory's length by all nodes. The slowest quantity may want twice that."""
    best = state.best
    # Where jumps are free, θ is most often the slowest, and no trajectory moves that.
    worth = best.time >= 4 and state.expected > 4 * state.costs.overhead
    worth &= best.capped or not best.reference.has_free_jumps
    if not (worth and (kernel := lengthened(best.kernel))):
        return False
    return state.run(best.reference, kernel, going_on(best)) is state.best


def _try_other_kernels(state: WarmUp) -> bool:
    """Steps with no gradient are cheaper: they win on a close fit, or where V is not smooth."""
    best = state.best
    cheapest = {w.fitter: w for w in sorted(state.tried, key=lambda w: -w.cost)}
    for window in cheapest.values() if state.expected > 4 * state.costs.overhead else ():
        close = window.evaluations < 3.5 and window.time < 4
        close &= window.cost < TUNING.hopeless * best.cost
        # As the noise of an equation's readings falls, the posterior narrows to a neck in which pCN
        # sticks.
        has_equation = state.model.forward_terms() or state.model.paths
        close &= not (has_equation and state.model.term_unknowns)
        close &= not window.reference.has_free_jumps  # they would be most of its cost too
        smooth = isinstance(best.kernel, HMC) and (best.time <= 8 or state.model.convex)
        kinds: list[Any] = [PCN] * bool(close and isinstance(window.kernel, HMC | EllipticalSlice))
        if window is best and not smooth and state.costs.per_work:
            kinds = [PCN, EllipticalSlice, *[ModifiedEuler] * isinstance(best.reference, Prior)]
        known = {type(w.kernel) for w in state.tried if w.reference is window.reference}
        for kind in (kind for kind in kinds if kind not in known):
            state.run(window.reference, kind(), going_on(window))
    return False


def _confirm(state: WarmUp) -> bool:
    """Measure again a winner that may have looked too good, with the dispersed chains beside it."""
    best = checked = state.best
    if not (state.dispersed or best.lost):
        return False
    steps = min(10 * best.time, budget_steps(best, state.runner.wanted, state.costs) / 400)
    if best.reference.has_free_jumps and not state.dispersed:
        # One chain that stays a while in a tail makes a short window's time far too long.
        steps = min(steps, 4 * best.thin * best.series.shape[1])
    starts = [*going_on(best)[: 2 if state.dispersed else 4], *state.dispersed]
    length, again = int(steps / 0.6) + TUNING.first_window, None
    with tolerated(state.failures):
        again = state.runner.run(best.reference, best.kernel, starts, length, earlier=best.step)
    # If that failed, use the first candidate's reference and kernel.
    again = again or state.runner.run(
        state.tried[0].reference, state.tried[0].kernel, starts, length
    )
    found = again.thin * worst_time(again.series[rivals(again)], again.reference)
    # The first window may have been short, or have seen one mode only.
    if best.lost or found > 3 * best.time or again.series.size >= best.series.size:
        costs: dict[str, Any] = {"evaluations": again.evaluations, "step_cost": again.step_cost}
        checked = dataclasses.replace(best, time=found, **costs)
    checked = dataclasses.replace(checked, confirmation=again)
    state.tried = [checked if window is best else window for window in state.tried]
    return not (state.best.confirmation or state.best.lost)


class Stage(NamedTuple):
    """Windows that are repeated while they say so, with their length multiplied each time."""

    run: Callable[[WarmUp], bool]
    most_repeats: int = 1
    growth: int = 1


#: The stages that fit a reference, and then all stages, which choose a kernel too.
FITTING = Stage(_begin), Stage(_refit, most_repeats=10, growth=2)
SCHEDULE = (
    *FITTING,
    Stage(_lengthen, most_repeats=4),
    Stage(_try_other_kernels),
    Stage(_confirm, most_repeats=4),
)
