"""What pictures of a regression need."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..effects import Basis, Placed, Shown, Timeline
from ..inputs import Doubles
from ..regression import Pattern


class EffectView(NamedTuple):
    """An effect's mean and sd, as (copy, time, what is shown).

    Attributes
    ----------
    levels : ndarray or None
        Unless it is a map, its 5, 25, 50, 75 and 95 % quantiles along a first axis.
    label : str
        What its values are.
    scale : {"link", "mean"}
        Whether they are its part of η, or the mean response that it leads to.
    """

    effect: Placed
    shown: Shown
    mean: Doubles
    sd: Doubles
    levels: Doubles | None
    label: str
    scale: str = "link"


class Curves(NamedTuple):
    """A term, at all combinations of some columns' ``values``. The first runs along the axis.

    Attributes
    ----------
    discrete : bool
        Whether the first column's values are levels.
    levels : ndarray, shape (5, *the numbers of values)
        As for `EffectView`.
    """

    values: dict[str, Any]
    discrete: bool
    levels: Doubles
    label: str


class Placement(NamedTuple):
    """Where and when some fitted rows lie, as far as the effects tell.

    Attributes
    ----------
    places : ndarray
        Each row's coordinates in the ``basis`` of a field, or its place among that of some areas.
    slices : ndarray
        Each row's place among the times of the ``timeline``.
    """

    basis: Basis | None = None
    places: Any = None
    timeline: Timeline | None = None
    slices: Any = None


class PatternView(NamedTuple):
    """A point pattern's mean intensity at its nodes; and its blocks' mean counts and residuals."""

    pattern: Pattern
    intensities: Doubles
    expected: Doubles
    residuals: Doubles


class RegressionView(NamedTuple):
    """A regression's run.

    Attributes
    ----------
    text : str
        What ``print(model)`` showed.
    response, link : str
        The name of the response, and of the family's link.
    view : callable
        Takes the name of an effect, a term or a column, and a scale or None.
    derived : dict
        The draws of the parameters that follow from the sampled ones, such as an angle.
    prior_check : callable
        Gives some responses, and data sets (data set, row) that the priors draw in their place; or
        a sentence on why there are none.
    pattern : callable or None
        For a point pattern: gives its view, or a sentence on why there is none.
    """

    text: str
    response: str
    link: str
    effects: list[Placed]
    view: Callable[[str, str | None], EffectView | Curves]
    derived: dict[str, Doubles]
    prior_check: Callable[[], tuple[Doubles, Doubles] | str]
    presence_link: str = "logit"
    pattern: Callable[[], PatternView | str] | None = None
