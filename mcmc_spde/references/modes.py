"""The search for modes from several starts."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from ..inputs import Doubles

#: A mode is left out if its density is below e⁻²⁰ of the highest one's.
_NEGLIGIBLE = 20.0


class Mode(NamedTuple):
    """Where a descent ended.

    Attributes
    ----------
    energy : float
        Minus the log density there, up to a constant that all modes of one search share.
    holds : callable
        Tells whether another point belongs to this mode.
    shape : Any
        Whatever the descent learnt of the density around it.
    """

    point: Doubles
    energy: float
    holds: Callable[[Doubles], bool]
    shape: Any = None


def distinct_modes(
    first: Mode,
    starts: Iterable[Doubles],
    descend: Callable[[Doubles, list[Mode]], Mode | None],
    negligible: float = _NEGLIGIBLE,
) -> list[Mode]:
    """A known mode and the others that descents reach, the highest first, but for negligible ones.

    ``descend`` takes a start and the modes so far, and may give None once it has joined one.
    """
    modes = [first]
    for start in starts:
        with tolerated():  # the density need not be defined far out
            mode = descend(start, modes)
            if mode and not any(known.holds(mode.point) for known in modes):
                modes.append(mode)
    modes.sort(key=lambda mode: mode.energy)
    return [mode for mode in modes if not mode.energy > modes[0].energy + negligible]


@contextlib.contextmanager
def tolerated(failures: list[Exception] | None = None) -> Iterator[None]:
    """Pass over what a failing fit or a wild proposal raises, and add it to a list.

    An error from inside a user's solver is never passed over.
    """
    try:
        yield
    except (ValueError, ArithmeticError, MemoryError) as error:
        if hasattr(error, "point"):
            raise
        if failures is not None:
            failures.append(error)
