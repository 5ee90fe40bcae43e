"""The parts of a run's report that are about its parameters and its data."""

from functools import partial
from typing import Any

import numpy as np

from ..plots.parameters import closest_pairs, draw_intervals, draw_pair, plot_parameter
from ..plots.predictive import (
    draw_bands,
    draw_calibration,
    draw_distributions,
    draw_prior_check,
    draw_residual_quantiles,
    draw_residuals,
)
from ..plots.residuals import (
    draw_residual_map,
    draw_residual_series,
    draw_variogram,
    sites_of,
    variogram_of,
)
from ..regression_view import RegressionView
from ..views import Replicated, digest_of, path_view_of, priors_of, regression_of, replicated_of
from .html import Section, picture

_MOST_UNKNOWNS = 24
#: More coefficients than this are drawn as intervals, so many to a picture, up to a limit.
_FEW_COEFFICIENTS, _INTERVALS, _MOST_COEFFICIENTS = 6, 18, 108
_MOST_PAIRS = 6
_MOST_TERMS = 6

PRIOR_NOTE = "Where a posterior is like its prior, the data say little and the prior decides."
PRIOR_CHECK_NOTE = (
    "The observations should lie among the data sets that the priors alone draw. Weak priors, such "
    "as the defaults, also draw many that are far too large or too small."
)
CHECK_NOTE = (
    "If the model fits, the observations look like data drawn from the posterior. They were used "
    "in the fit, so this check is lenient; {} is stricter."
)
PATTERN_NOTE = (
    "These residuals are independent if the model is true. Patches of one colour, means outside "
    "their band, or a variogram that starts below its band show a pattern that the effects miss."
)
RESIDUAL_NOTE = (
    "The residuals and any calibration plot are taken at one draw of the posterior. If the model "
    "is true, all residuals then lie within their band 19 times in 20."
)


def parameter_sections(run: Any) -> list[Section]:
    """Each prior beside its posterior, and the pairs; nothing if the run has no parameters."""
    names = list(digest_of(run).parameters)
    if not names:
        return []
    coefficients = priors_of(run).coefficients
    unknowns = names[: len(names) - len(coefficients)]
    few = len(coefficients) <= _FEW_COEFFICIENTS
    alone = unknowns[:_MOST_UNKNOWNS] + (coefficients if few else [])
    together = [] if few else coefficients[:_MOST_COEFFICIENTS]
    drawn = [
        picture(f"Prior and posterior of {name}.", partial(plot_parameter, run, name=name))
        for name in alone
    ]
    regression = regression_of(run)
    drawn += [
        picture(f"Posterior of {name}.", partial(plot_parameter, run, name=name))
        for name in [*(regression.derived if regression else ())][:_MOST_UNKNOWNS]
    ]
    for start in range(0, len(together), _INTERVALS):
        draw = partial(draw_intervals, run, together[start : start + _INTERVALS])
        drawn.append(picture("Coefficients: medians, with 50 % and 90 % intervals.", draw))
    notes = [PRIOR_NOTE]
    if left_out := len(names) - len(alone) - len(together):
        notes.append(f"{left_out} more are not drawn; the table of estimates has them all.")
    sections = [Section("Unknowns and coefficients", drawn, notes)]
    if pairs := closest_pairs(run, _MOST_PAIRS):
        drawn = [
            picture(f"{up} against {across}.", partial(draw_pair, run, (across, up)))
            for across, up in pairs
        ]
        count = len(names) * (len(names) - 1) // 2
        notes = [f"{len(pairs)} of {count:,} pairs: the unknowns' first, then the most correlated."]
        sections.append(Section("Pairs", drawn, notes if count > len(pairs) else []))
    return sections


def predictive_sections(run: Any) -> list[Section]:
    """The checks against the observations, or why there are none; nothing if the run has none."""
    found, regression = replicated_of(run), regression_of(run)
    sections = [_prior_section(regression)] if regression else []
    if isinstance(found, str):
        return [*sections, Section("Predictive check", notes=[found])]
    drawn, are_columns = [], bool(path_view_of(run))
    for name, data in list(found.items())[:_MOST_TERMS]:
        response = regression.response if regression else name if are_columns else "value"
        low, high = data.interval()
        inside = 100 * np.mean((low <= data.observed) & (data.observed <= high))
        bands = f"{inside:.0f} % lie within their 90 % intervals, from {len(data.new)} draws."
        plots: dict[str, Any] = {
            "observed and new data.": partial(draw_distributions, name=response),
            bands: partial(draw_bands, name=response),
        }
        if data.is_binary:  # any interval of a 0 or a 1 holds it
            plots = {"calibration. The share of ones should follow the line.": draw_calibration}
        plots["quantile residuals, which should be normal."] = draw_residual_quantiles
        plots["quantile residuals, whose quartiles should be level."] = draw_residuals
        which = f"{name}, {data.family}" if len(found) > 1 or are_columns else data.family
        which = f"{response}, {which}" if regression else which
        drawn += [picture(f"{which}: {text}", partial(plot, data)) for text, plot in plots.items()]
    stricter = "cross_validate" if regression else "az.loo on to_arviz(log_likelihood=True)"
    notes = [CHECK_NOTE.format(stricter), RESIDUAL_NOTE]
    if len(found) > _MOST_TERMS:
        notes.append(f"The first {_MOST_TERMS} of {len(found)} data terms are drawn.")
    sections += [Section("Predictive check", drawn, notes)] if drawn else []
    return sections + [each for data in found.values() for each in _pattern_sections(data)]


def _prior_section(regression: RegressionView) -> Section:
    if isinstance(found := regression.prior_check(), str):
        return Section("Prior check", notes=[found])
    draw = partial(draw_prior_check, *found, regression.response)
    caption = f"{regression.response}: observed, and {len(found[1])} data sets from the prior."
    return Section("Prior check", [picture(caption, draw)], [PRIOR_CHECK_NOTE])


def _pattern_sections(data: Replicated) -> list[Section]:
    """The residuals in space and time; nothing if no effect says where or when the rows are."""
    where, residuals, drawn = data.where, data.residuals, []
    if sites := sites_of(where):
        pooled = "; those of one place are pooled" * (sites.size < residuals.size)
        draw = partial(draw_residual_map, sites, residuals)
        drawn.append(picture(f"Residuals on the map{pooled}.", draw))
    if where.basis and (found := variogram_of(where, residuals)):
        caption = f"The residuals' variogram{', from pairs at the same time' * found[1]}."
        drawn.append(picture(caption, partial(draw_variogram, found[0], where)))
    if where.timeline and where.timeline.times.size > 1:
        drawn.append(
            picture("Residuals over time.", partial(draw_residual_series, where, residuals))
        )
    return [Section("Residuals in space and time", drawn, [PATTERN_NOTE])] if drawn else []
