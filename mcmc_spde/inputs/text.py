"""What to do about text that stands where a number should."""

import re
from collections.abc import Iterable
from typing import Any

_READ_AS_NUMBERS = (
    "Correct the cell, or tell the file's reader how numbers and gaps are written, as with "
    "decimal=, thousands= and na_values= of pandas.read_csv"
)
_CENSORED = (
    "censored. A Regression takes such a response: write the limit as a number, add a column with "
    '"left" for a value below it, "right" for one above and "none" for one that was measured, and '
    "give that column's name as censored=. For cells such as '<0.4' in a column y, that is "
    'side = np.where(y.str.contains("<"), "left", "none") and y.str.strip("< ").astype(float). '
    "Reading such cells as missing leaves out the most extreme values, which biases the estimates"
)
_LIMIT = re.compile(r"\s*[<>≤≥＜＞]")
#: Laboratories' marks for a value under the limit. "n.d." may also stand for "no data".
_NOT_DETECTED = re.compile(r"\W*(n\W?d|b\W?d\W?l|b?lo[dq]|no[nt]\W?detect(ed)?|trace)\W*", re.I)


def unread_cell(cells: Iterable[Any]) -> tuple[Any, str]:
    """Of some cells that are not numbers, the one to show, and a sentence with the remedy.

    A detection limit comes first, since the remedy for the others would drop it.
    """
    cells = list(cells)
    texts = [cell for cell in cells if isinstance(cell, str)]
    if cell := next(filter(_LIMIT.match, texts), None):
        return cell, f"A value beyond a detection limit is {_CENSORED}"
    if cell := next(filter(_NOT_DETECTED.fullmatch, texts), None):
        return cell, f"{_READ_AS_NUMBERS}. But if it means below detection, it is {_CENSORED}"
    return cells[0], "Read it with its encoding" if isinstance(
        cells[0], bytes
    ) else _READ_AS_NUMBERS
