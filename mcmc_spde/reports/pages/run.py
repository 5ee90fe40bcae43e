"""The report of one run."""

from functools import partial
from pathlib import Path
from typing import Any

from ...diagnostics import ESS_LIMIT, Digest, run_verdict
from ..plots.chains import (
    plot_autocorrelation,
    plot_ess_along_domain,
    plot_ess_growth,
    plot_ranks,
    plot_trace,
)
from ..tables import summary_rows, summary_table
from ..views import digest_of, field_view_of, path_view_of, regression_of
from .effects import effect_sections
from .field import field_section
from .forward import forward_sections
from .html import Picture, Section, fragment, picture, write_page
from .model import parameter_sections, predictive_sections
from .paths import path_section
from .pattern import pattern_sections

#: The mixing of so many quantities is drawn, the worst ones; of more if the run has not converged.
_QUANTITIES_DRAWN, _IF_UNCONVERGED = 3, 5

MIXING_NOTE = (
    "Chains that mix overlap in their traces, have flat rank histograms, and lose their "
    "autocorrelation within a small part of the run."
)
ESS_NOTE = (
    f"ESS is the number of independent draws that would do as well. The line marks {ESS_LIMIT}."
)


def latent_sections(run: Any, source: str = "") -> list[Section]:
    """The field, a regression's effects, or paths. The ``source`` ends their title."""
    if regression := regression_of(run):
        return [*pattern_sections(regression), *effect_sections(regression, f"Effects{source}")]
    if paths := path_view_of(run):
        return [path_section(paths, f"Paths{source}")]
    return [field_section(field_view_of(run), f"The field{source}")]


def mixing_pictures(run: Any, name: str, prefix: str = "") -> list[Picture]:
    """The trace, ranks and autocorrelation of one quantity."""
    plots = {
        "Trace": plot_trace,
        "Rank plot": plot_ranks,
        "Autocorrelation": plot_autocorrelation,
    }
    return [
        picture(f"{prefix}{k} of {name}.", partial(f, run, name=name)) for k, f in plots.items()
    ]


def write_run_page(file: Path, title: str, run: Any) -> None:
    """Write the report."""
    digest: Digest = digest_of(run)
    shown = digest.worst(
        summary_rows(digest), _QUANTITIES_DRAWN if digest.converged else _IF_UNCONVERGED
    )
    slowest = digest.worst(shown, 1)[0]
    growth = partial(plot_ess_growth, run, name=slowest)
    along = partial(plot_ess_along_domain, run)
    ess = [picture("ESS along the domain.", along)] if digest.nodes else []
    ess.append(picture(f"ESS of {slowest}, the slowest quantity, against draws.", growth))
    regression = regression_of(run)
    sections = [
        *([Section("The model", listing=regression.text)] if regression else []),
        *latent_sections(run),
        Section("Estimates", notes=digest.notes, cells=summary_table(run).cells()),
        *parameter_sections(run),
        *forward_sections(run),
        *predictive_sections(run),
        Section("Mixing", [p for name in shown for p in mixing_pictures(run, name)], [MIXING_NOTE]),
        Section("Effective sample size", ess, [ESS_NOTE]),
    ]
    write_page(file, title, digest.headline, run_verdict(digest), sections, digest.facts)


def run_fragment(run: Any) -> str:
    """The run in a notebook. It has pictures only if it has parameters."""
    digest: Digest = digest_of(run)
    sections = [*parameter_sections(run), *predictive_sections(run)] if digest.parameters else []
    cells = summary_table(run).cells()
    return fragment(" ".join(digest.notes), run_verdict(digest), cells, sections)
