"""The reports of a comparison and of a refinement."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ...diagnostics import FAR, ROUGHNESS
from ..plots.axes import Axes
from ..plots.chains import plot_ess_along_domain, plot_ess_growth
from ..plots.comparison import plot_efficiency, plot_roughness, plot_sweep
from ..plots.refinement import plot_refinement
from ..views import digest_of, sweeps_of, verdict_of
from .html import Section, picture, write_page
from .run import ESS_NOTE, MIXING_NOTE, latent_sections, mixing_pictures

_KERNELS_DRAWN = 6

_KEY = (
    "ESS and R-hat are the worst over V, the observables and a spread of nodes. The "
    "autocorrelation time is in steps. Each ± is a standard error, and the plots' bars are two. "
    "Seconds are those of one core, without compiling, pilot runs and warm-up. "
    "Distance is the largest gap to the other exact kernels' means, in standard errors; "
    f"above {FAR:g} is suspect. Roughness is the mean of 2(x − m)ᵀK(x − m)/n, which is near 1 for "
    "an exact kernel."
)


def write_comparison_page(
    file: Path, title: str, headline: str, facts: dict[str, str], comparison: Any
) -> None:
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
        # A biased kernel's ESS would set the scale, and means nothing.
        exact = {label: run for label, run in runs.items() if not order["biased"][label]}

        def overlay(plot: Callable[..., Axes], named: bool, ax: Axes) -> None:
            for label, run in (exact or runs).items():
                plot(run, ax, label=label, **({"name": slowest[label]} if named else {}))

        ess = [
            picture("ESS along the domain.", partial(overlay, plot_ess_along_domain, False)),
            picture(
                "ESS of each kernel's slowest quantity, against draws.",
                partial(overlay, plot_ess_growth, True),
            ),
        ]
        sections += [
            *latent_sections(runs[best], f", from {best}"),
            Section("Mixing of each kernel's slowest quantity", mixing, [MIXING_NOTE]),
            Section("Effective sample size", ess, [ESS_NOTE]),
        ]
    write_page(file, title, headline, verdict_of(comparison), sections, facts)


def write_refinement_page(
    file: Path, title: str, headline: str, facts: dict[str, str], refinement: Any
) -> None:
    """Write the report of a refinement."""
    captions = {
        "ess_per_evaluation": "Effective samples an evaluation of V. Level lines are robust.",
        "ess_per_second": "Effective samples a second. Each step costs more on a finer mesh.",
        "acceptance": "The acceptance rate. Where τ is tuned, tuning holds it level.",
        "tau": "The step size. It shrinks if a kernel decays, and wanders if it hardly matters.",
        "roughness": "Roughness. A biased kernel's fields are too smooth.",
    }
    trends = [
        picture(caption, partial(plot_refinement, refinement, measure=measure))
        for measure, caption in captions.items()
    ]
    key = "Hollow points have not converged, so their ESS is likely too high. Dashes are biased."
    table = refinement.table
    cells = table.cells().drop(columns="Autocorrelation time")  # for room; the next column has it
    sections = [
        Section("Against the size", trends, [key]),
        Section("Each kernel at each size", (), [*table.attrs["notes"], _KEY], cells),
    ]
    write_page(file, title, headline, verdict_of(refinement), sections, facts)


def _slowest(run: Any) -> str:
    digest = digest_of(run)
    return digest.worst([label for label in digest.quantities if label != ROUGHNESS], 1)[0]


def _overview(comparison: Any) -> list[Any]:
    plots: dict[str, Any] = {}
    if sweeps_of(comparison):
        plots["The sweep of τ. Hollow points cannot be trusted."] = plot_sweep
        plots["The sweep against the acceptance rate."] = partial(plot_sweep, against="acceptance")
    plots["Effective samples a second."] = plot_efficiency
    plots["Effective samples an evaluation of V."] = partial(
        plot_efficiency, measure="ess_per_evaluation"
    )
    plots["Roughness. A biased kernel's fields are too smooth."] = plot_roughness
    return [picture(caption, partial(plot, comparison)) for caption, plot in plots.items()]
