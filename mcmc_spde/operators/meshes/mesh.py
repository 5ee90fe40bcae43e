"""Meshes, as users hold them."""

import functools
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ... import inputs
from ...inputs import Doubles
from ...native import Counts
from .checks import is_collinear, is_repeat, read_cells, read_points, require_sound
from .doubts import degrees, first_copies, seams
from .files import read_file
from .geometry import Geometry
from .lattice import triangles_around
from .locator import Locator
from .region import region_of

if TYPE_CHECKING:
    import matplotlib.axes


class Mesh:
    """Triangles in the plane or on a surface in space, or tetrahedra.

    A field on it has one value for each row of ``points``, and is linear on each cell. Coordinates
    are lengths in one unit: project longitude and latitude, or put them on a sphere.

    Parameters
    ----------
    points : array_like, shape (n, 2) or (n, 3)
        The nodes. Those that no cell uses keep their place in the numbering. Cells are connected
        only by the nodes that they share, so repeated nodes bring a warning; see `joined`.
    cells : array_like of int, shape (m, 3) or (m, 4)
        Each cell's corners, as rows of ``points`` counted from 0, in any order.

    Attributes
    ----------
    points, cells : ndarray
        Read-only copies.
    """

    def __init__(self, points: ArrayLike, cells: ArrayLike) -> None:
        given = read_points(points, [2, 3])
        self._geometry = Geometry(
            given.places,
            read_cells(cells, given.places),
            rounding=given.rounding.max(),
            names=given.names,
        )
        require_sound(self._geometry)
        self._warn(*degrees(given.places, self._geometry.names), *seams(self._geometry))

    def _warn(self, *texts: str) -> None:
        self._warnings = list(texts)
        for text in texts:
            inputs.warn(text)

    @classmethod
    def around(cls, points: ArrayLike, max_edge: float, *, margin: float | None = None) -> "Mesh":
        """A mesh for data in the plane: fine over their convex hull, with a coarser margin.

        The fine triangles are equilateral, with edges of 0.7 ``max_edge``, and no angle anywhere is
        under 30°. The nodes are not the data's locations, so those may repeat or crowd. There are
        about 2.4 nodes for each ``max_edge``² of the hull, and 7 for each ``max_edge`` of its
        perimeter. A mesh that would not fit in memory, at 8 kB a node, is refused.

        Parameters
        ----------
        points : array_like of shape (m, 2), or polygons
            The data's locations, and any others at which predictions are to be as accurate. Or a
            region from shapely or GeoPandas: the mesh is then fine over that, and coarser in its
            bays and holes.
        max_edge : float
            No edge among the points is longer. A tenth to a fifth of the length scale serves;
            precise data that lie closer together than that need less.
        margin : float, optional
            The least distance from the points to the boundary, which inflates the variance within
            about two length scales. By default it is the points' diameter, or 25 times
            ``max_edge`` if that is more. Doubling it adds only about a hundred nodes.

        Returns
        -------
        Mesh
        """
        region = region_of(points)
        corners = points if region is None else region.corners
        given, max_edge = read_points(corners, [2, 3]), inputs.positive("max_edge", max_edge)
        if margin is not None and (margin := inputs.number("margin", margin)) < 0:
            raise ValueError(f"margin must be 0 or more, not {margin:g}; or leave it out")
        if given.places.shape[1] == 3:
            raise ValueError(
                "points must have two coordinates for Mesh.around, not three; "
                "for a surface or a volume use Mesh(points, cells) or Mesh.read"
            )
        if is_collinear(given.places, given.slack.max()):
            raise ValueError(
                "points are collinear, from row 0 on, so they span no area; "
                "use a Grid along their line, or add the corners of the region to be mapped"
            )
        nodes, cells, inner = triangles_around(given.places, max_edge, margin, region=region)
        geometry = Geometry(nodes, cells, inner, names=given.names)
        require_sound(geometry)
        mesh = cls._of(geometry)
        mesh._warn(*degrees(given.places, geometry.names))
        return mesh

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Mesh":
        """Read any file that meshio reads, which is the extra ``mcmc_spde[meshio]``.

        The cells are the file's tetrahedra, or else its triangles; lines and vertices are ignored,
        and of curved cells only the corners count. Triangles at one height are a plane mesh. A file
        of which meshio would lose or misplace cells is refused, with the cause.

        Parameters
        ----------
        path : str or path
            Its extension names the format.

        Returns
        -------
        Mesh
        """
        return cls(*read_file(path))

    @classmethod
    def _of(cls, geometry: Geometry) -> "Mesh":
        mesh = cls.__new__(cls)
        mesh._geometry, mesh._warnings = geometry, []
        return mesh

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._geometry,), {"_warnings": self._warnings}

    def __repr__(self) -> str:
        kinds = {(2, 2): "triangles", (2, 3): "triangles on a surface", (3, 3): "tetrahedra"}
        kind = kinds[self._geometry.dimension, self.points.shape[1]]
        return f"Mesh({len(self.points):,} nodes, {len(self.cells):,} {kind})"

    @property
    def points(self) -> Doubles:
        """The nodes' coordinates, a row each."""
        return self._geometry.points

    @property
    def cells(self) -> Counts:
        """The cells' corners, a row each."""
        return self._geometry.cells

    @functools.cached_property
    def _locator(self) -> Locator:
        return Locator(self._geometry)

    def joined(self) -> "Mesh":
        """A mesh with one node wherever this one has several at the same place, up to rounding.

        Patches that were meshed apart then carry one field. The first node at each place is kept,
        and the order stays, but the later ones are dropped, so the numbering changes.

        Returns
        -------
        Mesh
        """
        old = self._geometry
        kept, numbers = np.unique(first_copies(old), return_inverse=True)
        cells = numbers[old.cells]
        cells = cells[~is_repeat(cells)]  # the parts of a parallel run may overlap
        mesh = self._of(Geometry(old.points[kept], cells, old.inner[kept], old.rounding, old.names))
        mesh._warnings = list(degrees(mesh.points, old.names))
        return mesh

    def design(self, points: ArrayLike) -> Any:
        """The sparse matrix that interpolates a field linearly at points.

        Points on an edge or a node are inside. A point that is off a surface by up to a third of
        an edge, as those of a sphere are off its flat triangles, is taken to the nearest cell.

        Parameters
        ----------
        points : array_like, shape (m, 2) or (m, 3), as the mesh's are
            If the mesh was made from a DataFrame with the same columns, they are matched by name.

        Returns
        -------
        scipy.sparse.csr_array, shape (m, number of nodes)
            For the ``design`` of a data term.
        """
        given = read_points(points, [self.points.shape[1]], self._geometry.names)
        return given.label(self._locator.design(given))

    def plot(self, ax: Any = None) -> "matplotlib.axes.Axes":
        """Draw the triangles, or the outside of the tetrahedra, with equal axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            For a mesh in space, one with ``projection="3d"``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        geometry, in_space = self._geometry, self.points.shape[1] == 3
        if ax is None:
            import matplotlib.pyplot

            figure = matplotlib.pyplot.figure(layout="constrained")
            ax = figure.add_subplot(projection="3d" if in_space else None)
        if not hasattr(ax, "triplot") or hasattr(ax, "plot_trisurf") != in_space:
            kind = "with" if in_space else "without"
            raise TypeError(f'ax must be one Matplotlib Axes, {kind} projection="3d", not {ax!r}')
        # Unused nodes may be anywhere, and must not stretch the axes.
        places = self.points[geometry.used].T
        triangles = (np.cumsum(geometry.used) - 1)[geometry.outer_triangles()]
        if in_space:
            # No shading, which would show which way round each triangle happens to go.
            style = {"color": "0.95", "edgecolor": "0.3", "linewidth": 0.3, "shade": False}
            ax.plot_trisurf(*places, triangles=triangles, **style)
        else:
            ax.triplot(*places, triangles, color="0.3", linewidth=0.3)
        ax.set_aspect("equal")
        ax.set(**dict(zip(["xlabel", "ylabel", "zlabel"], _plain(geometry.titles), strict=False)))
        return ax


def _plain(names: list[str]) -> list[str]:
    return [name.replace("$", r"\$") for name in names]


def geometry_of(mesh: Mesh) -> Geometry:
    """What operators compute with."""
    return mesh._geometry


def mesh_from(arrays: Mapping[str, Any]) -> Mesh:
    """The mesh whose geometry gave these `Geometry.arrays`."""
    return Mesh._of(Geometry.of_arrays(arrays))
