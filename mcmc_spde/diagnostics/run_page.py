"""The report of one run."""

from functools import partial
from pathlib import Path
from typing import Any

from . import chain_plots
from .digest import ESS_LIMIT, FEWEST_DRAWS, RHAT_LIMIT, Digest
from .field_plots import draw_field
from .field_view import FieldView
from .pages import Picture, Section, Verdict, fragment, picture, write_page
from .tables import summary_rows, summary_table

_QUANTITIES_DRAWN = 5

MIXING_NOTE = (
    "Chains that mix overlap in their traces, have flat rank histograms, and lose their "
    "autocorrelation within a small part of the run."
)
ESS_NOTE = (
    f"ESS is the number of independent draws that would do as well. The line marks {ESS_LIMIT}."
)


def verdict(digest: Digest) -> Verdict:
    """Whether the run can be trusted, and what to do next."""
    problems = digest.problems()
    if digest.bias:
        text = "Do not use these draws as the target's: the kernel is biased."
        return Verdict("bad", text, [digest.bias, *problems])
    if digest.stuck:
        return Verdict("bad", "Do not use these draws: a chain is stuck.", problems)
    if digest.draws < FEWEST_DRAWS or digest.largest_r_hat() > 1.1:
        return Verdict("bad", "Do not use these draws yet: the run has not converged.", problems)
    if problems:
        text = "Treat these estimates as rough: the run has not converged yet."
        return Verdict("doubtful", text, problems)
    alone = len(digest.quantities["V"]) == 1
    return Verdict(
        "good",
        f"The run looks converged: ESS is at least {digest.least_ess():,.0f} and R-hat is below "
        f"{RHAT_LIMIT} for every monitored quantity.",
        [
            "Use the estimates below; mcse_mean is their Monte Carlo error. To halve it, take "
            "four times the draws.",
            "One chain cannot show a mode that it never visited: run several to be surer."
            if alone
            else "No diagnostic sees a mode that no chain visited. If you suspect one, use temper.",
        ],
    )


def field_section(view: FieldView, title: str = "The field") -> Section:
    """The mean with its band, or maps of mean and sd."""
    dimension = len(view.domain.shape)
    if dimension == 1:
        captions = {"mean": f"The mean, a few draws, and the {view.band_label}.", "sd": "The sd."}
        drawn = [picture(c, partial(draw_field, view, statistic=s)) for s, c in captions.items()]
        return Section(title, drawn)
    where = ", on a middle slice" if dimension == 3 else ""
    drawn = [
        picture(f"The {name}{where}.", partial(draw_field, view, statistic=name, axis=axis))
        for name in ("mean", "sd")
        for axis in (range(3) if dimension == 3 else [2])
    ]
    return Section(title, drawn)


def mixing_pictures(run: Any, name: str, prefix: str = "") -> list[Picture]:
    """The trace, ranks and autocorrelation of one quantity."""
    plots = {
        "Trace": chain_plots.plot_trace,
        "Rank plot": chain_plots.plot_ranks,
        "Autocorrelation": chain_plots.plot_autocorrelation,
    }
    return [
        picture(f"{prefix}{k} of {name}.", partial(f, run, name=name)) for k, f in plots.items()
    ]


def write_run_page(file: Path, title: str, run: Any) -> None:
    """Write the report."""
    digest: Digest = run._digest()
    shown = digest.worst(summary_rows(digest), _QUANTITIES_DRAWN)
    slowest = digest.worst(shown, 1)[0]
    growth = partial(chain_plots.plot_ess_growth, run, name=slowest)
    ess = [
        picture("ESS along the domain.", partial(chain_plots.plot_ess_along_domain, run)),
        picture(f"ESS of {slowest}, the slowest quantity, against draws.", growth),
    ]
    sections = [
        field_section(run._field_view()),
        Section("Estimates", notes=digest.notes, cells=summary_table(digest).cells()),
        Section("Mixing", [p for name in shown for p in mixing_pictures(run, name)], [MIXING_NOTE]),
        Section("Effective sample size", ess, [ESS_NOTE]),
    ]
    write_page(file, title, digest.headline, verdict(digest), sections, digest.facts)


def run_fragment(digest: Digest) -> str:
    """The run in a notebook."""
    return fragment(" ".join(digest.notes), verdict(digest), summary_table(digest).cells())
