"""Models of JAX and of UM-Bridge as plain functions of arrays. Both can be sent to a worker."""

import contextlib
import copy
import json
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ... import inputs
from ...inputs import Doubles
from .solver import PerThread

_tracing = threading.RLock()


def _jax() -> Any:
    try:
        import jax
    except ImportError as error:
        raise ImportError("Forward.from_jax needs JAX: pip install 'mcmc_spde[jax]'") from error
    return jax


class JaxModel:
    """With ``reverse``, a call keeps what `vjp` needs, so the function is not run again for it."""

    def __init__(self, name: str, function: Callable[..., Any], reverse: bool) -> None:
        _jax()
        self._name, self._function, self._reverse = name, inputs.function(name, function), reverse
        self._pullback = PerThread()
        self._steps: dict[tuple[str, tuple[int, ...]], Callable[..., Any]] = {}
        self._warned = False

    def _outputs(self, x: Any) -> Any:
        return _jax().numpy.asarray(self._function(x))

    def _value(self, x: Any) -> Any:
        return _jax().vjp(self._outputs, x) if self._reverse else (self._outputs(x), None)

    def _vjp(self, pullback: Any, w: Any) -> Any:
        return pullback(w)[0]

    def _jvp(self, x: Any, v: Any) -> Any:
        return _jax().jvp(self._outputs, (x,), (v,))[1]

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

    def __call__(self, x: Doubles) -> Doubles:
        outputs, pullback = self._run(self._value, x, x)
        if outputs.dtype != np.float64:
            raise TypeError(
                f"{self._name} returns {outputs.dtype} for a field of doubles; remove its casts, "
                "so that it computes in double precision"
            )
        if self._is_eager(x):  # it holds JAX's conversions of the user's arrays, as a trace does
            pullback = _jax().tree.map(copy.copy, pullback)
        self._pullback.value = pullback, outputs.shape
        return np.asarray(outputs)

    def vjp(self, x: Doubles, w: Doubles) -> Doubles:
        """Jᵀw, at the field of this thread's last call."""
        pullback, shape = self._pullback.value
        return np.asarray(self._run(self._vjp, x, pullback, w.reshape(shape)))

    def jvp(self, x: Doubles, v: Doubles) -> Doubles:
        """The product of the Jacobian at x with v."""
        return np.asarray(self._run(self._jvp, x, x, v))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_steps": {}}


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

    def _field(self, x: Doubles) -> list[list[float]]:
        if x.size != sum(self._inputs):
            raise ValueError(
                f"the UM-Bridge model takes inputs of sizes {self._inputs}, but the field has "
                f"{x.size} nodes; they must add up to that"
            )
        return _parts(x, self._inputs)

    def __call__(self, x: Doubles) -> Doubles:
        # A server that is not written in Python sends NaN as null, which NumPy reads as NaN.
        parts = _answer(self._model, self._field(x), self._config)
        return np.concatenate([np.array(part, float).ravel() for part in parts])

    def vjp(self, x: Doubles, w: Doubles) -> Doubles:
        """The product of the transposed Jacobian at x with w."""
        field, ask = self._field(x), self._model.gradient
        sums = [
            sum(
                np.array(_answer(ask, row, column, field, part, self._config), float)
                for row, part in enumerate(_parts(w, self._outputs))
            )
            for column in range(len(field))
        ]
        return np.concatenate(sums).reshape(x.shape)

    def jvp(self, x: Doubles, v: Doubles) -> Doubles:
        """The product of the Jacobian at x with v."""
        field, ask = self._field(x), self._model.apply_jacobian
        sums = [
            sum(
                np.array(_answer(ask, row, column, field, part, self._config), float)
                for column, part in enumerate(self._field(v))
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
