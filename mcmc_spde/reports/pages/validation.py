"""The report of a cross-validation."""

from functools import partial
from pathlib import Path
from typing import Any

from ...diagnostics import Verdict
from ..plots import validation as plots
from .html import Section, picture, write_page

_MODELS_DRAWN = 6
_KEY = (
    "elpd is the sum of the held-out rows' log predictive densities; more is better. A difference "
    "is to the best model, and its standard error is paired by row. CRPS and RMSE are in the "
    "response's unit; less is better. Coverage is the share of rows in their 90 % intervals."
)
_CALIBRATION = (
    "If the predictions are calibrated, each histogram is flat. A U means that they are too "
    "narrow, a hump that they are too wide, and a slope that they are too high or too low. The "
    "bands are for independent rows, so those of one block or time may stray further together."
)


def write_validation_page(
    file: Path,
    title: str,
    headline: str,
    verdict: Verdict,
    facts: dict[str, str],
    result: Any,
    data: plots.HeldOut,
    notes: list[str],
) -> None:
    """Write the report."""
    names, pointwise = list(data.means)[:_MODELS_DRAWN], result.pointwise
    scores = {
        "One and two standard errors.": partial(plots.draw_differences, result.table),
        "Fold by fold.": partial(plots.draw_by_fold, pointwise, data),
        "Intervals below the grey 95 % band hold too few rows.": partial(
            plots.draw_coverage, result.residuals[names]
        ),
    }
    folds = {"The rows, by fold.": partial(plots.draw_folds, data)}
    for name in names[1:3]:
        gains = pointwise[names[0]].to_numpy() - pointwise[name].to_numpy()
        caption = f"Blue where {names[0]!r} predicts better than {name!r}."
        folds[caption] = partial(plots.draw_gains, gains, data)
    shares = {f"{n}: quantiles.": partial(plots.draw_shares, result.residuals[n]) for n in names}
    means = {
        f"{name}: means in bins, with two standard errors.": partial(plots.draw_means, name, data)
        for name in names
    }

    def pictures(drawers: dict[str, Any]) -> list[Any]:
        return [picture(*each) for each in drawers.items()]

    sections = [
        Section("Scores", pictures(scores), [*notes, _KEY], result.table.cells()),
        *([Section("Folds", pictures(folds))] if data.axes else []),
        Section("Calibration of held-out rows", pictures(shares | means), [_CALIBRATION]),
    ]
    write_page(file, title, headline, verdict, sections, facts)
