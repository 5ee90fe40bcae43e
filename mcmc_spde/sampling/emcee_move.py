"""Our kernels as moves of emcee."""

import math
import pickle
import warnings
from typing import Any

import numpy as np

from ..inputs import Doubles, SamplingWarning
from ..kernels import BoundKernel, Kernel, checked_proposal, require_exact, with_tau
from ..references import reference_of
from ..targets import Gibbs, measure_of
from .sample import sample


def emcee_move(target: Gibbs, kernel: Kernel) -> Any:
    """Make an emcee move of an exact kernel.

    Use it as ``EnsembleSampler(walkers, n, target.log_prob, moves=move)``. This move takes each
    walker on its own, and emcee's ``random_state`` fixes them. Any of emcee's ensemble moves beside
    it, such as the stretch move, makes the walkers dependent, and R-hat and ESS over them mislead.
    With no more walkers than nodes, pass ``skip_initial_state_check=True`` to ``run_mcmc``.

    Parameters
    ----------
    target : Gibbs
    kernel : Kernel
        If it has no τ, one is tuned now, in a pilot run with a fixed seed.

    Returns
    -------
    emcee.moves.MHMove
    """
    import emcee

    reference = reference_of(target)
    BoundKernel(require_exact(kernel, "emcee_move"), reference, target)
    kernel = with_tau(kernel, _pilot_tau(target, kernel) if kernel.tau is None else kernel.tau)
    return emcee.moves.MHMove(_Proposal(target, kernel))


class _Proposal:
    """The function that ``MHMove`` calls. Unlike a closure, it can be pickled with its sampler."""

    def __init__(self, target: Gibbs, kernel: Kernel) -> None:
        self._target, self._kernel = target, kernel

    def __getstate__(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps((self._target, self._kernel))  # they may hold lambdas

    def __setstate__(self, state: bytes) -> None:
        self._target, self._kernel = pickle.loads(state)

    def __call__(self, walkers: Doubles, random: np.random.RandomState) -> tuple[Doubles, Doubles]:
        target, kernel = self._target, self._kernel
        measure = measure_of(target)
        nodes = measure.domain.nodes
        if walkers.shape[1] != nodes.size:
            raise ValueError(f"ndim is {walkers.shape[1]}; give the {nodes.size} nodes as ndim")
        name = f"{type(kernel).__name__}.propose"
        rng = np.random.default_rng(random.randint(2**32, size=4, dtype=np.uint32))
        proposed, factors = walkers.copy(), np.full(len(walkers), -math.inf)
        for k, x in enumerate(walkers):
            result = kernel.propose(target, x.reshape(nodes.shape).copy(), rng)
            y, correction = checked_proposal(name, result, nodes)
            if np.isfinite(y).all():
                proposed[k] = np.ravel(y)
                # log_prob counts ν's density, which the kernel's correction leaves out.
                before, after = (measure.prior_energy(z) for z in (x, proposed[k]))
                factors[k] = correction + after - before
        return proposed, factors


def _pilot_tau(target: Gibbs, kernel: Kernel) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SamplingWarning)
        pilot = sample(target, kernel, draws=1, chains=3, seed=0, keep_fields=False)
    if pilot.interrupted:
        raise KeyboardInterrupt
    return float(np.median(pilot.tau))
