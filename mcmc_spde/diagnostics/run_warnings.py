"""The warnings that follow from a run's state and parameters. None of them needs an ESS."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..chains import LOWEST, RunState
from ..inputs import Doubles
from ..operators import RESOLVED
from .collapse import collapsed_noise, collapsed_powers
from .messages import STOP_REASONS, stuck_message

#: Chains have settled apart when their means spread by this many of their own sds.
_APART = 2.0
#: A few divergences cost only time. This share of the steps hints at a region that is not reached.
_DIVERGING = 0.02
_FAILING = 0.02
#: A path may blow up as a trajectory diverges. Up to this share of the steps, that is only noted.
_BLOWING_UP = 0.005
#: A length scale may be too short for the nodes in this share of the draws.
_UNRESOLVED_SHARE = 0.1


def doubts(state: RunState, parameters: Mapping[str, Doubles]) -> Iterator[str]:
    """All that could make the draws misleading, however well the chains agree."""
    description, steps = (
        state.description,
        (state.steps - state.settings.warmup) * len(state.chains),
    )
    for name, spacing in description.spacings.items():
        drawn = parameters[name]
        if drawn.size and (share := np.mean(drawn < RESOLVED * spacing)) > _UNRESOLVED_SHARE:
            trouble = description.domain.too_coarse(spacing, float(np.median(drawn)))
            yield f"{share:.0%} of the draws of {name} are {trouble}, or else narrow the prior."
    yield from collapsed_powers(description, parameters)
    # Very precise data look the same, but their chains mix.
    if parameters and state.stop_reason in ("budget", "stalled", "max_seconds"):
        draws = np.column_stack([parameters[name].ravel() for name in description.parameters])
        yield from collapsed_noise(description.data, description.parameters, draws)
    nans = sum(chain.nans for chain in state.chains)
    if description.paths and nans > max(_BLOWING_UP * steps, 0):
        yield (
            f"At {nans} steps a proposed path blew up, or a reading's mean left its family's "
            "range. They were rejected, so the draws are conditioned on neither happening. If that "
            'is not what you mean, shorten tau, use drift_step="tamed", or keep means in range.'
        )
    if nans and not description.paths:
        yield (
            f"V, its gradient or the proposal was NaN at {nans} steps. They were rejected, as if "
            "V were inf there. If that is not what you mean, correct the potential; if it is, "
            "return inf."
        )
    failures = sum(chain.failures for chain in state.chains)
    # Where there is a trace of them, the verdict judges them by where they lie.
    if not description.rejections and failures > max(_FAILING * steps, 0):
        yield (
            f"At {failures} proposed values of the unknowns in {steps} steps, a matrix could not "
            "be factored. They were rejected, as if the prior were zero there. If that is not what "
            "you mean, narrow the priors, or add a small multiple of I to a matrix of your own."
        )
    if (diverged := sum(chain.divergences for chain in state.chains)) > max(_DIVERGING * steps, 0):
        yield (
            f"{diverged} of {steps} trajectories diverged, so the chains may seldom reach where "
            "V curves most. Use sample, and give HMC a smaller tau or a higher target_acceptance."
        )


def shortfalls(state: RunState) -> Iterator[str]:
    """Why a run stopped early, and what plainly shows that its chains have not mixed."""
    if state.stop_reason in ("interrupted", "stalled", "memory", "budget") or not state.kept:
        yield f"{STOP_REASONS[state.stop_reason]} It has {state.kept} draws a chain; see summary()."
    elif state.stop_reason == "max_seconds" and state.settings.min_ess is not None:
        yield "max_seconds ran out before min_ess was reached; allow more time."
    if state.stuck():
        yield stuck_message(state)
    elif any(chain.tuner and chain.tuner.level <= LOWEST for chain in state.chains):
        yield (
            "Tuning drove tau to its floor without reaching the acceptance rate, so the chains "
            "hardly move. Check that V is continuous, and that the start is not on a constraint."
        )
    elif _settled_apart(state):
        description = state.description
        longer = "run for longer" if description.automatic else "raise warmup and thin"
        yield (
            "The chains ended up far apart, so their pooled draws have the wrong weights. If the "
            f"measure has several modes, use temper(target); if they are merely slow, {longer}."
        )


def _settled_apart(state: RunState) -> bool:
    if state.kept < 100 or len(state.chains) < 2:
        return False
    within, between = state.variance_parts()
    return bool(np.any(between > _APART**2 * within))
