"""Which kernel of a comparison leads beyond doubt, and the verdict that says so."""

import math
from typing import Any

from .ranking import INTERRUPTED, KernelRows
from .verdicts import Verdict

#: A lead must be this many of its standard errors. Of two equal kernels, one then seems to lead in
#: at most one comparison in twenty.
_CLEAR_LEAD = 2.0


def ratio(first: dict[str, Any], second: dict[str, Any], measure: str) -> tuple[float, float]:
    """One row's efficiency over another's, and the relative standard error of that."""
    errors = (row[f"{measure}_se"] / row[measure] for row in (first, second))
    return first[measure] / second[measure], math.hypot(*errors)


def beats(first: dict[str, Any], second: dict[str, Any], measure: str) -> bool:
    """Whether one row leads another beyond their errors, however that other was held back."""
    lead, error = ratio(first, second, measure)
    # The headroom of a run with hardly any ESS is a bound, so its own error adds nothing.
    if second["status"] == "not converged":
        error = first[f"{measure}_se"] / first[measure]
    return bool(lead / second["headroom"] > math.exp(_CLEAR_LEAD * error))


def winner(rows: KernelRows, measure: str = "ess_per_second") -> str | None:
    """The converged kernel that beats every other one that may be exact."""
    best, rivals = _standings(rows, measure)
    return None if rivals else best


def _standings(rows: KernelRows, measure: str) -> tuple[str | None, list[str]]:
    """The best converged kernel, and those that it has not been shown to beat."""
    ranked = sorted(_having(rows, "converged"), key=lambda label: -rows[label][measure])
    if not ranked:
        return None, []
    waiting = [label for label, row in rows.items() if row["note"] == INTERRUPTED]
    others = [*ranked[1:], *_having(rows, "not converged"), *waiting]
    return ranked[0], [each for each in others if not beats(rows[ranked[0]], rows[each], measure)]


def _having(rows: KernelRows, status: str) -> list[str]:
    return [label for label, row in rows.items() if row["status"] == status]


def comparison_verdict(rows: KernelRows, advice: str) -> Verdict:
    """Which kernel to use, and what to do next."""
    wrong = _having(rows, "disagrees")
    steps = [f"{label} disagrees. {rows[label]['note']}" for label in wrong]
    if slow := _having(rows, "not converged"):
        steps.append(
            f"Not converged, so not ranked: {', '.join(slow)}. Give min_ess, with no draws or "
            "thin, to run each kernel until it can be ranked; the notes say what fell short."
        )
    if biased := _having(rows, "biased"):
        steps.append(f"Do not use {', '.join(biased)}: it is biased, whatever its ESS.")
    best, rivals = _standings(rows, "ess_per_second")
    if best is None:
        text = "No kernel can be recommended: no exact one has both converged and been confirmed."
        return Verdict("bad", text, [*steps, advice] if advice and slow else steps)
    row = rows[best]
    speed = f"{with_error(row['ess_per_second'], row['ess_per_second_se'])} effective samples"
    if unfinished := [label for label in rivals if rows[label]["status"] != "converged"]:
        text = (
            f"No winner can be named. {best} gives {speed} a second, but "
            f"{listed(unfinished, 'and')} did not converge, and may be as good."
        )
        return Verdict("doubtful", text, steps)
    tau = f"{best} ran at τ ≈ {row['tau']:.3g}." * (row["tau"] > 0)
    hints = [tau] if tau else []
    if rivals:
        text = (
            f"Use {listed([best, *rivals], 'or')}: there is no clear winner. {best} gives {speed} "
            "a second, and its lead is within the errors."
        )
        capped = [label for label in rivals if rows[label]["capped"]]
        hints.append(
            f"Thinning caps the ESS of {listed(capped, 'and')}. Give min_ess, with no draws or "
            "thin, and each kernel is thinned as it needs."
            if capped
            else "To halve the errors of the ESS, give a min_ess of four times the table's ESS."
        )
    else:
        text = f"Use {best}: it gives {speed} a second{_lead(rows, best)}."
    if (thrifty := winner(rows, "ess_per_evaluation")) not in (None, best):
        hints.append(f"{thrifty} needs the fewest evaluations of V, so try it if V costs more.")
    return Verdict("doubtful" if wrong else "good", text, [*hints, *steps])


def _lead(rows: KernelRows, best: str) -> str:
    for label, row in rows.items():
        if row["rank"] == 2:
            lead, error = ratio(rows[best], row, "ess_per_second")
            return f", {with_error(lead, lead * error)} times as many as {label}"
    return ""


def with_error(value: float, error: float) -> str:
    """Both, rounded to the second digit of the error."""
    if not error > 0:
        return f"{value:.6g} ± 0"
    digits = 1 - math.floor(math.log10(error))
    return " ± ".join(f"{round(each, digits):,.{max(digits, 0)}f}" for each in (value, error))


def listed(labels: list[str], conjunction: str) -> str:
    """Such as "a, b and c"."""
    return f" {conjunction} ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))
