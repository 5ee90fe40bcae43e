"""Running several kernels on one problem."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...chains import versions
from ...diagnostics import INTERRUPTED, Contender, bias_message, shared_facts
from ...inputs import warn
from ...kernels import BoundKernel, Kernel, StandardEuler, require_applicable
from ...native import derived_seed
from ...references import reference_of, stated
from ...targets import Target
from ..run import Run
from .budget import Budget
from .held_warnings import HeldWarnings
from .lineup import EMCEE, Lineup, coinciding, default_lineup, labelled
from .result import Comparison
from .stretch_move import stretch_move


def compare(
    target: Target,
    kernels: Iterable[Kernel] | Mapping[str, Kernel] | None = None,
    *,
    include_emcee: bool = False,
    **sample_options: Any,
) -> Comparison:
    """Run kernels on one target, check that they agree, and rank those that converge.

    With ``min_ess``, each kernel runs until it can be ranked. Otherwise they get equal budgets.

    Ctrl-C returns the comparison so far. Each distinct warning of the runs is given once, at the
    end, and names the kernels that it came from.

    Parameters
    ----------
    target : Gibbs or Regression
    kernels : list of Kernel, or mapping of label to Kernel, optional
        The default is `ModifiedEuler`, `PCN` and `ExponentialEuler`, each tuned, `StandardEuler`
        at modified Euler's τ, and `Langevin` if V has a gradient. With unknowns or covariates the
        first three coincide, and the default kernel of `sample` is added. A list such as
        ``[PCN(t) for t in taus]`` is a sweep of τ.
    include_emcee : bool
        Add emcee's stretch move, if the budget gives its 2n walkers 20 steps each. They are
        dependent, so its row has no R-hat, and an ESS from the averages over all walkers.
    **sample_options
        As for `sample`, but for ``path``. ``max_seconds`` and ``min_ess`` hold for each kernel.
        Given neither ``draws`` nor ``thin``, they are chosen: with ``min_ess``, by short pilot runs
        of each kernel, which give up on one that needs over 20,000 steps for an effective sample;
        without it, so that a small problem gets up to 50,000 steps a chain. By default, fields are
        kept only if they are likely to take less than 1 GB in all.

    Returns
    -------
    Comparison
    """
    lineup = default_lineup(stated(target)) if kernels is None else labelled(kernels)
    budget = Budget.checked("compare", target, len(lineup), sample_options)
    with HeldWarnings() as held:
        comparison = compared(lineup, budget, held, include_emcee)
        for each in comparison._contenders:
            if each.shortfall:
                held.source = each.label
                warn(each.shortfall)
    return comparison


def compared(
    lineup: Lineup, budget: Budget, held: HeldWarnings, include_emcee: bool, where: str = ""
) -> Comparison:
    """Run each kernel in turn, until Ctrl-C. ``where`` follows its label in its warnings."""
    target, model, settings = budget.target, stated(budget.target), budget.settings
    contenders: list[Contender] = []
    runs: dict[str, Run] = {}
    with contextlib.suppress(KeyboardInterrupt):
        for index, (label, kernel) in enumerate(lineup.items()):
            held.source = label + where
            if refusal := _refusal(target, kernel, runs):
                contenders.append(Contender(label, refusal=refusal))
                continue
            chosen = kernel or StandardEuler(float(np.median(runs["ModifiedEuler"].tau)))
            # Seeds differ, so that the distances are between independent estimates.
            run, shortfall = budget.run(chosen, derived_seed(settings.seed, index))
            held.drop(bias_message(run._state.description.kernel))  # the table says it
            contenders.append(_contender(label, chosen, run, shortfall))
            runs[label] = run
            if run.interrupted:
                raise KeyboardInterrupt
        if include_emcee:
            held.source = EMCEE + where
            own = dataclasses.replace(settings, seed=derived_seed(settings.seed, len(lineup)))
            limit = budget.options["max_seconds"] or math.inf
            contenders.append(stretch_move(EMCEE, model, own, budget.options["observe"], limit))
    waiting = [*lineup, *[EMCEE] * bool(include_emcee)][len(contenders) :]
    contenders += [Contender(label, refusal=INTERRUPTED) for label in waiting]
    facts = {"Target": repr(target)} | shared_facts(settings, 0, versions()) | _lengths(runs)
    return Comparison(contenders, runs, settings.seed, facts, coinciding(model, lineup))


def _lengths(runs: dict[str, Run]) -> dict[str, str]:
    """The facts that may differ from kernel to kernel."""
    states = {label: run._state for label, run in runs.items()}
    counts = {
        "Draws a chain": {label: each.kept for label, each in states.items()},
        "Warm-up steps": {label: each.settings.warmup for label, each in states.items()},
        "Thinning": {label: each.settings.thin for label, each in states.items()},
    }
    return {
        name: "; ".join(f"{count:,} for {label}" for label, count in made.items())
        if len(set(made.values())) > 1
        else f"{max(made.values(), default=0):,}"
        for name, made in counts.items()
    }


def _refusal(target: Target, kernel: Kernel | None, runs: dict[str, Run]) -> str:
    if kernel is None:
        return "" if "ModifiedEuler" in runs else "It takes its τ from ModifiedEuler's run."
    try:
        if stated(target).is_fixed:
            BoundKernel(kernel, reference_of(target), target)
        require_applicable(kernel, stated(target))
    except ValueError as error:
        return f"{str(error)[0].upper()}{str(error)[1:]}."
    return ""


def _contender(label: str, kernel: Kernel, run: Run, shortfall: str) -> Contender:
    state = run._state
    return Contender(
        label,
        run._digest(),
        tau=float(np.median(run.tau)),
        acceptance=float(run.acceptance_rate.mean()),
        evaluations=sum(chain.evaluations for chain in state.chains),
        steps=max(0, state.steps - state.settings.warmup) * state.settings.chains,
        seconds=sum(chain.sampling_seconds for chain in state.chains),
        family="" if kernel.tau is None or math.isnan(kernel.tau) else type(kernel).__name__,
        chain_costs=[(chain.evaluations, chain.sampling_seconds) for chain in state.chains],
        shortfall=shortfall,
    )
