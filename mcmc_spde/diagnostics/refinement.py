"""The verdict on a refinement: whose efficiency holds as the mesh gets finer."""

import math
from typing import Any

from .ranking import BENEFIT, KernelRows
from .verdicts import Verdict
from .winner import beats, listed, ratio, with_error

_MEASURE = "ess_per_evaluation"
#: A kernel decays if it clearly loses more than this factor. A coarse mesh has a somewhat different
#: measure, so a smaller change says nothing of the limit.
_TOLERATED = 1.5


def refinement_verdict(by_size: dict[Any, KernelRows]) -> Verdict:
    """From the rows of two or more sizes, with the coarsest mesh first."""
    coarsest, *_, finest = by_size
    first, last = by_size[coarsest], by_size[finest]
    growth = max(finest / coarsest, coarsest / finest)
    groups: dict[str, list[str]] = {"holds": [], "decays": [], "is undecided": []}
    steps = []
    for label in first:
        rows = {size: each[label] for size, each in by_size.items()}
        statuses = {row["status"] for row in rows.values()}
        if "biased" in statuses:
            rough = [row["roughness"] for row in rows.values() if row["status"] == "biased"]
            steps.append(
                f"Do not use {label}: it is biased, whatever its ESS. Its roughness goes from "
                f"{rough[0]:.2g} to {rough[-1]:.2g}."
            )
        elif statuses != {"cannot run"}:
            trend, text = _trend(first[label], last[label], growth, "disagrees" in statuses)
            groups[trend].append(label)
            steps.append(f"{label}: {text}")
    found = [f"{trend} for {listed(labels, 'and')}" for trend, labels in groups.items() if labels]
    if not found:
        return Verdict("bad", "No exact kernel ran, so no trend can be seen.", steps)
    text = (
        f"From size {coarsest:,g} to {finest:,g}, the ESS for an evaluation {'; it '.join(found)}."
    )
    return Verdict("doubtful" if groups["is undecided"] else "good", text, steps)


def _trend(
    coarse: dict[str, Any], fine: dict[str, Any], growth: float, disagrees: bool
) -> tuple[str, str]:
    if disagrees:
        return "is undecided", "at some size its estimates disagree with the other kernels'."
    if coarse["status"] != "converged":
        return "is undecided", f"it has no result on the coarsest mesh. {coarse['note']}"
    # Here a tiny ESS is evidence, since the same kernel did better on the same problem.
    headroom = fine["headroom"] if fine["status"] == "converged" else BENEFIT
    decays = beats(coarse, fine | {"headroom": _TOLERATED * headroom}, _MEASURE)
    shrinks = coarse["tau"] > 2 * fine["tau"]
    tau = f" Its τ goes from {coarse['tau']:.2g} to {fine['tau']:.2g}." * (decays and shrinks)
    kept, error = ratio(fine, coarse, _MEASURE)
    if fine["status"] == "converged":
        text = f"its efficiency changes by a factor of {with_error(kept, kept * error)}.{tau}"
        if coarse["capped"] and not decays:
            return "is undecided", "thinning caps its ESS, which may hide a decay. Lower thin."
        if decays:
            return "decays", text
        # To hold, it must clearly do better than halfway, in logarithms, to a decay like 1/size.
        if beats(fine, coarse | {"headroom": coarse["headroom"] / math.sqrt(growth)}, _MEASURE):
            return "holds", text
        return "is undecided", f"{text} Take a wider range of sizes, or a larger min_ess."
    if decays:
        return "decays", f"its efficiency falls by a factor of roughly {1 / kept:.0f} or more.{tau}"
    return "is undecided", f"it has no result on the finest mesh. {fine['note']}"
