"""The potential V and the Gibbs measure. Other folders use `Model`, `Measure` and terms."""

from .data_term import DataTerm, Tails, with_zeros
from .derivatives import check_gradient
from .families.beta import BetaData
from .families.densities import log_densities
from .families.gamma import GammaData
from .families.likelihoods import BinomialData, GaussianData, PoissonData, poisson_counts
from .families.links import BINOMIAL_DATA, LINKS
from .families.log_normal import LogNormalData
from .families.negative_binomial import NegativeBinomialData
from .families.observations import open_data, require_within
from .families.open_data import OpenData
from .families.student import StudentData
from .families.tweedie import TweedieData
from .forward.counter import counted, current_counter, new_counter
from .forward.forward import Forward, function_and_vjp
from .forward.term import ForwardTerm
from .gibbs import Gibbs, Target, measure_of, model_of
from .given_starts import given_starts, require_finite_start
from .hiding import with_data, without
from .measure import Measure, ThreadCache
from .model import Model
from .parts import Part, independent_parts
from .paths.model import PathModel, PathRoutines
from .paths.readings import ReadingSites, add_gradient, out_of_range
from .paths.stages import BLOWN_UP, Stages, advance, before, is_finite, ordinary_steps, pull_back
from .paths.statement import Column, PathRecord, PathStatement, ReadingRecord, Steps
from .pointwise import Pointwise
from .pointwise_term import PointwiseTerm
from .problems import PROBLEMS
from .starts import dispersed_starts, finite_start, minus_infinity
from .term import BoundTerm, FixedTerm, sum_routine
from .unknowns.fitted_data import DataRecord, FittedData, data_records, fitted_data
from .unknowns.parameters import Parameters
from .unknowns.prior_curves import prior_curve
from .whole_field import LogLikelihood, Potential

__all__ = [
    "BINOMIAL_DATA",
    "BLOWN_UP",
    "LINKS",
    "PROBLEMS",
    "BetaData",
    "BinomialData",
    "BoundTerm",
    "Column",
    "DataRecord",
    "DataTerm",
    "FittedData",
    "FixedTerm",
    "Forward",
    "ForwardTerm",
    "GammaData",
    "GaussianData",
    "Gibbs",
    "LogLikelihood",
    "LogNormalData",
    "Measure",
    "Model",
    "NegativeBinomialData",
    "OpenData",
    "Parameters",
    "Part",
    "PathModel",
    "PathRecord",
    "PathRoutines",
    "PathStatement",
    "Pointwise",
    "PointwiseTerm",
    "PoissonData",
    "Potential",
    "ReadingRecord",
    "ReadingSites",
    "Stages",
    "Steps",
    "StudentData",
    "Tails",
    "Target",
    "ThreadCache",
    "TweedieData",
    "add_gradient",
    "advance",
    "before",
    "check_gradient",
    "counted",
    "current_counter",
    "data_records",
    "dispersed_starts",
    "finite_start",
    "fitted_data",
    "function_and_vjp",
    "given_starts",
    "independent_parts",
    "is_finite",
    "log_densities",
    "measure_of",
    "minus_infinity",
    "model_of",
    "new_counter",
    "open_data",
    "ordinary_steps",
    "out_of_range",
    "poisson_counts",
    "prior_curve",
    "pull_back",
    "require_finite_start",
    "require_within",
    "sum_routine",
    "with_data",
    "with_zeros",
    "without",
]
