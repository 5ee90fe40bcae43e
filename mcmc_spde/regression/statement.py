"""What a user states of a regression, and the model that it gives with fitted terms and effects."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from .. import inputs
from ..effects import MOST_LATENT, Effect, Placed, PriorBook
from ..inputs import Doubles, Rows, Unknown
from ..operators import StackedPrior
from ..targets import Model, OpenData
from .coefficients import Coefficients, coefficients_of
from .families import Family, family_of, weights_in
from .formula import Formula
from .recipe import of_part, parts_of

#: Those that set how far a continuous response lies from its mean.
_NOISE_PARAMETERS = "sd", "scale", "shape", "precision"


class Built(NamedTuple):
    """A model with no recipe yet, and what its `Recipe` and its listing need."""

    model: Model
    effects: list[Placed]
    aliases: dict[str, str | float]
    book: PriorBook
    coefficients: list[Coefficients]


class Terms(NamedTuple):
    """What one linear predictor sums: a formula with its model matrix, and fitted effects."""

    formula: Formula
    matrix: Doubles
    effects: list[Placed]


@dataclasses.dataclass(eq=False)
class Statement:
    """A regression apart from its formula, and from all that is fitted to its table.

    Attributes
    ----------
    rows : Rows
        Those that have a response.
    beside : dict
        Their offset, exposure, trials, sd, weights and censored sides, where those are given.
    effects : dict
        Those of each linear predictor, by its prefix.
    """

    family_name: str
    link: str | None
    rows: Rows
    y: Doubles
    beside: dict[str, Doubles]
    effects: dict[str, dict[str, Effect]]
    priors: dict[str, Any]

    def parts(self) -> list["_Part"]:
        """Its linear predictors."""
        families = parts_of(family_of(self.family_name, self.link))
        return [_Part.of(prefix, own, self.y, self.beside) for prefix, own in families.items()]

    def built(self, predictors: Mapping[str, Terms]) -> Built:
        """The model with these terms in each linear predictor."""
        parts, book = self.parts(), PriorBook(self.priors)
        placed = [
            dataclasses.replace(each, name=prefix + each.name)
            for prefix, own in predictors.items()
            for each in own.effects
        ]
        if (size := sum(each.size for each in placed)) > MOST_LATENT:
            raise inputs.TooLargeError(
                f"effects have {size:,} entries in all, and the limit is {MOST_LATENT:,}; use "
                "coarser meshes, or fewer times"
            )
        prior, empty = _stacked(placed, book), scipy.sparse.csr_array((self.y.size, 0))
        design_of = functools.cache(lambda each: each.design(self.rows))  # parts may share effects
        found, first = [], 0
        for part, (formula, matrix, effects) in zip(parts, predictors.values(), strict=True):
            design = scipy.sparse.hstack([empty, *map(design_of, effects)], "csr")
            places = scipy.sparse.eye_array(size, format="csr")[first : first + design.shape[1]]
            found.append(part.term(formula, matrix, design, places, book))
            first += design.shape[1]
        coefficients = [each for _, each in found]
        aliases: dict[str, str | float] = {
            name: each.name if isinstance(each, Unknown) else each
            for name, each in book.chosen.items()
        }
        _require_own_names(aliases, coefficients)
        terms = [
            key
            for part in parts
            for key in part.term_keys(predictors[part.prefix].formula.terms, book)
        ]
        book.require_all_taken([*(name for each in coefficients for name in each.aliases), *terms])
        aliases |= {name: alias for each in coefficients for name, alias in each.aliases.items()}
        model = Model(prior, prior.domain, np.zeros(size), [term for term, _ in found])
        return Built(model, placed, aliases, book, coefficients)


@dataclasses.dataclass
class _Part:
    """One linear predictor, with the responses that it explains; the others are NaN."""

    prefix: str
    family: Family
    y: Doubles
    beside: dict[str, Doubles]
    level: float
    unit: float

    @classmethod
    def of(cls, prefix: str, family: Family, y: Doubles, beside: dict[str, Doubles]) -> "_Part":
        y, beside = of_part(prefix, family, y, beside)
        return cls(prefix, family, y, beside, *family.scales(y, beside))

    def term_keys(self, terms: dict[str, list[int]], book: PriorBook) -> dict[str, list[int]]:
        """The columns of each term, under its name as ``priors`` has it, whatever the spaces."""
        given = {"".join(str(key).split()): key for key in book.given}
        names = {self.prefix + term: columns for term, columns in terms.items()}
        keys = {given.get("".join(name.split()), name): columns for name, columns in names.items()}
        return {key: columns for key, columns in keys.items() if key not in book.chosen}

    def term(
        self, formula: Formula, matrix: Doubles, design: Any, places: Any, book: PriorBook
    ) -> tuple[OpenData, Coefficients]:
        """``design`` is that of its effects, and ``places`` puts those among all effects."""
        names, seen = [self.prefix + name for name in formula.names], ~np.isnan(self.y)
        terms = formula.terms
        parameters = self.family.chosen(book, self.y, self.unit, self.beside)
        keys = {names[k]: key for key, own in self.term_keys(terms, book).items() for k in own}
        keys |= {name: name for name in names if name in book.given}  # a column's own prior wins
        priors = {name: (key, book.given[key]) for name, key in keys.items() if key in book.given}
        weights = seen * weights_in(self.beside, self.y)
        found = coefficients_of(names, matrix, weights, priors, self.level, self.unit)
        if not (found.names or design.shape[1]):
            subject = f"{self.prefix[:-1]} part" if self.prefix else "model"
            raise ValueError(
                f"the {subject} has no coefficient and no effect, so there is nothing to fit"
            )
        if "weights" in self.beside:
            self._warn_of_exact_repeats(design, parameters)
        beside = self.beside | {"offset": self.beside.get("offset", 0.0) + found.offset}
        term = self.family.term(self.y, parameters, beside, scipy.sparse.csr_array(design @ places))
        if found.prior:
            term.columns = [
                {"name": name, "categories": None, "unit": None} for name in found.names
            ]
            term.covariates, term.prior, term.centres = found.matrix, found.prior, found.centres
        return term, found

    def _warn_of_exact_repeats(self, design: Any, parameters: Mapping[str, Any]) -> None:
        """Warn if the likelihood is unbounded, with the effects integrated out.

        If they can fit each of n rows, it goes as the noise's sd to the power n − Σ weights.
        """
        noise = [k for k in _NOISE_PARAMETERS if isinstance(parameters.get(k), Unknown)]
        measured = ~np.isnan(self.y) & (self.beside.get("censored", 0.0) == 0)
        count, total = int(measured.sum()), self.beside["weights"][measured].sum()
        if not noise or total < count + 1 or design.shape[1] < count:
            return
        design = scipy.sparse.csr_matrix(design[measured])
        places = np.unique(design @ np.random.default_rng(0).random(design.shape[1]))
        if places.size == count == scipy.sparse.csgraph.structural_rank(design):
            inputs.warn(
                f"The weights of {count:,} measured rows sum to {total:,.6g}, which says that "
                "responses were repeated exactly, and the effects can fit each row by itself. So "
                f"the posterior may pile up where there is no noise. Fix {noise[0]} in priors, or "
                "divide the weights by their mean over those rows."
            )


def _stacked(placed: list[Placed], book: PriorBook) -> StackedPrior:
    priors, watched, spacings = (
        {each.name: each.prior(book) for each in placed},
        [],
        dict[str, float](),
    )
    first = 0
    for each in placed:
        watched += [first + entry for entry in each.watched()]
        first += each.size
        for name, spacing in each.spacings(book).items():
            spacings[name] = max(spacing, spacings.get(name, 0.0))
    return StackedPrior(priors, watched, spacings)


def _require_own_names(aliases: Mapping[str, Any], coefficients: list[Coefficients]) -> None:
    taken = {
        "V",
        "chain",
        "draw",
        *aliases,
        *(each for each in aliases.values() if isinstance(each, str)),
    }
    for name in (name for each in coefficients for name in (*each.aliases, *each.names)):
        if name in taken:
            raise ValueError(
                f"the coefficient {name!r} has the name of another parameter or result; write "
                f"I({name}) in the formula, or rename the column"
            )
