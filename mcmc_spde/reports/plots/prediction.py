"""A regression's prediction as a map of a table's rows."""

import re
from typing import Any

import numpy as np

from ... import inputs
from ...effects import Regions, Surface, column_names, outlines_of
from ...inputs import Doubles, Rows
from ...regression import per_row
from ..regression_view import RegressionView
from .axes import FIGURE_SIZE, Axes, axes_or_new, evenly
from .effects import required_regression
from .intervals import texts_of
from .panels import MOST_PANELS, draw_panels, size_for
from .places import GLOBE, Plane, Sites
from .scales import colour_scale

#: Points may hide one another, as in any scatter plot, but no more than this share of them.
_MOST_HIDDEN = 0.25


def plot_prediction(
    run: Any,
    table: Any,
    ax: Any = None,
    *,
    statistic: str = "mean",
    exceeds: Any = None,
    columns: Any = None,
    by: Any = None,
    times: Any = None,
    label: str | None = None,
    cmap: Any = None,
    norm: Any = None,
    **options: Any,
) -> Axes:
    """Map what a regression predicts at the rows of a table: points, cells or polygons.

    Points that lie on a regular lattice are drawn as its cells. Skewed values get a logarithmic
    scale of colour. Probabilities of exceeding, and parts of η, get a diverging one.

    Parameters
    ----------
    run : Run
    table : DataFrame
        As for `Run.predict_table`. Its rows lie at its geometry if it is a GeoDataFrame, or else
        where the model's `Field`, or its `Areas` with polygons, has them.
    ax : matplotlib.axes.Axes, optional
    statistic : str
        "mean", "sd", "median", a quantile such as "q5" or "q97.5", or "p_exceeds". Or "residual",
        for `Run.residuals`; those at one place are summed and scaled to stay standard normal.
    exceeds : float, str or array_like, optional
        As for `Run.predict_table`. The map is then of "p_exceeds".
    columns : list of two str, optional
        The columns of coordinates, if the rows lie elsewhere, or the model has no such effect.
    by : str or list of str, optional
        Each level of these columns has a map, on one colour scale, and up to 12 are chosen evenly.
        The default is the effects' column of times, and a field's categorical ``by``.
    times : sequence, optional
        The levels of the first of those columns to map, however many they are.
    label : str, optional
        That of the colour bar.
    cmap, norm : optional
        Matplotlib's, in place of those that are chosen.
    **options
        ``scale``, ``only`` and ``offset``, as for `Run.predict_table`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    regression, rows = required_regression(run, "plot_prediction"), Rows("table", table)
    statistic, quantiles = _statistic(statistic, exceeds)
    if unknown := options.keys() - {"offset", *["scale", "only"] * (statistic != "residual")}:
        raise TypeError(f"plot_prediction takes no {unknown.pop()!r} with {statistic=}")
    if not len(rows):
        raise ValueError("table has no rows, so there is nothing to map")
    ax = ax if ax is None else axes_or_new(ax)
    sites, panels = _sites(regression, rows, columns), _panels(regression, rows, by, times)
    if statistic == "residual":
        values = run.residuals(table, **options).to_numpy()
        maps = np.array([sites.pooled(own, values[own]) for own in panels.values()])
    else:
        shown, values = np.sort(np.concatenate([*panels.values()])), np.zeros(len(rows))
        given = {"exceeds": exceeds, "offset": options.pop("offset", None)}
        given = {k: per_row(k, each, rows, shown) for k, each in given.items() if each is not None}
        found = run.predict_table(rows.taken(shown).frame, quantiles=quantiles, **given, **options)
        values[shown] = found[found.columns[2] if quantiles else statistic]
        maps = np.array([_one_each(sites, own, values[own]) for own in panels.values()])
    kind, meaning = _meaning(regression, statistic, exceeds, options)
    scale = colour_scale(maps, kind)
    scale.set_cmap(scale.cmap if cmap is None else cmap)
    if norm is not None:
        scale.set_norm(norm)
        scale.norm.autoscale_None(np.ma.masked_invalid(maps))
    ax = axes_or_new(ax, size_for(len(maps), sites.aspect, FIGURE_SIZE))
    return draw_panels(
        ax, [*panels], lambda k, own: sites.draw(own, maps[k], scale), scale, label or meaning, maps
    )


def _statistic(statistic: Any, exceeds: Any) -> tuple[str, list[float]]:
    """The one that is meant, and the share of its quantile if it is one."""
    if exceeds is not None and statistic in ("mean", "p_exceeds"):
        return "p_exceeds", []
    if exceeds is not None or statistic == "p_exceeds":
        raise ValueError('exceeds and statistic="p_exceeds" go together; give exceeds alone')
    if statistic in ("mean", "sd", "residual"):
        return statistic, []
    quantile = re.fullmatch(
        r"q(\d\d?(\.\d+)?|100)", "q50" if statistic == "median" else f"{statistic}"
    )
    if not quantile:
        raise ValueError(
            'statistic must be "mean", "sd", "median", a quantile such as "q95", "p_exceeds" or '
            f'"residual", not {statistic!r}'
        )
    return statistic, [float(quantile[1]) / 100]


def _sites(regression: RegressionView, rows: Rows, columns: Any) -> Sites:
    """Where the rows lie."""
    bases = [each.basis for each in regression.effects]
    fields = [each for each in bases if isinstance(each, Surface)]
    geometry = None
    if inputs.is_instance(rows.frame, "geopandas", "GeoDataFrame"):
        geometry = rows.frame.active_geometry_name
    if columns is None and geometry:
        return _at_geometry(rows, geometry, fields)
    if columns is not None:
        names = column_names("columns", columns)
    else:
        names = next((each.columns for each in fields if len(each.columns) == 2), [])
        for basis in bases if not names else ():
            if isinstance(basis, Regions) and basis.outlines:
                codes = rows.codes(basis.column, basis.labels, "neighbours lacks")
                return Sites.of_polygons(codes, basis.outlines)
    if len(names) != 2:
        raise ValueError(
            'a map needs two coordinates or a geometry; give columns, as in columns=["x", "y"], or '
            "a GeoDataFrame. plot_effect draws a curve"
        )
    shores = (each.shore for each in fields if each.columns == names and each.shore is not None)
    return Sites.of_points(rows.places(names), Plane(names))._replace(shore=next(shores, None))


def _at_geometry(rows: Rows, column: str, fields: list[Surface]) -> Sites:
    """Points or polygons, in the table's own system, so that other layers fit over them."""
    shapely, series = inputs.geo_library("shapely"), rows.frame.geometry
    are_points = not series.geom_type.str.endswith("Polygon").any()
    kind, crs = "points" if are_points else "polygons", series.crs
    shapes = inputs.shapes(rows.title(column), series, kind, needs_crs=False)
    plane = Plane(["x", "y"])
    if crs is not None:
        unit = crs.axis_info[0].unit_name.replace("metre", "m")
        plane = GLOBE if crs.is_geographic else Plane([f"easting ({unit})", f"northing ({unit})"])
    if are_points:
        sites = Sites.of_points(shapely.get_coordinates(shapes.geometries), plane)
    else:
        distinct = shapely.to_wkb(shapes.geometries)
        _, firsts, codes = np.unique(distinct, return_index=True, return_inverse=True)
        outlines = outlines_of(shapes._replace(geometries=shapes.geometries[firsts]))
        sites = Sites.of_polygons(codes, outlines)._replace(plane=plane)
    for field in fields if crs is not None else ():
        if field.shore is not None and field.projection:
            shore = field.projection.carried_back(field.shore.reshape(-1, 2), crs)
            return sites._replace(shore=shore.reshape(field.shore.shape))
    return sites


