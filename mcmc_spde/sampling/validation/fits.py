"""The fit of one model to one fold. It begins with the method that suits all of the rows."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ... import inputs
from ...chains import RunState, Settings
from ...diagnostics import STOP_REASONS
from ...native import Counts, derived_seed
from ...references import carried_over, tolerated
from ...targets import Model, with_only
from ..autosample import sampled
from ..execution import Execution
from ..results.draws import RunDraws
from ..run import Run
from ..warmup.choice import Choice, warmed_up
from ..warmup.plan import effective_draws_needed
from .folds import Fold
from .scores import Scores, scores_of

#: A fold has a warm-up of its own once its run needs so many times the steps that the whole
#: model's would. A warm-up costs about as much as two such runs.
_PATIENCE = 4
#: A fold's run is planned for this share of the whole model's autocorrelation time, which warm-up
#: tends to overestimate, and is extended if need be. Set by hand on the benchmark `folds`.
_FIRST_LOOK = 0.7


class FoldFit(NamedTuple):
    """The scores of a fold's rows, and what there is to say of its run."""

    scores: Scores
    converged: bool
    problem: str
    warnings: list[str]
    draws: int


class _TooSlowError(Exception):
    pass


@dataclasses.dataclass(eq=False)
class FoldJob:
    """All that a worker needs. Task k is the fit of model k % count to fold k // count."""

    models: list[Model]
    folds: list[Fold]
    settings: Settings
    max_seconds: float | None
    #: What warm-up chose for each whole model.
    choices: list[Choice] = dataclasses.field(default_factory=list)

    def worker(self) -> Callable[..., FoldFit]:
        """The callable that does a task."""
        return self._fit

    def group_of(self, index: int) -> int:
        """Any worker can do any task."""
        return 0

    def chosen(self, index: int, stop: Counts) -> Choice:
        """Warm up one of the whole models."""
        with inputs.recording(silent=True):
            choice = self._warmed_up(self.models[index], self.settings, self._execution())
        window = dataclasses.replace(choice.window, fitter=None, confirmation=None, points=())
        return choice._replace(window=window)

    def _execution(self) -> Execution:
        return Execution.checked(1, None, self.max_seconds, False)

    def _warmed_up(self, model: Model, settings: Settings, execution: Execution) -> Choice:
        return warmed_up(model, [], settings, execution, self._wanted)

    @property
    def _wanted(self) -> float:
        return effective_draws_needed(
            self.settings.min_ess or 0, self.settings.chains, self.settings.r_hat_limit
        )

    def _fit(self, stop: Counts, index: int) -> FoldFit:
        number, which = divmod(index, len(self.models))
        whole, fold, execution = self.models[which], self.folds[number], self._execution()
        fitted = np.ones(next(iter(whole.data().values())).unit.seen.size, bool)
        fitted[fold.hidden] = False
        # The seed is the fold's, so that a model's scores do not depend on the other models.
        seed = derived_seed(self.settings.seed, 2**32 + number)
        model, settings = with_only(whole, fitted), dataclasses.replace(self.settings, seed=seed)
        with inputs.recording(silent=True):
            run = self._carried_over(model, self.choices[which], settings, execution)
            warnings = inputs.record([])
        if run is None or not (run.converged or run.stop_reason == "max_seconds"):
            with inputs.recording(silent=True):
                choice = self._warmed_up(model, settings, execution)
                run = sampled(model, choice, settings, execution)
                warnings = inputs.record([])
        assert run is not None
        if (draws := run.potential.size) < 2:
            raise ValueError(f"max_seconds left fold {fold.label!r} no time to draw; allow more")
        latent, values = RunDraws("cross_validate", run._state, run._traces).all()
        scores = scores_of(whole, model, fold.scored, latent, values, derived_seed(seed, 2**32))
        reason = STOP_REASONS[run.stop_reason]
        problem = "" if run.converged else " ".join([reason, *run._digest().problems()])
        return FoldFit(scores, run.converged, problem, warnings, draws)

    def _carried_over(
        self, model: Model, choice: Choice, settings: Settings, execution: Execution
    ) -> Run | None:
        """The run with the whole model's reference and kernel; None if those do not suit it."""
        most, wanted_ess = _PATIENCE * self._wanted * choice.window.time, settings.min_ess or 0

        def review(state: RunState, traces: Mapping[str, Any]) -> None:
            needed = state.settings.steps(int(wanted_ess / max(state.ess_rate, 1e-9)))
            if max(state.steps, needed) * settings.chains > most:
                raise _TooSlowError

        try:
            with tolerated():
                reference = carried_over(choice.window.reference, model)
                time = _FIRST_LOOK * choice.window.time
                window = dataclasses.replace(choice.window, reference=reference, time=time)
                choice = choice._replace(window=window, notes=[])
                return sampled(model, choice, settings, execution, review=review, is_warm=False)
        except _TooSlowError:
            pass
        return None
