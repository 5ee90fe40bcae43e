"""The effects of a point pattern: which it can have, and what they ask of its quadrature."""

import dataclasses
from typing import Any

import numpy as np

from ... import inputs
from ...effects import Basis, Effect, Field, Placed, Surface
from ...inputs import Doubles, Projection, Rows
from ...operators import Region
from .window import Window

#: The quadrature is judged by an effect's own columns if it has at most so many. A larger one is
#: of a table's polygons or of a raster's classes, whose borders the nodes follow anyway.
_MOST_FEATURES = 100


class WindowField(Field):
    """A user's field, whose mesh covers a window and has as many nodes as its points call for."""

    def __init__(self, field: Field, window: Window, spread: Rows, points: Rows) -> None:
        vars(self).update(vars(field))
        self._given, self._window, self._spread, self._points = field, window, spread, points

    def __repr__(self) -> str:
        return repr(self._given)

    def _region(self, projection: Projection | None) -> Region | None:
        shapely, window = inputs.geo_library("shapely"), self._window
        if projection is None:
            order = [window.columns.index(each) for each in self.columns]
            return Region(shapely.transform(window.polygon, lambda places: places[:, order]))
        if projection.system == "sphere":
            return None
        curved = shapely.segmentize(window.polygon, (window.high - window.low).max() / 100)
        return Region(shapely.transform(curved, lambda each: projection.carried(each, window.crs)))

    def basis(self, fitted: Rows, rows: Rows, slices: int) -> Basis:
        surface = super().basis(self._spread, rows, slices)
        assert isinstance(surface, Surface)
        if surface.domain.sites is None:
            return surface
        sites = surface.domain.with_data([surface.design(self._points)]).sites
        return dataclasses.replace(surface, place=surface.place | {"sites": sites})


def columns_read(name: str, effect: Effect, window: Window) -> list[str]:
    """The covariates that an effect reads. It refuses one that a pattern cannot have."""
    if effect.time:
        raise ValueError(
            f"the effect {name!r} changes in time, but a PointPattern has only places. Count the "
            "points of each period in its cells, and fit those with Regression, "
            'family="poisson" and exposure="area"'
        )
    if isinstance(effect, Field) and sorted(effect.columns) != sorted(window.columns):
        raise ValueError(
            f"the effect {name!r} is a Field of {effect.columns}, but the points' places are in "
            f"{window.columns}; give it those, or use a Smooth of a covariate"
        )
    own = {} if isinstance(effect, Field) else vars(effect)
    names = [own.get("column"), *own.get("columns", ()), *own.get("slopes", ()), effect.by]
    return [each for each in names if each]


def effect_features(effects: list[Placed], rows: Rows) -> list[Doubles]:
    """Columns that change among some rows as the effects do, apart from fields."""
    found = []
    for effect in effects:
        if not isinstance(effect.basis, Surface) and effect.size <= _MOST_FEATURES:
            found.append(effect.design(rows).toarray())
        elif effect.by and effect.copies is None:
            found.append(rows.numbers(effect.by)[:, None])
        elif effect.by:
            found.append(np.eye(effect.copies.size)[rows.codes(effect.by, effect.copies)])
    return found


def mesh_edges(fields: list[Surface], window: Window, places: Doubles) -> Doubles:
    """The shortest of the fields' edges at each place, in the window's unit."""
    import pandas

    rows = Rows("the window", window.located(pandas.DataFrame(index=range(len(places))), places))
    found: list[Any] = []
    for field in fields:
        try:
            design, geometry = field.design(rows), field.domain.geometry
        except ValueError as error:
            raise ValueError(f"a Field's mesh must cover the whole window; {error}") from None
        grid = field.domain.space
        edges = (
            np.full(field.size, min(grid.spacing)) if geometry is None else geometry.longest_edges
        )
        in_kilometres = field.projection and field.projection.unit == "kilometre"
        found.append(design @ edges * (1000 / window.metres if in_kilometres else 1.0))
    return np.asarray(np.min(found, axis=0))
