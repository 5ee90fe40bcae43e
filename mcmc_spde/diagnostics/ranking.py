"""From several kernels' runs to one table: efficiency, agreement and rank."""

import math
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy

from ..inputs import Doubles
from . import estimators
from .digest import FEWEST_DRAWS, Digest, Estimates
from .ensemble import EnsembleDigest

ROUGHNESS = "roughness"
#: Over some thirty quantities, exact kernels are hardly ever this many standard errors apart.
FAR = 5.0
INTERRUPTED = "The comparison was interrupted before its turn."
_DEPENDENT = "Its walkers are dependent, so it has no R-hat, and its ESS is from their averages."
#: An ESS is estimated with a relative error of about this, divided by its square root (Madras and
#: Sokal, 1988, for a window of two or three autocorrelation times).
_ESS_ERROR = 3.0
#: The least error of a timing: a share of it, since runs of one kernel differed by 2 to 13 % on a
#: busy machine; and some seconds, by which cold caches change a run of a few thousand steps.
_TIMING_SHARE, _TIMING_SECONDS = 0.07, 5e-4
#: Beyond this share of the kept draws, an ESS says little of how far thinning has lowered it.
_CAPPED = 0.7
#: A run that has not converged may have spent its time on the way in. It is given the benefit of
#: this many times its ESS, and of at least the second number, below which an ESS is a guess.
BENEFIT, _GUESSED_ESS = 3.0, 100.0

COLUMNS = [
    *("rank", "status", "tau", "acceptance", "ess_bulk", "ess_tail", "autocorr_time"),
    *("ess_per_evaluation", "ess_per_evaluation_se", "ess_per_second", "ess_per_second_se"),
    *("r_hat", "distance", ROUGHNESS, "note"),
]
#: The `COLUMNS` by label. A row also has "headroom", the factor by which thinning or a short run
#: may have lowered its efficiency, and "capped", which says whether that is thinning's doing.
KernelRows: TypeAlias = dict[str, dict[str, Any]]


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
    #: Each chain's evaluations of V and seconds, if the chains are independent.
    chain_costs: Sequence[tuple[int, float]] = ()
    #: Why it was not run until it converged, where its own diagnostics would not say.
    shortfall: str = ""


def ranked_rows(contenders: list[Contender]) -> KernelRows:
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


def least_bulk_ess(digest: Digest) -> float:
    """The ESS by which a kernel's efficiency is measured; NaN if there is none."""
    estimates = _shared(digest)
    return estimates[slowest].ess_bulk if (slowest := _slowest(estimates)) else math.nan


def _slowest(estimates: dict[str, Estimates]) -> str:
    sizes = {k: each.ess_bulk for k, each in estimates.items() if k != ROUGHNESS}
    return min((k for k in sizes if sizes[k] > 0), key=sizes.__getitem__, default="")


def _row(contender: Contender) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys([*COLUMNS, "headroom"], math.nan) | {"capped": False}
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
    kept = digest.quantities["V"].size
    headroom, capped = _lost_to_thinning(bulk, kept, steps), _CAPPED * kept < bulk and kept < steps
    status, note = "converged", ""
    if digest.bias:
        status, note = "biased", "It is biased: it samples another measure, not the target."
    elif digest.stuck or not digest.converged:
        status, headroom = "not converged", headroom * max(BENEFIT, _GUESSED_ESS / bulk)
        problem = digest.problems()[0].removesuffix(digest.advice).rstrip()
        note = "A chain never moved." if digest.stuck else contender.shortfall or problem
    elif capped:
        note = "Thinning caps its ESS, so it is more efficient than shown; lower thin to see."
    if isinstance(digest, EnsembleDigest):
        note = f"{_DEPENDENT} {note}".rstrip()
    per_evaluation = bulk / max(contender.evaluations, 1)
    per_second = bulk / max(contender.seconds, 1e-9)
    error, timing_error = _relative_errors(contender, digest, estimates)
    return row | {
        "status": status,
        "tau": contender.tau,
        "acceptance": contender.acceptance,
        "ess_bulk": float(bulk),
        "ess_tail": float(tail),
        "autocorr_time": steps / bulk,
        "ess_per_evaluation": per_evaluation,
        "ess_per_evaluation_se": per_evaluation * error,
        "ess_per_second": per_second,
        "ess_per_second_se": per_second * math.hypot(error, timing_error),
        "r_hat": r_hat,
        ROUGHNESS: roughness,
        "note": note,
        "headroom": headroom,
        "capped": capped,
    }


def _lost_to_thinning(ess: float, kept: int, steps: int) -> float:
    """How many times the ESS all steps might have. Below the cap, it is that of an AR(1) chain."""
    if not (kept < steps and ess > 0):
        return 1.0
    share = ess / kept
    return steps / ess if share > _CAPPED else min(math.atanh(share) / share, steps / kept)


def _relative_errors(
    contender: Contender, digest: Digest, estimates: dict[str, Estimates]
) -> tuple[float, float]:
    """Those of the ESS for an evaluation, and of the seconds for an evaluation.

    Each is the larger of what theory gives and what the scatter of the chains shows. The chains
    tune themselves apart, so their scatter includes the luck of tuning.
    """
    if not (slowest := _slowest(estimates)):
        return math.nan, math.nan
    draws, ess = digest.quantities[slowest], estimates[slowest].ess_bulk
    timing = math.hypot(_TIMING_SHARE, _TIMING_SECONDS / max(contender.seconds, _TIMING_SECONDS))
    if isinstance(digest, EnsembleDigest):  # its ESS is that of one series, times the walkers
        return _ESS_ERROR / math.sqrt(max(ess / len(draws), 1.0)), timing
    # A low tail ESS shows rare long stays, on which the estimate of the bulk's depends too.
    least = min(each.ess for each in estimates.values())
    error, costs = _ESS_ERROR / math.sqrt(least), np.array(contender.chain_costs, float)
    if len(costs) < 2 or digest.draws < FEWEST_DRAWS or not np.ptp(draws, axis=1).all():
        return error, timing
    evaluations, seconds = costs.T
    own = np.array([estimators.ess_bulk(chain[None]) for chain in draws])
    return (
        max(error, _relative_error_of_mean(evaluations / own)),
        max(timing, _relative_error_of_mean(seconds / evaluations)),
    )


def _relative_error_of_mean(values: Doubles) -> float:
    """Widened by Student's t, since a few values often scatter too little by chance."""
    spread = values.std(ddof=1) * scipy.special.stdtrit(values.size - 1, scipy.special.ndtr(1))
    return float(spread / math.sqrt(values.size) / max(values.mean(), 1e-300))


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
