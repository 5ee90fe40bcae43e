"""The warnings that `sample` gives as it returns. None of them needs ArviZ."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..diagnostics.messages import STOP_REASONS, stuck_message
from ..numerics.routine import Doubles
from ..numerics.warning import warn
from ..targets.gibbs import Gibbs
from .chain import ChainJob
from .state import ChainState, RunState
from .tuning import LOWEST

#: Chains have settled apart when their means spread by this many of their own sds.
_APART = 2.0


def warn_of_trouble(state: RunState, job: ChainJob) -> None:
    """Warn, once each, of all that could make the draws misleading."""
    if state.stop_reason in ("interrupted", "stalled", "memory") or not state.kept:
        warn(f"{STOP_REASONS[state.stop_reason]} It has {state.kept} draws a chain.")
    elif state.stop_reason == "max_seconds" and state.settings.min_ess is not None:
        warn("max_seconds ran out before min_ess was reached; allow more time.")
    if nans := sum(chain.nans for chain in state.chains):
        warn(
            f"V, its gradient or the proposal was NaN at {nans} steps. They were rejected, as if "
            "V were inf there. If that is not what you mean, correct the potential; if it is, "
            "return inf."
        )
    if stuck := state.stuck():
        warn(stuck_message(stuck))
    elif any(chain.tuner and chain.tuner.level <= LOWEST for chain in state.chains):
        warn(
            "Tuning drove tau to its floor without reaching the acceptance rate, so the chains "
            "hardly move. Check that V is continuous, and that the start is not on a constraint."
        )
    elif _settled_apart(state):
        warn(
            "The chains ended up far apart, so their pooled draws have the wrong weights. If the "
            "measure has several modes, use temper(target); if they are merely slow, raise "
            "warmup and thin."
        )
    if state.stop_reason != "interrupted" and (text := changed_value(job.target, state.chains)):
        warn(text)


def _settled_apart(state: RunState) -> bool:
    if state.kept < 100 or len(state.chains) < 2:
        return False
    within, between = state.variance_parts()
    return bool(np.any(between > _APART**2 * within))


class Point(NamedTuple):
    """A flat field, and V at it."""

    field: Doubles
    value: float


def changed_value(target: Gibbs, points: Iterable[Point | ChainState]) -> str:
    """What is wrong if V, here and in Python, is not the ``value`` found at each ``field``."""
    for point in points:
        again = target._value(point.field)
        if not math.isclose(again, point.value, rel_tol=1e-6, abs_tol=1e-3):
            return (
                f"V gave {point.value:.9g} and then {again:.9g} for the same field, so the draws "
                "follow no fixed measure. Make V depend on the field alone. If it is not "
                "thread-safe, pass workers=1; if it was compiled, try jit=False. An executor's "
                "workers import your modules afresh, and do not see variables that you changed."
            )
    return ""
