"""This package's runs, timed by the processor."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba.core.event
import numpy as np

import mcmc_spde as ms

from ..measure import code_cache, in_new_process, one_thread
from ..posteriors import UNKNOWNS, nodes_of, target_of
from .scores import Score, scored

#: The peers, too, keep only the monitored quantities.
OPTIONS = {"keep_fields": False, "workers": 1, "progress": False}

_COLD = """
import time, mcmc_spde as ms
from benchmarks.posteriors import target_of
run = ms.autosample(target_of({name!r}), seed=1, workers=1, progress=False)
found = dict(converged=int(run.converged), end=time.time())
"""
_TWICE = """
import time, mcmc_spde as ms
from benchmarks.posteriors import target_of
def seconds():
    began = time.process_time()
    ms.autosample(target_of({name!r}), seed=1, **{options})
    return time.process_time() - began
found = dict(extra=seconds() - seconds())
"""


class Timed(NamedTuple):
    """A run, and the seconds of the whole call that made it."""

    run: ms.Run
    seconds: float

    @property
    def sampling(self) -> float:
        """The seconds of the steps after warm-up. The chains time them by the wall clock."""
        return sum(chain.sampling_seconds for chain in self.run._state.chains)

    def draws(self, name: str, side: int = 64) -> np.ndarray:
        """Those of the quantities that the peers keep."""
        run, monitored = self.run, self.run._state.description.monitored
        nodes = run._traces["x_monitored"][..., [*map(monitored.index, nodes_of(name, side))]]
        unknowns = [run.parameters[each] for each in UNKNOWNS if each in run.parameters]
        return np.dstack([nodes, run.potential, *unknowns])

    def score(self, name: str, side: int = 64) -> Score:
        """Over those quantities."""
        return scored(name, self.draws(name, side), self.seconds)


class Automatic(NamedTuple):
    """One call of `autosample`. ``overhead`` is the share of its time that is not sampling."""

    score: Score
    method: str
    converged: bool
    overhead: float


def timed(work: Callable[[], ms.Run]) -> tuple[Timed, float]:
    """With the share of the wall time that is not sampling. A call that compiled is made again."""
    while True:
        pauses: list[float] = []
        with numba.core.event.install_timer("numba:compiler_lock", pauses.append):
            began, wall = time.process_time(), time.perf_counter()
            made = Timed(work(), time.process_time() - began)
            wall = time.perf_counter() - wall
        if sum(pauses) < 0.01 * wall:
            return made, 1 - made.sampling / wall


def autosampled(name: str, side: int = 64, **options: Any) -> tuple[Timed, float]:
    """Stating the problem is timed too."""
    return timed(lambda: ms.autosample(target_of(name, side), **OPTIONS, **options))


def min_ess_for(name: str, seconds: float) -> float:
    """What takes about so many seconds of sampling."""
    min_ess = 400.0
    for _ in range(2):  # a short run has another method, or the same one less well tuned
        made, overhead = autosampled(name, seed=0, min_ess=min_ess)
        rate = made.run._digest().with_worst().least_ess() / (made.seconds * (1 - overhead))
        min_ess = max(float(f"{seconds * rate:.1g}"), 400)
    return min_ess


def automatic(name: str, min_ess: float, seed: int) -> Automatic:
    """One whole call."""
    made, overhead = autosampled(name, seed=seed, min_ess=min_ess)
    return Automatic(made.score(name), made.run.method, made.run.converged, overhead)


def by_hand(name: str, setting: dict[str, Any], seconds: float) -> tuple[Score, float]:
    """A whole call of `sample` less one that stops after warm-up; and the latter's seconds."""

    def run(draws: int) -> Timed:
        def work() -> ms.Run:
            target = ms.laplace(target_of(name), recentre=setting["centre"] == "recentred")
            kind, _, tau = setting["kernel"].partition(" at ")
            kernel = getattr(ms, kind)(float(tau) if tau else None)
            return ms.sample(target, kernel, draws=draws, seed=1, **OPTIONS)

        return timed(work)[0]

    short, warming = run(2000), min(run(1).seconds for _ in range(2))
    whole = run(int(2000 * seconds / max(short.seconds - warming, 0.02)))
    return whole._replace(seconds=whole.seconds - warming).score(name), warming


def cold_starts(name: str) -> Iterator[dict[str, float]]:
    """Two new processes: one with an empty code cache, and one with what the first left in it."""
    variables = one_thread() | {"NUMBA_CACHE_DIR": code_cache(name)}
    for _ in range(2):
        began = time.time()
        found = in_new_process(_COLD.format(name=name), variables)
        yield found | {"seconds": found["end"] - began}


def compiling(name: str, min_ess: float) -> float:
    """A call with an empty code cache, less its repeat."""
    script = _TWICE.format(name=name, options=OPTIONS | {"min_ess": min_ess})
    variables = one_thread() | {"NUMBA_CACHE_DIR": code_cache(f"{name}, long")}
    return in_new_process(script, variables)["extra"]
