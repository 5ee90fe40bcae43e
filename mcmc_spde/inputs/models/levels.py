"""Warnings about the levels of a column that look like slips in typing or reading a file."""

import re
import unicodedata
from typing import Any

import numpy as np

from ..labels import axes_of, entry_name
from ..values import READ_AS_NUMBERS, is_instance
from ..warning import warn

#: A number as people write one, with any separators, and perhaps a bound's sign or a currency.
_NUMBER = re.compile(r"[-+−(<>$€£\s]*[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?[-)%$€£\s]*")


def warn_of_spellings(name: str, levels: list[str]) -> None:
    """Warn of categories that are blank, or that differ only by case or spaces."""
    spellings: dict[str, str] = {}
    for level in levels:
        key = "".join(unicodedata.normalize("NFKC", level).casefold().split())
        if not key:
            warn(f"{name} has blank cells, which count as a category. Fill them, or use None.")
        elif (first := spellings.setdefault(key, level)) != level:
            warn(
                f"{name} has the categories {first!r} and {level!r}, which differ only by case or "
                "spaces, and each gets a coefficient. If they are one, spell them alike."
            )


def warn_of_levels(name: str, levels: list[str], values: Any) -> None:
    """Warn of categories that come from how a file was typed or read."""
    warn_of_spellings(name, levels)
    if is_instance(getattr(values, "dtype", None), "pandas", "CategoricalDtype"):
        return
    words = [level for level in levels if not _NUMBER.fullmatch(level)]
    # Years and other codes are often made text on purpose, but they repeat.
    odd = words or [level for level in levels if not level.isdecimal()]
    cells = entries_of(values)
    if (odd and 2 * len(words) < len(levels)) or len(levels) > max(10, cells.size / 2):
        cell = (odd or levels)[0]
        where = entry_name(cells.shape, axes_of(values), [*map(format, cells.flat)].index(cell))
        warn(
            f"{name} is text, since {where} is {cell!r}, so it gets a coefficient for each of its "
            f"{len(levels)} values. {READ_AS_NUMBERS}. If these are categories, give the column "
            "a categorical type."
        )


def entries_of(values: Any) -> Any:
    """A column's entries as objects, with None for the masked ones."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    return np.asarray(values.astype(object) if hasattr(values, "isna") else values, dtype=object)
