"""From several kernels' runs to one table: efficiency, agreement and rank."""

import math
import statistics
from typing import Any, NamedTuple

import numpy as np

from .digest import Digest, Estimates
from .ensemble import EnsembleDigest

ROUGHNESS = "roughness"
#: Over some thirty quantities, exact kernels are hardly ever this many standard errors apart.
FAR = 5.0
_DEPENDENT = "Its walkers are dependent, so it has no R-hat, and its ESS is from their averages."

COLUMNS = [
    *("rank", "status", "tau", "acceptance", "ess_bulk", "ess_tail", "autocorr_time"),
    *("ess_per_evaluation", "ess_per_second", "r_hat", "distance", ROUGHNESS, "note"),
]


class Contender(NamedTuple):
    """One kernel's run, or the reason why there is none. The work counted is after warm-up."""

    label: str
    digest: Digest | None = None
    tau: float = math.nan
    acceptance: float = math.nan
    evaluations: int = 0
    seconds: float = math.nan
    refusal: str = ""
    #: The kernel's class if its τ was given. Several of one family are a sweep.
    family: str = ""
    #: If a step evaluates V several times, the steps.
    steps: int = 0


def ranked_rows(contenders: list[Contender]) -> dict[str, dict[str, Any]]:
    """A row for each contender, in their order."""
    ran = {each.label: each.digest for each in contenders if each.digest is not None}
    rows = {each.label: _row(each) for each in contenders}
    converged = [label for label in ran if rows[label]["status"] == "converged"]
    exact = [label for label, digest in ran.items() if not digest.bias and not digest.stuck]
    for label, digest in ran.items():
        trusted = [other for other in converged if other != label]
        others = trusted or [other for other in exact if other != label]
        if others:
            # The lower median, so that one wrong kernel does not make the right ones look wrong.
            distance = statistics.median_low(_distance(digest, ran[other]) for other in others)
            rows[label]["distance"] = distance
            if distance > FAR and label in converged and trusted:
                rows[label]["status"] = "disagrees"
                rows[label]["note"] = (
                    f"Its estimates are {distance:.0f} standard errors from the other exact "
                    "kernels'. Either a kernel is wrong, or they found different modes: try temper."
                )
    sound = [label for label in converged if rows[label]["status"] == "converged"]
    sound.sort(key=lambda label: -rows[label]["ess_per_second"])
    for rank, label in enumerate(sound, start=1):
        rows[label]["rank"] = float(rank)
    return rows


def _shared(digest: Digest) -> dict[str, Estimates]:
    """The estimates that every kernel has: V, the observables and the spread of nodes."""
    labels = [label for entries in digest.series.values() for label in entries]
    labels += [digest.node_label(node) for node in digest.domain.spread()]
    return digest.estimates(labels)


def _row(contender: Contender) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(COLUMNS, math.nan)
    digest = contender.digest
    if digest is None:
        return row | {"status": "cannot run", "note": contender.refusal}
    estimates, steps = _shared(digest), contender.steps or contender.evaluations
    roughness = estimates.pop(ROUGHNESS).mean
    bulk, tail, r_hat = (
        choose(
            [v for each in estimates.values() if not math.isnan(v := getattr(each, name))]
            or [math.nan]
        )
        for choose, name in ((min, "ess_bulk"), (min, "ess_tail"), (max, "r_hat"))
    )
    status, note = "converged", ""
    if digest.bias:
        status, note = "biased", "It is biased: it samples another measure, not the target."
    elif digest.stuck:
        status, note = "not converged", "A chain never moved."
    elif not digest.converged:
        status, note = "not converged", digest.problems()[0].removesuffix(digest.advice).rstrip()
    elif 0.7 * (kept := digest.quantities["V"].size) < bulk and kept < steps:
        note = "Thinning caps its ESS, so it is more efficient than shown; lower thin to see."
    if isinstance(digest, EnsembleDigest):
        note = f"{_DEPENDENT} {note}".rstrip()
    return row | {
        "status": status,
        "tau": contender.tau,
        "acceptance": contender.acceptance,
        "ess_bulk": float(bulk),
        "ess_tail": float(tail),
        "autocorr_time": steps / bulk,
        "ess_per_evaluation": bulk / max(contender.evaluations, 1),
        "ess_per_second": bulk / max(contender.seconds, 1e-9),
        "r_hat": r_hat,
        ROUGHNESS: roughness,
        "note": note,
    }


def _distance(first: Digest, second: Digest) -> float:
    pairs = zip(_shared(first).values(), _shared(second).values(), strict=True)
    errors = ((a.mean - b.mean, math.hypot(a.mcse_mean, b.mcse_mean)) for a, b in pairs)
    found = [abs(gap) / error for gap, error in errors if error > 0]
    return float(np.max(found)) if found else math.nan


def sweeps(contenders: list[Contender]) -> dict[str, list[str]]:
    """For each kernel that ran at several given τ, its labels in order of τ."""
    families: dict[str, list[Contender]] = {}
    for each in contenders:
        if each.family and each.digest:
            families.setdefault(each.family, []).append(each)
    return {
        family: [each.label for each in sorted(members, key=lambda each: each.tau)]
        for family, members in families.items()
        if len({each.tau for each in members}) > 1
    }
