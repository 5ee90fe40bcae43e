"""The sentences that warnings, summaries and reports share."""

from collections.abc import Collection, Iterable

import numpy as np

STOP_REASONS = {
    "draws": "The run made all the draws that were asked for.",
    "min_ess": "The run reached min_ess with R-hat below 1.01.",
    "max_seconds": "The run stopped at max_seconds.",
    "stalled": "The run gave up on min_ess: ESS and R-hat had stopped improving. See summary().",
    "memory": "The run stopped early, for lack of room; raise thin, or keep no fields.",
    "interrupted": "The run was interrupted.",
    "terminated": "The run was interrupted by SIGTERM.",
    "error": "The run was interrupted by an error.",
    "unfinished": "The run is unfinished: it is still running, or it was killed.",
}


def bias_message(kernel: str) -> str:
    """For a kernel that is not exact."""
    return (
        f"{kernel} is biased: it samples another measure, not the target, however long it runs. "
        "Use ModifiedEuler or PCN for exact results."
    )


def stuck_message(chains: list[int]) -> str:
    """For chains that never moved."""
    who = f"Chain{'s' if len(chains) > 1 else ''} {', '.join(map(str, chains))}"
    return (
        f"{who} never moved (stuck), so the draws do not represent the target. Give a smaller "
        "tau, or with a tuned one raise warmup and draws; if V has constraints, check initial."
    )


def path_taken(interpreted: Collection[str]) -> str:
    """Whether a user's functions were compiled."""
    return f"Python, for {', '.join(sorted(interpreted))}" if interpreted else "compiled"


def short_range(values: Iterable[float], style: str = ".3g") -> str:
    """Such as "0.25 to 0.31", or one number if they agree."""
    finite = [value for value in values if np.isfinite(value)]
    if not finite:
        return "none"
    low, high = format(min(finite), style), format(max(finite), style)
    return low if low == high else f"{low} to {high}"
