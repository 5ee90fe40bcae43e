"""The tables of results. pandas is imported when the first is made."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import inputs
from ..diagnostics import Digest, verdict_line
from .views import digest_of, shown_digest

_NODES_SHOWN = 3
_ENTRIES_SHOWN = 4


def table_of(
    rows: dict[Any, Any], columns: Sequence[str], notes: list[str], levels: Sequence[str] = ()
) -> Any:
    """A DataFrame of rows by label, or by a tuple of ``levels``, which prints with its notes."""
    import pandas

    from .printed_table import Table

    index = pandas.MultiIndex.from_tuples(list(rows), names=levels) if levels else list(rows)
    table = Table(list(rows.values()), index=index, columns=list(columns))
    table.attrs["notes"] = notes
    return table


def summary_rows(digest: Digest) -> list[str]:
    """The labels of the observables (of a long one, its worst entries), V and the worst nodes."""
    named = (digest.worst(list(entries), _ENTRIES_SHOWN) for entries in digest.series.values())
    return [label for labels in named for label in labels] + digest.worst_nodes(_NODES_SHOWN)


def quantile_columns(quantiles: Any) -> dict[str, float]:
    """The argument ``quantiles``: each share, under the name of its column, such as q5."""
    shares = inputs.doubles("quantiles", quantiles).ravel()
    columns = {f"q{100 * share:.10g}": float(share) for share in shares}
    if ((shares < 0) | (shares > 1)).any() or len(columns) < shares.size:
        raise ValueError(
            f"quantiles must be distinct shares from 0 to 1, such as 0.05, not {quantiles}"
        )
    return columns


def summary_table(run: Any, quantiles: Any = (0.05, 0.95)) -> Any:
    """The summary of a run."""
    columns, digest, shown = quantile_columns(quantiles), digest_of(run), shown_digest(run)
    rows, diagnostics = {}, ["mcse_mean", "ess_bulk", "ess_tail", "r_hat"]
    for label, row in shown.estimates(summary_rows(shown)).items():
        levels = np.full(len(columns), np.nan)
        if not np.isnan(row.mean):
            levels = np.quantile(shown.quantities[label], [*columns.values()])
        rows[label] = row.mean, row.sd, *levels, *(getattr(row, name) for name in diagnostics)
    warnings = [*digest.warnings, *digest.gaps]
    return table_of(
        rows,
        ["mean", "sd", *columns, *diagnostics],
        [*digest.notes, *(f"Warning: {text}" for text in warnings), verdict_line(digest)],
    )
