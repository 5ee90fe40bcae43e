"""Metropolis–Hastings on function space, with SPDE time steps as proposals."""

from .diagnostics.chain_plots import (
    plot_autocorrelation,
    plot_ess_along_domain,
    plot_ess_growth,
    plot_ranks,
    plot_trace,
)
from .diagnostics.field_plots import plot_field
from .diagnostics.messages import SamplingWarning
from .kernels.base import Kernel
from .kernels.exponential_euler import ExponentialEuler
from .kernels.langevin import Langevin
from .kernels.modified_euler import ModifiedEuler
from .kernels.pcn import PCN
from .kernels.standard_euler import StandardEuler
from .operators.diffusion import Diffusion
from .operators.grid import Grid
from .operators.matern import Matern
from .operators.matrix import MatrixOperator
from .sampling.resume import load, resume
from .sampling.run import Run
from .sampling.sample import sample
from .targets.gibbs import Gibbs
from .targets.laplace import laplace
from .targets.likelihoods import BinomialData, GaussianData, PoissonData
from .targets.pointwise import Pointwise
from .targets.whole_field import LogLikelihood, Potential
