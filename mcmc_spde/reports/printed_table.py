"""How a table prints."""

import html
import math
import re
import textwrap
from typing import Any

import pandas as pd

from ..diagnostics import r_hat_text

#: The columns' headings on pages and in notebooks. As plain text they are the names to index by.
_HEADINGS = {
    "sd": "SD",
    "mcse_mean": "Monte Carlo error",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "r_hat": "R-hat",
    "tau": "τ",
    "autocorr_time": "Autocorrelation time",
    "ess_per_evaluation": "ESS an evaluation",
    "ess_per_evaluation_se": "±",
    "ess_per_second": "ESS a second",
    "ess_per_second_se": "±",
    "log_z": "log Z",
    "elpd": "elpd",
    "elpd_se": "Its SE",
    "difference_se": "Paired SE",
    "crps": "CRPS",
    "rmse": "RMSE",
}
_QUANTILE = re.compile(r"q(\d[\d.e-]*)")


class Table(pd.DataFrame):
    """A DataFrame that prints whole, with ``attrs["notes"]`` below it."""

    def cells(self) -> pd.DataFrame:
        """Every entry as text, under headings for a reader."""
        texts = self._texts()
        if self.index.nlevels > 1:  # a page's table has one column of labels
            name = self.index.names[1]
            texts = texts.rename(index="{:.7g}".format, level=name).reset_index(name)
        return texts.rename(columns=_heading)

    def _texts(self) -> pd.DataFrame:
        texts = {name: [_cell(str(name), v) for v in column] for name, column in self.items()}
        texts.pop("note", None)  # notes are sentences, and stand below the table
        return pd.DataFrame(texts, index=self.index)

    def to_string(self, *arguments: Any, **options: Any) -> Any:
        """The table and its notes; with arguments, what pandas makes of the table alone."""
        if arguments or options:
            return super().to_string(*arguments, **options)
        notes = (textwrap.fill(note, 100) for note in self.attrs.get("notes", []))
        return "\n".join([self._texts().to_string(), *notes])

    def __repr__(self) -> str:
        return self.to_string()

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", []))
        return f"<div>{self.cells().to_html()}{notes}</div>"


def _heading(column: Any) -> str:
    if quantile := _QUANTILE.fullmatch(str(column)):
        return f"{quantile[1]} %"
    words = str(column).replace("_", " ")
    return _HEADINGS.get(column, words[:1].upper() + words[1:])


def _cell(column: str, value: Any) -> str:
    if not isinstance(value, float):
        return "-" if value is None or value is pd.NA else str(value)
    if math.isnan(value):
        return "-"
    if column == "r_hat":
        return r_hat_text(value) if value < 100 else f"{value:.3g}"
    if column == "log_z":
        return f"{value:.3f}"
    located = column == "mean" or _QUANTILE.fullmatch(column)
    if column in ("ess_bulk", "ess_tail", "rank") or 1e3 <= abs(value) < 1e7:
        return f"{value:.1f}" if located else f"{value:.0f}"
    return f"{value:.4g}" if located else f"{value:.3g}"
