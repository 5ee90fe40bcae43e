"""The report of a comparison."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from . import chain_plots
from .axes import Axes
from .comparison_plots import plot_efficiency, plot_roughness, plot_sweep
from .pages import Section, Verdict, picture, write_page
from .ranking import FAR, ROUGHNESS
from .run_page import ESS_NOTE, MIXING_NOTE, field_section, mixing_pictures

_KERNELS_DRAWN = 6
#: Timings and ESS estimates are noisy; a smaller lead than this is a tie.
_CLEAR_LEAD = 1.3

_KEY = (
    "ESS and R-hat are the worst over V, the observables and a spread of nodes. autocorr_time is "
    "in steps. Seconds are those of one core, without compiling and warm-up. distance is the "
    f"largest gap to the other exact kernels' means, in standard errors; above {FAR:g} is suspect. "
    "roughness is the mean of 2(x − m)ᵀK(x − m)/n, which is near 1 for an exact kernel."
)


def verdict(table: Any, advice: str) -> Verdict:
    """Which kernel to use, and what to do next."""
    status = table["status"]
    ranked = table[status == "converged"].sort_values("rank")
    steps = [f"{k} disagrees. {table['note'][k]}" for k in table.index[status == "disagrees"]]
    if slow := list(table.index[status == "not converged"]):
        steps.append(f"Not converged, so not ranked: {', '.join(slow)}. Raise draws or thin.")
    if biased := list(table.index[status == "biased"]):
        steps.append(f"Do not use {', '.join(biased)}: it is biased, whatever its ESS.")
    if ranked.empty:
        text = "No kernel can be recommended: no exact one has both converged and been confirmed."
        return Verdict("bad", text, [*steps, advice] if advice and slow else steps)
    best, speeds = ranked.index[0], ranked["ess_per_second"].to_numpy()
    text = f"Use {best}: it gives {speeds[0]:,.0f} effective samples a second"
    if len(ranked) > 1:
        lead, second = speeds[0] / speeds[1], ranked.index[1]
        text += (
            f", {lead:.1f} times as many as {second}"
            if lead >= _CLEAR_LEAD
            else f". {second} is about as good"
        )
    tau = ranked["tau"].iloc[0]
    steps.insert(0, f"Sample with {best}." + (f" It ran at τ ≈ {tau:.3g}." if tau > 0 else ""))
    if (thrifty := ranked["ess_per_evaluation"].idxmax()) != best:
        steps.insert(1, f"{thrifty} needs the fewest evaluations of V, so try it if V gets dearer.")
    return Verdict("doubtful" if (status == "disagrees").any() else "good", f"{text}.", steps)


def write_comparison_page(file: Path, title: str, comparison: Any) -> None:
    """Write the report."""
    table = comparison.table
    order = table.assign(biased=table["status"] == "biased")
    order = order.sort_values(["rank", "biased", "ess_bulk"], ascending=[True, True, False])
    runs = {label: comparison.runs[label] for label in order.index if label in comparison.runs}
    runs = dict(list(runs.items())[:_KERNELS_DRAWN])
    sections = [
        Section("The kernels", _overview(comparison), [*table.attrs["notes"], _KEY], table.cells())
    ]
    if runs:
        best = next(iter(runs))
        slowest = {label: _slowest(run) for label, run in runs.items()}
        mixing = [p for k, run in runs.items() for p in mixing_pictures(run, slowest[k], f"{k}. ")]

        def overlay(plot: Callable[..., Axes], named: bool, ax: Axes) -> None:
            for label, run in runs.items():
                plot(run, ax, label=label, **({"name": slowest[label]} if named else {}))

        ess = [
            picture(
                "ESS along the domain.", partial(overlay, chain_plots.plot_ess_along_domain, False)
            ),
            picture(
                "ESS of each kernel's slowest quantity, against draws.",
                partial(overlay, chain_plots.plot_ess_growth, True),
            ),
        ]
        sections += [
            field_section(runs[best]._field_view(), f"The field, from {best}"),
            Section("Mixing of each kernel's slowest quantity", mixing, [MIXING_NOTE]),
            Section("Effective sample size", ess, [ESS_NOTE]),
        ]
    write_page(
        file, title, comparison._headline(), comparison._verdict(), sections, comparison._facts
    )


def _slowest(run: Any) -> str:
    digest = run._digest()
    return digest.worst([label for label in digest.quantities if label != ROUGHNESS], 1)[0]


def _overview(comparison: Any) -> list[Any]:
    plots: dict[str, Any] = {}
    if comparison._sweeps():
        plots["The sweep of τ. Hollow points cannot be trusted."] = plot_sweep
        plots["The sweep against the acceptance rate."] = partial(plot_sweep, against="acceptance")
    plots["Effective samples a second."] = plot_efficiency
    plots["Effective samples an evaluation of V."] = partial(
        plot_efficiency, measure="ess_per_evaluation"
    )
    plots["Roughness. A biased kernel's fields are too smooth."] = plot_roughness
    return [picture(caption, partial(plot, comparison)) for caption, plot in plots.items()]
