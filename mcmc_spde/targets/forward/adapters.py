"""Models of JAX and of UM-Bridge as plain functions of arrays. Both can be sent to a worker."""

import contextlib
import copy
import functools
import json
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles
from .solver import PerThread

_tracing = threading.RLock()


def _jax() -> Any:
    try:
        import jax
    except ImportError as error:
        raise ImportError("from_jax needs JAX: pip install 'mcmc_spde[jax]'") from error
    return jax


class JaxModel:
    """With ``reverse``, a call keeps what `vjp` needs, so the function is not run again for it."""

    def __init__(self, name: str, function: Callable[..., Any], reverse: bool) -> None:
        _jax()
        self._name, self._function, self._reverse = name, inputs.function(name, function), reverse
        self._pullback = PerThread()
        self._steps: dict[tuple[str, tuple[int, ...]], Callable[..., Any]] = {}
        self._warned = False

    def _outputs(self, x: Any, values: Any) -> Any:
        return _jax().numpy.asarray(self._function(x, *values))

    def _value(self, x: Any, values: Any) -> Any:
        outputs = functools.partial(self._outputs, values=values)
        return _jax().vjp(outputs, x) if self._reverse else (outputs(x), None)

    def _vjp(self, pullback: Any, w: Any) -> Any:
        return pullback(w)[0]

    def _jvp(self, x: Any, v: Any, values: Any) -> Any:
        return _jax().jvp(functools.partial(self._outputs, values=values), (x,), (v,))[1]

    def _in_values(self, x: Any, step: Any, values: Any) -> Any:
        return _jax().jvp(functools.partial(self._outputs, x), (values,), (step,))[1]

    def _run(self, step: Callable[..., Any], x: Doubles, *arguments: Any) -> Any:
        jax, key = _jax(), (step.__name__, x.shape)
        with jax.enable_x64(True):
            given = [jax.numpy.asarray(a) if isinstance(a, np.ndarray) else a for a in arguments]
            with _tracing:
                if key not in self._steps:
                    self._steps[key] = self._compiled(step, given, self._is_eager(x))
            return self._steps[key](*given)

    def _is_eager(self, x: Doubles) -> bool:
        return self._steps.get(("_value", x.shape)) == self._value

    def _compiled(self, step: Callable[..., Any], given: list[Any], eager: bool) -> Any:
        # While a trace lives, JAX converts each NumPy array in it as it did then, whatever the
        # precision is by now. So no trace of the user's may reach ours, and none of ours may stay.
        jax = _jax()
        jax.clear_caches()
        try:
            traced = jax.jit(step).trace(*given)
            compiled = step if eager else traced.lower().compile()
        except Exception:  # it needs the values themselves, or has an error that a call will show
            return step
        finally:
            jax.clear_caches()
        if not self._warned and (narrow := min(_narrow_floats(traced.jaxpr.jaxpr), default="")):
            self._warned = True
            inputs.warn(
                f"{self._name} computes partly in {narrow}, so its outputs lack double precision. "
                "Remove its casts, and close over NumPy's float64 arrays: by default, jax.numpy "
                "makes single ones."
            )
        return compiled

    def __call__(self, x: Doubles, *values: float) -> Doubles:
        outputs, pullback = self._run(self._value, x, x, np.array(values, float))
        if outputs.dtype != np.float64:
            raise TypeError(
                f"{self._name} returns {outputs.dtype} for a field of doubles; remove its casts, "
                "so that it computes in double precision"
            )
        if self._is_eager(x):  # it holds JAX's conversions of the user's arrays, as a trace does
            pullback = _jax().tree.map(copy.copy, pullback)
        self._pullback.value = pullback, outputs.shape
        return np.asarray(outputs)

    def vjp(self, x: Doubles, w: Doubles, *values: float) -> Doubles:
        """Jᵀw, at the field of this thread's last call."""
        pullback, shape = self._pullback.value
        return np.asarray(self._run(self._vjp, x, pullback, w.reshape(shape)))

    def jvp(self, x: Doubles, v: Doubles, *values: float) -> Doubles:
        """The product of the Jacobian at x with v."""
        return np.asarray(self._run(self._jvp, x, x, v, np.array(values, float)))

    def in_values(self, x: Doubles, step: Doubles, *values: float) -> Doubles | None:
        """The derivative along a step in the values; None if JAX has no forward mode for it."""
        try:
            return np.asarray(self._run(self._in_values, x, x, step, np.array(values, float)))
        except (TypeError, ValueError, NotImplementedError):  # as for a solver under custom_vjp
            return None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_steps": {}}


