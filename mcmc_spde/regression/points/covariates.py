"""A point pattern's covariates, which have a value at every place in its window."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ... import inputs
from ...inputs import Doubles, Rows
from .rasters import Raster, Zones, geometry_column
from .record import AREA, COUNT
from .window import Window, place_text


class Covariates:
    """Rasters and functions, or a table of cells.

    Attributes
    ----------
    names : list of str
    used : list of str
        Those that the model reads, which must not be missing.
    """

    def __init__(self, given: Any, window: Window) -> None:
        self._window, self.used = window, list[str]()
        self._sources: dict[str, Raster | Zones | Callable[..., Any]] = {}
        given = {} if given is None else given
        if isinstance(given, Mapping):
            for name, each in given.items():
                if not isinstance(name, str) or name in (AREA, COUNT, *window.columns):
                    raise ValueError(
                        f"covariates cannot have the name {name!r}; give text other than "
                        f"{[AREA, COUNT, *window.columns]}, which are columns of the cells"
                    )
                self._sources[name] = _source(name, each, window)
        elif hasattr(given, "columns"):
            rows = Rows("covariates", given)
            kinds = rows.frame.geom_type.dropna() if geometry_column(rows) else []
            are_polygons = any(kind.endswith("Polygon") for kind in kinds)
            cells = Zones(rows, window) if are_polygons else Raster.of_centres(rows, window)
            names = [n for n in cells.table.columns if n not in (AREA, COUNT, *window.columns)]
            self._sources = dict.fromkeys(names, cells)
        else:
            raise TypeError(
                'covariates must map names to rasters or functions, as in {"height": raster}, or '
                f"be a table of cells, not {type(given).__name__}"
            )
        self.names = list(self._sources)

    def _used_sources(self) -> list[Any]:
        return [self._sources[name] for name in self.used]

    @property
    def zones(self) -> Zones | None:
        """The polygons, if it is a table of those."""
        return next((each for each in self._used_sources() if isinstance(each, Zones)), None)

    @property
    def pixel_edges(self) -> list[list[Doubles]]:
        """For each raster that is in the window's system, the edges along each axis."""
        rasters = (each for each in self._used_sources() if isinstance(each, Raster))
        return [each.edges for each in dict.fromkeys(rasters) if not each.crs]

    @property
    def are_piecewise(self) -> bool:
        """Whether they change only at the `pixel_edges` and at the borders of the `zones`."""
        return not any(callable(e) or getattr(e, "crs", None) for e in self._used_sources())

    def at(self, places: Doubles, names: Collection[str] | None = None) -> Any:
        """A DataFrame of some, by default the used ones, whose labels are the places."""
        import pandas

        columns, rows = {}, dict[Any, Any]()
        for name in self.used if names is None else names:
            if callable(source := self._sources[name]):
                columns[name] = _called(name, source, places)
            else:
                own = rows[source] = rows[source] if source in rows else source.rows_at(places)
                columns[name] = source.table[name].reset_index(drop=True).reindex(own).array
            if name in self.used:
                _require_known(name, pandas.Series(columns[name]), places)
        return pandas.DataFrame(columns, _labels(places, self._window.rounding))


def _source(name: str, given: Any, window: Window) -> Any:
    if inputs.is_instance(given, "xarray", "DataArray"):
        return Raster.of_array(name, given, window)
    if not callable(given):
        raise TypeError(
            f"covariates[{name!r}] must be a raster (an xarray DataArray) or a function of the two "
            f"coordinates, not {type(given).__name__}, since it needs a value everywhere in the "
            "window. Give a table of cells as a DataFrame"
        )
    return given


def _called(name: str, function: Callable[..., Any], places: Doubles) -> Any:
    import pandas

    wanted = f"covariates[{name!r}] must take arrays x and y, and give a value for each place"
    try:
        with np.errstate(all="ignore"):
            values = function(*places.T.copy())
    except (TypeError, ValueError) as error:
        raise ValueError(f"{wanted}, but it raised: {error}") from error
    if np.shape(values) != (len(places),):
        raise ValueError(f"{wanted}; for {len(places):,} it gave the shape {np.shape(values)}")
    return pandas.Series(values).array


def _require_known(name: str, values: Any, places: Doubles) -> None:
    if (bad := np.flatnonzero(values.isna() | values.isin([np.inf, -np.inf]))).size:
        shown = bad[np.unique(np.linspace(0, bad.size - 1, 3).astype(int))]
        fault = "missing" if values.isna().any() else "infinite"
        raise ValueError(
            f"the covariate {name!r} is {fault} inside the window, at "
            f"{', '.join(map(place_text, places[shown]))}"
            f"{f' and {bad.size - shown.size:,} more' * (bad.size > shown.size)} of the "
            f"{len(places):,} places that were tried; give it a value there, or cut those places "
            "out of the window"
        )


def _labels(places: Doubles, rounding: float) -> Any:
    """An index by which an error about some rows names their places."""
    import pandas

    return pandas.MultiIndex.from_arrays(list(places.round(-int(np.log10(100 * rounding))).T))
