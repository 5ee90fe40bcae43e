"""The sentences that warnings, summaries and reports share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..chains import RunState
from ..operators import can_be_stiffened
from ..references import TUNING, Prior, Reference

STOP_REASONS = {
    "draws": "The run made all the draws that were asked for.",
    "min_ess": "The run reached min_ess with R-hat below 1.01.",
    "max_seconds": "The run stopped at max_seconds.",
    "stalled": "The run gave up on min_ess: ESS and R-hat had stopped improving.",
    "budget": "The run used up its budget before it reached min_ess.",
    "memory": "The run stopped early, for lack of room; raise thin, or keep no fields.",
    "interrupted": "The run was interrupted.",
    "terminated": "The run was interrupted by SIGTERM.",
    "error": "The run was interrupted by an error.",
    "unfinished": "The run is unfinished: it is still running, or it was killed.",
}
#: How `Run.method` describes the references that are not fitted.
_UNFITTED = {
    "prior": "the prior",
    "mirrored prior": "the prior, with proposals that mirror the field about its mean",
    "laplace": "the Laplace approximation",
}
#: Today's names for the references of format version 2.
_RENAMED = {
    "refitted laplace": "Cholesky",
    "following spectral": "spectral",
    "following laplace": "Cholesky",
    "Gauss–Newton": "low-rank",
}


def reference_phrase(tag: str) -> str:
    """How `Run.method` describes a reference."""
    fitted = f"a Gaussian approximation of the posterior ({_RENAMED.get(tag, tag)})"
    return _UNFITTED.get(tag, fitted)


def bias_message(kernel: str) -> str:
    """For a kernel that is not exact."""
    return (
        f"{kernel} is biased: it samples another measure, not the target, however long it runs. "
        "Use ModifiedEuler or PCN for exact results."
    )


def laplace_clause(reference: Reference) -> str:
    """The end of a sentence that advises tempering over `laplace`, if that takes the target."""
    model = reference.model
    smooth = model.has_gradient and model.has_hessian
    applies = isinstance(reference, Prior) and smooth and can_be_stiffened(model.domain)
    return "; if there is one mode, temper laplace(target)" * applies


def chain_list(chains: list[int]) -> str:
    """Such as "chains 0, 3"."""
    return f"chain{'s' if len(chains) > 1 else ''} {', '.join(map(str, chains))}"


def stuck_message(state: RunState) -> str:
    """For chains that never moved, with where they began."""
    stuck = state.stuck()
    starts = [
        f"chain {k} started at values of {short_range(state.chains[k].start)}"
        for k in stuck[:4]
        if np.isfinite(state.chains[k].start).all()
    ]
    moving = [chain.mean for k, chain in enumerate(state.chains) if k not in stuck]
    if starts and moving:
        starts.append(f"the other chains' mean is {short_range(np.mean(moving, axis=0))}")
    where = f" See run.initial: {'; '.join(starts)}." if starts else ""
    return (
        f"{chain_list(stuck).capitalize()} never moved (stuck), so the draws do not represent the "
        f"target.{where} Give a smaller tau, or with a tuned one raise warmup and draws; if a "
        "start is far out, or V has constraints, give initial."
    )


def calls_message(calls: Mapping[str, int]) -> str:
    """The calls of forward models."""
    names = filter(calls.__contains__, ("function", "vjp", "jvp", "jacobian", "coarse"))
    return ", ".join(f"{calls[name]:,} of {name}" for name in names)


def informed_message(spectrum: Any) -> str:
    """For the eigenvalues of the Gauss–Newton Hessian against the prior."""
    count = int(np.sum(spectrum > 1))
    limit = "at least " if count == spectrum.size >= TUNING.most_rank else ""
    return f"The data inform {limit}{count} direction{'s' * (count != 1)} more than the prior does."


def path_taken(reasons: Mapping[str, str]) -> str:
    """Whether a user's functions were compiled and, for each that was not, why."""
    named = (f"{name} ({why})" if why else name for name, why in sorted(reasons.items()))
    return f"Python, for {', '.join(named)}" if reasons else "compiled"


def short_range(values: Any, style: str = ".3g") -> str:
    """Such as "0.25 to 0.31", or one number if they agree."""
    finite = np.asarray(values)[np.isfinite(values)]
    if not finite.size:
        return "none"
    low, high = format(finite.min(), style), format(finite.max(), style)
    return low if low == high else f"{low} to {high}"
