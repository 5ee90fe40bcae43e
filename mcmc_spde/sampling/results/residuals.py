"""The quantile residuals of fitted observations, at one draw of the posterior."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from ...inputs import Doubles
from ...targets import DataTerm, FittedData, Tails, with_zeros
from .draws import RunDraws

#: Sets their stream apart from any other that the run's seed gives.
_STREAM = 0x72657369


class OneDraw(NamedTuple):
    """A draw's place and latent vector, each observation's mean and residual, and their stream."""

    place: tuple[int, int]
    latent: Doubles
    means: Doubles
    residuals: Doubles
    rng: np.random.Generator


def at_one_draw(terms: Iterable[FittedData], draws: RunDraws, seed: int) -> OneDraw:
    """For one data term, or a hurdle's two, at the draw that a seed chooses."""
    rng, terms = np.random.default_rng([_STREAM, seed]), list(terms)
    chain, draw = map(int, rng.integers([draws.chains, draws.kept]))
    (latent,), (values,) = draws.at(chain, draw)
    rows, parts = terms[0].term.unit.seen, []
    for each in terms:
        term = each.term.everywhere().at(values[each.places])
        parts.append((term.taken(rows), term.predictor(latent)[rows]))
    means = np.prod([term.means(eta) for term, eta in parts], axis=0)
    residuals = _quantile_residuals(parts, terms[-1].term.unit.observed[rows], rng)
    return OneDraw((chain, draw), latent, means, residuals, rng)


def _quantile_residuals(
    parts: list[tuple[DataTerm, Doubles]], y: Doubles, rng: np.random.Generator
) -> Doubles:
    """Those of Dunn and Smyth (1996), given each data term and its η."""
    *presence, (term, eta) = parts

    def tails(at: Doubles) -> Tails:
        found = term.tails(eta, at)
        for first, own in presence:
            found = with_zeros(found, first.tails(own, 0 * y)[0], at)
        return found

    shares = rng.random(y.size)
    after, before = np.array(tails(y)), np.array(tails(np.nextafter(y, -np.inf)))
    if term.sides is not None:  # a censored response stands for its whole tail
        before[:, term.sides < 0], after[:, term.sides > 0] = [[0.0], [1.0]], [[1.0], [0.0]]
    mixed = shares * after + (1 - shares) * before
    lower, upper = mixed.clip(np.finfo(float).tiny)
    return np.asarray(np.sign(upper - lower) * scipy.special.ndtri(np.minimum(lower, upper)))
