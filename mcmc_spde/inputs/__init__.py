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
from .failure import NumericalError
from .frame import Frame
from .geography import (
    EARTH_RADIUS,
    Projection,
    Shapes,
    degrees_of,
    geo_library,
    shapes,
    transformed,
)
from .labels import axes_of, column_names, columns_in_order, restored_labels, stored_labels
from .libraries import is_instance, named_columns, plain_column
from .machine import TooLargeError, available_cores, available_memory, fits_in_memory
from .models.covariates import (
    Columns,
    Covariates,
    coefficient_names,
    coefficient_sds,
    covariate_matrix,
)
from .models.law import Law
from .models.levels import (
    level_places,
    require_all_digits,
    text_among_numbers,
    warn_of_levels,
    warn_of_spellings,
)
from .models.node_data import node_data
from .models.rows import Rows, nearest, plain_labels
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
from .values import (
    MISSING,
    Doubles,
    columns_of,
    is_scalar,
    rounding_of,
)
from .warning import SamplingWarning, record, recording, remembers_warnings, warn, warnings_of

__all__ = [
    "EARTH_RADIUS",
    "MISSING",
    "Columns",
    "Covariates",
    "Doubles",
    "Elementwise",
    "Frame",
    "Labelled",
    "Law",
    "NumericalError",
    "Points",
    "Projection",
    "Rows",
    "SamplingWarning",
    "Shapes",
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
    "degrees_of",
    "dense_or_sparse",
    "distinct_unknowns",
    "doubles",
    "fits_in_memory",
    "function",
    "geo_library",
    "grid_dimensions",
    "is_instance",
    "is_scalar",
    "labelled",
    "labelled_matrix",
    "law_of",
    "level_places",
    "listed_unknowns",
    "named_columns",
    "nearest",
    "node_data",
    "normal_moments",
    "number",
    "only_rows",
    "optional_flag",
    "plain_column",
    "plain_labels",
    "points",
    "positive",
    "positive_or_unknown",
    "record",
    "recording",
    "remembers_warnings",
    "require_all_digits",
    "restored_labels",
    "returned_array",
    "returned_field",
    "returned_number",
    "rounding_of",
    "shapes",
    "stored_labels",
    "symmetric",
    "text_among_numbers",
    "transformed",
    "unchecked",
    "unmasked",
    "warn",
    "warn_of_levels",
    "warn_of_spellings",
    "warnings_of",
]
