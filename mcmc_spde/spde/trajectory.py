"""The result of time stepping."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import inputs
from ..inputs import Doubles
from ..operators import Domain
from ..reports import Axes, axes_or_new, axis_label, draw_map

if TYPE_CHECKING:
    import xarray


class Trajectory:
    """The saved fields of `simulate`.

    Attributes
    ----------
    times : ndarray, shape (time,)
    fields : ndarray, shape (path, time, *shape)
        In a run that was cut short, the times that a path did not reach are NaN.
    fast : ndarray or None
        For `SlowFast`, Y, in the shape of ``fields``.
    seed : int
        It repeats the run, also if none was given.
    interrupted : bool
        Whether Ctrl-C or an error cut the run short.
    """

    def __init__(
        self,
        domain: Domain,
        times: Doubles,
        saved: list[Doubles],
        seed: int,
        interrupted: bool,
        about: dict[str, str],
    ) -> None:
        self.times, self.seed, self.interrupted = times, seed, interrupted
        shaped = [each.reshape(*each.shape[:2], *domain.shape) for each in saved]
        self.fields = shaped[0]
        self.fast = shaped[1] if len(shaped) > 1 else None
        self._domain, self._about = domain, about

    def __repr__(self) -> str:
        paths = f"{len(self.fields)} path{'s' * (len(self.fields) != 1)}"
        return (
            f"<Trajectory: {self._about['scheme']}, {paths}, {self.times.size} "
            f"times up to {self.times[-1]:g}; code: {self._about['code']}>"
        )

    def to_xarray(self) -> "xarray.Dataset":
        """The fields with their coordinates.

        Returns
        -------
        xarray.Dataset
            ``x``, and ``y`` for `SlowFast`, over ``path``, ``time`` and the grid's axes or the
            mesh's nodes.
        """
        import xarray

        dimensions = ["path", "time", *self._domain.dimensions]
        fields = {"x": self.fields} | ({} if self.fast is None else {"y": self.fast})
        leading = {"path": np.arange(len(self.fields)), "time": self.times}
        return xarray.Dataset(
            {name: (dimensions, values) for name, values in fields.items()},
            coords=leading | self._domain.coordinates() | self._domain.node_coordinates(),
            attrs=self._about | {"seed": str(self.seed)},
        )

    def plot(self, ax: Any = None, *, path: int = 0) -> Axes:
        """Draw one path: over space and time in 1-D, and as a map at the last time otherwise.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        path : int

        Returns
        -------
        matplotlib.axes.Axes
        """
        if inputs.count("path", path, minimum=0) >= len(self.fields):
            raise ValueError(f"path must be below {len(self.fields)}, the number of paths")
        ax, fields = axes_or_new(ax), self.fields[path]
        if not self._domain.is_line:
            return draw_map(self._domain, fields[-1], ax, f"x at t = {self.times[-1]:g}")
        ((name, places),) = self._domain.coordinates().items()
        mesh = ax.pcolormesh(self.times, places, fields.T, shading="nearest", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label="x")
        ax.set(xlabel="t", ylabel=axis_label(name))
        return ax
