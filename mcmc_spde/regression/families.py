"""The families of a regression: each one's data term, link, range and default priors."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from .. import inputs, targets
from ..effects import POSITIVE, SHARE, PriorBook, distribution
from ..inputs import Doubles, Rows
from ..targets import BINOMIAL_DATA, LINKS, OpenData, open_data
from .loops import exponentiate, logistic


class Range(NamedTuple):
    """The responses that a family takes: in words, as a test, and one of them."""

    words: str
    holds: Callable[[Doubles], Any]
    example: float


def _is_whole(y: Doubles) -> Any:
    return (y >= 0) & (np.abs(y - y.round()) <= 1e-9 * (1 + np.abs(y)))


_ANY, _COUNTS = (
    Range("any number", np.isfinite, 0.0),
    Range("a whole number from 0 up", _is_whole, 0.0),
)
_POSITIVE, _NOT_NEGATIVE = (
    Range("above 0", lambda y: y > 0, 1.0),
    Range("0 or more", lambda y: y >= 0, 0.0),
)
_SHARES = Range("above 0 and below 1", lambda y: (y > 0) & (y < 1), 0.5)


class Family(NamedTuple):
    """A hurdle is its positive part here, and only has the link of its presence.

    ``takes`` says if it has an exposure, trials or an sd.
    """

    data: Any
    link: str
    range: Range
    parameters: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()
    hurdle: bool = False
    presence_link: str = "logit"

    @property
    def takes_counts(self) -> bool:
        """Whether its responses are whole numbers."""
        return self.range is _COUNTS

    @property
    def arguments(self) -> tuple[str, ...]:
        """All those of a regression that have a value for each row, and that it takes."""
        is_continuous = self.range in (_ANY, _POSITIVE) and not self.hurdle
        return "offset", "weights", *self.takes, *("censored",) * is_continuous

    @property
    def exposure_is_offset(self) -> bool:
        """Whether the log of an exposure is added to η. The families of counts take it apart."""
        return not (self.takes_counts and self.link == "log")

    def inverse_link(self, eta: Doubles) -> Doubles:
        """Turn the predictor η into the mean. It overwrites the array that it is given."""
        if self.link == "identity":
            return eta
        if self.link in ("probit", "cloglog"):
            return exponentiate(LINKS[self.link].log_success(eta))
        with np.errstate(over="ignore"):
            return logistic(eta) if self.link == "logit" else exponentiate(eta)

    def means(self, eta: Doubles, beside: Mapping[str, Doubles]) -> Doubles:
        """As `inverse_link`, for η as (row, draw), with the rows' exposure and trials."""
        sizes = {name: beside[name][:, None] for name in ("exposure", "trials") if name in beside}
        if self.link == "cloglog" and "exposure" in sizes:
            with np.errstate(divide="ignore"):
                eta += np.log(sizes.pop("exposure"))
        means = self.inverse_link(eta)
        for each in sizes.values():
            means *= each
        return means

    def scales(self, y: Doubles, beside: Mapping[str, Doubles]) -> tuple[float, float]:
        """A typical η less its offset, and a sizeable change of η."""
        seen, offset = ~np.isnan(y), beside.get("offset", 0 * y)
        weights, y, offset = weights_in(beside, y)[seen], y[seen], offset[seen]
        exposures, trials = (
            beside.get(k, np.ones(seen.size))[seen] for k in ("exposure", "trials")
        )
        if self.link == "identity":
            mean = float(np.average(y - offset, weights=weights))
            sd = math.sqrt(np.average((y - offset - mean) ** 2, weights=weights))
            return mean, sd or abs(float(y[0])) or 1.0
        extra = 0.5 * self.takes_counts
        total = np.sum(weights * y) + extra
        if self.link in LINKS:
            level = LINKS[self.link].predictor(total / (np.sum(weights * trials) + 2 * extra))
            return float(level - np.average(offset + np.log(exposures), weights=weights)), 1.0
        return math.log(total) - float(scipy.special.logsumexp(offset, b=weights * exposures)), 1.0

    def chosen(
        self, book: PriorBook, y: Doubles, unit: float, beside: Mapping[str, Doubles]
    ) -> dict[str, Any]:
        """Its parameters, but for those that are known, and so stand ``beside`` the responses."""
        seen = ~np.isnan(y)
        mean = float(np.average(y[seen], weights=weights_in(beside, y)[seen]))
        return {
            name: book.take(
                name,
                *_default(name, self, mean, unit),
                closed=name == "zero_probability",
            )
            for name in self.parameters
            if name not in beside
        }

    def term(
        self,
        y: Doubles,
        parameters: Mapping[str, Any],
        beside: Mapping[str, Doubles],
        design: Any = None,
    ) -> OpenData:
        """Its data term. An exposure multiplies exp η, whichever the family."""
        beside = dict(beside)
        weights, sides = beside.pop("weights", None), beside.pop("censored", np.zeros(0))
        if "exposure" in beside and self.exposure_is_offset:
            # A row to predict may have none, and an offset must be finite.
            exposure = beside.pop("exposure").clip(np.finfo(float).tiny)
            beside["offset"] = beside.get("offset", 0.0) + np.log(exposure)
        term = open_data(self.data(y, **parameters, **beside), design)
        term.unit = dataclasses.replace(
            term.unit, multiplicities=weights, sides=sides if sides.any() else None
        )
        return term


def weights_in(beside: Mapping[str, Doubles], y: Doubles) -> Doubles:
    """The weights of some responses, which are 1 unless they were given."""
    return beside.get("weights", np.ones(y.size))


