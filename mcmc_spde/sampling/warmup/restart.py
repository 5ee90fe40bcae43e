"""Beginning a run again, if its chains have stuck in a tail that warm-up did not find.

A run evaluates the density far more often than warm-up does, so it meets a rare tail first.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...chains import PARAMETERS, ChainState, RunState
from ...references import TUNING, Fitter, OutOfTimeError, Reference, tolerated
from ..chain_starts import StartPoints

#: The latest draws of each chain that are searched for such places.
_MOST_DRAWS = 5000
RESTART_NOTE = (
    "Chains stuck in a tail of the unknowns, so their law was fitted again, and the run began anew."
)


class Restart(NamedTuple):
    """A better reference, and the chains of the run that gives way to one over it."""

    reference: Reference
    chains: Sequence[ChainState]

    @property
    def starts(self) -> StartPoints:
        """Where those chains now are."""
        return StartPoints([chain.field.copy() for chain in self.chains])

    def with_streams(self, state: RunState) -> RunState:
        """The new run's first state, with random numbers that the old run has not used."""
        pairs = zip(state.chains, self.chains, strict=True)
        chains = [dataclasses.replace(new, stream=old.stream) for new, old in pairs]
        return dataclasses.replace(state, chains=chains)


class RestartError(Exception):
    """It ends a run, and has a `Restart` as its argument."""


def restart_if_stuck(
    fitter: Fitter, planned_rate: float, state: RunState, traces: Mapping[str, Any]
) -> None:
    """Raise `RestartError` if a run is far slower than planned, and the fitter can mend that."""
    is_slow = TUNING.restart_shortfall * state.ess_rate < planned_rate
    is_early = 2 * state.ess_rate * state.kept < (state.settings.min_ess or 0)
    if not (is_slow and is_early and PARAMETERS in traces):
        return
    draws = np.concatenate(traces[PARAMETERS][:, -_MOST_DRAWS:])
    try:
        with tolerated(), np.errstate(all="ignore"):
            if reference := fitter.unstuck(draws, state.settings.thin):
                raise RestartError(Restart(reference, state.chains))
    except OutOfTimeError:  # half of max_seconds has passed, so the draws are worth more
        return
