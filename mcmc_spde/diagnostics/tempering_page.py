"""The report of tempering."""

from functools import partial
from pathlib import Path
from typing import Any

from .ladder import Ladders
from .pages import Section, Verdict, picture, write_page
from .run_page import field_section
from .tables import Table
from .tempering_plots import plot_ladder, plot_replicates


def result_line(ladders: Ladders) -> str:
    """log Z with its standard error."""
    return "log Z = {:.3f} ± {:.3f}".format(*ladders.pooled_log_z()).removesuffix(" ± nan")


def verdict(ladders: Ladders) -> Verdict:
    """Whether the result can be trusted, and what to do next."""
    if problems := ladders.problems():
        return Verdict("doubtful", f"Treat this result as rough: {result_line(ladders)}.", problems)
    step = (
        "Use the particles as equally weighted draws. To halve the error, take four times as many."
    )
    return Verdict("good", f"The replicates agree: {result_line(ladders)}.", [step])


def replicate_table(ladders: Ladders) -> Table:
    """One row a replicate."""
    rows = {
        f"replicate {k}": (log_z, len(stages), sum(s.moves for s in stages), stages[-1].acceptance)
        for k, (log_z, stages) in enumerate(zip(ladders.log_z, ladders.stages, strict=True))
    }
    notes = [f"{result_line(ladders)}.", *(f"Warning: {text}" for text in ladders.problems())]
    return Table.of(rows, ["log_z", "stages", "moves", "last_acceptance"], notes)


def write_tempering_page(file: Path, title: str, population: Any) -> None:
    """Write the report."""
    ladders = population._ladders()
    side_by_side = {
        "log_z": "Each replicate's log Z, with the pooled value and two standard errors.",
        "mean": "Each replicate's mean field.",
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
        field_section(population._field_view()),
        Section("The replicates", replicates, cells=replicate_table(ladders).cells()),
        Section("The stages", ladder),
    ]
    write_page(file, title, population._headline(), verdict(ladders), sections, population._facts)
