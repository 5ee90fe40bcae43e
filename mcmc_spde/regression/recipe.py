"""All that takes a table's rows to a regression's latent vector, in a form that a run can store."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from .. import inputs
from ..effects import Placed, PriorBook, distribution
from ..inputs import Doubles, Rows
from ..operators import ratio_and_angle
from ..targets import DataRecord
from .families import Family, family_of
from .formula import Formula
from .points.record import Pattern

#: The end of the note that says which of two words in the response is 1.
SUCCESS = "counts as a success."


@dataclasses.dataclass(eq=False)
class Recipe:
    """A regression apart from its priors and its observations.

    Attributes
    ----------
    text : str
        What ``print(model)`` shows.
    notes : list of str
        What a summary should repeat of that.
    effects : list of Placed
        In the order of the latent vector. A hurdle has all of them for one part, then for the
        other.
    arguments : dict
        For each of offset, exposure, trials, sd, weights and censored that was given: a column's
        name, a number, or None for an array.
    aliases : dict
        For each name that ``priors`` takes: the name in `Run.parameters`, or the fixed value.
    labels : list
        Those of the rows that have a response, from `inputs.stored_labels`.
    column_types : dict
        The type of each column that the fit read. Older stored runs have none.
    words : list of str
        If the response was written as two words: that for 0, and that for 1.
    prior_draws : ndarray, shape (draw, parameter), or None
        A few draws of `Model.names` from the prior, which a stored run could not make again.
    link : str or None
        As it was given.
    positive_source : Formula, dict or None
        As ``source``, for a hurdle's positive part, if that has a formula of its own.
    pattern : Pattern or None
        That of a `PointPattern`. Its ``labels`` are then those of its blocks.
    records : mapping
        The data terms of a stored run, which keeps them apart from this.
    """

    text: str
    notes: list[str]
    family_name: str
    effects: list[Placed]
    arguments: dict[str, str | float | None]
    aliases: dict[str, str | float]
    labels: list[Any]
    #: The formula, or what it stored.
    source: Any
    column_types: dict[str, str] = dataclasses.field(default_factory=dict)
    words: list[str] = dataclasses.field(default_factory=list)
    prior_draws: Any = None
    link: str | None = None
    positive_source: Any = None
    pattern: Pattern | None = None
    records: Mapping[str, DataRecord] = dataclasses.field(default_factory=dict)

    def stored(self) -> dict[str, Any]:
        """It as dicts, lists and arrays."""
        own = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        del own["records"]
        return own | {
            "effects": [e.stored() for e in self.effects],
            "pattern": self.pattern and self.pattern._asdict(),
            "source": self.formula.stored(),
            "positive_source": self.positive_source and self.formulas["positive_"].stored(),
        }

    @classmethod
    def restored(
        cls, stored: Mapping[str, Any], records: Mapping[str, DataRecord] | None = None
    ) -> "Recipe":
        """The inverse of `stored`. The formula is not looked at until it is needed."""
        parts: dict[str, Any] = {"effects": [*map(Placed.restored, stored["effects"])]}
        parts["pattern"] = stored.get("pattern") and Pattern(**stored["pattern"])
        return cls(**{**stored, **parts}, records=records or {})

    @functools.cached_property
    def formula(self) -> Formula:
        """That of the first linear predictor."""
        if isinstance(self.source, Formula):
            return self.source
        formula = Formula.restored(self.source, self._is_fitted if self.records else None)
        if self.pattern:
            formula.extrapolate()
        return formula

    @functools.cached_property
    def formulas(self) -> dict[str, Formula]:
        """That of each linear predictor, by its prefix."""
        formulas = dict.fromkeys(self.parts, self.formula)
        if own := self.positive_source:
            formulas["positive_"] = own if isinstance(own, Formula) else Formula.restored(own)
        return formulas

    def _is_fitted(self, matrix: Doubles) -> bool:
        """Whether a model matrix gives the columns that the first predictor's stored design has."""
        record, prefix = next(iter(self.records.values())), next(iter(self.parts))
        first, names = sum(each.size for each in self.effects), self.source["names"]
        parts = tuple(record.arrays[name] for name in ("data", "indices", "indptr"))
        shape = len(matrix), first + len(self.parts) * len(names)
        design = scipy.sparse.csr_array(parts, shape)[:, first : first + len(record.coefficients)]
        merged = [[self.aliases[prefix + n] == each for each in record.coefficients] for n in names]
        return bool(np.allclose(matrix @ np.array(merged), design.toarray()))

    @property
    def response(self) -> str:
        """The name of the response, which is the formula's left side."""
        return str(
            self.source.response if isinstance(self.source, Formula) else self.source["response"]
        )

    def terms_of(self, prefix: str) -> list[str]:
        """The names of the terms in one linear predictor's formula."""
        source = (prefix == "positive_" and self.positive_source) or self.source
        return [*source.terms] if isinstance(source, Formula) else [n for n, _ in source["terms"]]

    @property
    def family(self) -> Family:
        """That of the response; for a hurdle, of the positive ones."""
        return family_of(self.family_name, self.link)

    @property
    def parts(self) -> dict[str, Family]:
        """Each linear predictor's prefix and family."""
        return parts_of(self.family)

    def effects_of(self, prefix: str) -> list[Placed]:
        """Those of one linear predictor."""
        return [each for each in self.effects if each.name.startswith(prefix)]

    @functools.cached_property
    def entries(self) -> dict[str, slice]:
        """Where each effect lies in the latent vector, by its name."""
        ends = itertools.pairwise([0, *itertools.accumulate(each.size for each in self.effects)])
        return {each.name: slice(*pair) for each, pair in zip(self.effects, ends, strict=True)}

    def entry_label(self, entry: int) -> str:
        """What a summary calls an entry of the effects."""
        effect = next(each for each in self.effects if entry < self.entries[each.name].stop)
        return effect.entry_label(entry - self.entries[effect.name].start)

    def book(self) -> PriorBook:
        """One that gives each effect a prior of the fit's form, with stand-ins for its unknowns."""
        given: dict[str, Any] = {k: v for k, v in self.aliases.items() if not isinstance(v, str)}
        for effect in self.effects:
            optional = {f"{effect.name}_{each}" for each in ("ratio", "angle", "time_scale")}
            for name in optional & self.aliases.keys():
                given.setdefault(name, distribution("uniform", 1, 1))
        return PriorBook(given)

    def drawn(self, parameters: Mapping[str, Doubles], name: str, shape: Any) -> Doubles:
        """The draws of what ``priors`` calls by a name, whether it was fixed or not."""
        alias = self.aliases[name]
        return parameters[alias] if isinstance(alias, str) else np.full(shape, float(alias))

    def derived(self, parameters: Mapping[str, Doubles], shape: Any) -> dict[str, Doubles]:
        """What follows from what was sampled: slopes' correlations, and anisotropy's own terms."""
        found, drawn = dict[str, Doubles](), functools.partial(self.drawn, parameters, shape=shape)
        for effect in self.effects:
            found |= effect.basis.derived(effect.name, drawn)
        for name in (effect.name for effect in self.effects):
            if f"{name}_anisotropy_a" in self.aliases:
                pair = (self.drawn(parameters, f"{name}_anisotropy_{k}", shape) for k in "ab")
                found |= zip(
                    (f"{name}_ratio", f"{name}_angle"), ratio_and_angle(*pair), strict=True
                )
        return {name: values for name, values in found.items() if name not in self.aliases}


