"""The part of a run's report that is about its forward models."""

from functools import partial
from typing import Any

import numpy as np

from ...diagnostics import informed_message
from ...inputs import Doubles
from ..plots.axes import Axes
from ..views import Fit, solved_of
from .html import Section, picture

_MOST_TERMS = 6
_NO_SPECTRUM = "To see how many directions the data inform, leave the kernel out."


def forward_sections(run: Any, advises: bool = True) -> list[Section]:
    """Data against fitted values, and the spectrum; nothing if the run has no forward model."""
    if (found := solved_of(run)) is None:
        return []
    caption = "Data{} against the fitted values, with their 90 % intervals."
    drawn = [
        picture(caption.format(f" of {name}" * (len(found.fits) > 1)), partial(_draw_fit, fit))
        for name, fit in list(found.fits.items())[:_MOST_TERMS]
    ]
    if found.spectrum is not None and found.spectrum.size:
        caption = "The data's precision over the prior's, direction by direction."
        drawn.append(picture(caption, partial(_draw_spectrum, found.spectrum)))
    note = _NO_SPECTRUM if found.spectrum is None else informed_message(found.spectrum)
    return [Section("The forward model", drawn, [note] * advises)]


def _draw_fit(fit: Fit, ax: Axes) -> Axes:
    low, middle, high = fit.levels
    ax.hlines(fit.observed, low, high, alpha=0.5)
    ax.plot(middle, fit.observed, "k.", markersize=3)
    if fit.direct:
        ax.axline((middle[0], middle[0]), slope=1, color="0.6", linewidth=0.8, zorder=0)
    ax.set(xlabel="fitted η", ylabel="observed")
    return ax


def _draw_spectrum(spectrum: Doubles, ax: Axes) -> Axes:
    ax.semilogy(np.arange(1, spectrum.size + 1), spectrum, ".")
    ax.axhline(1, color="0.6", linewidth=0.8)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="direction", ylabel="eigenvalue")
    return ax