class JaxNumber(JaxModel):
    """A function of the field that gives one number. Its methods keep nothing between calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__("value", function, reverse=False)

    def _outputs(self, x: Any, values: Any) -> Any:
        if (result := super()._outputs(x, values)).size != 1:
            raise ValueError(f"value must return one number, not shape {result.shape}; sum it")
        return result.reshape(())

    def _gradient(self, x: Any, values: Any) -> Any:
        return _jax().grad(self._outputs)(x, values)

    def _hessian(self, x: Any, values: Any) -> Any:
        return _jax().jacrev(self._gradient)(x, values).reshape(x.size, x.size)

    def gradient(self, x: Doubles, *values: float) -> Doubles:
        """The partial derivatives in the field."""
        return np.asarray(self._run(self._gradient, x, x, np.array(values, float)))

    def hessian(self, x: Doubles, *values: float) -> Any:
        """The second ones, without their zeros, so that a local V keeps a sparse factor."""
        dense = self._run(self._hessian, x, x, np.array(values, float))
        return scipy.sparse.csr_array(np.asarray(dense))


def _narrow_floats(jaxpr: Any) -> Iterator[str]:
    """The types below double precision that a traced function computes with."""
    jax = _jax()
    for equation in jaxpr.eqns:
        for each in equation.invars:
            kind = str(getattr(each.aval, "dtype", ""))
            if kind in ("float16", "bfloat16", "float32", "complex64"):
                yield kind
        for part in jax.tree.leaves(equation.params):
            if hasattr(part, "eqns"):
                yield from _narrow_floats(part)


class UmbridgeModel:
    """The protocol takes lists of lists of numbers, and derivatives one pair of those at a time."""

    def __init__(self, model: Any, config: Mapping[str, Any] | None) -> None:
        if not hasattr(model, "supports_evaluate"):
            raise TypeError(
                "model must be a UM-Bridge model, such as umbridge.HTTPModel(url, name), not "
                f"{type(model).__name__}"
            )
        if not (config is None or isinstance(config, Mapping)):
            raise TypeError(f"config must be a mapping, not {type(config).__name__}")
        if not model.supports_evaluate():
            raise ValueError("model: it does not support Evaluate, so it gives no outputs")
        self._model, self._config = model, dict(config or {})
        self._inputs = list(_answer(model.get_input_sizes, self._config))
        self._outputs = list(_answer(model.get_output_sizes, self._config))

    def _given(self, x: Doubles, values: Sequence[float]) -> list[list[float]]:
        if x.size + len(values) != sum(self._inputs):
            unknowns = f" and there are {len(values)} unknowns" * bool(values)
            raise ValueError(
                f"the UM-Bridge model takes inputs of sizes {self._inputs}, but the field has "
                f"{x.size} nodes{unknowns}; they must add up to that"
            )
        return _parts(np.append(x, values), self._inputs)

    def __call__(self, x: Doubles, *values: float) -> Doubles:
        # A server that is not written in Python sends NaN as null, which NumPy reads as NaN.
        parts = _answer(self._model, self._given(x, values), self._config)
        return np.concatenate([np.array(part, float).ravel() for part in parts])

    def _of_field(self, x: Doubles) -> range:
        """The inputs that hold some of the field. No derivative is asked for in any other."""
        return range(int(np.searchsorted(np.cumsum(self._inputs), x.size)) + 1)

    def vjp(self, x: Doubles, w: Doubles, *values: float) -> Doubles:
        """The product of the transposed Jacobian at x with w."""
        given, ask = self._given(x, values), self._model.gradient
        sums = [
            sum(
                np.array(_answer(ask, row, column, given, part, self._config), float)
                for row, part in enumerate(_parts(w, self._outputs))
            )
            for column in self._of_field(x)
        ]
        return np.concatenate(sums)[: x.size].reshape(x.shape)

    def jvp(self, x: Doubles, v: Doubles, *values: float) -> Doubles:
        """The product of the Jacobian at x with v."""
        given, ask = self._given(x, values), self._model.apply_jacobian
        parts = self._given(v, [0.0] * len(values))
        sums = [
            sum(
                np.array(_answer(ask, row, column, given, parts[column], self._config), float)
                for column in self._of_field(x)
            )
            for row in range(len(self._outputs))
        ]
        return np.concatenate(sums)


def _answer(ask: Callable[..., Any], *arguments: Any) -> Any:
    """What a model or one of its methods gives. A server's failure is named."""
    try:
        return ask(*arguments)
    except Exception as error:
        url = getattr(getattr(ask, "__self__", ask), "url", None)
        text = getattr(error, "doc", None)  # an answer that is not JSON
        if isinstance(text, str) and text.startswith('{"output"'):
            with contextlib.suppress(ValueError):  # Python's server writes nan and inf bare
                return json.loads(text.replace("nan", "NaN").replace("inf", "Infinity"))["output"]
        if url is None:
            raise
        failed = f"The UM-Bridge server at {url} failed in {getattr(ask, '__name__', 'evaluate')}"
        if text is None:
            error.add_note(f"{failed}.")
            raise
        raise RuntimeError(
            f"{failed}, and answered {text!r:.200}. Its log has the cause. To reject a field and "
            "go on, a model should return NaN."
        ) from error


def _parts(values: Doubles, sizes: list[int]) -> list[list[float]]:
    return [part.tolist() for part in np.split(values.ravel(), np.cumsum(sizes)[:-1])]
