"""The reference over which `sample` runs a kernel, and where its chains start."""

from typing import Any, NamedTuple

import numpy as np

from ..chains import Settings
from ..inputs import Doubles
from ..kernels import BoundKernel, Kernel, Step, require_applicable
from ..native import new_stream
from ..references import Reference, first_points, fitters_for, reference_of, stated, tolerated
from ..targets import Model, Target, given_starts
from .automatic.adaptation import adapted
from .chain_starts import Points
from .execution import Execution

#: Without ``min_ess``, warm-up plans for so many effective draws. It must not heed ``draws``, or a
#: run that `resume` extends would differ from one that was asked for whole.
_USUAL_ESS = 400


class Fitted(NamedTuple):
    """A kernel over its reference, the starts or the user's ``initial``, and what was tuned."""

    bound: BoundKernel
    starts: Any
    step: Step | None = None


def fitted(
    target: Target, kernel: Kernel | None, initial: Any, settings: Settings, execution: Execution
) -> Fitted:
    """A target with fixed numbers keeps its own Gaussian, unless it has a solver and no kernel."""
    model = stated(target)
    solved = bool(model.forward_terms())
    if not (model.names or (solved and kernel is None)):
        return Fitted(BoundKernel(kernel, reference_of(target), target), initial)
    if kernel is not None:  # one that cannot run is refused before any long work
        require_applicable(kernel, model)
    given = [] if initial is None else given_starts(model.domain, initial, settings.chains, "chain")
    if solved:
        wanted = settings.min_ess or _USUAL_ESS
        window, starts, _ = adapted(model, given, settings, execution, wanted)[0]
        step = window.step if kernel is None else None
        return Fitted(BoundKernel(kernel or window.kernel, window.reference), starts, step)
    reference = _at_modes(model, given, settings.seed, execution.deadline)
    starts = Points(
        reference.start(new_stream(settings.seed, k, 0), k) for k in range(settings.chains)
    )
    for point, field in zip(starts, given, strict=False):
        point[: field.size] = field
    return Fitted(BoundKernel(kernel, reference), starts)


def _at_modes(model: Model, given: list[Doubles], seed: int, deadline: float) -> Reference:
    """The first reference that can be fitted."""
    points, failures = first_points(model, given[:1]), list[Exception]()
    for fitter in fitters_for(model):
        fitter.seed, fitter.deadline = seed, deadline
        with tolerated(failures), np.errstate(all="ignore"):
            return fitter.at_modes(points).for_the_run()
    raise failures[0]
