"""The one way from a model to a reference, a kernel and each chain's start, by windows."""

import dataclasses
import time

from ...chains import Progress, Settings
from ...inputs import Doubles
from ...targets import Model
from ..chain_starts import Points
from ..execution import Execution
from .costs import CostModel
from .dispersion import far_apart
from .runner import Runner
from .schedule import Choice, choose
from .warm_up import WarmUp


def adapted(
    model: Model, given: list[Doubles], settings: Settings, execution: Execution, wanted: float
) -> tuple[Choice, Runner]:
    """Warm up for a run of so many effective draws, in at most half of the time that is left."""
    halfway = execution._replace(deadline=(time.monotonic() + execution.deadline) / 2)
    distinct = list({x.tobytes(): x for x in given}.values())
    starts = far_apart(distinct, min(len(distinct), 4)) if given else []
    with Progress("warm-up", "", execution.progress) as shown:
        runner = Runner(halfway, CostModel.of(model), settings.seed, settings.jit, wanted, shown)
        choice = choose(WarmUp(model, runner, starts))
        reference = choice.window.reference.for_the_run()
    window, starts = choice.window, Points(far_apart(choice.starts, settings.chains))
    kernel = runner.quickest(window.kernel, reference, starts, window.cost)
    window = dataclasses.replace(window, reference=reference, kernel=kernel)
    return Choice(window, starts, choice.landmarks), runner
