"""A Matérn field over the places of a table's rows."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from .. import inputs
from ..inputs import Doubles, Projection, Rows, Unknown
from ..operators import (
    Anisotropy,
    Barrier,
    Domain,
    GaussianPrior,
    Grid,
    Mesh,
    Region,
    WhittlePrior,
    automatic_space,
    degrees,
    matern_prior,
    require_grid_or_mesh,
)
from .base import Basis, Effect, Shown, column_names, selection
from .parameters import PriorBook, distribution

#: An automatic mesh has about so many nodes among the data for each distinct place, within limits.
_NODES_A_PLACE, _FEWEST_NODES, _MOST_NODES = 2.0, 600, 2500
#: With several slices it has fewer, so that all have about this many together, but at least these.
_ALL_SLICES, _FEWEST_A_SLICE = 6000, 100
#: The default length scale: its median as a share of the data's extent, and the sd of its log.
_USUAL_LENGTH, _LENGTH_SPREAD = 0.1, 1.0
#: The sd of a and b, under which the ratio of lengths is below 2.3 at even odds, and seldom above
#: 8.
_STRETCH_SD = 0.7
#: The most segments of a shore that are kept for maps.
_MOST_SEGMENTS = 20_000


class Field(Effect):
    """A Matérn field in space, and perhaps in time.

    An effect called ``e`` has the parameters ``e_sd`` and ``e_length_scale``, which is half of the
    range of INLA and sdmTMB. Under "ar1" it has ``e_rho``, and under "diffusion" ``e_time_scale``.

    Parameters
    ----------
    columns : list of str, or str
        One to three columns of coordinates, which are lengths in one unit. Or the column of points
        of a GeoDataFrame: longitude and latitude then become kilometres, on a local projection or
        a sphere. Any other system keeps its unit, but gives way to those if it distorts lengths by
        more than 5 %, as Web Mercator mostly does.
    mesh : Mesh or Grid, optional
        In those coordinates. By default one is made to suit the rows that have a response;
        ``print(model)`` shows it.
    time : str, optional
        A column of numbers, dates or periods. Each distinct time has a slice of the field.
    dynamics : {"ar1", "independent", "walk", "diffusion"}, optional
        How one slice leads to the next; see docs/time.md. The default is "ar1".
    step : float, timedelta or pandas.DateOffset, optional
        The gap to which ρ, or the sd of a walk, refers. The default is the usual gap between the
        rows that have a response.
    by : str, optional
        A numeric column multiplies the field, so that its coefficient varies in space. A
        categorical one gives each of its levels a field, under the same parameters.
    barrier : polygons, optional
        Land that the field does not cross, from shapely or GeoPandas. Shapely's polygons are in
        the coordinates of ``columns``.
    anisotropic : bool
        Let the field stretch along an unknown direction. ``e_ratio`` is then the longest length
        over the shortest, and ``e_angle`` the direction of the longest, in degrees from the first
        axis.
    """

    def __init__(
        self,
        columns: str | Sequence[str],
        mesh: Mesh | Grid | None = None,
        *,
        time: str | None = None,
        dynamics: str | None = None,
        step: Any = None,
        by: str | None = None,
        barrier: Any = None,
        anisotropic: bool = False,
    ) -> None:
        self.columns = column_names("columns", columns)
        if len(self.columns) > 3:
            raise ValueError(f"columns must name one to three coordinates, not {self.columns}")
        self.mesh = None if mesh is None else require_grid_or_mesh(mesh, "mesh")
        self.barrier = barrier
        self.anisotropic = bool(inputs.optional_flag("anisotropic", anisotropic))
        self._take_time(time, dynamics, step, diffuses=True)
        self._take_by(by)

    def _subject(self) -> Any:
        return self.columns[0] if len(self.columns) == 1 else self.columns

    def basis(self, fitted: Rows, rows: Rows, slices: int) -> Basis:
        of_points = len(self.columns) == 1 and fitted.is_geometry(self.columns[0])
        points = fitted.points(self.columns[0]) if of_points else None
        projection = points and Projection.suiting(points, self._mesh_axes(), self.anisotropic)
        places = fitted.places(self.columns, projection)
        if not (extent := float(np.linalg.norm(np.ptp(places, axis=0)))):
            raise ValueError(f"all rows have the same {self.columns}, so there is no field to fit")
        crs = points and points.crs
        barrier = None if self.barrier is None else Barrier(self.barrier, projection, crs)
        sphere, space = bool(projection and projection.system == "sphere"), self.mesh
        for option, wanted in (
            ("barrier", barrier and not sphere),
            ("anisotropic", self.anisotropic),
        ):
            if wanted and places.shape[1] != 2:
                where = "on a sphere" if sphere else f"in {places.shape[1]} dimensions"
                raise ValueError(f"{option} needs a field in the plane, and this one is {where}")
        if space is None:
            distinct = len(np.unique(places, axis=0))
            nodes = np.clip(_NODES_A_PLACE * distinct, _FEWEST_NODES, _MOST_NODES)
            nodes = min(nodes, max(_ALL_SLICES / slices, _FEWEST_A_SLICE))
            covered = self._located(rows).places(self.columns, projection)
            radius = projection.radius if projection and sphere else None
            space = automatic_space(
                places, int(nodes), radius, barrier, covered, self._region(projection)
            )
            for text in () if projection else degrees(places, self.columns):
                inputs.warn(f"{text} A Field of a GeoDataFrame's geometry does that for you.")
        inputs.record(inputs.warnings_of(space))
        domain = Domain.on(space) if isinstance(space, Mesh) else Domain.of(space.shape, space)
        if (width := len(domain.node_coordinates() or domain.shape)) != places.shape[1]:
            raise ValueError(f"mesh has {width} coordinates, but columns gives {places.shape[1]}")
        flags = self.mesh is None, self.anisotropic
        surface = Surface(self.columns, projection and list(projection), {}, extent, *flags)
        vars(surface)["domain"] = domain
        domain = domain.with_data([surface.design(fitted)])
        if barrier:
            domain = domain.with_land(barrier.cells_of(space))
            surface.shore = None if sphere else _shore(barrier, domain)
            if ashore := np.count_nonzero(barrier.holds(places)):
                inputs.warn(
                    f"{ashore:,} of the {len(places):,} observations lie on the barrier, where the "
                    "field has almost no correlation with the water. Move or drop them, or give a "
                    "finer coast."
                )
        surface.place = {
            each.name: getattr(domain, each.name) for each in dataclasses.fields(domain)
        }
        vars(surface)["domain"] = domain
        return surface

    def difference(self, now: "Surface", stored: "Surface", fitted: Rows) -> str:
        if now.columns != stored.columns:
            return "other columns"
        if now.anisotropic != stored.anisotropic:
            return f"anisotropic={now.anisotropic}"
        if not ((now.automatic and stored.automatic) or now.domain.is_like(stored.domain)):
            return "another mesh"
        land: Any = None
        if self.barrier is not None:
            crs = stored.projection and fitted.points(self.columns[0]).crs
            land = Barrier(self.barrier, stored.projection, crs).cells_of(stored.domain.space)
        return "another barrier" * (not np.array_equal(land, stored.domain.land))

    def _region(self, projection: Projection | None) -> Region | None:
        """Where an automatic mesh is to be fine, if that is not all of the rows' convex hull."""
        return None

    def _mesh_axes(self) -> int:
        if isinstance(self.mesh, Mesh):
            return int(self.mesh.points.shape[1])
        return 0 if self.mesh is None else 2

    def _located(self, rows: Rows) -> Rows:
        """The rows that have a place, with a response or not."""
        columns = [rows.series(column, whole=False) for column in self.columns]
        absent = [each.isna() | getattr(each, "is_empty", False) for each in columns]
        return rows.taken(~np.any(absent, axis=0))


