"""Where a field lives, as plain data, and what its nodes are called."""

import copy
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import inputs
from ..inputs import Doubles, Elementwise, Frame, Labelled
from .by_component import by_component
from .grid import Grid
from .meshes.geometry import Geometry
from .meshes.mesh import Mesh, geometry_of, mesh_from
from .meshes.survey import survey_of

RESERVED_NAMES = frozenset(["x", "V", "chain", "draw", "node", "xi", "xi_1", "xi_2", "xi_3"])

#: A length scale needs so many distances between nodes.
RESOLVED = 1.5

# By dimension, the nodes of the spread along each axis.
_SPREAD = {1: 24, 2: 5, 3: 3}


@dataclasses.dataclass(frozen=True)
class Domain:
    """A field's shape, with what makes its grid or its mesh again, if it has one."""

    shape: tuple[int, ...]
    bounds: Any
    #: That of all sides of a grid, or a list [low, high] for each axis.
    boundary: Any
    #: If some of a grid's bounds were dates or durations, each axis's unit or None.
    units: list[str | None] | None = None
    #: The arrays of a mesh's `Geometry`.
    mesh: dict[str, Any] | None = None
    #: On a mesh: the data's locations, or many of them, and the typical edge among them.
    sites: Any = None
    edge: float | None = None
    #: What a target's nodes are called, from `Frame.stored`.
    labels: dict[str, Any] | None = None
    #: The cells of a mesh that lie on a barrier.
    land: Any = None
    #: If the field is several effects end to end: the entries that stand for its `spread`.
    watched: list[int] | None = None
    #: If the field is a path: the name and the coordinates of each axis, from that of time on.
    axes: dict[str, Any] | None = None
    #: If the field has several components: their names. The first axis of ``shape`` is theirs.
    components: list[str] | None = None

    @classmethod
    def of(cls, shape: tuple[int, ...], grid: Grid | None) -> "Domain":
        """The domain of fields of a shape, on a grid or on none."""
        if grid is None:
            return cls(shape, None, None)
        units = [None if unit is None else str(unit) for unit in grid._units]
        bounds = [list(pair) for pair in grid.bounds]
        boundary = grid.boundary if isinstance(grid.boundary, str) else [*map(list, grid.sides)]
        return cls(grid.shape, bounds, boundary, units if any(units) else None)

    @classmethod
    def on(cls, mesh: Mesh) -> "Domain":
        """The domain of fields on a mesh."""
        geometry = geometry_of(mesh)
        shape, edge = (len(mesh.points),), geometry.typical_edge()
        domain = cls(shape, None, None, mesh=geometry.arrays(), edge=edge)
        vars(domain)["_space"] = mesh
        return domain

    def of_each(self, names: Sequence[str]) -> "Domain":
        """The domain of several components, each of which lives on this one."""
        shape = len(names), *self.shape
        domain = dataclasses.replace(self, shape=shape, labels=None, components=list(names))
        vars(domain).update(_component=self, nodes=self.nodes.repeated(domain.coordinates()))
        return domain

    @property
    def names(self) -> list[str]:
        """Those of its components; none if it is one field with no name."""
        return self.components or []

    @property
    def component(self) -> "Domain":
        """The domain of one of its components, which for one field is the domain itself."""
        return self._component if self.components else self

    @functools.cached_property
    def _component(self) -> "Domain":
        return dataclasses.replace(self, shape=self.shape[1:], labels=None, components=None)

    @functools.cached_property
    def _space(self) -> Grid | Mesh | None:
        if self.components:
            return self.component._space
        if self.boundary is None:
            return None if self.mesh is None else mesh_from(self.mesh)
        grid = Grid(self.shape, self.bounds, self.boundary)
        if self.units:
            grid._units = [None if unit is None else np.dtype(unit) for unit in self.units]
        return grid

    @property
    def space(self) -> Any:
        """Its grid or its mesh, if it has one."""
        return self._space

    @property
    def geometry(self) -> Geometry | None:
        """That of its mesh."""
        return geometry_of(self._space) if isinstance(self._space, Mesh) else None

    @property
    def dimension(self) -> int | None:
        """That of its grid, or of its mesh's cells."""
        if self.geometry is not None:
            return self.geometry.dimension
        return None if self.boundary is None else len(self.component.shape)

    @property
    def reserved_names(self) -> frozenset[str]:
        """The names that its results use. Those of a regression show its effects, and no field."""
        if self.components:
            return RESERVED_NAMES | {"component", *self.components}
        return RESERVED_NAMES if self.watched is None else frozenset(["V", "chain", "draw"])

    @property
    def is_line(self) -> bool:
        """Whether a field is drawn as a curve."""
        return len(self.shape) == 1 and self.mesh is None

    def may_be(self, other: "Domain") -> bool:
        """Whether two domains have the same nodes, as far as both know where those are."""
        if self.dimension is None or other.dimension is None:
            return self.size == other.size
        if self.mesh is not None and other.mesh is not None:
            return np.array_equal(self.mesh["points"], other.mesh["points"])
        return (self.shape, self.bounds) == (other.shape, other.bounds)

    def design(self, points: Any) -> Any:
        """The sparse matrix that interpolates a field at a user's points."""
        if self.axes:
            raise ValueError("points: a path is not one field; use Run.paths and its interp")
        if self.components:
            raise ValueError(
                "points do not say which component is meant; give a design for each that is, as in "
                f"design={{{self.components[0]!r}: grid.design(points)}}"
            )
        if self._space is None:
            raise ValueError(
                "points need a grid or a mesh, and a MatrixOperator has neither; give design=, "
                "a matrix with a row for each point and a column for each node"
            )
        return self._space.design(points)

    def is_like(self, other: "Domain") -> bool:
        """Whether two domains have one grid, or one mesh up to rounding, or both have neither."""
        if self.components != other.components:
            return False
        if self.mesh is None or other.mesh is None:
            own, its = ((e.shape, e.bounds, e.boundary, e.mesh is None) for e in (self, other))
            return own == its
        first, second = self.space, other.space
        return (
            first.points.shape == second.points.shape
            and np.array_equal(first.cells, second.cells)
            and np.allclose(
                first.points, second.points, 0, 1e-9 * np.ptp(first.points, axis=0).max()
            )
        )

    def has_labels_of(self, other: "Domain") -> bool:
        """Whether two domains' nodes have the same labels in the same order, if both have any."""
        own, its = (each.nodes.stored()["axes"][0][1] for each in (self, other))
        return not (own and its) or np.array_equal([e for _, e in own], [e for _, e in its])

    def with_land(self, land: Any) -> "Domain":
        """A copy that knows which cells of its mesh lie on a barrier."""
        domain = copy.copy(self)
        vars(domain)["land"] = land
        return domain

    def with_data(self, designs: Sequence[Any]) -> "Domain":
        """A copy that keeps its labels, and where on its mesh the data with these designs lie."""
        domain = copy.copy(self)
        vars(domain)["labels"] = self.nodes.stored()
        survey = None
        if self.geometry is not None:
            blocks = np.split(np.arange(self.size), len(self.names) or 1)
            survey = survey_of(self.geometry, [each[:, b] for each in designs for b in blocks])
        if self.mesh is None or survey is None:
            return domain
        mesh = self.mesh | {"inner": survey.inner}
        domain = dataclasses.replace(domain, mesh=mesh, sites=survey.sites, edge=survey.edge)
        vars(domain)["nodes"] = self.nodes
        return domain

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @property
    def dimensions(self) -> list[str]:
        """The names of the axes."""
        if self.components:
            return ["component", *self.component.dimensions]
        if self.boundary is None:
            return list(self.axes or ["node"])
        return inputs.grid_dimensions(len(self.shape))

    def coordinates(self) -> dict[str, Doubles]:
        """The nodes' places along each axis."""
        if self.components:
            return {"component": np.array(self.components), **self.component.coordinates()}
        if not isinstance(self._space, Grid):
            return dict(self.axes or {"node": np.arange(self.size)})
        return dict(zip(self.dimensions, self._space.axes, strict=True))

    def node_coordinates(self) -> dict[str, tuple[list[str], Doubles]]:
        """A mesh's coordinates, which are no axes, as xarray takes them."""
        if self.geometry is None:
            return {}
        places = self.geometry.points.T
        names = inputs.grid_dimensions(len(places))
        return {name: (["node"], each.copy()) for name, each in zip(names, places, strict=True)}

    def too_coarse(self, spacing: float, length: float) -> str:
        """What to say of nodes too far apart for a length scale."""
        if self.boundary is not None:
            cause, remedy = f"they are {spacing:.3g} apart", "Use a finer grid"
        else:
            cause = f"the mesh's edges among the data are about {spacing:.3g} long"
            remedy = (
                f"Use a finer mesh, such as one with max_edge={min(length / 3, spacing / 2):.2g}"
            )
        return (
            f"too short for the nodes to resolve: {cause}. There the field is not the Matérn field "
            f"that you stated. {remedy}"
        )

    @functools.cached_property
    def nodes(self) -> Frame:
        """What labelled values are matched with."""
        if self.labels is not None:
            return Frame.restored(self.labels, self.coordinates())
        return Frame(self.shape, self.coordinates())

    def learning(self) -> "Domain":
        """A copy whose nodes take the labels that they lack from the values that they are given."""
        domain = copy.copy(self)
        vars(domain)["nodes"] = self.nodes.learning()
        if self.components:
            vars(domain)["_component"] = self.component.learning()
        return domain

    def field(self, name: str, values: Any) -> Doubles:
        """A user's number, array or function of the coordinates, as a new flat field.

        For several components it may be a mapping of those by name, in which the default is 0.
        """
        if parts := by_component(self, name, values):
            return np.concatenate([self.component.field(*part) for part in parts.items()])
        if callable(values):
            if self._space is None:
                raise TypeError(f"{name} is a function, but there is no grid; give nodal values")
            values = Elementwise(name, values)(*self._places())
        given = values if isinstance(values, Labelled) else inputs.labelled(name, values)
        flat = self.nodes.values(given)
        if flat is None:
            raise ValueError(
                f"{name} has shape {given.array.shape}, but the field has shape {self.shape}; "
                "give one number, or one value for each node"
                + ", or a mapping by component"
                * bool(self.components)
            )
        return flat.copy()

    def _places(self) -> Sequence[Doubles]:
        if self.geometry is None:
            return np.meshgrid(*self.coordinates().values(), indexing="ij")
        # A node of no cell may be where the function is not defined.
        used, points = self.geometry.used, self.geometry.points
        return list(np.where(used[:, None], points, points[used.argmax()]).T.copy())

    def spread(self) -> list[int]:
        """About two dozen flat nodes, evenly over the domain, but for a mesh's margin."""
        if self.watched is not None:
            return list(self.watched)
        if count := len(self.names):  # twice as many, which the components share between them
            own, step = self.component.spread(), math.ceil(count / 2)
            shares = (own[k % min(step, len(own)) :: step] for k in range(count))
            return [
                k * self.component.size + node for k, each in enumerate(shares) for node in each
            ]
        if self.geometry is not None:
            return self.geometry.spread()
        count = _SPREAD[len(self.shape)]
        along = [np.unique((2 * np.arange(count) + 1) * n // (2 * count)) for n in self.shape]
        nodes = np.ravel_multi_index(np.meshgrid(*along, indexing="ij"), self.shape)
        return [int(node) for node in nodes.ravel()]

    def node_label(self, flat: int) -> str:
        """Such as ``x[511]``, or ``y[3, 4]`` for the component y."""
        k, node = divmod(flat, self.component.size)
        return entry_label((self.components or "x")[k], self.component.shape, node)


def require_grid_or_mesh(grid: Any, name: str = "grid") -> Grid | Mesh:
    """Give the argument back if it is a grid or a mesh, and refuse anything else."""
    if not isinstance(grid, Grid | Mesh):
        raise TypeError(
            f"{name} must be a Grid, such as Grid(1023), or a Mesh, not {type(grid).__name__}"
        )
    return grid


def entry_label(name: str, shape: tuple[int, ...], flat: int) -> str:
    """An entry as it is indexed, such as ``x[3, 4]``."""
    if not shape:
        return name
    return f"{name}[{', '.join(str(i) for i in np.unravel_index(flat, shape))}]"