def _panels(regression: RegressionView, rows: Rows, by: Any, times: Any) -> dict[str, Any]:
    """The places of the rows of each map, by its title."""
    if by is None:
        effects = regression.effects
        names = [each.timeline.column for each in effects if each.timeline][:1]
        fields = (each for each in effects if isinstance(each.basis, Surface | Regions))
        names += [str(each.by) for each in fields if each.copies is not None]
        names = [name for name in dict.fromkeys(names) if name in rows]
    else:
        names = [] if isinstance(by, list | tuple) and not by else column_names("by", by)
    if not names:
        if times is not None:
            raise ValueError("times is given, but no effect has a time; name its column with by=")
        return {"": np.arange(len(rows))}
    levels = [rows.levels(name) for name in names]
    codes = np.column_stack([rows.codes(*pair) for pair in zip(names, levels, strict=True)])
    kinds, firsts, of_row = np.unique(codes, return_index=True, return_inverse=True, axis=0)
    chosen = evenly(len(kinds), MOST_PANELS)
    if times is not None:
        asked = Rows("times", {names[0]: [times] if np.ndim(times) == 0 else times})
        asked = asked.expecting({names[0]: rows.type_of(names[0])})
        if not len(asked):
            raise ValueError("times is empty; give some, or leave it out")
        wanted = dict.fromkeys(asked.codes(names[0], levels[0], "the table lacks"))
        chosen = np.concatenate([np.flatnonzero(kinds[:, 0] == code) for code in wanted])
    texts = [texts_of(_by_the_clock(rows.taken(firsts[chosen]), name)) for name in names]
    titles = map(", ".join, zip(*texts, strict=True))
    return {t: np.flatnonzero(of_row.ravel() == k) for t, k in zip(titles, chosen, strict=True)}


