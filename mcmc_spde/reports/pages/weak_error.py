"""The report of weak errors."""

from functools import partial
from pathlib import Path
from typing import Any

from ...diagnostics import RESOLVED_ERROR
from ..plots.weak_error import plot_weak_error
from ..views import verdict_of
from .html import Section, picture, write_page

_KEY = (
    "An error is the scheme's mean less the true one. Bars are two standard errors, which include "
    f"the truth's. An order is fitted to the errors that are over {RESOLVED_ERROR:g} of those from "
    "0; a hollow triangle bounds any other from above. It describes these τ, and not the limit."
)


def write_weak_error_page(
    file: Path, title: str, headline: str, facts: dict[str, str], result: Any
) -> None:
    """Write the report."""
    pictures = [
        picture("The size of the errors.", partial(plot_weak_error, result)),
        picture("The errors with their signs.", partial(plot_weak_error, result, signed=True)),
    ]
    sections = [
        Section("Against the time step", pictures, [_KEY]),
        Section("The errors", (), result.table.attrs["notes"], result.table.cells()),
    ]
    write_page(file, title, headline, verdict_of(result), sections, facts)