_E, _ZEROS = ("exposure",), ("zero_probability",)
FAMILIES = {
    "gaussian": Family(targets.GaussianData, "identity", _ANY, ("sd",), ("sd",)),
    "student": Family(targets.StudentData, "identity", _ANY, ("scale", "df")),
    "poisson": Family(targets.PoissonData, "log", _COUNTS, (), _E),
    "negative_binomial": Family(targets.NegativeBinomialData, "log", _COUNTS, ("dispersion",), _E),
    "zero_inflated_poisson": Family(targets.PoissonData, "log", _COUNTS, _ZEROS, _E),
    "zero_inflated_negative_binomial": Family(
        targets.NegativeBinomialData, "log", _COUNTS, ("dispersion", *_ZEROS), _E
    ),
    "binomial": Family(targets.BinomialData, "logit", _COUNTS, (), ("trials",)),
    "beta": Family(targets.BetaData, "logit", _SHARES, ("precision",)),
    "gamma": Family(targets.GammaData, "log", _POSITIVE, ("shape",), _E),
    "lognormal": Family(targets.LogNormalData, "log", _POSITIVE, ("sd",), (*_E, "sd")),
    "tweedie": Family(targets.TweedieData, "log", _NOT_NEGATIVE, ("dispersion", "power"), _E),
    "hurdle_gamma": Family(targets.GammaData, "log", _POSITIVE, ("shape",), _E, hurdle=True),
    "hurdle_lognormal": Family(targets.LogNormalData, "log", _POSITIVE, ("sd",), _E, hurdle=True),
}


def family_of(name: Any, link: Any = None) -> Family:
    """The arguments ``family`` and ``link``."""
    if not isinstance(name, str) or name not in FAMILIES:
        hint = inputs.nearest(str(name), FAMILIES)
        listed = f" The families are {list(FAMILIES)}" * hint.endswith("?")
        raise ValueError(f"family {name!r} is not known; {hint}{listed}")
    family = FAMILIES[name]
    links = list(LINKS) if family.hurdle or name == "binomial" else [family.link]
    if link is None or (isinstance(link, str) and link == links[0]):
        return family
    if not isinstance(link, str) or link not in links:
        choices = f"has only the link {links[0]!r}. A binomial or a hurdle family has {[*LINKS]}"
        if links[1:]:
            choices = f"has the links {links}{', for its presence' * family.hurdle}"
        raise ValueError(f"link is {link!r:.40}, but family={name!r} {choices}")
    if family.hurdle:
        return family._replace(presence_link=link)
    takes = family.takes + _E * (link == "cloglog")
    return family._replace(data=BINOMIAL_DATA[link], link=link, takes=takes)


def _default(
    name: str, family: Family, mean: float, unit: float
) -> tuple[Any, tuple[float, float]]:
    """A parameter's default prior, and its limits. Those with no unit span orders of magnitude."""
    if name in ("sd", "scale"):
        return distribution("halfnorm", scale=2.5 * unit), POSITIVE
    if name == "df":  # that of Juárez and Steel (2010)
        return distribution("gamma", 2, scale=10), POSITIVE
    if name == "power":  # it vanishes at 1, where rounded amounts would look like counts
        return distribution("beta", 2, 2, loc=1), (1.0, 2.0)
    if name == "zero_probability":
        return distribution("uniform", 0, 1), SHARE
    if family.data is targets.TweedieData:  # at a power of 1.5 it has the unit of √y
        return distribution("lognorm", 3, scale=math.sqrt(mean)), POSITIVE
    spread, median = (2, 3) if name == "dispersion" else (3, 10)
    return distribution("lognorm", spread, scale=median), POSITIVE


def require_possible(
    name: str, column: str, rows: Rows, y: Doubles, beside: Mapping[str, Doubles]
) -> None:
    """Refuse a response that the family cannot take, and name the families that would."""
    family = FAMILIES[name]
    own = _NOT_NEGATIVE if family.hurdle else family.range
    good, words = own.holds(y), own.words
    if family.data is targets.BinomialData:
        good, words = (
            good & (y <= beside.get("trials", 1)),
            "a whole number from 0 to trials" if "trials" in beside else "0 or 1",
        )
    if not good.all():
        fault = f"must be {words} for family={name!r}, but is {y[good.argmin()]:g}, or the like,"
        rows.require(column, good, fault, _suiting(y, family))


def require_in_range(
    name: str, column: str, rows: Rows, y: Doubles, beside: Mapping[str, Doubles]
) -> None:
    """As `require_possible`, and refuse responses that leave nothing to fit."""
    require_possible(name, column, rows, y, beside)
    family = FAMILIES[name]
    if family.hurdle and (y > 0).all():
        raise ValueError(
            f"column {column!r} has no zeros; use family={name.removeprefix('hurdle_')!r}"
        )
    if (family.hurdle or family.range is _NOT_NEGATIVE) and not y.any():
        raise ValueError(
            f"column {column!r} is 0 in every row, so family={name!r} has nothing to fit"
        )


def _suiting(y: Doubles, family: Family) -> str:
    if (y < 0).any():
        return 'family="gaussian" or "student" takes negative numbers'
    if _is_whole(y).all() and y.max() <= 1:
        return 'family="binomial" takes 0 and 1'
    if _is_whole(y).all():
        trials = "give trials=, or use " * (family.link == "logit")
        others = '; "tweedie" and "hurdle_gamma" take amounts with zeros' * (
            family.range is _POSITIVE
        )
        return f'{trials}family="poisson" or "negative_binomial", which take counts{others}'
    if y.max() <= 1 and family.link == "logit":
        return (
            'family="beta" takes shares strictly between 0 and 1, and "binomial" takes successes '
            "with trials="
        )
    if not y.all():
        return 'family="tweedie", "hurdle_gamma" or "hurdle_lognormal" takes amounts with zeros'
    return 'family="gamma" or "lognormal" takes positive amounts'
