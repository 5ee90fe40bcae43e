"""Every call of a user's forward model passes here, to be counted and to have its result read."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles, Unknown
from .counter import current_counter, in_turn

_MOST_GRADIENTS = 4


class PerThread(threading.local):
    """Attributes of each thread's own, which a copy in another process starts without."""

    value: Any = None

    def __reduce__(self) -> Any:
        return PerThread, ()


class Solver:
    """The functions that a user gave, by name, on fields of one frame and with so many outputs.

    Each takes the ``values`` of the ``unknowns`` last. ``in_values(x, direction, *values)`` is the
    derivative along a direction in those, if there is such a function; it may give None.
    """

    def __init__(
        self,
        functions: Mapping[str, Callable[..., Any]],
        nodes: inputs.Frame,
        outputs: inputs.Frame,
        latest: PerThread,
        coarse_cost: float,
        unknowns: list[Unknown],
        in_values: Callable[..., Doubles | None] | None,
    ) -> None:
        self.coarse_cost, self.unknowns, self._in_values = coarse_cost, unknowns, in_values
        self.functions, self._nodes, self._outputs = dict(functions), nodes, outputs
        self.size, self.count = int(np.prod(nodes.shape)), int(np.prod(outputs.shape))
        #: This thread's last solution. Solvers of one `Forward` share it, as they share its state.
        self.latest = latest
        #: The outputs that some term observes. The Jacobian's other rows count as 0.
        self.seen = np.zeros(self.count, bool)

    @property
    def has_gradient(self) -> bool:
        """Whether Jᵀw takes one call."""
        return "vjp" in self.functions or "jacobian" in self.functions

    def at(self, x: Doubles, values: Sequence[float]) -> "Solution":
        """The solution at a flat field, which is solved for unless that was done lately."""
        counter, key = current_counter(), (self, x.tobytes(), tuple(map(float, values)))
        if (solution := counter.recalled(key)) is None:
            solution = Solution(self, np.frombuffer(key[1]), key[2])
            counter.remember(key, solution, 16 * (self.size + self.count))
        return solution

    def change(self, x: Doubles, values: Sequence[float], moved: Sequence[float]) -> Any:
        """To first order, how the outputs change as the values move; None if that takes a solve."""
        if self._in_values is None:
            return None
        with in_turn():
            current_counter().add({"jvp": 1})
            step = np.subtract(moved, values)
            result = self._in_values(x.reshape(self._nodes.shape), step, *values)
        return None if result is None else self._read("jvp", result)

    def call(
        self, name: str, x: Doubles, values: Sequence[float], vector: Doubles | None = None
    ) -> Any:
        """One counted call, on copies. An error leaves with the field as its ``point``."""
        field = x.reshape(self._nodes.shape)
        shape = self._outputs.shape if name == "vjp" else self._nodes.shape
        more = [] if vector is None else [vector.reshape(shape).copy()]
        with in_turn():
            current_counter().add({name: 1})
            try:
                return self._read(name, self.functions[name](field.copy(), *more, *values))
            except Exception as error:
                vars(error)["point"] = field.copy()
                error.add_note(f"The field at which {name} was called is this error's `point`.")
                if named := {u.name: v for u, v in zip(self.unknowns, values, strict=True)}:
                    error.add_note(f"After its own arguments, it was given the values {named}.")
                raise

    def _read(self, name: str, result: Any) -> Any:
        if name in ("vjp", "jvp", "jacobian"):
            result = inputs.unmasked(result)
        if name == "vjp":
            return inputs.returned_field(name, result, self._nodes.shape, self._nodes).copy()
        if name == "jacobian":
            return self._matrix(result)
        array = inputs.returned_array(name, result)
        if array.ndim == 0 and not np.isfinite(array):  # a solver's plain way to say that it failed
            return np.full(self.count, np.nan)
        if array.size != self.count:
            raise ValueError(
                f"{name} returned {array.size} values, in shape {array.shape}, but there are "
                f"{self.count} observations; it must return one for each, missing ones included"
            )
        if array.shape == self._outputs.shape or array.ndim < 2 or len(self._outputs.shape) < 2:
            if not inputs.axes_of(result):
                return array.flatten()
        elif np.squeeze(array).shape != self._outputs.shape and not inputs.axes_of(result):
            raise ValueError(
                f"{name} returned shape {array.shape}, but the observations have shape "
                f"{self._outputs.shape}; return that shape, or a flat array"
            )
        return inputs.returned_field(name, result, self._outputs.shape, self._outputs).copy()

    def _matrix(self, result: Any) -> Any:
        wanted, axes = (self.count, self.size), inputs.axes_of(result)
        if not (scipy.sparse.issparse(result) or hasattr(result, "rmatvec")):
            result = inputs.returned_array("jacobian", result)
            if axes and result.shape == wanted:
                for along, frame in enumerate([self._outputs, self._nodes]):
                    result = frame.arranged(inputs.Labelled("jacobian", result, axes), along)
            rows = {(self.count,), self._outputs.shape, *[()] * (self.count == 1)}
            if result.shape in {(*r, *c) for r in rows for c in (self._nodes.shape, wanted[1:])}:
                result = result.reshape(wanted)
        if result.shape != wanted:
            raise ValueError(
                f"jacobian must return a matrix of shape {wanted}, with a row for each observation "
                f"and a column for each node, but it returned shape {result.shape}"
            )
        if self.seen.all() or hasattr(result, "rmatvec"):
            return result
        return inputs.only_rows(result, self.seen)


class Solution:
    """The outputs at a flat field, and the derivatives there.

    A derivative is called only while the last call of ``function`` was at this field, since users
    keep their factorisation. Callers ask straight away; if one does not, it is solved for again.
    """

    def __init__(self, solver: Solver, x: Doubles, values: Sequence[float]) -> None:
        self._solver, self._x, self._values = solver, x, values
        self._pulled: dict[bytes, Doubles] = {}
        self.outputs: Doubles = self._solve()

    def _solve(self) -> Doubles:
        self._solver.latest.value = None
        outputs = self._solver.call("function", self._x, self._values)
        # The Jacobian is kept here, so that no more than one is held.
        self._solver.latest.value = {"solution": self}
        return outputs

    def _current(self) -> dict[str, Any]:
        if (self._solver.latest.value or {}).get("solution") is not self:
            self._solve()
        return self._solver.latest.value

    def derivative(self, name: str, vector: Doubles) -> Doubles:
        """One call of ``vjp`` or ``jvp``."""
        self._current()
        return self._solver.call(name, self._x, self._values, vector)

    def jacobian(self) -> Any:
        """J, from one call at the most."""
        if "jacobian" not in (held := self._current()):
            held["jacobian"] = self._solver.call("jacobian", self._x, self._values)
        return held["jacobian"]

    def gradient(self, w: Doubles) -> Doubles:
        """Jᵀw. The first few are remembered, one for each term that shares the solver."""
        if (result := self._pulled.get(key := w.tobytes())) is None:
            direct = "vjp" in self._solver.functions
            result = np.ravel(self.derivative("vjp", w) if direct else self.jacobian().T @ w)
            if len(self._pulled) < _MOST_GRADIENTS:
                self._pulled[key] = result
        return result
