"""The rows that each fold holds out, and those that it is fitted to."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import inputs
from ...effects import Surface, column_name, column_names
from ...inputs import Doubles, Rows
from ...regression import Source


class Fold(NamedTuple):
    """Its label, and the places of the rows that are scored and of all that are hidden."""

    label: Any
    scored: Any
    hidden: Any


@dataclasses.dataclass
class Folds:
    """The folds that all models share.

    Attributes
    ----------
    text : str
        How they were made.
    are_random : bool
        Whether a fold's rows have no more in common than any others.
    axes : dict
        By name, the coordinates or the times by which they were made, if any.
    """

    each: list[Fold]
    text: str
    are_random: bool = False
    axes: dict[str, Any] = dataclasses.field(default_factory=dict)


def folds_of(
    sources: Sequence[Source], folds: Any, blocks: Any, ahead: Any, groups: Any, seed: int
) -> Folds:
    """From the arguments of `cross_validate`, for models that have the same rows."""
    is_splitter = hasattr(folds, "split") and not isinstance(folds, str | bytes)
    if blocks is not None and ahead is not None:
        raise ValueError("give blocks or ahead, not both")
    if groups is not None and not is_splitter:
        raise ValueError(f"groups is for a splitter; to hold out each level, give folds={groups!r}")
    if not (is_splitter or isinstance(folds, str) or inputs.is_scalar(folds)):
        raise TypeError(
            "folds must be a number, a column's name, or an object with scikit-learn's split, not "
            f"{type(folds).__name__}; put any labels of your own in a column of the data"
        )
    if is_splitter or isinstance(folds, str):
        if blocks is not None or ahead is not None:
            raise ValueError("with blocks or ahead, folds must be a number")
        return _split(sources, folds, groups) if is_splitter else _by_levels(sources, folds)
    count = inputs.count("folds", folds, minimum=1 + (ahead is None))
    if ahead is not None:
        return _forecasts(sources, column_name("ahead", ahead), count)
    if count > (rows := sources[0].y.size):
        raise ValueError(f"folds is {count:,}, but only {rows:,} rows have a response; use fewer")
    if blocks is not None:
        return _blocks(sources, column_names("blocks", blocks), count)
    return _random(sources, count, np.random.default_rng(seed))


def _having(sources: Sequence[Source], columns: list[str]) -> Source:
    """The first whose table has some columns; or else the first, which will say what it lacks."""
    return next((s for s in sources if all(map(s.table.__contains__, columns))), sources[0])


def _partition(codes: Any, labels: Sequence[Any]) -> list[Fold]:
    places = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return [Fold(label, own, own) for label, own in zip(labels, places, strict=True)]


def _random(sources: Sequence[Source], count: int, rng: np.random.Generator) -> Folds:
    """Rows are dealt out by their rarest level of a formula, so that no fold gets all of one."""
    rows = sources[0].y.size
    sizes, strata = np.full(rows, rows), np.zeros(rows, int)
    for k, labels in enumerate(each for s in sources for each in s.categories().values()):
        codes = labels.factorize()[0]
        own = np.bincount(codes)[codes]
        strata, sizes = np.where(own < sizes, codes + k * rows, strata), np.minimum(own, sizes)
    codes = np.empty(rows, int)
    codes[np.lexsort([rng.random(rows), strata])] = np.arange(rows) % count
    return Folds(_partition(codes, range(count)), f"{count:,} random folds", are_random=True)


def _by_levels(sources: Sequence[Source], column: str) -> Folds:
    rows = _having(sources, [column]).rows
    inputs.warn_of_spellings(rows.title(column), rows.levels(column))
    codes, labels = rows.series(column).factorize(sort=True)
    if len(labels) < 2:
        raise ValueError(f"folds: {rows.title(column)} has one level, and two folds are needed")
    text = f"{len(labels):,} folds, one for each level of {column!r}"
    return Folds(_partition(codes, labels.tolist()), text)


def _forecasts(sources: Sequence[Source], column: str, count: int) -> Folds:
    rows = _having(sources, [column]).rows
    series = rows.series(column)
    is_ordered = getattr(series.dtype, "ordered", False)
    if not (is_ordered or inputs.is_instance(series.dtype, "pandas", "PeriodDtype")):
        rows.numbers(column)  # which refuses text, since that need not sort as its times do
    codes, times = series.factorize(sort=True)
    if count >= len(times):
        raise ValueError(
            f"folds is {count:,}, but {rows.title(column)} has {len(times):,} times, and the "
            "first cannot be forecast. Give as folds how many of the last times are to be"
        )
    last = range(len(times) - count, len(times))
    each = [
        Fold(times[[k]].tolist()[0], *map(np.flatnonzero, (codes == k, codes >= k))) for k in last
    ]
    which = f"each of the last {count:,} times" if count > 1 else "the last time"
    return Folds(each, f"a forecast of {which} of {column!r}", axes={column: _drawn(series)})


def _drawn(times: Any) -> Any:
    """A Series of times as an array that a plot takes."""
    return inputs.plain_labels(times.dt.start_time if hasattr(times.dtype, "freq") else times)


def _blocks(sources: Sequence[Source], columns: list[str], count: int) -> Folds:
    places, names = _places(_having(sources, columns).rows, columns)
    sites, of_rows, sizes = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    if count > len(sites):
        raise ValueError(
            f"folds is {count:,}, but {columns} give only {len(sites):,} places; use fewer"
        )
    codes = np.empty(len(sites), int)
    for k, own in enumerate(_bisected(sites, sizes, np.arange(len(sites)), count)):
        codes[own] = k
    text = f"{count:,} blocks in {', '.join(map(repr, columns))}"
    axes = dict(zip(names, places.T, strict=True))
    return Folds(_partition(codes[of_rows.ravel()], range(count)), text, axes=axes)


def _places(rows: Rows, columns: list[str]) -> tuple[Doubles, list[str]]:
    """Coordinates with true lengths, from some columns or from one of shapes; and their names."""
    if len(columns) > 1 or not rows.is_geometry(columns[0]):
        return rows.places(columns), columns
    import geopandas

    shapes = geopandas.GeoSeries(rows.series(columns[0]))
    rows.require(columns[0], ~shapes.is_empty.to_numpy(), "is empty", "fill it, or drop the rows")
    inner = shapes.representative_point()
    if inner.crs is None:
        return np.column_stack([inner.x, inner.y]), ["x", "y"]
    points = Rows(rows.name, inner.to_frame(columns[0])).points(columns[0])
    places = inputs.Projection.suiting(points).places(rows.name, points)
    return places, ["easting", "northing"] if places.shape[1] == 2 else ["x", "y", "z"]


def axes_of(sources: Sequence[Source]) -> dict[str, Any]:
    """By name, the rows' coordinates for a map: those of any field, or else of their geometries."""
    for source in sources:
        for basis in (effect.basis for effect in source.model.recipe.effects):
            if isinstance(basis, Surface):
                places = source.rows.places(basis.columns, basis.projection)
                return dict(zip(basis.axis_names, places.T, strict=True))
    frame = sources[0].rows.frame
    if inputs.is_instance(frame, "geopandas", "GeoDataFrame") and frame.active_geometry_name:
        bounds = frame.geometry.bounds.to_numpy()
        return dict(zip("xy", (bounds[:, :2] + bounds[:, 2:]).T / 2, strict=True))
    return {}


