"""What users pass in, or return, becomes checked numbers and arrays; the machine's limits."""

from .arrays import (
    Labelled,
    dense_or_sparse,
    doubles,
    labelled,
    labelled_matrix,
    only_rows,
    symmetric,
    unchecked,
)
from .dimensions import grid_dimensions
from .elementwise import Elementwise
from .frame import Frame
from .labels import axes_of, column_names, columns_in_order
from .machine import TooLargeError, available_cores, available_memory, fits_in_memory
from .models.covariates import (
    Columns,
    Covariates,
    coefficient_names,
    coefficient_sds,
    covariate_matrix,
)
from .models.law import Law
from .models.unknown import (
    Unknown,
    distinct_unknowns,
    law_of,
    listed_unknowns,
    normal_moments,
    positive_or_unknown,
)
from .points import Points, points
from .returned import returned_array, returned_field, returned_number, unmasked
from .scalars import count, function, number, optional_flag, positive
from .table import Table
from .values import MISSING, Doubles, columns_of, is_scalar, rounding_of
from .warning import SamplingWarning, record, recording, remembers_warnings, warn, warnings_of

__all__ = [
    "MISSING",
    "Columns",
    "Covariates",
    "Doubles",
    "Elementwise",
    "Frame",
    "Labelled",
    "Law",
    "Points",
    "SamplingWarning",
    "Table",
    "TooLargeError",
    "Unknown",
    "available_cores",
    "available_memory",
    "axes_of",
    "coefficient_names",
    "coefficient_sds",
    "column_names",
    "columns_in_order",
    "columns_of",
    "count",
    "covariate_matrix",
    "dense_or_sparse",
    "distinct_unknowns",
    "doubles",
    "fits_in_memory",
    "function",
    "grid_dimensions",
    "is_scalar",
    "labelled",
    "labelled_matrix",
    "law_of",
    "listed_unknowns",
    "normal_moments",
    "number",
    "only_rows",
    "optional_flag",
    "points",
    "positive",
    "positive_or_unknown",
    "record",
    "recording",
    "remembers_warnings",
    "returned_array",
    "returned_field",
    "returned_number",
    "rounding_of",
    "symmetric",
    "unchecked",
    "unmasked",
    "warn",
    "warnings_of",
]
