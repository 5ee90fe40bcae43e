"""Self-contained HTML. The templates escape every text, and a page loads nothing."""

import base64
import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...diagnostics import Verdict
from ..plots.axes import Axes
from .rendering import png_of

#: In inches.
USUAL_SIZE = 4.4, 3.1
#: A page shows about 86 pixels to the inch of a usual picture, and about 100 of a wide one.
_USUAL_DPI, _WIDE_DPI = 120, 100


class Picture(NamedTuple):
    """A caption, and a PNG in base 64. Its size does not grow with the data."""

    caption: str
    png: str
    wide: bool = False


class Section(NamedTuple):
    """A part of a page; ``cells`` is a DataFrame of texts."""

    title: str
    pictures: Sequence[Picture] = ()
    notes: Sequence[str] = ()
    cells: Any = None
    #: Text whose lines and spaces are kept.
    listing: str = ""


def picture(
    caption: str, draw: Callable[[Axes], Any], size: tuple[float, float] = USUAL_SIZE
) -> Picture:
    """Render a plot, without touching pyplot's state."""
    png = png_of(draw, size, _USUAL_DPI if size == USUAL_SIZE else _WIDE_DPI)
    return Picture(caption, base64.b64encode(png).decode(), size != USUAL_SIZE)


def require_writable(path: str | os.PathLike[str], name: str = "path") -> Path:
    """Refuse a place where a page cannot be written."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise IsADirectoryError(
            f"{name}: {file} is a folder; give a file name, such as report.html"
        )
    if not file.parent.is_dir():
        raise FileNotFoundError(f"{name}: the folder {file.parent} does not exist; create it first")
    if not os.access(file if file.exists() else file.parent, os.W_OK):
        raise PermissionError(f"{name}: {file} cannot be written; choose another place")
    return file


@functools.cache
def _template(name: str) -> Any:
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    options: dict[str, Any] = {"undefined": jinja2.StrictUndefined, "trim_blocks": True}
    return jinja2.Environment(loader=loader, autoescape=True, **options).get_template(name)


def write_page(
    file: Path,
    title: str,
    headline: str,
    verdict: Verdict,
    sections: Sequence[Section],
    facts: dict[str, str],
) -> None:
    """Write a whole page."""
    parts = {"headline": headline, "verdict": verdict, "sections": sections, "facts": facts}
    text = _template("page.html").render(title=str(title), **parts)
    file.write_bytes(text.encode(errors="replace"))


def fragment(headline: str, verdict: Verdict, cells: Any, sections: Sequence[Section] = ()) -> str:
    """A verdict, a table and the pictures of any sections, for a notebook."""
    parts = {"headline": headline, "verdict": verdict, "cells": cells, "sections": sections}
    return str(_template("fragment.html").render(**parts))
