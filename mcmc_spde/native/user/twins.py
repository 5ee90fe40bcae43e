"""Compiled code beside its Python twin, which takes over when it gives up, and checks it."""

import math
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np

from ...inputs import Doubles
from ..callback import python_routine
from ..jit import Entry, Pointer
from ..routine import Counts, Routine, call, unpack
from ..translation import NotCompilableError
from .loops import Components, Fields, Form, MachineCode, Nodes
from .snapshot import snapshot

#: Calls 8, 64, 512, … are checked.
_SPACING = 8
_TOLERANCE = 1e-9
_SHAKES = 24
#: The latest versions on which the translator has been tested. Later ones may read it otherwise.
_TESTED = {"Python": (3, 14), "Numba": (0, 68)}


class UserFunction(NamedTuple):
    """A function with the name that messages give it."""

    name: str
    function: Callable[..., Any]


class Twins:
    """A user's function in one form.

    Parameters
    ----------
    in_python : callable
        Takes x, out and y, as the routine does, and gives its number.
    weights, extras : ndarray, and a sequence of them
        What the machine code reads at each call. They are shared, not copied.
    lengths : (int, int), optional
        Those of x and of out, if they are not ``size``.
    """

    def __init__(
        self,
        user: UserFunction,
        form: Nodes | Fields | Components,
        size: int,
        in_python: Callable[..., float | None],
        weights: Doubles,
        extras: Sequence[Doubles],
        lengths: tuple[int, int] | None = None,
    ) -> None:
        self._user, self._form, self._size, self._in_python = user, form, size, in_python
        self._weights, self._extras = weights, extras
        self._read, self._written = lengths or (size, size)
        self._found = np.zeros(1)

    def routine(self, python: Routine, probe: Doubles | None) -> Routine:
        """The compiled routine if it can be trusted, and else ``python``, with the reason."""
        try:
            if probe is None:
                raise NotCompilableError("jit=False")
            return self._compiled(python, probe)
        except NotCompilableError as reason:
            python.interpreted = {self._user.name: str(reason)}
            return python

    def _compiled(self, python: Routine, probe: Doubles) -> Routine:
        self._code = machine_code(self._user.function, self._form)
        native = self._code.routine(self._weights, self._size, self._extras)
        x = np.array(probe, float).ravel()
        out = np.zeros(self._written) if self._form.maps else None
        found = native(x, out, x)
        if not math.isnan(found) and self._difference(x, out, x, found):
            raise NotCompilableError("its compiled value was not Python's")
        check = python_routine(self._check, self._read, self._written, self._read)
        calls = np.array([0, _SPACING], np.int64)
        routine = Routine(_watched, _Watched(native, python, check, calls, self._found))
        routine.calls_python, routine.interpreted = False, {}
        return routine

    def _check(self, x: Doubles, out: Doubles | None, y: Doubles | None) -> None:
        if difference := self._difference(x, out, y, self._found[0]):
            raise RuntimeError(
                f"{self._user.name} gave {difference} for the same field, so the results cannot be "
                "trusted. Compiled code keeps the globals and arrays that it read at the start: "
                "do not change them during a run. If nothing changed, pass jit=False, and please "
                "report the function."
            )

    def _difference(self, x: Doubles, out: Doubles | None, y: Doubles | None, found: float) -> str:
        """How what the compiled code gave differs from Python's, if rounding cannot explain it."""
        maps, other = self._form.maps, np.zeros(self._written)
        with np.errstate(all="ignore"):
            number = self._in_python(x, other, y)
            if np.array_equal(out, other) if maps and out is not None else found == number:
                return ""
            given, wanted = (out, other) if maps else (np.array([found]), np.array([number], float))
            assert given is not None
            allowed = _TOLERANCE * np.minimum(np.abs(given), np.abs(wanted))
            if _agree(given, wanted, allowed).all():
                return ""
            agree = _agree(given, wanted, allowed + 16 * self._rounding(x, y, given))
        k = int(agree.argmin())
        where = f" at node {k}" if maps else ""
        return "" if agree[k] else f"{given[k]:.12g} compiled and {wanted[k]:.12g} in Python{where}"

    def _rounding(self, x: Doubles, y: Doubles | None, given: Doubles) -> Doubles:
        """How far rounding can move each result, cancellation and thresholds included.

        It is measured, by running the code with random errors wherever NumPy may round otherwise.
        """
        shaken = _shaken(self._code).routine(self._weights, self._size, self._extras)
        spread, out = np.zeros(given.size), np.zeros(self._written)
        for _ in range(_SHAKES):
            number = shaken(x, out, y)
            result = (
                out if self._form.maps and not math.isnan(number) else np.full(given.size, number)
            )
            moved = np.nan_to_num(np.abs(result - given), nan=math.inf, posinf=math.inf)
            spread = np.maximum(spread, np.where(_agree(result, given, 0.0), 0.0, moved))
        return spread


def _agree(a: Doubles, b: Doubles, allowed: Any) -> Any:
    close = np.abs(a - b) <= allowed + np.finfo(float).tiny
    return (a == b) | (np.isnan(a) & np.isnan(b)) | close | (allowed == math.inf)


class _Watched(NamedTuple):
    native: Routine
    python: Routine
    check: Routine
    #: How many there have been, and which is checked next.
    calls: Counts
    found: Doubles


@Entry
def _watched(context: int, x: Pointer, out: Pointer, y: Pointer) -> float:
    c = unpack(context, _Watched)
    result: float = call(c.native, x, out, y)
    if math.isnan(result):
        return call(c.python, x, out, y)
    c.calls[0] += 1
    if c.calls[0] == c.calls[1]:
        c.calls[1] *= _SPACING
        c.found[0] = result
        if math.isnan(call(c.check, x, out, y)):
            return math.nan
    return result


_made: OrderedDict[Hashable, MachineCode | str] = OrderedDict()
_compiling = threading.Lock()


def machine_code(function: Any, form: Form) -> MachineCode:
    """That of a function, or a tuple of them, as it is now. Raises `NotCompilableError`."""
    for name, version in ("Python", sys.version_info), ("Numba", numba.version_info.short):
        if tuple(version[:2]) > _TESTED[name]:
            raise NotCompilableError(
                f"compiling is not tested on {name} {version[0]}.{version[1]}; update mcmc_spde, "
                f"or use {name} {_TESTED[name][0]}.{_TESTED[name][1]}"
            )
    frozen = snapshot(function)
    return _remembered((frozen.key, form), lambda: MachineCode(frozen.build(), form))


def _shaken(code: MachineCode) -> MachineCode:
    return _remembered(code, lambda: MachineCode(code.function, code.form, shaken=True))


def _remembered(key: Hashable, make: Callable[[], MachineCode]) -> MachineCode:
    with _compiling:
        if key not in _made:
            if len(_made) >= 64:
                _made.popitem(last=False)
            try:
                _made[key] = make()
            except NotCompilableError as reason:
                _made[key] = str(reason)
            except Exception as error:  # Python can still run it
                _made[key] = f"the compiler failed on it, with {type(error).__name__}"
        made = _made[key]
    if isinstance(made, str):
        raise NotCompilableError(made)
    return made
