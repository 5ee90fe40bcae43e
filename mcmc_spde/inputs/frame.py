"""A set of nodes or observations, and how an argument with a value for each is put in its order."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from .arrays import Labelled, symmetric
from .dimensions import foreign, grid_dimensions, made_up, places_among
from .labels import (
    Axis,
    Positions,
    entry_name,
    flat_labels,
    matching,
    nearest_order,
    restored_labels,
    same_labels,
    stored_labels,
)
from .values import MISSING, Doubles
from .warning import warn


class Frame:
    """The shape of some nodes or observations, with what is known of their names and labels.

    An argument without labels is taken as it is. One with labels is matched by them.

    Parameters
    ----------
    shape : tuple of int
    own : mapping, optional
        For nodes: the dimensions that results give a field, each with its coordinates or None.
    learns : bool
        Whether it takes the names and labels that it lacks from the first argument to have them.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        own: Mapping[str, NDArray[Any] | None] | None = None,
        learns: bool = False,
    ) -> None:
        self.shape, self.size, self.learns = shape, math.prod(shape), learns
        self._own = dict(own or {})
        self._axes = [Axis()] * len(shape)
        #: With several axes, the labels of an argument that came flattened.
        self._flat: Any = None
        self._source = "the nodes"
        self._guessed = False
        #: For nodes, the names of the coordinates of the data's points, in the order of the axes.
        self.coordinates: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: Labelled) -> "Frame":
        """That of an argument which others are to follow."""
        frame = cls(given.array.shape, learns=True)
        if any(axis.dimension or axis.labels is not None for axis in given.axes):
            frame._axes, frame._source = list(given.axes), given.name
        return frame

    @classmethod
    def of_field(cls, shape: tuple[int, ...]) -> "Frame":
        """That of a field of which only the shape is known."""
        return cls(shape, dict.fromkeys(grid_dimensions(len(shape))))

    def stored(self) -> dict[str, Any]:
        """What is known of its labels, as the plain data and arrays that a run can keep."""
        axes = [
            [
                None if axis.name is None else str(axis.name),
                stored_labels(axis.labels),
                axis.dimension,
            ]
            for axis in self._axes
        ]
        known = {"shape": list(self.shape), "axes": axes, "flat": stored_labels(self._flat)}
        return known | {"source": self._source, "coordinates": list(self.coordinates)}

    @classmethod
    def restored(
        cls, stored: Mapping[str, Any], own: Mapping[str, NDArray[Any] | None] | None = None
    ) -> "Frame":
        """The frame that gave `stored`."""
        frame = cls(tuple(stored["shape"]), own)
        frame._axes = [Axis(name, restored_labels(held), d) for name, held, d in stored["axes"]]
        frame._flat, frame._source = restored_labels(stored["flat"]), stored["source"]
        frame.coordinates = tuple(stored["coordinates"])
        return frame

    @classmethod
    def joined(cls, name: str, frames: Sequence["Frame"]) -> "Frame":
        """One that learns, of several end to end. It has labels if they all have."""
        if len(frames) == 1:
            return frames[0].learning()
        frame = cls((sum(each.size for each in frames),), learns=True)
        first, *rest = labels = [each._all_labels() for each in frames]
        if all(each is not None for each in labels):
            frame.labelled_by(name, Axis(labels=first.append(rest)))
        return frame

    def learning(self) -> "Frame":
        """A copy that learns."""
        frame = Frame(self.shape, self._own, learns=True)
        frame._axes, frame._flat, frame._source = list(self._axes), self._flat, self._source
        frame.coordinates = self.coordinates
        return frame

    def repeated(self, own: Mapping[str, NDArray[Any]]) -> "Frame":
        """That of several components on these nodes. The first of ``own`` has their names."""
        frame = Frame((len(next(iter(own.values()))), *self.shape), own)
        frame._axes[1:], frame._source = self._axes, self._source
        return frame

    def labelled_by(self, name: str, rows: Axis) -> None:
        """Give flat nodes the labels of the rows of a matrix."""
        self._axes, self._source = [rows], name

    @property
    def has_labels(self) -> bool:
        """Whether a user has given it any names or labels."""
        return self._flat is not None or any(
            a.dimension or a.labels is not None for a in self._axes
        )

    def entry_name(self, flat: int) -> str:
        """Where an entry is, in words."""
        return entry_name(self.shape, self._axes if self.has_labels else (), flat)

    def finite(self, name: str, flat: Doubles, needed: Any = True, fill: float = np.nan) -> Doubles:
        """Flat values, finite where they are ``needed``. Elsewhere ``fill`` stands for a gap."""
        if (bad := needed & ~np.isfinite(flat)).any():
            value = flat[first := int(bad.argmax())]
            raise ValueError(
                f"{name} must be finite, but {self.entry_name(first)} is "
                f"{MISSING if np.isnan(value) else value}; give a value, since only a missing "
                "observation may lack one"
            )
        return np.where(np.isfinite(flat), flat, fill)

    def values(self, given: Labelled, broadcast: bool = False) -> Doubles | None:
        """One number, or one for each entry, as a flat array; None if the shape does not fit.

        It is repeated along the dimensions that it is known to lack, and with ``broadcast``
        by NumPy's rules too. The result may be the argument's own array.
        """
        if given.array.ndim == 0:
            return np.full(self.size, given.array)
        if not given.axes and given.array.shape in (self.shape, (self.size,)):
            return given.array.ravel()
        given = self._squeezed(given)
        array, axes = given.array, given.axes
        if axes and not self._is_flat(given):
            return self._by_axis(given, broadcast)
        if array.shape == (self.size,):
            order = self.order(given.name, axes[0]) if axes else None
            return array if order is None else array[order]
        return self._spread(array) if broadcast else None

    def order(self, name: str, axis: Axis) -> Positions | None:
        """For each flat entry, its position along an axis that has all. None means "as it is"."""
        if len(self.shape) == 1:
            return self._along(0, name, axis)
        if axis.labels is None:
            return None
        if (order := self._stacked_order(axis.labels)) is not None:
            return order
        if (wanted := self._all_labels()) is None and self.learns:
            self._flat = axis.labels
            self._learnt_from(name)
        return self._matching(name, axis.labels, wanted)

    def arranged(self, given: Labelled, along: int) -> Any:
        """A dense or sparse matrix with a row (0) or column (1) for each entry, in their order."""
        name = f"the {('rows', 'columns')[along]} of {given.name}"
        order = self.order(name, given.axes[along]) if given.axes else None
        if given.axes and (names := given.axes[along].coordinates):
            if names != self.coordinates and set(names) == set(self.coordinates):
                warn(
                    f"{given.name} was made from points with the columns {names}, but an earlier "
                    f"design had {self.coordinates}, so the two take them along different axes. "
                    "Put the columns in the same order."
                )
            self.coordinates = self.coordinates or names * self.learns
        if order is None:
            return given.array
        return given.array[:, order] if along else given.array[order]

    def matrix(self, given: Labelled) -> Any:
        """A symmetric matrix over the entries, given whole or as its diagonal; else None."""
        if given.array.shape == (self.size, self.size):
            matrix = symmetric(given.name, given)
            order = self.order(given.name, given.axes[0]) if given.axes else None
            return matrix if order is None else matrix[order][:, order]
        if scipy.sparse.issparse(given.array) or given.array.size != self.size:
            return None
        diagonal = self.values(given)
        return (
            None if diagonal is None else symmetric(given.name, scipy.sparse.diags_array(diagonal))
        )

    def positions(self, name: str, shape: tuple[int, ...], axes: tuple[Axis, ...]) -> Any:
        """For each flat entry, its flat position in an array of a shape; None if none fits."""
        return self.values(Labelled(name, np.arange(math.prod(shape)).reshape(shape), axes))

    def moved_last(self, given: Labelled) -> Labelled:
        """A stack of fields, with the dimensions that are known to be a field's at the end."""
        known = {*self._own, *(axis.name for axis in self._axes)} - {None}
        if not given.axes:
            return given
        order = sorted(range(len(given.axes)), key=lambda k: given.axes[k].name in known)
        axes = tuple(given.axes[k] for k in order)
        return given._replace(array=given.array.transpose(order), axes=axes)

    def _squeezed(self, given: Labelled) -> Labelled:
        """Without the axes of length 1 that it has too many of."""
        shape, axes = given.array.shape, given.axes
        if len(shape) > len(self.shape) and axes and axes[0].dimension:
            known = {*self._own, *(axis.name for axis in self._axes)}
            kept = [k for k, axis in enumerate(axes) if shape[k] > 1 or axis.name in known]
            array = given.array.reshape([shape[k] for k in kept] or [1])
            return given._replace(array=array, axes=tuple(axes[k] for k in kept))
        return given.without_column() if shape == (self.size, 1) != self.shape else given

    def _is_flat(self, given: Labelled) -> bool:
        return given.array.shape == (self.size,) and len(self.shape) > 1

    def _spread(self, array: Doubles) -> Doubles | None:
        try:
            return np.broadcast_to(
                array.reshape(()) if array.size == 1 else array, self.shape
            ).ravel()
        except ValueError:
            return None

    def _by_axis(self, given: Labelled, broadcast: bool) -> Doubles | None:
        name, array, axes, _ = given
        if array.ndim > len(self.shape):
            return self._spread(array) if broadcast and array.size == 1 else None
        places, by_name = places_among(axes, list(self._own), self._axes)
        for k, length in zip(places, array.shape, strict=True):
            if length != self.shape[k] and not (broadcast and length == 1):
                return self.values(Labelled(name, array), broadcast) if made_up(axes) else None
        if array.ndim < len(self.shape) and not (broadcast or by_name):
            return None
        whole = array.size == self.size
        had_flat, expected = (
            self._flat is not None,
            foreign(axes, places, list(self._own), self._axes),
        )
        if expected:
            warn(
                f"{name} has the dimensions {tuple(axis.name for axis in axes)}, which are not "
                f"those of {self._source}, {expected}, so they are matched by position. Rename "
                "them, or pass .to_numpy() if position is what you mean."
            )
        for j, (k, axis) in enumerate(zip(places, axes, strict=True)):
            if array.shape[j] == self.shape[k] and not (had_flat and whole and not by_name):
                warned = expected and axis.name not in expected
                order = None if warned else self._along(k, name, axis)
                array = array if order is None else array.take(order, axis=j)
        rising = np.argsort(places)
        lacking = tuple(k for k in range(len(self.shape)) if k not in places)
        flat = self._spread(np.expand_dims(array.transpose(rising), lacking))
        if flat is not None and had_flat and whole and not by_name:
            order = self._matching(name, flat_labels([axes[j] for j in rising]), self._flat)
            return flat if order is None else flat[order]
        return flat

    def _along(self, k: int, name: str, axis: Axis) -> Positions | None:
        mine, places = self._axes[k], [*self._own.values()][k] if self._own else None
        if places is not None and places.dtype.kind == "U":  # the names of components
            return matching(name, axis.labels, "the components", restored_labels([[None, places]]))
        if self._own and axis.name == (own_name := list(self._own)[k]):
            if axis.labels is None or places is None:
                return None
            order = nearest_order(axis.labels, places)
            numbered = places.dtype.kind == "i"  # there is no grid, and results count the nodes
            if not numbered and order is None:
                warn(
                    f"The coordinate {own_name} of {name} is not that of the grid, which runs from "
                    f"{places[0]:g} to {places[-1]:g}, so its values are matched by position. "
                    "Interpolate it to the grid's axes, or pass .to_numpy()."
                )
            if not numbered or (order is not None and not same_labels(axis.labels, mine.labels)):
                return order
            if order is not None and axis.dimension and (order == places).all():
                if not mine.labels.equals(axis.labels):
                    warn(
                        f"{name} numbers the nodes 0, 1, …, as results do, so it is matched by "
                        f"position and not with the labels of {self._source}. To match by label, "
                        "rename its dimension."
                    )
                return None
        if self.learns and mine.labels is None and (axis.dimension or axis.labels is not None):
            self._axes[k] = mine._replace(labels=axis.labels) if mine.dimension else axis
            self._learnt_from(name)
        return self._matching(name, axis.labels, mine.labels)

    def _learnt_from(self, name: str) -> None:
        if self._source == "the nodes":
            self._source, self._guessed = name, bool(self._own)

    def _matching(self, name: str, labels: Any, wanted: Any) -> Positions | None:
        order = matching(name, labels, self._source, wanted)
        if order is not None and self._guessed and self.learns:
            warn(
                f"The labels of {name} are those of {self._source} in another order, and the "
                f"operator has none, so its nodes are taken to be in the order of {self._source}. "
                "Put both in the order of the nodes, or give the operator's matrix as a DataFrame."
            )
        return order

    def _all_labels(self) -> Any:
        return flat_labels(self._axes) if self._flat is None else self._flat

    def _stacked_order(self, labels: Any) -> Positions | None:
        """The order of a MultiIndex whose levels are the grid's own coordinates."""
        if not self._own or set(labels.names) != set(self._own) or len(labels) != self.size:
            return None
        indices = []
        for name, places in self._own.items():
            found, inverse = np.unique(labels.get_level_values(name), return_inverse=True)
            if places is not None and places.dtype.kind == "U" and list(found) == sorted(places):
                inverse = np.argsort(places)[inverse]
            elif places is None or nearest_order(found, places) is None:
                return None
            indices.append(inverse)
        flat = np.ravel_multi_index(indices, self.shape)
        return np.argsort(flat) if labels.is_unique else None
