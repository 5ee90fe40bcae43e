"""Points in a window, as a regression."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from ... import inputs
from ...effects import Effect, Field, Surface, column_names, outlines_of
from ...inputs import Doubles, Rows
from ...native import Seed
from ...operators import degrees
from ...targets import Model, with_data
from ..families import family_of
from ..formula import Formula
from ..given import effects_of
from ..recipe import Recipe
from ..regression import Regression, _callers_names
from ..source import Source
from .covariates import Covariates
from .effects import WindowField, columns_read, effect_features, mesh_edges
from .given import blocks_of, places_of, with_response
from .pooling import Integrand
from .quadrature import quadrature_of, with_pixels
from .record import AREA, COUNT, Pattern
from .window import Cells, Window

#: Knots, centring and default priors are fitted to so many cells, whatever the quadrature.
_FITTED_CELLS = 2500
#: A covariate with more whole values than this is no set of labels.
_MOST_LEVELS = 5000
#: A point is a count of 1 in this share of the area for each point, which adds nothing to the
#: integral. An exposure of 0 would mark it as missing.
_SPECK = 1e-15
_MOST_CELLS = 5_000_000


class PointPattern(Regression):
    """Points in a window, as a Poisson process whose log intensity is η.

    With a `Field` it is a log-Gaussian Cox process. It is a `Regression` whose mean is the
    intensity: the expected number of points in a unit of area. That unit is the square of the
    coordinates' own, or a square kilometre for longitude and latitude.

    Parameters
    ----------
    formula : str
        With no response, as in ``"~ distance"``. It reads covariates and plain coordinates.
    points : GeoDataFrame or DataFrame
    window : polygon
        All of the region in which points were sought, from shapely or GeoPandas. It may have holes
        and several parts. Shapely's polygons are in the points' coordinates.
    columns : str, or list of two str
        The points' column of geometries, or their two columns of coordinates.
    covariates : mapping or table, optional
        A mapping from names to rasters (xarray) or to functions of two arrays of coordinates. Or a
        table of cells: a GeoDataFrame of polygons, or the centres of a regular lattice.
    effects, priors : mapping, optional
        As for `Regression`. A `Field` takes ``columns``, and any other effect reads covariates.
        None may change in time.
    fineness : float
        From 1 up. It multiplies the number of the quadrature's nodes along each axis.

    Attributes
    ----------
    blocks : DataFrame or GeoDataFrame
        The large `cells` by which residuals, predictive checks and `cross_validate` go.
    """

    @inputs.remembers_warnings
    def __init__(
        self,
        formula: str,
        points: Any,
        window: Any,
        *,
        columns: Any = "geometry",
        covariates: Any = None,
        effects: Mapping[str, Effect] | None = None,
        priors: Mapping[str, Any] | None = None,
        fineness: float = 1,
    ) -> None:
        if (fineness := inputs.positive("fineness", fineness)) < 1:
            raise ValueError(f"fineness must be at least 1, not {fineness:g}")
        rows, text, given = (
            Rows("points", points),
            with_response(formula),
            effects_of(effects, family_of("poisson"))[""],
        )
        self._points, columns, crs = places_of(rows, column_names("columns", columns))
        self._window = Window(window, columns, crs)
        self._window.require_inside(rows, self._points)
        self._covariates = Covariates(covariates, self._window)
        read = self._columns_read(text, given, rows)
        self._covariates.used = [name for name in self._covariates.names if name in read]
        effects = self._over_window(given)

        fitted = self._fitted_cells()
        table, areas = fitted.drop(columns=AREA), fitted[AREA].to_numpy()
        super().__init__(text, table, "poisson", effects=effects, priors=priors, exposure=areas)
        recipe: Recipe = self._model.recipe
        recipe.formula.extrapolate()
        blocks = blocks_of(self._window, self._points)
        pattern = self._pattern(recipe, blocks, read, fineness)
        self.blocks = self._table(blocks).rename_axis("block")
        recipe.text = self._heading(formula, pattern) + "\n" + recipe.text.split("\n", 2)[2]
        recipe.pattern, recipe.arguments = pattern, {"exposure": AREA}
        recipe.labels = inputs.stored_labels(self.blocks.index)
        self._model.text = f"PointPattern({formula!r}, <{len(rows):,} points>, effects={effects})"
        self._as_given = pattern
        self._model = self._completed(self._model)
        present = np.ones(pattern.size, bool)
        table = Rows("the blocks", self.blocks)
        self._source = Source(self._model, table, present, pattern.counts, {})

    def cells(self, count: int = 10_000) -> Any:
        """A table of cells in the window, for `Run.predict_table`, `Run.total` and maps.

        They are the squares of a lattice whose centres are inside. Each other part of the window
        counts towards the nearest, so the areas sum to the window's.

        Parameters
        ----------
        count : int
            About so many.

        Returns
        -------
        DataFrame, or GeoDataFrame if the points were one
            Each cell's centre, under the points' ``columns``; the covariates there; its ``area``;
            and the ``count`` of the points in it.
        """
        if (count := inputs.count("count", count)) > _MOST_CELLS:
            raise inputs.TooLargeError(f"count is {count:,}, and the limit is {_MOST_CELLS:,}")
        return self._table(self._window.cells(count))

    def prior_predict(
        self,
        table: Any = None,
        *,
        draws: int = 1000,
        scale: str = "observation",
        seed: Seed = None,
    ) -> Doubles:
        """As `Regression.prior_predict`: counts in cells, by default in ``cells(2500)``."""
        table = self.cells(_FITTED_CELLS) if table is None else table
        return super().prior_predict(table, draws=draws, scale=scale, seed=seed)

    def _table(self, cells: Cells) -> Any:
        table = self._covariates.at(cells.places, self._covariates.names).reset_index(drop=True)
        counts = np.bincount(cells.holding(self._points), minlength=len(table))
        table = self._window.located(table, cells.places)
        return table.assign(**{AREA: cells.areas, COUNT: counts})

    def _rows(self, places: Doubles, name: str = "the window") -> Rows:
        return Rows(name, self._window.located(self._covariates.at(places), places))

    def _columns_read(self, text: str, effects: dict[str, Effect], points: Rows) -> set[str]:
        """Those that the formula and the effects read, which must be known all over the window."""
        window, known = self._window, [*self._covariates.names, *self._window.columns]
        read = [
            c
            for each in Formula(text, [COUNT, *known], _callers_names())._factors
            for c in each.columns
        ]
        for name, effect in effects.items():
            read += columns_read(name, effect, window)
        for name in (each for each in read if each not in known):
            if name in points:
                raise ValueError(
                    f"{name!r} is a column of points, but the model needs its value everywhere in "
                    "the window; give it in covariates, as a raster, a function or a table of "
                    "cells. If it tells kinds of points apart, fit each kind by itself"
                )
            raise ValueError(f"covariates has no {name!r}; {inputs.nearest(name, known)}")
        return {*read}

    def _over_window(self, effects: dict[str, Effect]) -> dict[str, Effect]:
        """The effects, with each field made to cover the window."""
        window, shapely = self._window, inputs.geo_library("shapely")
        if not any(isinstance(each, Field) for each in effects.values()):
            for text in degrees(self._points, window.columns) if window.crs is None else ():
                inputs.warn(f"{text} A GeoDataFrame of the points does that for you.")
            return effects
        inside = window.cut(window.lattice(_FITTED_CELLS)).places
        hull = shapely.get_coordinates(shapely.multipoints(inside).convex_hull)
        places = np.vstack([self._points, hull, window.cut(window.lattice(30)).places])
        spread, points = self._rows(places, "the points and the window"), self._rows(self._points)
        return {
            name: WindowField(each, window, spread, points) if isinstance(each, Field) else each
            for name, each in effects.items()
        }

    def _fitted_cells(self) -> Any:
        """Cells all over the window, and one with no area for each level that those miss."""
        window, covariates = self._window, self._covariates
        cells = window.cells(_FITTED_CELLS)
        places, table = cells.places, covariates.at(cells.places)
        labelled = [name for name, values in table.items() if _may_be_labels(values)]
        if labelled:
            edges = with_pixels(covariates, window, cells.edges, 1e6)
            zones = covariates.zones
            others = np.vstack([self._points, window.cut(edges, zones and zones.polygons).places])
            found, rare = covariates.at(others, labelled), np.zeros(len(others), bool)
            for name, values in found.items():
                if values.nunique() <= _MOST_LEVELS:
                    rare |= (~values.duplicated() & ~values.isin(table[name])).to_numpy()
            places = np.vstack([places, others[rare]])
        counts = np.bincount(cells.holding(self._points), minlength=len(places))
        areas = np.pad(cells.areas, (0, len(places) - len(cells.areas)))
        return self._rows(places).frame.assign(**{AREA: areas, COUNT: counts})

    def _features(self, recipe: Recipe, places: Doubles) -> Doubles:
        table = self._covariates.at(places)
        rows = Rows(
            "the window", table if self._window.crs else self._window.located(table, places)
        )
        what = f"The model's columns at {len(places):,} places"
        inputs.fits_in_memory(what, 40.0 * len(places) * len(recipe.formula.names), "Use fewer.")
        return np.hstack([recipe.formula.matrix(rows), *effect_features(recipe.effects, rows)])

    def _pattern(self, recipe: Recipe, blocks: Cells, read: set[str], fineness: float) -> Pattern:
        window, points = self._window, self._points
        fields = [each.basis for each in recipe.effects if isinstance(each.basis, Surface)]
        integrand = Integrand(
            window,
            self._covariates,
            points,
            functools.partial(self._features, recipe) if read else None,
            self._covariates.are_piecewise and not read & {*window.columns},
            functools.partial(mesh_edges, fields, window) if fields else None,
        )
        nodes, weights = quadrature_of(integrand, blocks.edges, fineness)
        averaged = _design(recipe, self._statement.rows)
        axes = window.columns
        if window.crs is not None:
            lengths = [f"{axis} ({window.unit})" for axis in ("easting", "northing")]
            axes = ["longitude", "latitude"] if window.in_degrees else lengths
        return Pattern(
            points,
            nodes,
            weights,
            blocks.holding(np.vstack([points, nodes])),
            blocks._asdict(),
            outlines_of(inputs.Shapes(np.array([window.polygon]), None, window.crs)),
            axes,
            f"points per {f'square {window.unit}' if window.unit else 'unit of area'}",
            [averaged.data, averaged.indices, averaged.indptr],
            fineness,
        )

    def _heading(self, formula: str, pattern: Pattern) -> str:
        return (
            f"PointPattern: {formula}\n"
            f"{len(pattern.points):,} points in an area of {pattern.weights.sum():.5g}. The "
            f"intensity is exp(η), in {pattern.per_area}.\n"
            f"Its integral has {len(pattern.nodes):,} nodes. Checks go by {pattern.size:,} blocks."
        )

    def _completed(self, model: Model) -> Model:
        """The model with ℓ = Σ η(points) − Σ weights·exp η(nodes) in place of its cells' counts."""
        recipe: Recipe = model.recipe
        if not (pattern := recipe.pattern):
            raise ValueError("the run is not that of a PointPattern")
        if fault := _difference(pattern, self._as_given, self._window.rounding):
            raise ValueError(f"it has {fault}")
        rows, count = self._rows(np.vstack([self._points, pattern.nodes])), len(self._points)
        y = np.append(np.ones(count), np.zeros(len(pattern.nodes)))
        exposure = np.append(np.full(count, _SPECK * self._window.area / count), pattern.weights)
        offset, columns = np.zeros(y.size), dict[str, Doubles]()
        for name, column in zip(recipe.formula.names, recipe.formula.matrix(rows).T, strict=True):
            if isinstance(alias := recipe.aliases[name], str):
                columns[alias] = columns.get(alias, 0.0) + column
            else:
                offset += alias * column
        beside = {"exposure": exposure, "offset": offset}
        unit = recipe.family.term(y, {}, beside, _design(recipe, rows)).unit
        unit = dataclasses.replace(unit, constants=np.zeros(y.size))
        return with_data(model, unit, np.column_stack([*columns.values()]) if columns else None)


def _may_be_labels(values: Any) -> bool:
    return values.dtype.kind != "f" or bool((values == values.round()).all())


def _design(recipe: Recipe, rows: Rows) -> Any:
    designs = [scipy.sparse.csr_array((len(rows), 0)), *(e.design(rows) for e in recipe.effects)]
    return scipy.sparse.csr_array(scipy.sparse.hstack(designs, "csr"))


def _difference(stored: Pattern, now: Pattern, rounding: float) -> str:
    """What the user gave that makes a pattern differ from a run's, if anything."""
    pairs = {
        "other points": (stored.points, now.points),
        "another window": (stored.outline["places"], now.outline["places"]),
    }
    for fault, (then, own) in pairs.items():
        if then.shape != own.shape or not np.allclose(then, own, 0, rounding):
            return fault
    return "another fineness" * (stored.fineness != now.fineness)
