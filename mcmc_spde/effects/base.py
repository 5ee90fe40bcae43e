"""An effect as users state it, and the part of it that each kind of effect gives."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy

from .. import inputs
from ..inputs import Doubles, Rows, Unknown
from ..operators import GaussianPrior
from .parameters import PriorBook, distribution

DYNAMICS = ("ar1", "independent", "walk", "diffusion")


class Shown(NamedTuple):
    """How users see one slice of an effect.

    Attributes
    ----------
    matrix : sparse matrix
        It takes the slice's latent entries to what is shown.
    dimension : str or None
        The name of what the shown entries run along, unless there is just one.
    coordinates : dict
        Arrays along that dimension, by name.
    coefficients : tuple of str
        If each place along it has several entries, their names. They run fastest.
    """

    matrix: Any
    dimension: str | None
    coordinates: dict[str, Any]
    coefficients: tuple[str, ...] = ()


@dataclasses.dataclass(eq=False)
class Basis(ABC):
    """One slice of an effect, fitted to a table. Its fields are plain data, which a run stores."""

    kinds: ClassVar[dict[str, type["Basis"]]] = {}
    #: The default prior of its sd has this scale, in the unit of η.
    sd_scale: ClassVar[float] = 2.5

    def __init_subclass__(cls) -> None:
        Basis.kinds[cls.__name__] = cls

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of its latent entries."""

    @abstractmethod
    def design(self, rows: Rows) -> Any:
        """The sparse matrix from its entries to some rows. A row with a new level is empty."""

    @abstractmethod
    def prior(self, name: str, book: PriorBook, unit: float) -> GaussianPrior:
        """Its prior, for an effect of that name. ``unit`` is a sizeable change of the effect."""

    @abstractmethod
    def shown(self) -> Shown:
        """What `Run.effects` holds of it."""

    @abstractmethod
    def summary(self) -> str:
        """What it is, and what was chosen for it."""

    def watched(self) -> list[int]:
        """The entries whose traces are always judged."""
        count = min(self.shown().matrix.shape[0], self.size)
        return np.unique(np.linspace(0, count - 1, 12).astype(int)).tolist()

    def entry_label(self, entry: int) -> str:
        """What a summary calls a latent entry."""
        return str(entry)

    def derived(self, name: str, drawn: Callable[[str], Doubles]) -> dict[str, Doubles]:
        """The draws of any parameters that follow from those that ``drawn`` gives by name."""
        return {}

    def sd(self, name: str, book: PriorBook, unit: float, key: str = "") -> float | Unknown:
        """The effect's sd. A half-normal prior allows none at all, and keeps exp(η) finite."""
        book.reserve(key := key or f"{name}_sd", name)
        return book.take(key, distribution("halfnorm", scale=self.sd_scale * unit))


class Effect(ABC):
    """What `Regression` takes in ``effects``. It only describes; `basis` fits it to a table."""

    time: str | None = None
    by: str | None = None
    dynamics: str | None = None
    step: Any = None

    def _take_time(self, time: Any, dynamics: Any, step: Any, diffuses: bool = False) -> None:
        if time is None:
            for name, value in ("dynamics", dynamics), ("step", step):
                if value is not None:
                    raise ValueError(f"{name} is given without time; give time, a column's name")
            return
        self.time, self.step = column_name("time", time), step
        self.dynamics, known = "ar1" if dynamics is None else dynamics, DYNAMICS[: 3 + diffuses]
        if self.dynamics not in known:
            only = "; only a Field can diffuse" * (self.dynamics in DYNAMICS)
            raise ValueError(f"dynamics must be one of {list(known)}, not {dynamics!r}{only}")

    def _take_by(self, by: Any) -> None:
        self.by = None if by is None else column_name("by", by)

    def by_is_numeric(self, fitted: Rows) -> bool:
        """True if ``by`` multiplies the effect; False if it copies it, or there is no ``by``."""
        if not self.by:
            return False
        return not (fitted.is_categorical(self.by) or fitted.series(self.by).dtype.kind == "b")

    @abstractmethod
    def basis(self, fitted: Rows, rows: Rows, slices: int) -> Basis:
        """One of so many slices, for the ``fitted`` rows, which have a response, among all rows."""

    @abstractmethod
    def difference(self, now: Any, stored: Any, fitted: Rows) -> str:
        """What the user gave that makes its basis ``now`` differ from a run's of the same class.

        It is in words such as "another mesh", or is empty. What was chosen for them does not count.
        """

    @abstractmethod
    def _subject(self) -> Any:
        """Its first argument."""

    def __repr__(self) -> str:
        names = "time", "dynamics", "step", "by"
        given = [f"{name}={getattr(self, name)!r}" for name in names if getattr(self, name)]
        return f"{type(self).__name__}({', '.join([repr(self._subject()), *given])})"


def column_name(argument: str, given: Any) -> str:
    """An argument that names one column."""
    if not isinstance(given, str | int | np.integer):
        raise TypeError(
            f"{argument} must be the name of a column of the table, not {type(given).__name__}"
        )
    return str(given)


def column_names(argument: str, given: Any) -> list[str]:
    """An argument that names one column or several."""
    listed = isinstance(given, list | tuple) or inputs.is_instance(given, "pandas", "Index")
    names = [column_name(argument, each) for each in (given if listed else [given])]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"{argument} must name distinct columns, not {names}")
    return names


def selection(codes: Any, size: int, values: Doubles | float = 1.0) -> Any:
    """The sparse matrix with a value in each row's column. A row whose code is −1 is empty."""
    known = codes >= 0
    entries = np.broadcast_to(values, known.shape)[known], codes[known]
    return scipy.sparse.csr_array((*entries, np.append(0, np.cumsum(known))), (known.size, size))
