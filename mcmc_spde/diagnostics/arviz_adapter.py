"""The one module that knows ArviZ, in its 0.23 and its 1.x form. It is imported on first use."""

import contextlib
import functools
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy

from ..inputs import Doubles
from ..operators import Domain


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


@functools.cache
def _arviz() -> Any:
    with _quietly():  # 0.23 announces 1.0 once a day
        import arviz

    return arviz


def _is_version_one() -> bool:
    return not _arviz().__version__.startswith("0.")


def _estimate(function: str, draws: Doubles, **options: Any) -> float:
    # ArviZ takes a range under 1e-15 for a constant, so the units must not reach it. A power of
    # two changes no digit, and so no rank.
    with _quietly():
        power = np.frexp(draws.max() / 2 - draws.min() / 2)[1]
        scaled = draws if abs(power) < 8 else np.ldexp(draws, -power)
        return float(np.asarray(getattr(_arviz(), function)(scaled, **options)).item())


class Ranked:
    """Finite draws (chain, draw) that are not all equal, for ArviZ's estimators that use ranks.

    Sorting is most of their time, so it is done here, once, as ArviZ defines it.
    """

    def __init__(self, draws: Doubles) -> None:
        length = draws.shape[1]
        self._draws = draws = np.asarray(draws, float)
        self._used = np.delete(draws, length // 2, axis=1) if length % 2 else draws
        self._order, self._sorted = _in_order(self._used.ravel())
        self._scores = self._normal_scores(self._order, self._sorted)

    @functools.cached_property
    def tails(self) -> tuple[float, float]:
        """The 5 % and 95 % quantiles."""
        length = self._draws.shape[1]
        middle = np.sort(self._draws[:, length // 2 : length // 2 + length % 2], axis=None)
        ranked = np.insert(self._sorted, np.searchsorted(self._sorted, middle), middle)
        places = [divmod(share * (ranked.size - 1), 1) for share in (0.05, 0.95)]
        low, high = (float(np.quantile(ranked[int(k) : int(k) + 2], rest)) for k, rest in places)
        return low, high

    def ess_bulk(self) -> float:
        """The bulk ESS."""
        return ess_mean(self._scores)

    def ess_tail(self) -> float:
        """The smaller ESS of the two `tails`."""
        return min(ess_mean((self._draws <= quantile).astype(float)) for quantile in self.tails)

    def r_hat(self) -> float:
        """The rank-normalised split R-hat. The halves of a single chain count as two chains."""
        if len(self._draws) == 1:
            return Ranked(self._draws[0, self._draws.size % 2 :].reshape(2, -1)).r_hat()
        half = self._sorted.size // 2
        # The distances from the median rise along each half, and a stable sort merges such runs.
        outwards = np.concatenate([np.arange(half)[::-1], np.arange(half, 2 * half)])
        distances = np.abs(self._sorted - self._sorted[half - 1 : half + 1].mean())[outwards]
        merged = np.argsort(distances, kind="stable")
        folded = self._normal_scores(self._order[outwards[merged]], distances[merged])
        return max(_estimate("rhat", each, method="split") for each in (self._scores, folded))

    def _normal_scores(self, order: Any, ranked: Doubles) -> Doubles:
        # Equal draws share their mean rank, which is a whole number of halves.
        edges = np.flatnonzero(np.concatenate([[True], ranked[1:] != ranked[:-1], [True]]))
        scores = np.empty(ranked.size)
        scores[order] = np.repeat(
            _scores_by_halves(ranked.size)[edges[:-1] + edges[1:] - 1], np.diff(edges)
        )
        return scores.reshape(self._used.shape)


def _in_order(values: Doubles) -> tuple[Any, Doubles]:
    """``argsort``, and the sorted values. NumPy sorts plain integers several times faster."""
    bits, places = values.view(np.int64), (1 << values.size.bit_length()) - 1
    keys = np.where(bits < 0, bits ^ (2**63 - 1), bits)
    keys &= ~places
    keys |= np.arange(values.size)
    keys.sort()
    order = keys & places
    # Only values that agree in all their leading bits can still be out of order.
    rough = values[order]
    mended = np.argsort(rough, kind="stable")
    return order[mended], rough[mended]


@functools.lru_cache(maxsize=2)
def _scores_by_halves(count: int) -> Doubles:
    return np.asarray(
        scipy.special.ndtri((1 + np.arange(2 * count - 1) / 2 - 3 / 8) / (count + 1 / 4))
    )


def ess_bulk(draws: Doubles) -> float:
    """The bulk ESS of draws (chain, draw) that are finite and not all equal."""
    return Ranked(draws).ess_bulk()


def ess_tail(draws: Doubles) -> float:
    """The smaller ESS of the 5 % and 95 % quantiles."""
    return Ranked(draws).ess_tail()


def ess_mean(draws: Doubles) -> float:
    """The ESS behind the Monte Carlo standard error of the mean."""
    return _estimate("ess", draws, method="mean")


def r_hat(draws: Doubles) -> float:
    """The rank-normalised split R-hat. The halves of a single chain count as two chains."""
    return Ranked(draws).r_hat()


def autocorrelation(chain: Doubles) -> Doubles:
    """At every lag. That of a constant is 1."""
    if np.ptp(chain) == 0:
        return np.ones(chain.size)
    with _quietly():
        if _is_version_one():
            from arviz_stats.base import array_stats

            return np.asarray(array_stats.autocorr(chain))
        return np.asarray(_arviz().autocorr(chain))


def field_array(domain: Domain, fields: Any) -> Any:
    """Draws (chain, draw, …) of a field as a ``DataArray``, with its nodes' coordinates."""
    import xarray

    axes = {"chain": np.arange(fields.shape[0]), "draw": np.arange(fields.shape[1])}
    axes |= domain.coordinates()
    return xarray.DataArray(np.asarray(fields), axes | domain.node_coordinates(), list(axes), "x")


def inference_data(
    posterior: Mapping[str, Any],
    sample_stats: Mapping[str, Doubles],
    observed: Mapping[str, Doubles],
    pointwise: Mapping[str, Mapping[str, Doubles]],
    attributes: Mapping[str, Any],
    rows: Any = None,
) -> Any:
    """An ``InferenceData`` or a ``DataTree``, whichever the installed ArviZ works with.

    ``posterior`` holds arrays, with labels or without. ``pointwise`` holds the groups that have a
    value for each observation at each draw, and ``rows`` has those observations' labels, if any.
    """
    import xarray

    def dataset(arrays: Mapping[str, Any], leading: list[str], labels: Any = None) -> Any:
        variables, coordinates = {}, dict[str, Any]()
        arrays = {_storable(name): values for name, values in arrays.items()}
        for name, values in arrays.items():
            if isinstance(values, xarray.DataArray):
                variables[name] = _apart(name, values, arrays, coordinates)
                continue
            own = [f"{name}_dim_{k}" for k in range(values.ndim - len(leading))]
            if labels is not None:
                own = ["row" if name != "row" else "rows"]
                coordinates[own[0]] = labels
            variables[name] = xarray.DataArray(values, dims=leading + own)
        result = xarray.Dataset(variables, attrs={"inference_library": "mcmc_spde", **attributes})
        bare = {d: n for d, n in result.sizes.items() if d not in result.coords}
        return result.assign_coords(
            {d: coordinates.get(str(d), np.arange(n)) for d, n in bare.items()}
        )

    drawn = ["chain", "draw"]
    groups = {"posterior": dataset(posterior or {"V": sample_stats["potential"]}, drawn)}
    groups["sample_stats"] = dataset(sample_stats, drawn)
    for group, arrays in pointwise.items():
        if group == "log_likelihood":
            arrays = {name: _unsettled(values) for name, values in arrays.items()}
        groups |= {group: dataset(arrays, drawn, rows)} if arrays else {}
    if observed:
        groups["observed_data"] = dataset(observed, [], rows)
    if _is_version_one():
        return xarray.DataTree.from_dict(groups)
    return _arviz().InferenceData(**groups)


def _storable(name: Any) -> str:
    """A name that netCDF and DataTree do not read as a path."""
    return str(name).replace("/", "∕")


def _apart(name: str, array: Any, variables: Mapping[str, Any], known: dict[str, Any]) -> Any:
    """A labelled array, with a name of its own for any coordinate that means something else too."""
    renamed: dict[str, str] = {}
    for key in sorted(array.coords, key=lambda key: key not in array.dims):
        values = np.asarray(array[key])
        if values.dtype == object:  # periods, which netCDF cannot hold
            values = values.astype(str)
            array = array.assign_coords({key: values})
        meaning = [renamed.get(d, d) for d in array[key].dims if d != key], values.tolist()
        renamed[key] = new = _storable(key)
        while new in variables or known.setdefault(new, meaning) != meaning:
            renamed[key] = new = f"{new}_level" if new == name else f"{name}_{new}"
    return array.rename({old: new for old, new in renamed.items() if old != new})


def _unsettled(logs: Doubles) -> Doubles:
    """Vary, in the tenth digit and in place, each log-likelihood that is the same at all draws.

    ``loo`` cannot fit a tail to a constant: ArviZ 1 raises, and 0.23 calls the result unreliable.
    """
    if logs.size:
        low, high = logs.min(axis=(0, 1)), logs.max(axis=(0, 1))
        width = 1e-10 * np.maximum(1.0, np.abs(high))
        constant = np.isfinite(high) & (low > high - width)
        shares = np.random.default_rng(0).random((*logs.shape[:2], 1))
        logs[..., constant] -= shares * width[constant]
    return logs
