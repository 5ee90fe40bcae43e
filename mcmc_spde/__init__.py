"""Metropolis–Hastings on function space, with SPDE time steps as proposals."""

from .diagnostics.chain_plots import (
    plot_autocorrelation,
    plot_ess_along_domain,
    plot_ess_growth,
    plot_ranks,
    plot_trace,
)
from .diagnostics.comparison_plots import plot_efficiency, plot_roughness, plot_sweep
from .diagnostics.field_plots import plot_field
from .diagnostics.tempering_plots import plot_ladder, plot_replicates
from .kernels.base import Kernel
from .kernels.exponential_euler import ExponentialEuler
from .kernels.langevin import Langevin
from .kernels.modified_euler import ModifiedEuler
from .kernels.pcn import PCN
from .kernels.standard_euler import StandardEuler
from .numerics.warning import SamplingWarning
from .operators.diffusion import Diffusion
from .operators.grid import Grid
from .operators.matern import Matern
from .operators.matrix import MatrixOperator
from .sampling.compare import compare
from .sampling.comparison import Comparison
from .sampling.emcee_bridge import emcee_move
from .sampling.resume import load, resume
from .sampling.run import Run
from .sampling.sample import sample
from .sampling.tempering.population import Population
from .sampling.tempering.temper import temper
from .spde.analysis import modified_eigenvalues, sobolev_norm
from .spde.equations import SPDE, Noise, Reaction, SlowFast
from .spde.schemes.postprocessed import Postprocessed
from .spde.simulate import SimulationError, simulate
from .spde.trajectory import Trajectory
from .spde.wiener import WienerPath
from .targets.gibbs import Gibbs
from .targets.laplace import laplace
from .targets.likelihoods import BinomialData, GaussianData, PoissonData
from .targets.pointwise import Pointwise
from .targets.whole_field import LogLikelihood, Potential

__version__ = "0.1.0"

__all__ = [
    "PCN",
    "SPDE",
    "BinomialData",
    "Comparison",
    "Diffusion",
    "ExponentialEuler",
    "GaussianData",
    "Gibbs",
    "Grid",
    "Kernel",
    "Langevin",
    "LogLikelihood",
    "Matern",
    "MatrixOperator",
    "ModifiedEuler",
    "Noise",
    "Pointwise",
    "PoissonData",
    "Population",
    "Postprocessed",
    "Potential",
    "Reaction",
    "Run",
    "SamplingWarning",
    "SimulationError",
    "SlowFast",
    "StandardEuler",
    "Trajectory",
    "WienerPath",
    "compare",
    "emcee_move",
    "laplace",
    "load",
    "modified_eigenvalues",
    "plot_autocorrelation",
    "plot_efficiency",
    "plot_ess_along_domain",
    "plot_ess_growth",
    "plot_field",
    "plot_ladder",
    "plot_ranks",
    "plot_replicates",
    "plot_roughness",
    "plot_sweep",
    "plot_trace",
    "resume",
    "sample",
    "simulate",
    "sobolev_norm",
    "temper",
]
