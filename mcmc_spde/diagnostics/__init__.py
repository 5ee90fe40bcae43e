"""Judging draws: arrays in, numbers and a verdict out."""

from . import estimators
from .arviz_adapter import field_array, inference_data
from .collapse import collapsed_noise, has_collapsed_power
from .digest import ESS_LIMIT, FEWEST_DRAWS, RHAT_LIMIT, Digest, Estimates
from .ensemble import EnsembleDigest
from .function_of_means import function_of_means
from .ladder import Ladders, LadderStage
from .messages import (
    STOP_REASONS,
    bias_message,
    chain_list,
    informed_message,
    laplace_clause,
    path_taken,
)
from .mixing import autocorrelation_times
from .orders import RESOLVED_ERROR, Order, error_estimates, fitted_order, order_verdict
from .ranking import (
    COLUMNS,
    FAR,
    INTERRUPTED,
    ROUGHNESS,
    Contender,
    KernelRows,
    least_bulk_ess,
    ranked_rows,
    sweeps,
)
from .refinement import refinement_verdict
from .run_digest import chosen_entries, may_have_gaps, run_digest
from .run_facts import method_sentence, run_headline, shared_facts, version_list
from .run_warnings import doubts, shortfalls
from .stop_rule import Review, StopRule
from .unreached import rival_level
from .variogram import Variogram, variogram
from .verdicts import (
    Verdict,
    r_hat_text,
    result_line,
    run_verdict,
    tempering_verdict,
    verdict_line,
)
from .winner import comparison_verdict, winner, with_error

__all__ = [
    "COLUMNS",
    "ESS_LIMIT",
    "FAR",
    "FEWEST_DRAWS",
    "INTERRUPTED",
    "RESOLVED_ERROR",
    "RHAT_LIMIT",
    "ROUGHNESS",
    "STOP_REASONS",
    "Contender",
    "Digest",
    "EnsembleDigest",
    "Estimates",
    "KernelRows",
    "LadderStage",
    "Ladders",
    "Order",
    "Review",
    "StopRule",
    "Variogram",
    "Verdict",
    "autocorrelation_times",
    "bias_message",
    "chain_list",
    "chosen_entries",
    "collapsed_noise",
    "comparison_verdict",
    "doubts",
    "error_estimates",
    "estimators",
    "field_array",
    "fitted_order",
    "function_of_means",
    "has_collapsed_power",
    "inference_data",
    "informed_message",
    "laplace_clause",
    "least_bulk_ess",
    "may_have_gaps",
    "method_sentence",
    "order_verdict",
    "path_taken",
    "r_hat_text",
    "ranked_rows",
    "refinement_verdict",
    "result_line",
    "rival_level",
    "run_digest",
    "run_headline",
    "run_verdict",
    "shared_facts",
    "shortfalls",
    "sweeps",
    "tempering_verdict",
    "variogram",
    "verdict_line",
    "version_list",
    "winner",
    "with_error",
]