def parts_of(family: Family) -> dict[str, Family]:
    """Each linear predictor's family, by the prefix of its names. Only a hurdle has two."""
    if not family.hurdle:
        return {"": family}
    return {"presence_": family_of("binomial", family.presence_link), "positive_": family}


def of_part(
    prefix: str, family: Family, y: Doubles, beside: dict[str, Doubles]
) -> tuple[Doubles, dict[str, Doubles]]:
    """The responses that one linear predictor explains, with NaN for others; and its arguments."""
    if prefix == "presence_":
        return np.where(np.isnan(y), np.nan, y > 0), of_presence(family, beside)
    return np.where(y > 0, y, np.nan) if prefix else y, beside


def of_presence(family: Family, beside: dict[str, Doubles]) -> dict[str, Doubles]:
    """Those of a hurdle's arguments that enter its presence, which has that family."""
    return {name: beside[name] for name in ("weights", *family.takes) if name in beside}


def per_row(name: str, given: Any, rows: Rows, needed: Any = slice(None)) -> Doubles:
    """For the ``needed`` rows, an argument that is a column's name, a number or an array."""
    if isinstance(given, str):
        return rows.taken(needed).numbers(given)
    labelled = inputs.Labelled(rows.name, np.empty(len(rows)), inputs.axes_of(rows.frame)[:1])
    values = inputs.unchecked(name, given)
    if (flat := inputs.Frame.of(labelled).values(values, broadcast=True)) is None:
        raise ValueError(
            f"{name} has shape {values.array.shape}, but {rows.name} has {len(rows):,} rows; give "
            "a column's name, one number, or one for each row"
        )
    flat, rows = np.array(flat[needed]), rows.taken(needed)
    rows.require(name, np.isfinite(flat), "is missing or infinite", "fill it, or drop the rows")
    return flat


def require_sizes(name: str, values: Doubles, rows: Rows, zero: Any) -> None:
    """Refuse an exposure, trials or sd that is negative, or is 0 where ``zero`` is false."""
    good = (values > 0) | ((values == 0) & zero)
    if name == "trials":
        good &= values == values.round()
    words = "a whole number from 0 up" if name == "trials" else "positive"
    rows.require(name, good, f"is not {words}", "correct it, or drop the rows")
