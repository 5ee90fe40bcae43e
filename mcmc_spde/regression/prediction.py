"""Draws of a regression at the rows of a table, a few rows at a time."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import scipy

from .. import inputs
from ..effects import Extended, Placed, distribution
from ..inputs import Doubles, Rows, Unknown
from ..targets import LINKS, OpenData, log_densities
from .arguments import SCALES, arguments_of, needed_by
from .families import Family
from .loops import Products
from .recipe import Recipe, of_part, of_presence

#: Designs are made for so many rows at once, and draws in blocks of so many numbers, which fit in a
#: cache.
_DESIGN_ROWS, _BLOCK_NUMBERS = 2**15, 2**17
#: New observations take far longer each, so their blocks are larger, which spares set-up.
_OBSERVATION_NUMBERS = 2**20
#: Sets the stream of new observations apart from any other that the run's seed gives.
_NOISE = 0x6E6F6973


class Predictor:
    """A run's draws, and the table and the scale that they are wanted at.

    Parameters
    ----------
    parameters : mapping of str to ndarray
        All draws of each, flat.
    latent : callable
        Gives the draws of some entries of the effects, as (entry, draw).
    only : str, list of str or None
        The effects and terms that are wanted.
    offset : optional
        In place of the fit's.
    beside : dict, optional
        The rows' offset, exposure, trials and sd, if they are not to be read from the table.
    integrates : bool
        Whether `log_densities` integrates out new levels and times.
    """

    def __init__(
        self,
        recipe: Recipe,
        parameters: Mapping[str, Doubles],
        latent: Callable[[slice], Doubles],
        draws: int,
        seed: int,
        rows: Rows,
        scale: str,
        only: Any = None,
        offset: Any = None,
        *,
        beside: dict[str, Doubles] | None = None,
        integrates: bool = False,
    ) -> None:
        if scale not in SCALES:
            raise ValueError(f"scale must be one of {list(SCALES)}, not {scale!r}")
        rows = rows.expecting(recipe.column_types)
        self._recipe, self._rows, self._scale, self._draws = recipe, rows, scale, draws
        self._drawn = functools.partial(recipe.drawn, parameters, shape=draws)
        self._whole, self._rng = only is None, np.random.default_rng([_NOISE, seed])
        self._chosen = _chosen(recipe, only)
        if scale == "observation" and not self._whole:
            raise ValueError('only gives a part of η, which has no observations; use scale="link"')
        self._beside, self._integrates = dict[str, Doubles](), integrates
        if beside is not None:
            self._beside = {name: beside[name] for name in needed_by(scale) if name in beside}
        elif self._whole:
            self._beside = arguments_of(recipe, rows, scale, offset)
        book, wanted = recipe.book(), {name for _, names in self._chosen.values() for name in names}
        self._effects = {
            each.name: Extended(
                each, latent(recipe.entries[each.name]), self._drawn, book, rows, seed, integrates
            )
            for each in recipe.effects
            if each.name in wanted
        }

    def blocks(self) -> Iterator[tuple[slice, Doubles]]:
        """The places of some rows, and their draws as (row, draw), for all rows in turn."""
        for own, etas, beside in self._predictors():
            yield own, self._scaled(etas, beside)

    def log_densities(
        self, y: Doubles, sides: Doubles | None = None
    ) -> Iterator[tuple[slice, Doubles]]:
        """As `blocks`, but for the log density of each row's response, which must be possible.

        For one that is censored on a side, it is the log of the chance of that.
        """
        for own, etas, beside in self._predictors():
            logs, rows = np.zeros((own.stop - own.start, self._draws)), self._rows.taken(own)
            beside |= {} if sides is None else {"censored": sides[own]}
            for prefix, eta in etas.items():
                family, drawn = self._recipe.parts[prefix], self._drawn
                responses, given = of_part(prefix, family, y[own], beside)
                variances, seen = np.zeros(eta.shape), ~np.isnan(responses)
                for name in self._chosen[prefix][1] if self._integrates else ():
                    shift, variance = self._effects[name].unobserved(rows)
                    eta, variances = eta + shift, variances + variance
                if seen.any():
                    given = {name: each[seen] for name, each in given.items()}
                    term, values = _term(family, drawn, responses[seen], given, self._draws)
                    logs[seen] += log_densities(term, values, eta[seen], variances[seen], self._rng)
            yield own, logs

    def _predictors(self) -> Iterator[tuple[slice, dict[str, Doubles], dict[str, Doubles]]]:
        """For some rows at a time: their places, each part's η with no offset, and the rest."""
        numbers = _OBSERVATION_NUMBERS if self._scale == "observation" else _BLOCK_NUMBERS
        step = max(1, numbers // self._draws)
        for first in range(0, len(self._rows), _DESIGN_ROWS):
            rows = self._rows.taken(slice(first, first + _DESIGN_ROWS))
            designs: dict[Any, Any] = {}
            parts = {p: self._part(p, *each, rows, designs) for p, each in self._chosen.items()}
            for start in range(0, len(rows), step):
                stop = min(start + step, len(rows))
                own = slice(first + start, first + stop)
                beside = {name: values[own] for name, values in self._beside.items()}
                yield own, {prefix: eta(start, stop) for prefix, eta in parts.items()}, beside

    def sizes(self) -> Doubles:
        """What multiplies each row's mean under a log link, whatever the draw.

        That is its exposure and offset, and the coefficients that are fixed. They are NaN if what
        is predicted has another link, or is on the link's scale.
        """
        rows, prefix = self._rows, [*self._chosen][-1]
        formula = self._recipe.formulas[prefix]
        if self._scale == "link" or self._recipe.parts[prefix].link != "log":
            return np.full(len(rows), np.nan)
        logs = np.zeros(len(rows)) + self._beside.get("offset", 0.0)
        aliases = [self._recipe.aliases[prefix + name] for name in formula.names]
        fixed = np.array([0.0 if isinstance(each, str) else each for each in aliases])
        for first in range(0, len(rows) if self._whole and fixed.any() else 0, _DESIGN_ROWS):
            own = slice(first, first + _DESIGN_ROWS)
            logs[own] += formula.matrix(rows.taken(own)) @ fixed
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(logs) * self._beside.get("exposure", 1.0))

    def least_certain(self, places: Any) -> Placed | None:
        """The effect that varies most among the draws at some rows; None if the terms vary more."""
        rows, (prefix, (terms, names)) = self._rows.taken(places), [*self._chosen.items()][-1]
        pieces = [self._part(prefix, terms, [], rows, {})]
        pieces += [self._part(prefix, [], [name], rows, {}) for name in names]
        widest = int(np.argmax([eta(0, len(rows)).var(axis=1).sum() for eta in pieces]))
        return next(
            (e for e in self._recipe.effects if widest and e.name == names[widest - 1]), None
        )

    def _part(
        self, prefix: str, terms: list[str], names: list[str], rows: Rows, designs: dict[Any, Any]
    ) -> Callable[[int, int], Doubles]:
        """What gives the sum of some terms and effects of one predictor, at a range of some rows.

        The ``designs`` of the formula and of each basis at these rows are made once, and kept.
        """
        formula = self._recipe.formulas[prefix]
        columns = [k for term in terms for k in formula.terms[term]]
        if formula not in designs:  # the parts of a hurdle may share it
            designs[formula] = scipy.sparse.csr_array(
                formula.matrix(
                    rows if self._whole else formula.filled(rows, formula.columns_of(terms))
                )[:, columns]
                if terms
                else (len(rows), 0)
            )
        beta = [self._drawn(prefix + formula.names[k]) for k in columns]
        effects = [self._effects[name] for name in names]
        products = Products(
            [(designs[formula], np.reshape(beta, (-1, self._draws)))]
            + [pair for each in effects for pair in each.designs(rows, designs)]
        )
        fresh = [(each, found) for each in effects if (found := each.new_levels(rows))]

        def eta(start: int, stop: int) -> Doubles:
            out = products(start, stop)
            for effect, (places, keys, factors) in fresh:
                some = slice(*np.searchsorted(places, [start, stop]))
                if some.stop > some.start:
                    out[places[some] - start] += effect.of_levels(keys[some], factors[some])
            return out

        return eta

    def _scaled(self, etas: dict[str, Doubles], beside: dict[str, Doubles]) -> Doubles:
        families, (prefix, eta) = self._recipe.parts, [*etas.items()][-1]
        presence = etas["presence_"] if len(etas) > 1 else None
        if "offset" in beside:
            eta += beside.pop("offset")[:, None]
        if self._scale == "link":
            link = LINKS[self._recipe.family.presence_link]
            return eta if presence is None else eta + link.log_success(presence)
        if self._scale == "observation":
            values = observations(families[prefix], self._drawn, eta, beside, self._rng)
        else:
            values = families[prefix].means(eta, beside)
            if self._whole and "zero_probability" in self._recipe.aliases:
                values *= 1 - self._drawn("zero_probability")
        if presence is None:
            return values
        chances = families["presence_"].means(presence, of_presence(families["presence_"], beside))
        return (
            np.multiply(values, chances, out=values)
            if self._scale == "mean"
            else np.where(self._rng.random(eta.shape) < chances, values, 0.0)
        )


