"""From a kernel on a target to a job and its first state. All checks come before any step."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import inputs
from ..chains import (
    ChainJob,
    ChainState,
    Observables,
    RunState,
    Settings,
    Transitions,
    describe,
    observation,
    require_room,
)
from ..inputs import Doubles
from ..kernels import BoundKernel, Step
from ..native import Routine
from ..targets import Model, check_gradient, current_counter
from .chain_starts import StartPoints, start_chains

#: About how many fields' worth of memory a chain works in.
_WORKING_FIELDS = 16


class Prepared(NamedTuple):
    """A run before its first step. ``step`` is a transition, which tells what runs as Python."""

    job: ChainJob
    state: RunState
    step: Routine

    def described(self, **changes: Any) -> "Prepared":
        """The same, with some fields of its description changed."""
        description = dataclasses.replace(self.job.description, **changes)
        job = dataclasses.replace(self.job, description=description)
        return Prepared(job, dataclasses.replace(self.state, description=description), self.step)


def prepare(
    bound: BoundKernel,
    settings: Settings,
    observe: Observables,
    initial: Any,
    monitored: Sequence[int] = (),
    earlier: Step | None = None,
) -> Prepared:
    """Find each chain's start, check the gradient, and compile. Tuning goes on from ``earlier``."""
    starts = start_chains(bound, settings, initial, earlier)
    witness = starts[0].field
    if bound.needs_gradient and not isinstance(initial, StartPoints):
        check_gradient(bound.reference.model.measure, witness)
    transitions = Transitions(bound, witness if settings.jit else None)
    starts = [transitions.evaluated(chain, None) for chain in starts]
    _require_finite(starts, bound.layout.outputs)
    step = transitions.at(starts[0].step)
    description = describe(bound, observe, witness, step.interpreted)
    nodes = sorted({*description.monitored, *monitored})
    description = dataclasses.replace(description, monitored=nodes)
    state = RunState(
        settings, description, starts, goal=settings.draws, calls=current_counter().calls
    )
    return Prepared(ChainJob(bound, observe, settings, description), state, step)


def require_memory(size: int, settings: Settings, holds_all: bool) -> None:
    """Refuse chains on so many nodes, and with ``holds_all`` their draws, that cannot fit."""
    chains = settings.chains
    inputs.fits_in_memory(
        f"Running {chains:,} chains on {size:,} nodes",
        chains * (8.0 * _WORKING_FIELDS * size + 2e4),
        "Use fewer chains or a coarser grid.",
    )
    if holds_all:
        numbers = 1 + (size if settings.keep_fields else 0)
        require_room(chains, settings.draws, 8 * chains * numbers, settings.keep_fields)


def _require_finite(starts: list[ChainState], length: int) -> None:
    for index, chain in enumerate(starts):
        assert chain.record is not None
        if not np.isfinite(chain.record[:length]).all():
            raise inputs.NumericalError(
                f"chain {index}: V or its gradient is not finite at its start; give another initial"
            )


def try_observables(model: Model, given: list[Doubles], observe: Observables) -> None:
    """A mistake in an observable must not wait for the end of warm-up."""
    if observe:
        x = given[0] if given and not model.paths else model.example_field()
        with np.errstate(all="ignore"):
            for name, function in observe.items():
                observation(name, function, x.reshape(model.domain.shape))
