"""The one way to give a parameter its prior: by its name, with a default."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import scipy

from .. import inputs
from ..inputs import Unknown

POSITIVE, SHARE = (0.0, math.inf), (0.0, 1.0)


class PriorBook:
    """Hands out parameters by name, and remembers which names were asked for.

    Attributes
    ----------
    chosen : dict
        By name, each number or `Unknown` that was handed out.
    texts : dict
        By name, the words for a prior that its number or its `Unknown` would not explain.
    """

    def __init__(self, given: Any = None) -> None:
        if not isinstance(given := {} if given is None else given, Mapping):
            raise TypeError(
                'priors must map names to priors, as in {"sd": scipy.stats.expon(scale=2)}, not '
                f"{type(given).__name__}"
            )
        self.given, self.chosen = dict(given), dict[str, float | Unknown]()
        self.texts, self._owners = dict[str, str](), dict[str, str]()

    def take(
        self, name: str, default: Any, limits: tuple[float, float] = POSITIVE, closed: bool = False
    ) -> float | Unknown:
        """The user's choice, or the default. A number may be on a lower limit that is closed."""
        if name not in self.chosen:
            self.chosen[name] = _checked(name, self.given.get(name, default), *limits, closed)
        return self.chosen[name]

    def reserve(self, name: str, effect: str) -> None:
        """Refuse a name that two effects arrive at, since they would share the parameter."""
        if (owner := self._owners.setdefault(name, effect)) != effect:
            raise ValueError(
                f"the effects {owner!r} and {effect!r} both have a parameter called {name!r}; "
                "rename one of them"
            )

    def described(self) -> dict[str, str]:
        """Each prior in words, by its name."""
        texts = {}
        for name, each in self.chosen.items():
            if isinstance(each, Unknown):
                shared, default = f"{each.name} ~ " * (each.name != name), name not in self.given
                texts[name] = f"{shared}{inputs.law_of(each)}{' (default)' * default}"
            else:
                texts[name] = f"fixed at {each:g}"
        return texts | self.texts

    def require_all_taken(self, others: list[str]) -> None:
        """Refuse a name that is neither a parameter nor among some others."""
        known = [*self.chosen, *others]
        for name in self.given:
            if name not in known:
                raise ValueError(
                    f"priors has the name {name!r}, which the model does not have; "
                    f"{inputs.nearest(str(name), known)}"
                )


def _checked(name: str, given: Any, low: float, high: float, closed: bool) -> float | Unknown:
    def allowed(value: float) -> bool:
        return low < value < high or (closed and value == low)

    between = f"be {'at least' if closed else 'above'} {low:g}"
    if high < math.inf:
        excluded = [f"{end:g}" for end in (low, high) if not allowed(rounded(end))]
        between = f"lie between {low:g} and {high:g}"
        between += f" (excluding {' and '.join(excluded)})" if excluded else ""
    if inputs.is_scalar(given):
        value = inputs.number(f"priors[{name!r}]", given)
        if not allowed(value):
            raise ValueError(f"priors[{name!r}] must {between}, not {value:g}")
        return value
    unknown = given if isinstance(given, Unknown) else Unknown(name, given)
    inputs.record(inputs.warnings_of(unknown))
    least, most = inputs.law_of(unknown).support()
    if least < low - 1e-12 or most > high + 1e-12:
        example = f"uniform({low:g}, {high - low:g})" if high < math.inf else f"expon({low:g}, 1)"
        raise ValueError(
            f"{name} must {between}, but its prior {inputs.law_of(unknown)} reaches from {least:g} "
            f"to {most:g}; give one such as scipy.stats.{example}"
        )
    return unknown


def rounded(scale: float) -> float:
    """A default's scale to four digits, which is easier to read and changes no conclusion."""
    return float(f"{scale:.4g}")


def distribution(kind: str, *arguments: float, **keywords: float) -> Any:
    """A frozen SciPy distribution with `rounded` numbers."""
    return frozen(kind, *map(rounded, arguments), **{k: rounded(v) for k, v in keywords.items()})


@functools.lru_cache(maxsize=64)
def frozen(kind: str, *arguments: float, **keywords: float) -> Any:
    """A frozen SciPy distribution with exactly these numbers."""
    return getattr(scipy.stats, kind)(*arguments, **keywords)
