"""From a run's state and traces to what the diagnostics read, in bounded memory."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..chains import (
    COUNTED,
    FIELDS,
    MONITORED,
    PARAMETERS,
    POTENTIAL,
    REJECTIONS,
    RunState,
)
from ..inputs import Doubles
from ..operators import entry_label
from ..regression import Recipe
from .derived import principal_components
from .digest import ESS_LIMIT, FEWEST_DRAWS, Digest
from .messages import (
    bias_message,
)
from .run_facts import run_facts, run_headline, run_notes
from .run_warnings import doubts, shortfalls
from .screening import least_sizes, suspect_nodes
from .unreached import gathered_divergences, gathered_failures, missed_landmark, unvisited_mode

#: The most draws, over all chains, that the diagnostics read; longer traces are thinned.
MOST_DRAWS = 400_000
#: Beyond the first many draws of `autosample`, checks spare the nodes that clearly pass; beyond
#: the second, all but the worst three.
_SCREENED_RUN, _LONG_RUN = 8_000, 20_000
#: The most entries of one observable that are looked at.
MOST_ENTRIES = 32
#: The square root of a double's precision.
_ROUNDING = 1.5e-8


def run_digest(
    state: RunState,
    traces: Mapping[str, Any],
    screen: bool,
    watch: Callable[[], None] | None = None,
) -> Digest:
    """The series of V, the observables and the monitored nodes; with ``screen``, `screened`."""
    description = state.description
    most = max(MOST_DRAWS, 4 * (state.settings.min_ess or 0))
    stride = max(1, math.ceil(state.kept * state.settings.chains / most))
    series: dict[str, dict[str, Doubles]] = {}
    if names := description.parameters:
        drawn = _columns(traces[PARAMETERS], stride, np.arange(len(names)))
        series |= {name: {name: values} for name, values in zip(names, drawn, strict=True)}
    for name, trace in description.trace_names().items():
        shape = description.observables[name]
        chosen = chosen_entries(shape)
        values = _columns(traces[trace], stride, chosen)
        series[name] = {entry_label(name, shape, i): v for i, v in zip(chosen, values, strict=True)}
    series["V"] = {"V": np.asarray(traces[POTENTIAL][:, ::stride])}
    monitored = _columns(traces[MONITORED], stride, np.arange(len(description.monitored)))
    nodes = dict(zip(description.monitored, monitored, strict=True))
    draws = monitored[:1].size * description.automatic
    wanted, long = state.settings.min_ess or ESS_LIMIT, draws > _LONG_RUN
    spared = []
    if draws > _SCREENED_RUN and monitored.shape[2] >= FEWEST_DRAWS:
        sizes = least_sizes(monitored)
        judged = min(np.count_nonzero(~(sizes >= wanted)), 3 if long else sizes.size)
        spared = [description.monitored[k] for k in np.argsort(np.nan_to_num(sizes))[judged:]]
    naming = (
        Recipe.restored(description.regression) if description.regression else description.paths
    )
    digest = Digest(
        headline=run_headline(state),
        domain=description.domain,
        series=series,
        nodes=dict(sorted(nodes.items())),
        stride=stride,
        stuck=state.stuck(),
        bias="" if description.exact else bias_message(description.kernel),
        advice=description.advice,
        notes=run_notes(state, stride),
        facts=run_facts(state),
        missed=_missed_mode(state, series, monitored),
        warnings=_warnings(state, series),
        parameters=description.parameters,
        spared=spared,
        automatic=description.automatic,
        wanted_ess=wanted,
        r_hat_limit=state.settings.r_hat_limit,
        watch=watch,
        labeller=naming.entry_label if naming else None,
    )
    if _has_rejections(state):
        digest = dataclasses.replace(digest, obstacles=_obstacles(digest, state, traces))
    return screened(digest, state, traces) if screen else digest


def screened(digest: Digest, state: RunState, traces: Mapping[str, Any]) -> Digest:
    """A run's digest with the worst nodes of any kept fields, and the slowest derived series."""
    if digest.draws < FEWEST_DRAWS:
        return digest
    description, modes = state.description, dict[str, Doubles]()
    if count := len(description.monitored):
        modes |= principal_components(_columns(traces[MONITORED], digest.stride, np.arange(count)))
    if FIELDS in traces and description.domain.size:
        fields = traces[FIELDS]
        long = description.automatic and digest.quantities["V"].size > _LONG_RUN
        suspects = [node for node in suspect_nodes(state, fields, long) if node not in digest.nodes]
        more = dict(zip(suspects, _columns(fields, digest.stride, suspects), strict=True))
        digest = dataclasses.replace(digest, nodes=dict(sorted((digest.nodes | more).items())))
        if not (description.regression or description.paths):  # whose parts have no common unit
            modes |= _field_mean(fields, digest)
    return digest.with_hidden(modes)


