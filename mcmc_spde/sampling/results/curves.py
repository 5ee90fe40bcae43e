"""What one term or effect does to a regression's response, with the rest of η at its average.

That average is over the fitted rows, in each draw. With the other effects at 0 instead, a curve's
band would mostly show how little the data tell the intercept from the level of a field.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import inputs
from ...chains import FIELDS, RunState
from ...effects import Placed, Spline
from ...inputs import Doubles
from ...regression import (
    Recipe,
    Settings,
    average_effect,
    average_rows,
    fitted_values,
    values_to_show,
)
from ...reports import Curves, EffectView
from .effects import LEVELS, Effects, has_intervals, latent_draws, pictured_stride

#: A second numeric column is held at these quantiles of its fitted values, one for each curve.
_HELD_AT = 0.1, 0.5, 0.9
#: The most points of all of a picture's curves together. Each takes a thousand draws.
_MOST_POINTS = 20_000


class Pictured:
    """The views of a regression's terms and effects, by the name and the scale that users give."""

    def __init__(
        self,
        recipe: Recipe,
        state: RunState,
        traces: Mapping[str, Any],
        parameters: Mapping[str, Doubles],
    ) -> None:
        self._recipe, self._state, self._parameters = recipe, state, parameters
        self._effects, self._fields = Effects(recipe, state, traces), traces.get(FIELDS)
        self._placed = {each.name: each for each in recipe.effects}

    def view(self, name: str, scale: str | None = None) -> EffectView | Curves:
        """By default an effect is on the scale of η, and a term on that of the response."""
        if isinstance(name, str) and name in self._placed and scale != "mean":
            prefix = next(each for each in self._recipe.parts if name.startswith(each))
            return self._effects.view(name, self._label([prefix], "link", self._placed[name]))
        prefixes, subject = self._named(name)
        if len(prefixes) > 1 and scale == "link":
            raise ValueError(
                f"a hurdle has two linear predictors, so on the link scale name must be "
                f"{'presence_' + name!r} or {'positive_' + name!r}"
            )
        if not self._state.kept:
            raise ValueError("the run has no draws yet")
        if isinstance(subject, list):
            return self._curves(prefixes, subject, scale or "mean")
        effect, *others = (
            self._placed[p + subject] for p in prefixes if p + subject in self._placed
        )
        if others and (others[0].statement, others[0].shape) != (effect.statement, effect.shape):
            raise ValueError(
                f"the two parts have different effects called {name!r}, so name must be "
                f"{effect.name!r} or {others[0].name!r}"
            )
        if effect.by and effect.copies is None:
            raise ValueError(
                f"the effect {name!r} is a coefficient of {effect.by!r}, which has no mean of its "
                'own; use scale="link", or predict_table at the values that you want'
            )
        if isinstance(effect.basis, Spline):
            return self._curves(prefixes, [effect.basis.column], "mean")
        return self._effect_means(prefixes, subject)

    def _named(self, name: Any) -> tuple[list[str], str | list[str]]:
        """The predictors that a name means; and an effect's bare name, or a term's columns."""
        parts, terms, known = list(self._recipe.parts), dict[str, Any](), dict[str, Any]()
        for prefix, formula in self._recipe.formulas.items():
            own = {term: read for term in formula.terms if (read := formula.columns_of([term]))}
            terms |= (own := {column: [column] for column in formula.columns} | own)
            bare = [each.name.removeprefix(prefix) for each in self._recipe.effects_of(prefix)]
            subjects: dict[str, Any] = own | {each: each for each in bare}
            known = {each: (parts, subject) for each, subject in subjects.items()} | known
            known |= {prefix + each: ([prefix], subject) for each, subject in subjects.items()}
        compact = {"".join(each.split()): each for each in known} | {each: each for each in known}
        for text in (name, "".join(name.split())) if isinstance(name, str) else ():
            if text in compact:
                return known[compact[text]]
        raise ValueError(
            f"name must be one of the run's effects, {list(self._placed)}, or of the formula's "
            f"terms and columns, {list(terms)!r:.300}, not {name!r}"
        )

    def _curves(self, prefixes: list[str], columns: list[str], scale: str) -> Curves:
        effects = [each for prefix in prefixes for each in self._recipe.effects_of(prefix)]
        smooths = [each for each in effects if getattr(each.basis, "column", None) in columns]
        smooths = [each for each in smooths if isinstance(each.basis, Spline)]
        copied = [str(each.by) for each in smooths if each.copies is not None]
        found = {name: self._values(name, smooths) for name in dict.fromkeys(columns + copied)}
        # A numeric column runs along the axis, and the others make curves.
        along, *others = sorted(found, key=lambda name: found[name][1])
        values = {name: found[name][0] for name in (along, *others)}
        for name in (name for name in others if not found[name][1]):
            fitted = fitted_values(self._readers[name], name)
            held = np.unique(np.quantile(fitted, _HELD_AT, method="inverted_cdf"))
            values[name] = self._as_given(name, held)
        shape = [len(each) for each in values.values()]
        if (size := math.prod(shape)) > _MOST_POINTS:
            raise inputs.TooLargeError(
                f"a picture of {list(values)} has {size:,} points, and the limit is "
                f"{_MOST_POINTS:,}; use predict_table at the values that you want"
            )
        grid = Settings(values, [name for name in values if found[name][1]])
        stride = pictured_stride(self._state, size)
        etas = {p: self._eta(p, grid, stride, scale == "link") for p in prefixes}
        draws = self._means(etas, stride) if scale == "mean" else etas[prefixes[0]]
        levels = np.quantile(draws, LEVELS, axis=1).reshape(-1, *shape)
        return Curves(values, found[along][1], levels, self._label(prefixes, scale))

    def _values(self, column: str, smooths: list[Placed]) -> tuple[Any, bool]:
        """Those at which a column is drawn, and whether they are levels."""
        if column in self._readers:
            values, are_levels = values_to_show(self._readers[column], column)
            return self._as_given(column, values), are_levels
        copies = [each.copies for each in smooths if each.by == column]
        shown = (each.basis.shown().coordinates for each in smooths)
        return (
            (copies[0], True) if copies else (next(c[column] for c in shown if column in c), False)
        )

    @functools.cached_property
    def _readers(self) -> dict[str, Any]:
        """By a column's name, a formula that reads it."""
        return {name: each for each in self._recipe.formulas.values() for name in each.columns}

    def _as_given(self, column: str, values: Any) -> Any:
        """Dates again, where the formula has counted their days."""
        are_dates = self._recipe.column_types.get(column, "").startswith("dates")
        if are_dates and values.dtype.kind == "f":
            return (values * 86_400e6).round().astype("M8[us]")
        return values

    def _effect_means(self, prefixes: list[str], name: str) -> EffectView:
        """The mean response at each entry. What reads its time or its ``by`` follows it."""
        own = [self._placed.get(prefix + name) for prefix in prefixes]
        effect, stride = self._effects.pictured(next(filter(None, own)).name)
        values = {} if effect.copies is None else {str(effect.by): effect.copies}
        values |= {effect.timeline.column: effect.timeline.labels()} if effect.timeline else {}
        etas, grid, shown = {}, Settings(values, list(values)), effect.basis.shown()
        for prefix, each in zip(prefixes, own, strict=True):
            rest = self._eta(prefix, grid, stride, without=each)
            times = len(effect.timeline.labels()) if effect.timeline else 1
            etas[prefix] = rest.reshape(effect.shape[0], times, 1, -1)
            if each:
                draws = np.moveaxis(self._effects.draws("A picture", each.name, stride), 0, -1)
                # At the means of its slopes' columns, a level's effect is its intercept.
                draws = draws[:, :, :: len(shown.coefficients) or 1]
                etas[prefix] = np.ascontiguousarray(draws + etas[prefix])
        means, label = self._means(etas, stride), self._label(prefixes, "mean")
        levels = np.quantile(means, LEVELS, axis=-1) if has_intervals(effect) else None
        moments = means.mean(axis=-1), means.std(axis=-1)
        return EffectView(effect, shown._replace(coefficients=()), *moments, levels, label, "mean")

    def _eta(
        self,
        prefix: str,
        grid: Settings,
        stride: int,
        centred: bool = False,
        without: Placed | None = None,
    ) -> Doubles:
        """One predictor as (row of the grid, draw), or its terms and smooths, ``centred``."""
        recipe, drawn = self._recipe, functools.partial(self._drawn, stride=stride)
        formula = recipe.formulas[prefix]
        centre, matrix = average_rows(formula, grid)
        beta = np.reshape([drawn(prefix + name) for name in formula.names], (-1, len(drawn())))
        eta, designs = (matrix - centred * centre) @ beta, self._designs[prefix]
        for effect in (each for each in recipe.effects_of(prefix) if each is not without):
            if centred and not (isinstance(effect.basis, Spline) and effect.basis.column in grid):
                continue
            what = f"This picture includes the effect {effect.name!r}, and so"
            entries, by = recipe.entries[effect.name], self._numeric_by(effect)
            own = effect, designs[:, entries], latent_draws(what, self._fields, entries, stride)
            eta += average_effect(*own, grid, by)
            eta -= average_effect(*own, Settings({}, []), by) if centred else 0.0
        return np.asarray(eta)

    @functools.cached_property
    def _designs(self) -> dict[str, Any]:
        """Each predictor's, from all latent entries to the fitted rows."""
        description, records = self._state.description, self._state.description.data.values()
        size = description.domain.size + sum(len(each.coefficients) for each in records)
        if self._recipe.pattern:
            return {"": self._recipe.pattern.averaged_design(size)}
        designs = (record.restored(size).term.unit.design for record in records)
        return dict(zip(self._recipe.parts, designs, strict=True))

    def _numeric_by(self, effect: Placed) -> Doubles | None:
        """An effect's at the fitted rows, from the formula or from the level of a smooth."""
        if not effect.by or effect.copies is not None:
            return None
        if effect.by in self._readers:
            return np.asarray(fitted_values(self._readers[effect.by], effect.by), float)
        for prefix, design in self._designs.items():
            for each in self._recipe.effects_of(prefix):
                if each.by == effect.by and getattr(each.basis, "has_level", False):
                    last = self._recipe.entries[each.name].stop - 1
                    return np.asarray(design[:, [last]].toarray().ravel())
        return None

    def _drawn(self, name: str | None = None, *, stride: int) -> Doubles:
        """Every ``stride``-th draw of a parameter; with no name, as many zeros."""
        shape = self._state.settings.chains, self._state.kept
        draws = self._recipe.drawn(self._parameters, name, shape) if name else np.zeros(shape)
        return draws[:, ::stride].ravel()

    def _means(self, etas: dict[str, Doubles], stride: int) -> Doubles:
        """The mean response for one unit of exposure, given draws along a last axis."""
        parts = self._recipe.parts
        means = math.prod(parts[prefix].inverse_link(eta) for prefix, eta in etas.items())
        if "zero_probability" in self._recipe.aliases:
            means *= 1 - self._drawn("zero_probability", stride=stride)
        return np.asarray(means)

    def _label(self, prefixes: list[str], scale: str, effect: Placed | None = None) -> str:
        """What an axis of values is called."""
        recipe, response = self._recipe, self._recipe.response
        if prefixes == ["presence_"] or recipe.family_name == "binomial":
            event = f"{response} > 0" if prefixes == ["presence_"] else response
            family = recipe.parts[prefixes[0]]
            scaled = "log odds" if family.link == "logit" else family.link
            mean, link = f"probability of {event}", f"{scaled} of {event}"
            if "exposure" in recipe.arguments and "exposure" in family.takes:
                mean += " at an exposure of 1"
        else:
            mean = f"mean {'positive ' * (prefixes == ['positive_'])}{response}"
            link = response if recipe.family.link == "identity" else f"{recipe.family.link} {mean}"
            if isinstance(exposure := recipe.arguments.get("exposure", 1.0), str):
                mean += f" per unit of {exposure}"
            elif exposure != 1.0:
                mean += " per unit"
            if recipe.pattern:
                mean, link = recipe.pattern.per_area, "log intensity"
            mean += ", with no offset" * ("offset" in recipe.arguments)
        if effect and effect.by and effect.copies is None:
            return f"coefficient of {effect.by}"
        return mean if scale == "mean" else f"effect on {link}"
