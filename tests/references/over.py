"""Sampling over a reference that a test has fitted itself."""

import numpy as np

from mcmc_spde.chains import Settings
from mcmc_spde.kernels import BoundKernel
from mcmc_spde.references import first_points, fitters_for
from mcmc_spde.sampling.chain_starts import Points
from mcmc_spde.sampling.execution import Execution
from mcmc_spde.sampling.preparation import prepare
from mcmc_spde.targets import model_of


def reference(target, name):
    """The one of that name, fitted at the modes."""
    model = model_of(target)
    (fitter,) = (each for each in fitters_for(model) if each.name == name)
    with np.errstate(all="ignore"):
        return fitter.at_modes(first_points(model, []))


def sample_over(over, kernel, starts=None, draws=2500, thin=1, warmup=300, seed=3):
    """As `sample`, which would choose the reference itself."""
    settings = Settings(draws, warmup, 4, thin, seed, True, True, None)
    starts = Points([over.anchors[0]] * 4 if starts is None else starts)
    prepared = prepare(BoundKernel(kernel, over), settings, {}, starts)
    return Execution.checked(None, None, None, False).start(prepared, None)
