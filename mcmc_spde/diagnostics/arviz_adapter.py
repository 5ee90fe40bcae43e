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


def inference_data(
    domain: Domain,
    fields: Doubles | None,
    parameters: Mapping[str, Doubles],
    observables: Mapping[str, Doubles],
    sample_stats: Mapping[str, Doubles],
    observed: Mapping[str, Doubles],
    pointwise: Mapping[str, Mapping[str, Doubles]],
    attributes: Mapping[str, Any],
) -> Any:
    """An ``InferenceData`` or a ``DataTree``, whichever the installed ArviZ works with.

    ``pointwise`` holds the groups that have a value for each observation at each draw.
    """
    import xarray

    named = {**parameters, **({} if fields is None else {"x": fields}), **observables}
    # netCDF and DataTree read a slash as a path.
    posterior = {name.replace("/", "∕"): values for name, values in named.items()}
    if not posterior:
        posterior["V"] = sample_stats["potential"]
    chains, draws = sample_stats["potential"].shape
    coordinates = {"chain": np.arange(chains), "draw": np.arange(draws), **domain.coordinates()}

    def dataset(arrays: Mapping[str, Doubles], leading: list[str]) -> Any:
        variables = {}
        for name, values in arrays.items():
            own = [f"{name}_dim_{k}" for k in range(values.ndim - len(leading))]
            variables[name] = (leading + (domain.dimensions if name == "x" else own), values)
        about = {"inference_library": "mcmc_spde", **attributes}
        result = xarray.Dataset(variables, attrs=about)
        sizes = result.sizes.items()
        if "node" in result.sizes:
            result = result.assign_coords(domain.node_coordinates())
        return result.assign_coords({d: coordinates.get(d, np.arange(n)) for d, n in sizes})

    drawn = {"posterior": posterior, "sample_stats": sample_stats, **pointwise}
    if "log_likelihood" in pointwise:
        drawn["log_likelihood"] = {k: _unsettled(v) for k, v in pointwise["log_likelihood"].items()}
    groups = {name: dataset(each, ["chain", "draw"]) for name, each in drawn.items() if each}
    if observed:
        groups["observed_data"] = dataset(observed, [])
    if _is_version_one():
        return xarray.DataTree.from_dict(groups)
    return _arviz().InferenceData(**groups)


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