def observations(
    family: Family,
    drawn: Callable[[str], Doubles],
    eta: Doubles,
    beside: dict[str, Doubles],
    rng: np.random.Generator,
) -> Doubles:
    """A new observation for each η (row, draw), which has no exposure in it."""
    example = np.full(len(eta), family.range.example)
    term, values = _term(family, drawn, example, beside, eta.shape[1])
    return (
        term.at_rows(values)
        .drawn(eta.T + (0.0 if term.unit.offset is None else term.unit.offset), rng)
        .T
    )


def _term(
    family: Family,
    drawn: Callable[[str], Doubles],
    y: Doubles,
    beside: dict[str, Doubles],
    draws: int,
) -> tuple[OpenData, Doubles]:
    """The data term of some responses, and the draws (draw, unknown) of its parameters."""
    names = [name for name in family.parameters if name not in beside]
    term = family.term(y, {name: _stand_in(name) for name in names}, beside)
    return term, np.reshape([drawn(each.name) for each in term.unknowns], (len(names), draws)).T


@functools.cache
def _stand_in(name: str) -> Unknown:
    """An unknown that a data term accepts for a parameter. Its prior is never used."""
    return Unknown(name, distribution("uniform", float(name == "power"), 1))


def _chosen(recipe: Recipe, only: Any) -> dict[str, tuple[list[str], list[str]]]:
    """For each linear predictor that is wanted, by its prefix: the terms, and the effects."""
    every = {p: (recipe.terms_of(p), [e.name for e in recipe.effects_of(p)]) for p in recipe.parts}
    if only is None:
        return every
    names = [only] if isinstance(only, str) else list(only)
    known = {p.rstrip("_"): p for p in every if p}
    known |= {
        name: p for p, (terms, own) in every.items() for name in (*(p + t for t in terms), *own)
    }
    compact = {"".join(name.split()): name for name in known}
    for k, name in enumerate(names):
        if (found := compact.get("".join(str(name).split()))) is None:
            raise ValueError(
                f"only has {name!r}, which is no effect or term; {inputs.nearest(str(name), known)}"
            )
        names[k] = found
    if len(prefixes := {known[name] for name in names}) != 1:
        raise ValueError(f"only must name effects or terms of one linear predictor, not {names}")
    (prefix,) = prefixes
    if prefix.rstrip("_") in names:
        return {prefix: every[prefix]}
    return {
        prefix: (
            [t for t in every[prefix][0] if prefix + t in names],
            [e for e in every[prefix][1] if e in names],
        )
    }
