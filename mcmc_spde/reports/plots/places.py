"""Values at points, in the cells of a lattice, or in polygons, on a given scale of colour."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...effects import Surface
from ...inputs import Doubles
from .axes import Axes, plain
from .panels import aspect_of

#: Points are a lattice's cells if each is within this share of a step of its centre, as rounding
#: allows, and they fill at least the second share of it. It has at most so many cells.
_OFF_CENTRE, _LEAST_FILLED, _MOST_CELLS = 0.05, 0.1, 16_000_000
#: Beyond so many, polygons have no borders and points no rims, which would hide their colours.
_MOST_EDGED = 1500


def unit_of(basis: Surface) -> str:
    """What follows the name of one of a field's lengths, such as " (km)"."""
    return f" ({basis.projection.unit.replace('kilometre', 'km')})" if basis.projection else ""


class Plane(NamedTuple):
    """The names of two coordinates, and whether they are longitude and latitude."""

    names: list[str]
    degrees: bool = False

    @classmethod
    def of(cls, basis: Surface) -> "Plane":
        """That in which a field of two dimensions, or one on a sphere, is drawn."""
        if basis.projection and basis.projection.system == "sphere":
            return GLOBE
        return cls([name + unit_of(basis) for name in basis.shown().coordinates][1:])

    def stretch(self, places: Doubles) -> float:
        """How much longer a unit of the second coordinate is than one of the first."""
        latitude = math.radians(places[:, 1].min() + places[:, 1].max()) / 2 * self.degrees
        return 1 / max(math.cos(latitude), 0.1)

    def set_on(self, ax: Axes, places: Doubles, border: float = 0.04) -> None:
        """Name the axes, and fit them to some places, with a share of their extent around them."""
        low, high = places.min(axis=0), places.max(axis=0)
        extent = float(np.max(high - low)) or 1.0
        room = np.maximum(border * extent, (extent / 10 - (high - low)) / 2)
        ax.set(
            xlim=(low[0] - room[0], high[0] + room[0]), ylim=(low[1] - room[1], high[1] + room[1])
        )
        ax.set(
            xlabel=plain(self.names[0]), ylabel=plain(self.names[1]), aspect=self.stretch(places)
        )
        ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
        ax.locator_params(nbins=4)


GLOBE = Plane(["longitude", "latitude"], True)


def _across_date_line(places: Doubles) -> Doubles:
    """Longitudes and latitudes, with the first from 0 to 360 if that keeps the places together."""
    turned = np.column_stack([places[:, 0] % 360, places[:, 1]])
    return turned if np.ptp(turned[:, 0]) < np.ptp(places[:, 0]) / 2 else places


def _draw_polygons(ax: Axes, outlines: dict[str, Any], values: Doubles, scale: Any) -> None:
    """Fill outlines, by a value for each area. One whose value is NaN is grey."""
    import matplotlib.collections
    import matplotlib.path

    ring = matplotlib.path.Path
    rings = np.split(outlines["places"], np.cumsum(outlines["lengths"])[:-1])
    areas, firsts = np.unique(outlines["areas"], return_index=True)
    paths = [
        ring.make_compound_path(*(ring(rings[k], closed=True) for k in range(first, last)))
        for first, last in zip(firsts, [*firsts[1:], len(rings)], strict=True)
    ]
    style: dict[str, Any] = {"array": values[areas], "cmap": scale.cmap.with_extremes(bad="0.75")}
    style |= {"edgecolors": "0.4" if areas.size <= _MOST_EDGED else "face", "lw": 0.2}
    polygons = matplotlib.collections.PathCollection(paths, norm=scale.norm, **style)
    ax.add_collection(polygons, autolim=False).set_rasterized(True)


def _draw_points(ax: Axes, places: Doubles, values: Doubles, scale: Any) -> None:
    """Draw dots, of a size at which they leave most of a map to be seen."""
    count, side = max(len(places), 1), min(ax.bbox.size) * 72 / ax.figure.dpi
    size = float(np.clip(0.6 * side / math.sqrt(count), 2.5, 8))
    edge: dict[str, Any] = {"edgecolors": "0.3", "linewidths": 0.3 * (count <= _MOST_EDGED)}
    ax.scatter(
        places[:, 0],
        places[:, 1],
        size**2,
        values,
        norm=scale.norm,
        cmap=scale.cmap,
        rasterized=True,
        **edge,
    )