def _field_mean(fields: Any, digest: Digest) -> dict[str, Doubles]:
    """Each component's mean over the nodes, unless a constraint holds it to within rounding."""
    names = digest.domain.names or ["x"]
    means = np.empty((len(names), fields.shape[0], digest.draws))
    for chain, draws, block in _blocks(fields, digest.stride):
        means[:, chain, draws] = block.reshape(len(block), len(names), -1).mean(axis=2).T
    least = _ROUNDING * np.ptp(next(iter(digest.nodes.values())))
    return {f"mean of {n}": own for n, own in zip(names, means, strict=True) if np.ptp(own) > least}


def at_the_end(digest: Digest, state: RunState) -> Digest:
    """A digest that was made of a run's last draws before the run had stopped, now that it has."""
    return dataclasses.replace(
        digest,
        notes=run_notes(state, digest.stride),
        facts=run_facts(state),
        warnings=_warnings(state, digest.series),
        watch=None,
    )


def _warnings(state: RunState, series: Mapping[str, Mapping[str, Doubles]]) -> list[str]:
    """All but that of a biased kernel, which the verdict opens with."""
    parameters = {name: series[name][name] for name in state.description.parameters}
    given = [*state.warnings, *doubts(state, parameters), *shortfalls(state)]
    return [text for text in given if text != bias_message(state.description.kernel)]


def may_have_gaps(state: RunState) -> bool:
    """Whether a run's digest could have `Digest.gaps`. This is far quicker to tell."""
    about = state.description
    return bool(
        _has_rejections(state) or about.mode_bounds or about.caveat or "landmarks" in about.fitted
    )


def _has_rejections(state: RunState) -> bool:
    """Whether a run's trace of rejections may hold any."""
    counted = any(chain.divergences or chain.failures for chain in state.chains)
    return bool(counted and state.kept and state.description.rejections)


def _obstacles(digest: Digest, state: RunState, traces: Mapping[str, Any]) -> list[str]:
    names, thin = state.description.rejections[len(COUNTED) :], state.settings.thin
    columns = np.arange(len(state.description.rejections))
    divergent, unstable, failures, *places = _columns(traces[REJECTIONS], digest.stride, columns)
    finite = {label: v for label, v in digest.quantities.items() if np.isfinite(v).all()}
    proposed = dict(zip(names, places, strict=True))
    found = [
        gathered_divergences(divergent, unstable, thin, finite),
        gathered_failures(failures, proposed, thin, digest.quantities),
    ]
    return [text for text in found if text]


def _missed_mode(
    state: RunState, series: Mapping[str, Mapping[str, Doubles]], nodes: Doubles
) -> str:
    about = state.description
    remedy, drawn = "temper(target)", about.parameters
    return (
        about.caveat
        or unvisited_mode(about.mode_bounds, {name: series[name][name] for name in drawn}, remedy)
        or missed_landmark(about.fitted.get("landmarks"), series["V"]["V"], nodes, remedy)
    )


def chosen_entries(shape: tuple[int, ...]) -> Any:
    """The flat entries of an observable that are looked at."""
    size = math.prod(shape)
    return np.linspace(0, size - 1, min(size, MOST_ENTRIES)).astype(int)


def _columns(trace: Any, stride: int, entries: Any) -> Doubles:
    """Some flat entries of every ``stride``-th draw, as (entry, chain, draw)."""
    chains, draws = trace.shape[:2]
    if not len(entries):
        return np.empty((0, chains, len(range(0, draws, stride))))
    if isinstance(trace, np.ndarray) and draws:
        columns = trace.reshape(chains, draws, -1)[:, ::stride]
        whole = np.array_equal(entries, np.arange(columns.shape[2]))  # then it needs no copy
        return np.moveaxis(columns if whole else columns[..., entries], 2, 0)
    result = np.empty((len(entries), chains, len(range(0, draws, stride))))
    for chain, places, block in _blocks(trace, stride):
        result[:, chain, places] = block[:, entries].T
    return result


def _blocks(trace: Any, stride: int) -> Iterator[tuple[int, slice, Doubles]]:
    """Every ``stride``-th draw, flat and some at a time, with their chain and their places."""
    chains, draws, *shape = trace.shape
    rows = max(1, 2**20 // max(1, math.prod(shape)))
    for chain in range(chains):
        for start in range(0, len(range(0, draws, stride)), rows):
            block = trace[chain, start * stride : (start + rows) * stride : stride]
            yield chain, slice(start, start + rows), block.reshape(len(block), -1)