def _bisected(sites: Doubles, sizes: Any, own: Any, count: int) -> list[Any]:
    """Cut some sites across their widest axis, and so on, into blocks with about as many rows."""
    if count == 1:
        return [own]
    own, first = (
        own[np.argsort(sites[own, sites[own].std(axis=0).argmax()], kind="stable")],
        count // 2,
    )
    rows = np.cumsum(sizes[own])
    cut = 1 + np.abs(rows - rows[-1] * first / count).argmin()
    cut = np.clip(cut, first, own.size - (count - first))
    halves = (own[:cut], first), (own[cut:], count - first)
    return [block for half in halves for block in _bisected(sites, sizes, *half)]


def _split(sources: Sequence[Source], splitter: Any, groups: Any) -> Folds:
    """A splitter is given all rows of the data, since its own labels may be for those."""
    columns = [] if groups is None else [column_name("groups", groups)]
    source = _having(sources, columns)
    y, each = np.full(len(source.table), source.y[0]), list[Fold]()
    y[source.present] = source.y
    labels = {"groups": source.table.series(columns[0], False).to_numpy()} if columns else {}
    times_scored = np.zeros(source.y.size, int)
    for k, pair in enumerate(splitter.split(source.table.frame, y, **labels)):
        fitted, scored = masks = np.zeros((2, y.size), bool)
        for mask, places in zip(masks, pair, strict=True):
            try:
                mask[np.asarray(places) if len(places) else []] = True
            except IndexError as error:
                raise ValueError(
                    f"folds: split must give positions among the {y.size:,} rows; {error}"
                ) from None
        fitted, scored = fitted[source.present], scored[source.present]
        times_scored += scored
        if (fitted & scored).any() or not fitted.any():
            raise ValueError(f"folds: split {k} must train on some rows, and on none that it tests")
        each += [Fold(k, np.flatnonzero(scored), np.flatnonzero(~fitted))] * bool(scored.any())
    if times_scored.max() != 1:
        raise ValueError(
            f"folds: {type(splitter).__name__} must test some rows, and none of them twice, since "
            "each row gets one score; use a splitter such as KFold or GroupKFold"
        )
    return Folds(each, f"{len(each):,} folds from {type(splitter).__name__}")