class Lattice(NamedTuple):
    """The centre of the first cell, the steps, and the number of cells along each axis."""

    first: Doubles
    steps: Doubles
    shape: Any

    @classmethod
    def of(cls, places: Doubles) -> "Lattice | None":
        """That whose cells' centres some distinct places are, if there is one."""
        first, extents, steps = places.min(axis=0), np.ptp(places, axis=0), np.zeros(2)
        if not extents.all():
            return None
        for k in range(2):
            gaps = np.diff(np.unique(places[:, k]))
            gaps = gaps[gaps > 1e-6 * extents[k]] if gaps.size > 1 else gaps
            if not gaps.size:
                return None
            steps[k] = extents[k] / np.round(gaps / gaps.min()).sum()
        shape, counted = np.round(extents / steps) + 1, (places - first) / steps
        filled = shape.min() > 2 and shape.prod() <= min(len(places) / _LEAST_FILLED, _MOST_CELLS)
        if filled and np.abs(counted - counted.round()).max() <= _OFF_CENTRE:
            return cls(first, steps, shape.astype(int))
        return None

    @property
    def corners(self) -> Doubles:
        """The lowest and the highest."""
        return np.array([self.first - self.steps / 2, self.first + (self.shape - 0.5) * self.steps])

    def draw(self, ax: Axes, places: Doubles, values: Doubles, scale: Any) -> None:
        """Fill the cells of some places."""
        image = np.full(self.shape, np.nan)
        image[tuple(((places - self.first) / self.steps).round().astype(int).T)] = values
        style: dict[str, Any] = {"origin": "lower", "interpolation": "nearest"}
        style["extent"] = tuple(self.corners.T.ravel())
        ax.imshow(image.T, scale.cmap, scale.norm, **style)


def draw_shore(ax: Axes, segments: Doubles) -> None:
    """Draw the outline of a barrier."""
    import matplotlib.collections

    style: dict[str, Any] = {"colors": "0.25", "lw": 0.4, "rasterized": True}
    ax.add_collection(matplotlib.collections.LineCollection([*segments], **style), autolim=False)


class Sites(NamedTuple):
    """The distinct places of some rows: points, the cells of a lattice, or polygons.

    Attributes
    ----------
    codes : ndarray
        Each row's site, from 0 to below ``size``.
    places : ndarray
        The points, or all corners of the polygons.
    """

    codes: Any
    size: int
    plane: Plane
    places: Doubles
    outlines: dict[str, Any] | None = None
    lattice: Lattice | None = None
    shore: Doubles | None = None

    @classmethod
    def of_points(cls, places: Doubles, plane: Plane) -> "Sites":
        """From each row's coordinates."""
        places = _across_date_line(places) if plane.degrees else places
        distinct, codes = np.unique(places[:, 0] + 1j * places[:, 1], return_inverse=True)
        places = np.column_stack([distinct.real, distinct.imag])
        return cls(codes, len(places), plane, places, lattice=Lattice.of(places))

    @classmethod
    def of_polygons(cls, codes: Any, outlines: dict[str, Any]) -> "Sites":
        """From each row's area among some outlines."""
        plane = GLOBE if outlines["degrees"] else Plane(["x", "y"])
        count = 1 + max(outlines["areas"].max(), codes.max(initial=0))
        return cls(codes, int(count), plane, outlines["places"], outlines)

    @property
    def aspect(self) -> float:
        """The height of their map over its width."""
        return aspect_of(self.places) * self.plane.stretch(self.places)

    def pooled(self, rows: Any, scores: Doubles) -> Doubles:
        """At each site, the sum of some rows' normal scores over the root of their number."""
        codes, scores = self.codes[rows][known := ~np.isnan(scores)], scores[known]
        with np.errstate(invalid="ignore"):
            counts = np.bincount(codes, minlength=self.size)
            return np.asarray(np.bincount(codes, scores, self.size) / np.sqrt(counts))

    def draw(self, ax: Axes, values: Doubles, scale: Any) -> None:
        """Draw a value for each site. One that has NaN is left out, or is a grey polygon."""
        if self.outlines or self.lattice:  # a gap must not pass for the white of a diverging scale
            ax.set_facecolor("0.88")
        if self.outlines:
            _draw_polygons(ax, self.outlines, values, scale)
        elif self.lattice:
            self.lattice.draw(ax, self.places, values, scale)
        else:
            known = ~np.isnan(values)
            _draw_points(ax, self.places[known], values[known], scale)
        if self.shore is not None:
            draw_shore(ax, self.shore)
        self.plane.set_on(ax, self.lattice.corners if self.lattice else self.places)
