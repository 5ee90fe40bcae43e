"""Whether a result can be trusted, in plain words, and what to do next."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .digest import FEWEST_DRAWS, RHAT_LIMIT, Digest
from .ladder import Ladders


class Verdict(NamedTuple):
    """A level ("good", "doubtful" or "bad"), the finding in plain words, and what to do next."""

    level: str
    text: str
    steps: list[str]

    def with_warnings(self, warnings: Sequence[str]) -> "Verdict":
        """The verdict with warnings before its steps. With any, it is no longer a good one."""
        steps = [*(f"Warning: {text}" for text in warnings), *self.steps]
        if warnings and self.level == "good":
            return Verdict(
                "doubtful", f"Read the warnings before you rely on this. {self.text}", steps
            )
        return self._replace(steps=steps)


def run_verdict(digest: Digest) -> Verdict:
    """The verdict on a run, with all that was warned of."""
    return _of_convergence(digest).with_warnings(digest.warnings)


def _of_convergence(digest: Digest) -> Verdict:
    problems = digest.problems()
    if digest.bias:
        text = "Do not use these draws as the target's: the kernel is biased."
        return Verdict("bad", text, [digest.bias, *problems])
    if digest.stuck:
        return Verdict("bad", "Do not use these draws: a chain is stuck.", problems)
    if digest.draws < FEWEST_DRAWS or digest.largest_r_hat() > 1.1:
        return Verdict("bad", "Do not use these draws yet: the run has not converged.", problems)
    if digest.obstacles:
        text = "Do not rely on these draws: the chains miss a part of the posterior."
        return Verdict("bad", text, problems)
    if not digest.converged:
        text = "Treat these estimates as rough: the run has not converged yet."
        return Verdict("doubtful", text, problems)
    alone, ess = len(digest.quantities["V"]) == 1, digest.with_worst().least_ess()
    return Verdict(
        "good",
        f"The run looks converged: ESS is at least {ess:,.0f} and R-hat is below "
        f"{RHAT_LIMIT} for every monitored quantity.",
        [
            *problems,
            "Use the estimates below. To halve their Monte Carlo error, give a min_ess of four "
            "times their ESS.",
            "One chain cannot show a mode that it never visited: run several to be surer."
            if alone
            else "No diagnostic sees a mode that no chain visited. If you suspect one, use "
            "temper(target).",
        ],
    )


def result_line(ladders: Ladders) -> str:
    """log Z with its standard error."""
    text = "log Z = {:.3f} ± {:.3f}".format(*ladders.pooled_log_z()).removesuffix(" ± nan")
    return text if ladders.is_normalised else "log Z is unknown"


def tempering_verdict(ladders: Ladders) -> Verdict:
    """The verdict on tempering."""
    if problems := ladders.problems():
        return Verdict(
            "doubtful", f"Treat this result as rough: {result_line(ladders)}.", problems
        ).with_warnings(ladders.warnings)
    step = (
        "Use the particles as equally weighted draws. To halve the error, take four times as many."
    )
    return Verdict(
        "good", f"The replicates agree: {result_line(ladders)}.", [step, *ladders.notes]
    ).with_warnings(ladders.warnings)


def r_hat_text(r_hat: float) -> str:
    """Three decimals, which never round a value that passes up to the limit."""
    return f"{min(r_hat, RHAT_LIMIT - 0.001) if r_hat < RHAT_LIMIT else r_hat:.3f}"


def verdict_line(digest: Digest) -> str:
    """The verdict on a run in one line. What to do about it is in the warnings."""
    if digest.bias:
        return "Warning: not converged to the target, since the kernel samples another measure."
    worst = digest.with_worst()
    ess, r_hat = worst.least_ess(), worst.largest_r_hat()
    figures = f"the smallest ESS is {ess:,.0f}"
    if math.isfinite(r_hat):
        figures += f" and the largest R-hat {r_hat_text(r_hat)}"
    if digest.mixed and digest.obstacles:
        return "Warning: not converged, since the chains miss a part of the posterior."
    return f"Converged: {figures}." if digest.converged else f"Warning: not converged; {figures}."
