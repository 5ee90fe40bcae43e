"""The result of tempering."""

import collections
import dataclasses
import functools
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from ...chains import (
    FIELDS,
    MONITORED,
    OUTPUTS,
    PARAMETERS,
    POTENTIAL,
    ChainState,
    Observables,
    RunState,
    Settings,
    describe,
    observation,
    versions,
)
from ...diagnostics import (
    Ladders,
    Verdict,
    chosen_entries,
    path_taken,
    tempering_verdict,
    version_list,
)
from ...inputs import Doubles
from ...kernels import BoundKernel
from ...operators import entry_label
from ...reports import (
    draws_of,
    field_view_of,
    fragment,
    ladders_of,
    path_view_of,
    population_table,
    regression_of,
    require_writable,
    verdict_of,
    write_tempering_page,
)
from ...targets import current_counter
from ..results.export import exported
from ..results.methods import Predictions
from ..results.observations import pointwise_groups
from ..run import Run
from .climb import Climbed

if TYPE_CHECKING:
    import pandas as pd


class Population(Predictions):
    """The equally weighted particles of `temper`. It predicts as a `Run` does.

    A replicate stands where a run has a chain, and a particle where it has a draw.

    Attributes
    ----------
    log_z : float
        The log of Z = ∫ exp(−2V) dν, where ν is the prior of the field, the unknowns and the
        coefficients. With the built-in likelihoods it is the log marginal likelihood.
    log_z_se : float
        Its standard error, from the spread of the replicates and weights; NaN if there is only one.
    fields : ndarray, shape (replicate, particle, *shape)
    parameters : dict of str to ndarray, shape (replicate, particle)
        The unknowns, on your own scale, and the coefficients.
    observables : dict of str to ndarray, shape (replicate, particle, ...)
    effects, paths, evaluations
        As for a `Run`.
    potential : ndarray, shape (replicate, particle)
        V.
    mean, variance : ndarray, in the field's shape
    betas : list of ndarray
        Each replicate's ladder, from 0 to 1.
    seed : int
        It repeats the result, also if none was given.
    """

    def __init__(
        self, climbed: Climbed, ladders: Ladders, observe: Observables, target: str, seed: int
    ) -> None:
        self._run = run = _as_run(climbed, observe, seed)
        self._state, self._traces, self._data_terms = run._state, run._traces, run._data_terms
        vars(self)["_recipe"] = run._recipe
        self.fields, self.potential, self.observables = run.fields, run.potential, run.observables
        self.mean, self.variance, self.seed = run.mean, run.variance, seed
        self.evaluations = collections.Counter(current_counter().calls)
        self._history = ladders
        self.log_z, self.log_z_se = ladders.shown_log_z()
        self.betas = [np.array([0.0, *(s.beta for s in stages)]) for stages in ladders.stages]
        self._facts = {
            "Target": target,
            "Kernel": run._state.description.kernel,
            "Particles": f"{ladders.particles:,}",
            "Replicates": str(len(ladders.stages)),
            "Seed": str(seed),
            "Path": path_taken(climbed.interpreted),
            "Versions": version_list(versions()),
        }

    def __repr__(self) -> str:
        return f"<Population: {self._headline()}; log Z = {self.log_z:.3f} ± {self.log_z_se:.3f}>"

    def _repr_html_(self) -> str:
        return fragment(self._headline(), self._verdict(), population_table(self).cells())

    def summary(self) -> "pd.DataFrame":
        """Estimates of the parameters and the observables, with log Z below them.

        Returns
        -------
        pandas.DataFrame
            With the columns mean, sd, q5, q95 and mcse_mean, which comes from the replicates'
            spread. With no parameters or observables it has the replicates instead: each one's
            log Z, stages, moves a particle, and last acceptance rate.
        """
        return population_table(self)

    def to_arviz(self, predictive: bool = False, *, log_likelihood: bool = False) -> Any:
        """The particles for ArviZ, with a replicate as a chain and a particle as a draw.

        Their order means nothing, so ArviZ's ESS and autocorrelation do not apply.

        Parameters
        ----------
        predictive, log_likelihood : bool
            As for `Run.to_arviz`.

        Returns
        -------
        InferenceData or DataTree
            With ``log_z`` and ``log_z_se`` among the attributes of ``posterior``.
        """
        arguments = self._state, self._traces
        groups = pointwise_groups(*arguments, self._data_terms, predictive, log_likelihood, None)
        data = exported(self._run, *arguments, self._recipe, groups)
        about = data["posterior"].attrs
        about |= {"log_z": self.log_z, "log_z_se": self.log_z_se}
        about.pop("warning", None)  # those of chains do not apply
        if warnings := [*self._history.warnings, *self._history.problems()]:
            about["warning"] = " ".join(warnings)
        return data

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write one self-contained HTML page: a verdict, estimates, the replicates and stages.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists.
        title : str, optional
        """
        file, title = require_writable(path), title or "Tempering report"
        write_tempering_page(file, title, self._headline(), self._facts, self, self._run)

    def _headline(self) -> str:
        replicates, particles = self.potential.shape
        return f"{self._facts['Kernel']}, {replicates} replicates of {particles:,} particles"

    def _verdict(self) -> Verdict:
        return tempering_verdict(self._history)

    def _draws(self) -> dict[str, Doubles]:
        found = dict(self.parameters)
        for name, values in self.observables.items():
            shape, flat = values.shape[2:], values.reshape(*values.shape[:2], -1)
            found |= {entry_label(name, shape, k): flat[..., k] for k in chosen_entries(shape)}
        return found


def _as_run(climbed: Climbed, observe: Observables, seed: int) -> Run:
    """The particles in the form of a run, whose predictions and pictures need no order."""
    job, kept = climbed.job, climbed.kept
    reference = job.start.reference
    size, shape = reference.model.domain.size, reference.model.domain.shape
    bound = job.start.bound
    bound = bound if bound.reference is reference else BoundKernel(bound.kernel, reference)
    description = describe(bound, observe, kept[0].first.field, climbed.interpreted)
    description = dataclasses.replace(description, fitted={}, rejections=[], caveat="")
    flat = np.array([each.draws[:, :size] for each in kept])
    traces = {
        FIELDS: flat.reshape(*flat.shape[:2], *shape),
        POTENTIAL: np.array([each.potential for each in kept]),
        MONITORED: flat[..., description.monitored],
        PARAMETERS: np.array([each.draws[:, size:] for each in kept]),
        OUTPUTS: np.array([each.outputs for each in kept]),
    }
    for name, trace in description.trace_names().items():
        at = functools.partial(
            observation, name, observe[name], shape=description.observables[name]
        )
        traces[trace] = np.array([[at(x) for x in fields] for fields in traces[FIELDS]], float)
    chains = [
        ChainState(
            *each.first,
            stream=np.zeros(0),
            tau=replicate.stages[-1].tau,
            tuner=None,
            mean=fields.mean(axis=0),
            squares=job.particles * fields.var(axis=0),
            accepted=round(job.particles * replicate.stages[-1].acceptance),
            start=each.first.field,
        )
        for each, replicate, fields in zip(kept, climbed.replicates, flat, strict=True)
    ]
    settings = Settings(job.particles, 0, len(kept), 1, seed, True, job.probe is not None, None)
    state = RunState(settings, description, chains, job.particles, job.particles, "draws")
    traces = {name: traces[name] for name in description.trace_shapes(keep_fields=True)}
    return Run(state, traces, reference.model)


for _view in field_view_of, path_view_of, regression_of:
    _view.register(Population, lambda population, view=_view: view(population._run))
draws_of.register(Population, Population._draws)
ladders_of.register(Population, lambda population: population._history)
verdict_of.register(Population, Population._verdict)
