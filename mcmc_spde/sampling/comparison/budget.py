"""How long each kernel of a comparison runs: for equal budgets, or until it can be ranked."""

import dataclasses
import inspect
import math
import time
import warnings
from typing import Any

from ...chains import Observables, Settings, checked_observables, require_room
from ...diagnostics import ROUGHNESS, least_bulk_ess
from ...inputs import SamplingWarning, warn
from ...kernels import Kernel
from ...references import Prior, reference_of, stated
from ...targets import Model, Target
from ..execution import Execution
from ..run import Run
from ..sample import sample
from ..warmup.plan import effective_draws_needed

#: By default the kernels' fields are kept only if together they take fewer bytes.
_FIELD_BYTES = 1e9
#: Pilot runs keep so many draws over all chains, at each thinning in turn, until one has the ESS
#: that tells the autocorrelation time within a factor of two. The last can measure 20,000 steps.
_PILOT_DRAWS, _PILOT_THINNINGS, _PILOT_ESS = 2000, (1, 8, 64, 512), 50
#: The draws that are kept for each effective one. Thinning then costs an AR(1) chain 0.5 % of its
#: ESS, and no reversible chain more than an eighth.
_DRAWS_FOR_ONE = 8


@dataclasses.dataclass(frozen=True)
class Budget:
    """What each kernel gets on one target.

    Attributes
    ----------
    settings : Settings
        Those of every run, unless there are pilots.
    options : dict
        The arguments of `sample`, but for the seed.
    pilots : tuple of int
        The thinnings of the pilot runs, which set the length of each kernel's own. It may be empty.
    sets_warmup : bool
        Whether warm-up is to grow with a run's length.
    """

    target: Target
    settings: Settings
    options: dict[str, Any]
    pilots: tuple[int, ...]
    sets_warmup: bool

    @classmethod
    def checked(cls, caller: str, target: Target, count: int, given: dict[str, Any]) -> "Budget":
        """From a user's options for `sample`, for ``count`` runs."""
        options = dict(inspect.getfullargspec(inspect.unwrap(sample)).kwonlydefaults or {})
        if unknown := sorted(set(given) - set(options)):
            raise TypeError(f"{caller} has no option {unknown[0]!r}; it takes {', '.join(options)}")
        if given.get("path") is not None:
            raise ValueError(f"path: {caller} stores nothing; save one of its runs with Run.save")
        options |= given
        Execution.checked(*map(options.get, ("workers", "executor", "max_seconds", "progress")))
        model, pilots = stated(target), tuple[int, ...]()
        size, plain = model.domain.size, model.is_fixed and isinstance(reference_of(target), Prior)
        if "draws" not in given and "thin" not in given:
            steps = 1000 * min(max(2**16 // max(size, 1), 1), 50 if plain else 5)
            options["draws"], options["thin"] = min(steps, 2500), max(1, steps // 2500)
            if options["min_ess"] is not None:
                # Elsewhere a step costs far more than keeping it, and each run would fit again.
                if model.is_fixed and not model.forward_terms():
                    pilots = _PILOT_THINNINGS
                else:
                    options["draws"], options["thin"] = 500, 1
        names = inspect.signature(Settings.checked).parameters
        settings = Settings.checked(**{name: options[name] for name in names})
        field_bytes = 8 * count * settings.chains * size
        # The tail ESS, which must reach min_ess too, is often half of the bulk ESS.
        likely = max(settings.draws, 2 * _DRAWS_FOR_ONE * _wanted_ess(settings) / settings.chains)
        if "keep_fields" not in given:
            options["keep_fields"] = field_bytes * likely < _FIELD_BYTES
        elif settings.keep_fields:
            require_room(count * settings.chains, settings.draws, field_bytes, True)
        options["observe"] = _with_roughness(
            caller, model, checked_observables(options["observe"], model.taken_names)
        )
        del options["seed"]
        return cls(target, settings, options, pilots, "warmup" not in given)

    def run(self, kernel: Kernel, seed: int) -> tuple[Run, str]:
        """A kernel's run; and, if the pilots gave up on it, a sentence that says so."""
        if not self.pilots:
            return sample(self.target, kernel, **self.options, seed=seed), ""
        chains, limit = self.settings.chains, self.options["max_seconds"]
        deadline = time.monotonic() + (limit or math.inf)

        def sampled(draws: int, thin: int, share: float, min_ess: float | None) -> Run:
            own: dict[str, Any] = {"draws": draws, "thin": thin, "min_ess": min_ess, "seed": seed}
            if self.sets_warmup:
                own["warmup"] = max(self.settings.warmup, min(draws, 1000) * thin // 10)
            if limit:
                own["max_seconds"] = share * max(deadline - time.monotonic(), 1e-3)
            return sample(self.target, kernel, **self.options | own)

        for thin in self.pilots:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SamplingWarning)  # a pilot is meant to be short
                pilot = sampled(max(_PILOT_DRAWS // chains, 100), thin, 0.25, None)
            ess, steps = least_bulk_ess(pilot._digest()), chains * thin * pilot._state.kept
            if ess >= _PILOT_ESS or pilot.stop_reason != "draws":
                break
        too_slow = pilot.stop_reason == "draws" and not ess >= _PILOT_ESS
        if too_slow or pilot.interrupted:
            for text in pilot._digest().warnings:
                warn(text)
            return pilot, _too_slow(steps, thin) * too_slow
        if not ess >= _PILOT_ESS:  # time is short, so the rest goes to one run with little warm-up
            return sampled(100, thin, 1.0, self.settings.min_ess), ""
        period = steps / ess
        thin = max(1, round(period / _DRAWS_FOR_ONE))
        draws = math.ceil(_wanted_ess(self.settings) * period / thin / chains)
        return sampled(draws, thin, 1.0, self.settings.min_ess), ""


def _wanted_ess(settings: Settings) -> float:
    return effective_draws_needed(settings.min_ess, settings.chains) if settings.min_ess else 0.0


def _too_slow(steps: int, thin: int) -> str:
    return (
        f"It was not run to min_ess, since {steps:,} steps gave an ESS below {_PILOT_ESS}. If the "
        f"measure has several modes, use temper; otherwise give min_ess with thin={thin} or more."
    )


def _with_roughness(caller: str, model: Model, observe: Observables) -> Observables:
    if ROUGHNESS in (*observe, *model.taken_names):
        where = "observe" if ROUGHNESS in observe else "target"
        raise ValueError(f"{where}: {caller} uses the name {ROUGHNESS!r} itself; choose another")
    return {**observe, ROUGHNESS: model.roughness}