def _shore(barrier: Barrier, domain: Domain) -> Doubles:
    """The barrier's outline around the data, to about the precision of a picture."""
    assert domain.geometry is not None
    inner = domain.geometry.points[domain.geometry.inner]
    low, high, width = inner.min(axis=0), inner.max(axis=0), float(np.ptp(inner, axis=0).max())
    pieces, pixel = barrier.shore(low - width / 10, high + width / 10, width / 50), width / 1000
    while len(pieces) > _MOST_SEGMENTS:
        pieces, pixel = np.unique(np.round(pieces / pixel) * pixel, axis=0), 2 * pixel
        pieces = pieces[(pieces[:, 0] != pieces[:, 1]).any(axis=1)]
    return pieces


@dataclasses.dataclass(eq=False)
class Surface(Basis):
    """``place`` has the fields of a `Domain`, and ``system`` those of a `Projection`."""

    columns: list[str]
    system: list[Any] | None
    place: dict[str, Any]
    #: The diagonal of the data's bounding box.
    extent: float
    automatic: bool
    anisotropic: bool
    shore: Doubles | None = None

    @functools.cached_property
    def domain(self) -> Domain:
        """Where its nodes are."""
        fields: dict[str, Any] = {**self.place, "shape": tuple(self.place["shape"])}
        return Domain(**fields)

    @property
    def projection(self) -> Projection | None:
        """That of a field of geometries."""
        return Projection(*self.system) if self.system else None

    @property
    def size(self) -> int:
        return self.domain.size

    @property
    def spacing(self) -> float:
        """The distance between nodes among the data."""
        return self.domain.edge or max(self.domain.space.spacing)

    @property
    def axis_names(self) -> list[str]:
        """What its coordinates are called."""
        if not self.projection:
            return self.columns
        return ["x", "y", "z"] if self.projection.system == "sphere" else ["easting", "northing"]

    def design(self, rows: Rows) -> Any:
        import pandas

        places = pandas.DataFrame(rows.places(self.columns, self.projection), rows.frame.index)
        names = getattr(self.domain.geometry, "names", [])
        if sorted(names) == sorted(self.columns):  # the mesh may have them in another order
            places.columns = self.columns
        try:
            return scipy.sparse.csr_array(self.domain.design(places))
        except ValueError as error:
            text = str(error).replace("points: ", "", 1)
            raise ValueError(f"the places {self.columns} of {rows.name}: {text}") from None

    def prior(self, name: str, book: PriorBook, unit: float) -> GaussianPrior:
        return self.matern(name, book, unit)

    def matern(
        self, name: str, book: PriorBook, unit: float, rate: tuple[float | Unknown, int] = (1.0, 0)
    ) -> WhittlePrior:
        """Its prior, or with a ``rate`` a part of that of a diffusion; see `matern_prior`."""
        default = distribution("lognorm", _LENGTH_SPREAD, scale=_USUAL_LENGTH * self.extent)
        length, sd = book.take(f"{name}_length_scale", default), self.sd(name, book, unit)
        stretch = _anisotropy(name, book) if self.anisotropic else None
        return matern_prior(self.domain.space, length, sd, stretch, self.domain.land, rate)

    def shown(self) -> Shown:
        domain = self.domain
        if domain.geometry is None:
            axes = np.meshgrid(*domain.coordinates().values(), indexing="ij")
            places, names = [axis.ravel() for axis in axes], self.axis_names
        else:
            places, names = [*domain.geometry.points.T], domain.geometry.names
            names = names if sorted(names) == sorted(self.columns) else self.axis_names
        coordinates = {"node": np.arange(self.size)} | dict(zip(names, places, strict=True))
        return Shown(selection(np.arange(self.size), self.size), "node", coordinates)

    def watched(self) -> list[int]:
        return self.domain.spread()[::2]

    def summary(self) -> str:
        text = f"{'an automatic ' if self.automatic else ''}{self.domain.space}"
        text += f", whose nodes are {self.spacing:.3g} apart among the data"
        if self.domain.land is not None:
            text += f"; {np.count_nonzero(self.domain.land):,} cells lie on the barrier"
        if projection := self.projection:
            unit = (
                "kilometres (km)"
                if projection.unit == "kilometre"
                else f"the unit {projection.unit}"
            )
            text += f"; lengths are in {unit}, on {projection.title}"
        return text + "; it is anisotropic" * self.anisotropic


def _anisotropy(name: str, book: PriorBook) -> Anisotropy:
    """What the user leaves open follows from a normal pair, in which no angle wraps round."""
    given = {f"{name}_ratio": (1.0, math.inf), f"{name}_angle": (-math.inf, math.inf)}
    ratio, angle = (
        book.take(key, None, limits, closed=True) if key in book.given else None
        for key, limits in given.items()
    )
    if ratio is not None and angle is not None:
        return Anisotropy(ratio, angle)
    normal, line = distribution("norm", 0, _STRETCH_SD), (-math.inf, math.inf)
    a, b = (book.take(f"{name}_anisotropy_{k}", normal, line) for k in "ab")
    return Anisotropy(ratio, angle, a, b)