def _by_the_clock(rows: Rows, column: str) -> Any:
    """A column's labels, with dates in their own time zone unless that makes two of them alike."""
    series = rows.series(column)
    local = series.dt.tz_localize(None) if getattr(series.dtype, "tz", None) else series
    return Rows("table", {column: local if local.nunique() == series.nunique() else series}).labels(
        column
    )


def _one_each(sites: Sites, rows: Any, values: Doubles) -> Doubles:
    """The value at each site, from those of some rows. Rows must not hide one another."""
    result = np.full(sites.size, np.nan)
    result[sites.codes[rows]] = values
    hidden = ~np.isclose(result[sites.codes[rows]], values, 1e-9, 0, equal_nan=True)
    if hidden.mean() > _MOST_HIDDEN * (sites.outlines is None):
        raise ValueError(
            f"{hidden.sum():,} of a map's {rows.size:,} rows lie at the place of another, and "
            "would be hidden. Give by=, a column that tells them apart such as the year, or keep "
            "one row for each place"
        )
    return result


def _meaning(
    regression: RegressionView, statistic: str, exceeds: Any, options: dict[str, Any]
) -> tuple[str, str]:
    """The kind of colour scale, and its label."""
    scale, only, kind = options.get("scale", "mean"), options.get("only"), "amount"
    subject = {"link": "η", "observation": f"new {regression.response}"}.get(scale)
    subject = subject or ("intensity" if regression.pattern else f"mean {regression.response}")
    if only is not None:
        subject = only if isinstance(only, str) else " + ".join(only)
        link = regression.presence_link if subject.startswith("presence") else regression.link
        if subject in ("presence", "positive"):
            subject = f"{'η' if scale == 'link' else 'mean'} of the {subject} part"
        elif scale == "link" or link == "identity":
            kind = "difference"
        else:
            kind = "ratio" if link == "log" else "probability"
            inverse = {"log": "exp", "logit": "logistic"}.get(link, f"inverse {link}")
            subject = f"{inverse}({subject})"
    if statistic == "residual":
        return "difference", "residual"
    if statistic == "p_exceeds":
        limit = exceeds if isinstance(exceeds, str) else "the limit"
        limit = f"{exceeds:g}" if isinstance(exceeds, int | float | np.number) else limit
        return "probability", f"P({subject} > {limit})"
    label = subject if statistic == "mean" else f"{statistic} of {subject}"
    return "sd" if statistic == "sd" else kind, label
