"""The result of cross-validation."""

import math
import os
import re
from collections.abc import Sized
from typing import Any

import numpy as np

from ... import inputs
from ...chains import Settings, versions
from ...diagnostics import Verdict, version_list
from ...inputs import Doubles
from ...regression import Source
from ...reports import HeldOut, fragment, require_writable, table_of, write_validation_page
from .fits import FoldFit
from .folds import Folds, axes_of
from .scores import INTERVAL, Scores

_COLUMNS = "elpd", "elpd_se", "difference", "difference_se", "crps", "rmse", "coverage"
#: An RMSE below this share of the best model's is pointed out. Set by hand.
_CLEAR_SHARE = 0.9
#: A density that rests on fewer effective draws may be far too low.
_FEWEST_DRAWS = 5
#: Outliers give a few such rows under any model. With more than this share, the total is in doubt.
_MOST_ROUGH = 0.05
#: A difference counts if it is beyond so many standard errors, and beyond so much, below which
#: those are not to be trusted (Sivula, Magnusson, Matamoros and Vehtari, 2020).
_CLEAR_ERRORS, _CLEAR_DIFFERENCE = 2.0, 4.0


class Validation:
    """The result of `cross_validate`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row a model, the best first. ``elpd`` is the sum of the held-out rows' log predictive
        densities. ``difference`` is that less the best model's, and its standard error is paired by
        row. ``crps`` and ``rmse`` are in the response's unit, and smaller is better. ``coverage``
        is the share of rows in their central 90 % intervals. All count each row by its weight.
    pointwise : pandas.DataFrame
        The log predictive density of each row that was held out, with a column for each model.
        It has no weight in it, and for a censored row it is the log of a probability.
    folds : pandas.Series
        The fold of each of those rows.
    residuals : pandas.DataFrame
        As ``pointwise``, but the rows' quantile residuals, which should be standard normal.
    fits : pandas.DataFrame
        By model and fold: ``rows``, ``elpd``, ``draws`` and ``converged``.
    converged : bool
        Whether every fit did.
    seed : int
        It repeats the folds and the scores.
    interrupted : bool
        Whether Ctrl-C left some folds out.
    """

    def __init__(
        self,
        sources: dict[str, Source],
        folds: Folds,
        fits: dict[int, list[FoldFit]],
        settings: Settings,
    ) -> None:
        import pandas

        done, source = [folds.each[k] for k in fits], next(iter(sources.values()))
        by_model = dict(zip(sources, zip(*fits.values(), strict=True), strict=True))
        order = np.argsort(places := np.concatenate([fold.scored for fold in done]))
        places, labels = places[order], pandas.Index([fold.label for fold in done], name="fold")
        numbers = np.repeat(np.arange(len(done)), [fold.scored.size for fold in done])[order]
        scores = {
            name: Scores(*np.hstack([fit.scores for fit in own])[:, order])
            for name, own in by_model.items()
        }
        index, y = source.rows.frame.index[places], source.y[places]
        weights = source.beside.get("weights", np.ones(source.y.size))
        self.pointwise = pandas.DataFrame({n: s.log_density for n, s in scores.items()}, index)
        self.residuals = pandas.DataFrame({n: s.residual for n, s in scores.items()}, index)
        self.folds = pandas.Series(labels[numbers], index, name="fold")
        self.fits = pandas.DataFrame(
            [
                (
                    fit.scores.mean.size,
                    weights[fold.scored] @ fit.scores.log_density,
                    fit.draws,
                    fit.converged,
                )
                for own in by_model.values()
                for fold, fit in zip(done, own, strict=True)
            ],
            pandas.MultiIndex.from_product([list(sources), labels], names=["model", "fold"]),
            ["rows", "elpd", "draws", "converged"],
        )
        self.converged = bool(self.fits["converged"].all())
        self.seed, self.interrupted = settings.seed, len(done) < len(folds.each)

        if self.interrupted:
            inputs.warn(f"Ctrl-C left only {len(done):,} of the {len(folds.each):,} folds scored.")
        for name, own in by_model.items():
            for text in _doubts(name, dict(zip(labels, own, strict=True)), scores[name]):
                inputs.warn(text)
        self._warnings = inputs.record([])
        weights = weights[places]
        ranked = sorted(scores, key=lambda name: -weights @ scores[name].log_density)
        rows = {name: _row(scores[name], scores[ranked[0]], y, weights) for name in ranked}
        #: The standard errors of the differences with folds as units, unless they are random.
        self._fold_errors = {
            name: _error(np.bincount(numbers, weights * gaps), np.bincount(numbers, weights))
            for name in (ranked[1:] if 1 < len(done) < y.size and not folds.are_random else ())
            for gaps in [scores[name].log_density - scores[ranked[0]].log_density]
        }
        notes = [*self._fold_note(), *(f"Warning: {text}" for text in self._warnings)]
        self.table = table_of(rows, _COLUMNS, notes)
        self._headline = f"{folds.text[0].upper()}{folds.text[1:]}: {y.size:,} held-out rows"
        self._held_out = HeldOut(
            source.model.recipe.response,
            source.y,
            {name: scores[name].mean for name in ranked},
            numbers,
            [str(each) for each in labels.astype(str)],
            places,
            folds.axes or axes_of([*sources.values()]),
            weights,
        )
        self._facts = {f"Model {name}": str(each.model.text) for name, each in sources.items()}
        self._facts |= {
            "Chains": str(settings.chains),
            "Each fit": f"ESS of {settings.min_ess:g}, and R-hat below {settings.r_hat_limit:g}",
            "Seed": str(settings.seed),
            "Versions": version_list(versions()),
        }

    def __repr__(self) -> str:
        return f"{self._headline}\n{self.table}\n\n{self._verdict().text}"

    def _repr_html_(self) -> str:
        return fragment(self._headline, self._verdict(), self.table.cells())

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write one self-contained HTML page: the scores, the folds, and each model's calibration.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists.
        title : str, optional
        """
        heading = title or "Cross-validation", self._headline, self._verdict()
        notes = self._fold_note()
        write_validation_page(
            require_writable(path), *heading, self._facts, self, self._held_out, notes
        )

    def _fold_note(self) -> list[str]:
        errors = ", ".join(f"{error:.3g} for {name!r}" for name, error in self._fold_errors.items())
        text = "The rows of one fold may err together. With folds as the units, difference_se is"
        return [f"{text} {errors}."] * bool(errors)

    def _verdict(self) -> Verdict:
        (best, first), *others = self.table.iterrows()
        close = [
            name
            for name, row in others
            for error in [max(row["difference_se"], self._fold_errors.get(name, 0.0))]
            if not -row["difference"] > max(_CLEAR_ERRORS * error, _CLEAR_DIFFERENCE)
        ]
        text = f"{best!r} predicts best"
        if close:
            text += f", but chance could explain its lead over {' and '.join(map(repr, close))}"
        elif others:
            text += ", by more than chance could explain"
        else:
            text = (
                f"The held-out rows have an elpd of {first['elpd']:,.1f} ± {first['elpd_se']:.1f}"
            )
        text += f". Its {INTERVAL:.0%} intervals hold {first['coverage']:.0%} of the rows."
        if (errors := self.table["rmse"]).min() < _CLEAR_SHARE * first["rmse"]:
            text += f" But the means of {errors.idxmin()!r} are closer to them, by the RMSE."
        if not self.converged:
            text = f"Some fits did not converge, so do not rely on this. {text}"
        return Verdict("good" if self.converged else "bad", text, []).with_warnings(self._warnings)


def _row(scores: Scores, best: Scores, y: Doubles, weights: Doubles) -> list[float]:
    with np.errstate(all="ignore"):  # a density may be 0, and a mean infinite
        logs = weights * scores.log_density
        gaps, averaged = (
            logs - weights * best.log_density,
            (scores.crps, (scores.mean - y) ** 2, scores.covered),
        )
        totals = logs.sum(), _error(logs, weights), gaps.sum(), _error(gaps, weights)
        crps, square, coverage = np.average(averaged, axis=1, weights=weights)
        return [*totals, crps, math.sqrt(square), coverage]


def _error(sums: Any, sizes: Any) -> float:
    """The standard error of a total of independent sums, given the weight of the rows in each."""
    if sums.size < 2:
        return math.nan
    return math.sqrt(sums.size * np.var(sums - sizes * sums.sum() / sizes.sum(), ddof=1))


def _doubts(name: str, fits: dict[Any, FoldFit], scores: Scores) -> list[str]:
    """The warnings about one model. Those of several folds that differ only in numbers are one."""
    found, alike = [], dict[str, tuple[str, list[Any]]]()
    if failed := [label for label, fit in fits.items() if not fit.converged]:
        found.append(
            f"The model {name!r} did not converge in {_listed(failed)}, yet its scores include "
            f"{'them' if failed[1:] else 'it'}. In fold {failed[0]}: {fits[failed[0]].problem}"
        )
    for label, fit in fits.items():
        for text in fit.warnings if fit.converged else ():
            alike.setdefault(re.sub(r"[\d.,]+", "", text), (text, []))[1].append(label)
    found += [f"{text} (From {name!r}, in {_listed(own, fits)}.)" for text, own in alike.values()]
    if (rough := np.mean(scores.effective < _FEWEST_DRAWS)) > _MOST_ROUGH:
        found.append(
            f"Under {name!r}, the densities of {rough:.0%} of the held-out rows rest on a few "
            "draws, so its elpd is too low. The noise is far narrower than the predictions' "
            "errors; raise min_ess, or go by crps."
        )
    return found


def _listed(labels: list[Any], among: Sized = ()) -> str:
    if len(labels) == len(among):
        return "every fold"
    return f"fold{'s' * (len(labels) > 1)} {', '.join(map(str, labels))}"
