"""What starting and resuming a run share."""

import dataclasses
import math
import time
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics.progress import check_progress
from ..kernels.record import VALUE
from ..numerics import checks
from ..numerics.routine import Doubles
from ..numerics.threads import default_workers
from .chain import ChainJob
from .driver import Driver
from .run import Run
from .state import ChainState, RunState
from .traces import Traces
from .walker import Walker
from .workforce import Remote, Threads, check_placement


class Conduct(NamedTuple):
    """The arguments that decide how a run goes about its work, but not its draws."""

    workers: int | None
    executor: Any
    deadline: float
    progress: bool | None

    @classmethod
    def checked(cls, workers: Any, executor: Any, max_seconds: Any, progress: Any) -> "Conduct":
        """From a user's arguments. The clock starts now."""
        seconds = math.inf if max_seconds is None else checks.positive("max_seconds", max_seconds)
        workers = check_placement(workers, executor)
        return cls(workers, executor, time.monotonic() + seconds, check_progress(progress))

    def workforce(self, job: ChainJob, walker: Walker, tau: float) -> Threads | Remote:
        """The threads or the executor that will run a job's chains."""
        if self.executor is not None:
            return Remote(job, self.executor)
        chains = job.settings.chains
        threads = self.workers or default_workers(chains, walker.at(tau), walker.layout.size)
        return Threads(job, chains, threads)

    def drive(
        self,
        job: ChainJob,
        state: RunState,
        traces: Traces,
        workforce: Threads | Remote,
        stored: bool,
    ) -> Run:
        """Take a run to its end."""
        return Driver(job, state, traces, workforce, self.deadline, self.progress, stored).run()


def evaluated(walker: Walker, chain: ChainState, coordinates: Doubles | None) -> ChainState:
    """A chain's state with V, and all that its kernel needs, computed afresh at its field."""
    record = walker.layout.record(chain.field, coordinates)
    walker.at(chain.tau)
    with np.errstate(all="ignore"):
        if math.isfinite(walker.evaluate(record)) and walker.prepare:
            walker.prepare(record)
    coordinates = walker.layout.coordinates(record)
    return dataclasses.replace(chain, record=record, coordinates=coordinates, value=record[VALUE])
