"""A regression's responses by row: their log-likelihood, and new ones. A hurdle has two terms."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...inputs import Doubles
from ...targets import DataTerm, FittedData
from .draws import RunDraws


def responses(terms: Mapping[str, FittedData]) -> Doubles:
    """The observed ones. A hurdle's last term has 0 for each that it does not see."""
    return [*terms.values()][-1].term.unit.observed


def log_likelihoods(terms: Mapping[str, FittedData], draws: RunDraws) -> Doubles:
    """As (chain, draw, row)."""
    seen = [fitted.term.unit.seen for fitted in terms.values()]

    def block(latent: Doubles, values: Doubles) -> Doubles:
        sums = np.zeros((len(latent), seen[0].size))
        for fitted, rows in zip(terms.values(), seen, strict=True):
            sums[:, rows] += each_draw(fitted, DataTerm.log_likelihoods, latent, values)
        return sums

    return draws.mapped(block, seen[0].size)


def each_draw(fitted: FittedData, method: Any, latent: Doubles, values: Doubles) -> Doubles:
    """A method of a data term on rows of latent vectors, each with its own unknowns."""
    if not fitted.places:
        return np.asarray(method(fitted.term.unit, latent))
    pairs = zip(latent, values, strict=True)
    return np.concatenate([method(fitted.at(own), y[None]) for y, own in pairs])


def new_responses(
    terms: Mapping[str, FittedData], draws: RunDraws, rng: np.random.Generator, stride: int = 1
) -> Doubles:
    """As (chain, draw, row), at every ``stride``-th draw."""
    return draws.mapped(response_drawer(terms, rng), responses(terms).size, stride)


def response_drawer(
    terms: Mapping[str, FittedData], rng: np.random.Generator
) -> Callable[[Doubles, Doubles], Doubles]:
    """What draws new responses (draw, row), given rows of latent vectors and of unknowns.

    They are censored as the observed ones were, so that the two can be compared.
    """
    limits = [*terms.values()][-1].term.unit.recording_limits()
    whole = [fitted._replace(term=fitted.term.everywhere()) for fitted in terms.values()]

    def block(latent: Doubles, values: Doubles) -> Doubles:
        parts = (
            term.at_rows(values[:, places]).drawn(term.unit.predictor(latent), rng)
            for term, places in whole
        )
        new = functools.reduce(lambda present, amounts: np.where(present > 0, amounts, 0.0), parts)
        return new if limits is None else new.clip(*limits)

    return block
