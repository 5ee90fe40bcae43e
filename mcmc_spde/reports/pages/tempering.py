"""The report of tempering."""

from functools import partial
from pathlib import Path
from typing import Any

from ...diagnostics import tempering_verdict
from ..plots.tempering import plot_ladder, plot_replicates
from ..population_tables import population_table, replicate_table
from ..views import draws_of, ladders_of, regression_of
from .forward import forward_sections
from .html import Section, picture, write_page
from .model import parameter_sections, predictive_sections
from .run import latent_sections

_MOST_COMPARED = 6


def write_tempering_page(
    file: Path, title: str, headline: str, facts: dict[str, str], population: Any, run: Any
) -> None:
    """Write the report. The ``run`` has the same particles, for the parts that a run's shares."""
    ladders, draws, regression = ladders_of(population), draws_of(population), regression_of(run)
    side_by_side = {
        "log_z": "Each replicate's log Z, with the pooled value and two standard errors."
    }
    if not (regression or ladders.domain.axes):
        side_by_side["mean"] = "Each replicate's mean field."
    # Where the replicates differ most, the weights of any modes are least certain.
    apart = sorted(draws, key=lambda k: -draws[k].mean(axis=1).var() / (draws[k].var() or 1.0))
    side_by_side |= {
        name: f"Each replicate's particles of {name}."
        for name in apart[:_MOST_COMPARED]
        if name not in ("log_z", "mean")
    }
    by_stage = {
        "beta": "The ladder of β, for each replicate.",
        "acceptance": "The acceptance rate at each stage.",
        "moves": "The moves of each particle at each stage.",
    }
    replicates, ladder = (
        [picture(text, partial(plot, population, show=show)) for show, text in captions.items()]
        for plot, captions in ((plot_replicates, side_by_side), (plot_ladder, by_stage))
    )
    sections = [
        *([Section("The model", listing=regression.text)] if regression else []),
        *latent_sections(run),
        *([Section("Estimates", cells=population_table(population).cells())] if draws else []),
        *parameter_sections(run),
        *forward_sections(run, advises=False),
        *(predictive_sections(run) if ladders.names else []),
        Section("The replicates", replicates, cells=replicate_table(ladders).cells()),
        Section("The stages", ladder),
    ]
    write_page(file, title, headline, tempering_verdict(ladders), sections, facts)
