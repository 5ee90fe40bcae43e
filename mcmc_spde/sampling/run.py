"""The result of sampling."""

import collections
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..chains import FIELDS, POTENTIAL, RunState
from ..diagnostics import (
    Digest,
    chain_list,
    may_have_gaps,
    method_sentence,
    run_digest,
    run_headline,
    run_verdict,
)
from ..inputs import Doubles, warn
from ..reports import (
    FieldView,
    PathView,
    Priors,
    Replicated,
    Solved,
    digest_of,
    field_view_of,
    path_view_of,
    priors_of,
    regression_of,
    replicated_of,
    require_writable,
    run_fragment,
    solved_of,
    summary_table,
    verdict_of,
    write_run_page,
)
from ..storage import create_run, require_new_path
from ..targets import Model, Target, fitted_data
from .results.estimate import estimate
from .results.export import exported
from .results.methods import Predictions
from .results.observations import pointwise_groups
from .results.views import replicated, solved

if TYPE_CHECKING:
    import pandas as pd


class Run(Predictions):
    """The draws of `autosample`, `sample`, `resume` or `load`.

    Attributes
    ----------
    fields : array, shape (chain, draw, *shape), or None
        None with ``keep_fields=False``. Those of a stored run are read as they are indexed. For a
        `Regression` they are the latent entries of all effects end to end; use ``effects``.
    effects : mapping of str to xarray.DataArray
        The draws (chain, draw, …) of each effect of a `Regression`, with your own levels and times
        as coordinates. A Gibbs measure has the one effect "field".
    paths : xarray.Dataset
        For a `Paths`, the draws (chain, draw, time, …) of each component, which is "u" if the
        equation has one with no name. ``fields`` has them all, with the component after the time.
    observables : dict of str to ndarray, shape (chain, draw, ...)
    parameters : dict of str to ndarray, shape (chain, draw)
        The unknowns, on your own scale, and the coefficients.
    potential : ndarray, shape (chain, draw)
        V.
    acceptance_rate : ndarray, shape (chain,)
        Over every step after warm-up, kept or not.
    tau : ndarray, shape (chain,)
    mean, variance : ndarray, in the field's shape
        Over all kept draws, as ``fields.mean`` and ``fields.var`` would give them.
    nan_count : ndarray, shape (chain,)
        The proposals that were rejected for a NaN, in warm-up too.
    divergences : ndarray, shape (chain,)
        The trajectories of `HMC`, after warm-up, that were given up as their energy ran away.
    initial : ndarray, shape (chain, *shape)
        Where each chain started. Runs stored in format 1 know only the first chain's.
    evaluations : Counter
        The calls of a `Forward`'s "function", "vjp", "jvp", "jacobian" and "coarse": all of them,
        in checks, warm-up and workers too. It is empty for any other target.
    method : str
        A sentence: the reference, the kernel and the thinning.
    seed : int
        It repeats the run, also if none was given.
    stop_reason : str
        "draws", "min_ess", "max_seconds", "stalled", "budget", "memory", "interrupted",
        "terminated", "error", or "unfinished" for a stored run that is running or was killed.
    converged : bool
        The one verdict, which ``min_ess``, `summary`, `report` and ``--strict`` share: the kernel
        is exact, R-hat is below 1.01, and bulk and tail ESS reach ``min_ess`` (400 if none was
        given), for V, the parameters, the observables, a spread of nodes and those that look worst,
        and the field's slowest mode, whatever flips their signs. No mode that warm-up found is
        left unvisited, and neither divergences nor matrices that cannot be factored gather in one
        part of the posterior.
    interrupted : bool
        Whether Ctrl-C, a signal or an error cut the run short.
    """

    def __init__(
        self, state: RunState, traces: Mapping[str, Any], model: Model | None = None
    ) -> None:
        self._state, self._traces = state, traces
        self._digested: Digest | None = None
        self._warned: set[str] = set()
        self._data_terms = None if model is None else fitted_data(model)
        if model is not None:
            vars(self)["_recipe"] = model.recipe
        self.fields: Any = traces.get(FIELDS)
        self.acceptance_rate = state.acceptance_rates()
        self.tau = np.array([chain.tau for chain in state.chains])
        self.mean, self.variance = state.moments()
        self.nan_count = np.array([chain.nans for chain in state.chains])
        self.initial = np.array([chain.start[: self.mean.size] for chain in state.chains]).reshape(
            len(state.chains), *self.mean.shape
        )
        self.divergences = np.array([chain.divergences for chain in state.chains])
        self.evaluations = collections.Counter(state.calls)
        self.method = method_sentence(state)
        self.seed = state.settings.seed
        self.stop_reason = state.stop_reason
        self.interrupted = self.stop_reason in ("interrupted", "terminated", "error", "unfinished")

    @functools.cached_property
    def potential(self) -> Doubles:
        """V at each draw."""
        return np.asarray(self._traces[POTENTIAL])

    @functools.cached_property
    def observables(self) -> dict[str, Doubles]:
        """Each observable at each draw."""
        names = self._state.description.trace_names()
        return {name: np.asarray(self._traces[trace]) for name, trace in names.items()}

    @property
    def converged(self) -> bool:
        """Whether the draws can be trusted."""
        return self._digest().converged

    def __repr__(self) -> str:
        return f"<Run: {run_headline(self._state)}>"

    def _repr_html_(self) -> str:
        return run_fragment(self)

    def summary(self, quantiles: Sequence[float] = (0.05, 0.95)) -> "pd.DataFrame":
        """Estimates and diagnostics of the parameters, the observables, V and the worst nodes.

        It warns, once, of a low ESS or a high R-hat.

        Parameters
        ----------
        quantiles : sequence of float
            Shares from 0 to 1. Each gives a column, as 0.025 gives q2.5.

        Returns
        -------
        pandas.DataFrame
            With the columns mean, sd, the quantiles, mcse_mean, ess_bulk, ess_tail and r_hat.
            Printed, it ends with notes, the warnings that were given, and the verdict; they are
            also in ``attrs["notes"]``.
        """
        table = summary_table(self, quantiles)
        self._warn_once(self._digest().problems())
        return table

    def estimate(self, function: Callable[..., Any], *names: str) -> tuple[Any, Any]:
        """A function of some means, such as a susceptibility or a Binder cumulant, with its error.

        The error comes from the delta method, and allows for the correlations between the means
        and along the chains. It warns as `summary` does, and if its own ESS is low.

        Parameters
        ----------
        function : callable
            Takes the means, in the order of the names, and returns a number or an array. It must be
            smooth there.
        *names : str
            Observables, parameters, or "V". The mean of an observable has that observable's shape.

        Returns
        -------
        value, standard_error : float or ndarray
        """
        known = {"V": self.potential, **self.parameters, **self.observables}
        found = estimate(function, names, known)
        self._warn_once(self._digest().problems())
        return found

    def to_arviz(
        self,
        predictive: bool = False,
        *,
        log_likelihood: bool = False,
        target: Target | None = None,
    ) -> Any:
        """The run as ArviZ's ``InferenceData`` (ArviZ 0.23) or ``xarray.DataTree`` (ArviZ 1).

        Parameters
        ----------
        predictive : bool
            Add ``posterior_predictive``: at each draw, a new value of each observation of the
            data terms. The run's seed decides them.
        log_likelihood : bool
            Add the log-likelihood of each observation of the data terms, for ``az.loo``.
        target : Gibbs, optional
            The run's target, which ``log_likelihood`` needs if the run came from `load` and is
            not a regression's. Any other is refused.

        Returns
        -------
        InferenceData or DataTree
            ``posterior`` holds the parameters, the field ``x`` or the effects, and the observables,
            and ``sample_stats`` holds ``potential``, ``acceptance_rate`` and ``step_size``.
            For `HMC` it has ``diverging`` too: whether any step since the last draw diverged.
            ``constant_data`` holds the coordinates of a mesh's nodes. Counts are integers.
        """
        state = self._state
        asked = predictive, log_likelihood, target
        pointwise = pointwise_groups(state, self._traces, self._data_terms, *asked)
        if stuck := state.stuck():
            self._warn_once([f"ArviZ's ESS does not notice that {chain_list(stuck)} never moved."])
        return exported(self, state, self._traces, self._recipe, pointwise)

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write one self-contained HTML page: a verdict, estimates, checks and settings.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists.
        title : str, optional
        """
        write_run_page(require_writable(path), title or "Sampling report", self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the run as ``sample(path=…)`` would have, for `load` and `resume`.

        Parameters
        ----------
        path : str or path-like
            A folder that does not exist yet.
        """
        create_run(require_new_path(path), self._state, self._traces).close()

    def _warn_once(self, texts: list[str]) -> None:
        for text in texts:
            if text not in self._warned:
                warn(text)
                self._warned.add(text)

    def _gaps(self) -> list[str]:
        if not may_have_gaps(self._state):
            return []
        return (self._digested or run_digest(self._state, self._traces, screen=False)).gaps

    def _digest(self) -> Digest:
        if self._digested is None:
            self._digested = run_digest(self._state, self._traces, screen=True)
        return self._digested

    def _field_view(self) -> FieldView:
        if self._recipe:
            raise TypeError(
                "a regression has effects, and no one field; use plot_effect(run, name)"
            )
        if self._state.description.paths:
            raise TypeError("a run of a Paths has paths, and no one field; use plot_paths(run)")
        domain = self._state.description.domain
        return FieldView.of(domain, self.mean, self.variance, self.fields, self._last_fields())

    def _last_fields(self) -> Doubles:
        return np.array([chain.field[: self.mean.size] for chain in self._state.chains[:4]])

    def _path_view(self) -> PathView | None:
        if not (record := self._state.description.paths):
            return None
        shape = record.times.size, len(record.components), -1
        mean, sd = self.mean.reshape(shape), np.sqrt(self.variance).reshape(shape)
        draws = self._last_fields().reshape(-1, *mean.shape)
        about = record.components, record.space, record.labels, record.time
        fields = self.fields if self._state.kept else None
        return PathView(*about, mean, sd, draws, fields, record.readings)

    def _priors(self) -> Priors:
        about = self._state.description
        return Priors(about.priors, about.coefficient_sds, about.coefficient_means)

    def _solved(self) -> Solved | None:
        return solved(self._state, self._traces, self._data_terms)

    def _replicated(self) -> dict[str, Replicated] | str:
        return replicated(self._state, self._traces, self._data_terms, self._recipe)


regression_of.register(Run, Run._regression_view)
digest_of.register(Run, Run._digest)
field_view_of.register(Run, Run._field_view)
path_view_of.register(Run, Run._path_view)
priors_of.register(Run, Run._priors)
replicated_of.register(Run, Run._replicated)
solved_of.register(Run, Run._solved)
verdict_of.register(Run, lambda run: run_verdict(run._digest()))
