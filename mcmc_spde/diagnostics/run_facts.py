"""The sentences and the facts that say how a run was made."""

import math

from ..chains import RunState, Settings
from ..kernels import MOST_STEPS
from .messages import (
    STOP_REASONS,
    calls_message,
    informed_message,
    path_taken,
    reference_phrase,
    short_range,
    stuck_message,
)


def run_headline(state: RunState) -> str:
    """The run in one line."""
    settings, description = state.settings, state.description
    size = " × ".join(map(str, description.domain.component.shape)) + " nodes"
    if names := description.domain.names:
        size = f"{', '.join(names):.60} on {size}"
    if record := description.paths:
        size = f"{record.steps:,} steps of {record.scheme}"
    if description.regression:
        rows = len(next(iter(description.observed.values())))
        size = f"{rows:,} rows, {description.domain.size:,} entries of effects"
    return f"{description.kernel}, {settings.chains} chains of {state.kept:,} draws, {size}"


def method_sentence(state: RunState) -> str:
    """A sentence that names the kernel, the reference and the thinning."""
    description, thin = state.description, state.settings.thin
    tuned = [f"tau {short_range([chain.tau for chain in state.chains])}"]
    tuned = tuned if math.isfinite(state.chains[0].tau) else []
    attributes = description.kernel_attributes or {}
    if description.kernel_class == "HMC":
        given = attributes.get("steps")
        steps = [given or min(max(1, chain.turn / chain.tau), MOST_STEPS) for chain in state.chains]
        tuned.append(f"leapfrog steps {short_range(steps, '.0f')}")
        tuned += ["inner gradients in single precision"] * ("_singles" in attributes)
    if description.kernel_class == "DelayedAcceptance":
        tuned.append(f"coarse steps {attributes['steps']}")
    kernel = description.kernel + (f" ({', '.join(tuned)})" if tuned else "")
    kept = "every step" if thin == 1 else f"one step in {thin:,}"
    reference = reference_phrase(description.reference)
    return f"{kernel}, preconditioned by {reference}; {kept} is kept."


def run_notes(state: RunState, stride: int) -> list[str]:
    """The lines under a summary that reads one draw in ``stride``."""
    taus = [chain.tau for chain in state.chains]
    notes = [
        f"{run_headline(state)}; tau {short_range(taus)}, acceptance "
        f"{short_range(state.acceptance_rates(), '.2f')}. "
        f"Path: {path_taken(state.description.reasons)}."
    ]
    if state.description.automatic:
        notes.append(f"Chosen: {method_sentence(state)}")
    notes += state.description.notes
    if record := state.description.paths:
        notes.append(f"The draws are exact for {record.scheme}, and not for the equation itself.")
    if state.description.regression:
        notes += state.description.regression["notes"]
    if state.calls:
        notes.append(f"Calls, warm-up included: {calls_message(state.calls)}.")
    if (spectrum := state.description.fitted.get("spectrum")) is not None:
        notes.append(informed_message(spectrum))
    if state.stop_reason != "draws":
        notes.append(STOP_REASONS[state.stop_reason])
    if nans := sum(chain.nans for chain in state.chains):
        notes.append(f"Proposals rejected for a NaN: {nans}.")
    if divergences := sum(chain.divergences for chain in state.chains):
        notes.append(f"Trajectories that diverged, and were rejected: {divergences}.")
    if failures := sum(chain.failures for chain in state.chains):
        notes.append(f"Proposals rejected, since a matrix could not be factored: {failures}.")
    if stride > 1:
        notes.append(f"This table reads one draw in {stride}, so the run's ESS may be higher.")
    return notes


def run_facts(state: RunState) -> dict[str, str]:
    """The settings of a run and how it went, for a report."""
    description = state.description
    shared = shared_facts(state.settings, state.kept, description.versions)
    shared["Warm-up steps"] += ", after those that chose the method" * bool(description.automatic)
    return {
        "Target": description.target,
        "Kernel": description.kernel,
        "Method": method_sentence(state),
        "τ": ", ".join(f"{chain.tau:.3g}" for chain in state.chains),
        "Acceptance": ", ".join(f"{rate:.2f}" for rate in state.acceptance_rates()),
        "Path": path_taken(description.reasons),
        **({"Calls": calls_message(state.calls)} if state.calls else {}),
        "Stopped": STOP_REASONS[state.stop_reason],
        **({"Stuck": stuck_message(state)} if state.stuck() else {}),
    } | shared


def shared_facts(settings: Settings, draws: int, versions: dict[str, str]) -> dict[str, str]:
    """The settings, seed and versions, for a report."""
    return {
        "Chains": str(settings.chains),
        "Draws a chain": f"{draws:,}",
        "Warm-up steps": f"{settings.warmup:,}",
        "Thinning": str(settings.thin),
        "Seed": str(settings.seed),
        "Versions": version_list(versions),
    }


def version_list(versions: dict[str, str]) -> str:
    """Versions by package, in a line."""
    return ", ".join(f"{name} {number}" for name, number in versions.items())
