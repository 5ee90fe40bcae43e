"""The fit of one model to one fold. It begins with the method that suits all of the rows."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ... import inputs
from ...chains import RunState, Settings
from ...diagnostics import STOP_REASONS
from ...kernels import BoundKernel
from ...native import Counts, derived_seed, new_stream
from ...references import carried_over, tolerated
from ...targets import Model, without
from ..autosample import sampled
from ..chain_starts import StartPoints
from ..execution import Execution
from ..preparation import prepare
from ..results.draws import RunDraws
from ..run import Run
from ..warmup.choice import Choice, warmed_up
from ..warmup.plan import effective_draws_needed
from .block_scores import block_scores
from .folds import Fold
from .scores import Scores, scores_of

#: A fold has a warm-up of its own once its run needs so many times the steps that the whole
#: model's would. A warm-up costs about as much as two such runs.
_PATIENCE = 4
#: A fold's run is planned for this share of the whole model's autocorrelation time, which warm-up
#: tends to overestimate, and is extended if need be. Set by hand on the benchmark `folds`.
_FIRST_LOOK = 0.7
#: If time runs out before a chain has so many draws, it makes them all the same, to be scored by.
_FEWEST_DRAWS = 10
#: Keys of seeds from here on are not those of warm-up's windows, or of chains.
_APART = 2**32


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
    #: What warm-up chose for each whole model, and what it warned of.
    choices: list[tuple[Choice, list[str]]] = dataclasses.field(default_factory=list)

    def worker(self) -> Callable[..., FoldFit]:
        """The callable that does a task."""
        return self._fit

    def group_of(self, index: int) -> int:
        """Any worker can do any task."""
        return 0

    def chosen(self, index: int, stop: Counts) -> tuple[Choice, list[str]]:
        """Warm up one of the whole models."""
        fit = _Fit(self.models[index], self.settings, self.max_seconds)
        with inputs.recording(silent=True):
            choice, warnings = fit.warmed_up(), inputs.record([])
        window = dataclasses.replace(choice.window, fitter=None, confirmation=None, points=())
        return choice._replace(window=window), warnings

    def _fit(self, stop: Counts, index: int) -> FoldFit:
        number, which = divmod(index, len(self.models))
        whole, fold = self.models[which], self.folds[number]
        # The seed is the fold's, so that a model's scores do not depend on the other models.
        seed = derived_seed(self.settings.seed, _APART + number)
        pattern = whole.recipe.pattern
        hidden = pattern.rows_in(fold.hidden) if pattern else fold.hidden
        model, settings = without(whole, hidden), dataclasses.replace(self.settings, seed=seed)
        fit = _Fit(model, settings, self.max_seconds)
        with inputs.recording(silent=True):
            inputs.record(self.choices[which][1])
            run, warnings = fit.carried_over(self.choices[which][0]), inputs.record([])
        if run is None:
            with inputs.recording(silent=True):
                run, warnings = fit.sampled(fit.warmed_up()), inputs.record([])
        latent, values = RunDraws("cross_validate", run._state, run._traces).all()
        scored = block_scores if pattern else scores_of
        scores = scored(whole, model, fold.scored, latent, values, derived_seed(seed, _APART))
        reason = [STOP_REASONS[run.stop_reason]] * (run.stop_reason not in ("min_ess", "draws"))
        problem = "" if run.converged else " ".join([*reason, *run._digest().problems()])
        return FoldFit(scores, run.converged, problem, warnings, len(values))


class _Fit:
    """The ways to sample one model, on one thread. Its clock starts now."""

    def __init__(self, model: Model, settings: Settings, max_seconds: float | None) -> None:
        self._model, self._settings, self._min_ess = model, settings, settings.min_ess or 0.0
        self._execution = Execution.checked(1, None, max_seconds, False)
        self._wanted = effective_draws_needed(self._min_ess, settings.chains, settings.r_hat_limit)

    def warmed_up(self) -> Choice:
        return warmed_up(self._model, [], self._settings, self._execution, self._wanted)

    def sampled(self, choice: Choice, **options: Any) -> Run:
        run = sampled(self._model, choice, self._settings, self._execution, **options)
        if run.stop_reason == "max_seconds" and run.potential.shape[1] < _FEWEST_DRAWS:
            settings = dataclasses.replace(self._settings, draws=_FEWEST_DRAWS, min_ess=None)
            bound = BoundKernel(choice.window.kernel, choice.window.reference)
            prepared = prepare(bound, settings, {}, choice.starts, (), choice.window.step)
            run = self._execution._replace(deadline=math.inf).start(prepared, None)
            run.stop_reason = "max_seconds"
        if run.interrupted:  # an executor's process may get Ctrl-C too
            raise KeyboardInterrupt
        return run

    def carried_over(self, choice: Choice) -> Run | None:
        """The run with the whole model's reference and kernel; None if those do not suit it."""
        if choice.window.lost:  # they did not suit the whole model either
            return None
        most = _PATIENCE * self._wanted * choice.window.time / self._settings.chains

        def review(state: RunState, traces: Mapping[str, Any]) -> None:
            needed = state.settings.steps(int(self._min_ess / max(1e-9, state.ess_rate)))
            if max(state.steps, needed) > most:
                raise _TooSlowError

        with contextlib.suppress(_TooSlowError), tolerated():
            reference = carried_over(choice.window.reference, self._model)
            time = _FIRST_LOOK * choice.window.time
            window = dataclasses.replace(choice.window, reference=reference, time=time)
            # A start from the whole posterior has seen the hidden rows, and one draw that still
            # lay near it could outweigh all others in their densities.
            streams = (new_stream(self._settings.seed, k, 1) for k in range(self._settings.chains))
            starts = StartPoints(reference.start(each, k) for k, each in enumerate(streams))
            choice = choice._replace(window=window, starts=starts)
            run = self.sampled(choice, review=review, is_warm=False)
            return run if run.converged or run.stop_reason == "max_seconds" else None
        return None
