"""Our side: whole calls of `autosample`, from the priors alone."""

import functools
import time
import warnings
from typing import Any

import numpy as np
from numba.core import event
from scipy import stats

import mcmc_spde as ms

from ..headline.scores import scored
from ..measure import in_new_process, one_thread
from . import problems
from .problems import Problem

PELTS, COARSE, FINE = "pelts", "allen-cahn-32", "allen-cahn-512"
#: Each problem's title, the function that states it, and our number of seeds.
PROBLEMS: dict[str, tuple[str, Any, int]] = {
    "fitzhugh-nagumo": ("FitzHugh–Nagumo", problems.fitzhugh_nagumo, 5),
    "duffing": ("Duffing", problems.duffing, 5),
    "sirs": ("SIRS", problems.sirs, 5),
    COARSE: ("Allen–Cahn, 32 nodes", problems.allen_cahn, 5),
    FINE: ("Allen–Cahn, 512 nodes", functools.partial(problems.allen_cahn, 512), 5),
    PELTS: ("the pelts", problems.pelts, 5),
    "lorenz": ("Lorenz 63", problems.lorenz, 5),
    "van-der-pol": ("van der Pol", problems.van_der_pol, 1),
    "double-well": ("double well", problems.double_well, 1),
    "fisher-kpp": ("Fisher–KPP, 32 × 32 nodes", problems.fisher_kpp, 1),
}


def problem_of(name: str, folder: str | None) -> Problem:
    """The folder has the pelts."""
    return PROBLEMS[name][1](*[folder] * (name == PELTS))


def priors_of(problem: Problem) -> dict[str, Any]:
    """In the order of the truth. Each is normal, or if it is positive log-normal."""
    laws = {unknown.name: unknown.prior for unknown in problem.target._model.unknowns}
    return {name: laws[name] for name in problem.truth}


def standardised(prior: Any, values: Any) -> Any:
    """On the scale where the prior is a standard normal."""
    return stats.norm.ppf(prior.cdf(values))


def measured(name: str, seed: int, folder: str | None = None) -> dict[str, Any]:
    """One call. Its error is the farthest that a true value lies from the mean, in sds."""
    warnings.simplefilter("ignore", ms.SamplingWarning)
    target, truth = problem = problem_of(name, folder)
    began, compiling = time.process_time(), list[float]()
    with event.install_timer("numba:run_pass", compiling.append):
        run = ms.autosample(target, seed=seed, progress=False)
    seconds, summary = time.process_time() - began, run.summary().loc[list(truth)]
    draws = np.dstack([run.parameters[each] for each in truth])
    normal = [standardised(law, run.parameters[n]).ravel() for n, law in priors_of(problem).items()]
    return {
        "seconds": seconds,
        "sampling": sum(chain.sampling_seconds for chain in run._state.chains),
        "compiled": bool(compiling),
        "converged": bool(run.converged),
        "ess": float(summary["ess_bulk"].min()),
        "error": float((np.abs(summary["mean"] - list(truth.values())) / summary["sd"]).max()),
        "means": dict(zip(truth, zip(*scored("", draws, seconds).means, strict=True), strict=True)),
        "start": np.mean(normal, axis=1).tolist(),
        "covariance": np.cov(normal).tolist(),
    }


@functools.cache
def run(name: str, seed: int, folder: str | None) -> dict[str, Any]:
    """In a process of its own. It is run again if it compiled the package's own loops."""
    code = f"from benchmarks.paths.ours import measured; found = measured{name, seed, folder}"
    found = in_new_process(code, one_thread())
    return in_new_process(code, one_thread()) if found["compiled"] else found
