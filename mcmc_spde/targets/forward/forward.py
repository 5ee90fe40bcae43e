"""A forward model, as users state it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ... import inputs
from ...inputs import Unknown
from .adapters import JaxModel, UmbridgeModel
from .solver import PerThread, Solver

#: A 2-D solver on a grid that is four times coarser costs about this share of the fine one.
_COARSE_COST = 0.02


class Forward:
    """A nonlinear map from the field to what is observed. Any data term takes it as its design.

    Then η = offset + covariates·β + function(x), and `autosample` spends as few calls as it can.
    The functions are called as they are, on copies, and by one thread at a time unless you pass
    ``workers``. A derivative is called only after ``function`` at the same x, with no other x in
    between, so it may use that call's factorisation. Give any of the derivatives, or none; they
    are checked as a run starts.

    Parameters
    ----------
    function : callable
        Takes the field, in its shape, and returns a value for each observation. NaN or infinity
        rejects the field. An exception ends the run, and has the field as its ``point``.
    vjp : callable, optional
        ``vjp(x, w)`` is Jᵀw in the field's shape, where J holds the partial derivatives of
        ``function`` in the nodal values. It is the one that saves most: with it, `HMC` runs.
    jvp : callable, optional
        ``jvp(x, v)`` is Jv, for a v in the field's shape.
    jacobian : callable, optional
        ``jacobian(x)`` is J: a dense or sparse matrix, or a ``LinearOperator``, with a row for each
        observation and a column for each node of the flattened field.
    coarse : callable, optional
        A far cheaper ``coarse(x)`` ≈ ``function(x)``, of the same field. It screens proposals, and
        the draws are those of ``function`` however poor it is.
    coarse_cost : float
        What one call of ``coarse`` costs, as a share of one call of ``function``. Warm-up uses it
        to decide how many coarse steps to take, and whether they pay at all.
    unknowns : sequence of Unknown, optional
        Every function takes their values after its own arguments, as in ``vjp(x, w, rate)``. Your
        derivatives are still those in the field alone; those in the unknowns come from differences.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        vjp: Callable[..., Any] | None = None,
        jvp: Callable[..., Any] | None = None,
        jacobian: Callable[..., Any] | None = None,
        coarse: Callable[..., Any] | None = None,
        *,
        coarse_cost: float = _COARSE_COST,
        unknowns: Sequence[Unknown] = (),
    ) -> None:
        self._unknowns = inputs.listed_unknowns(unknowns)
        inputs.distinct_unknowns(self._unknowns)
        self._in_values: Callable[..., Any] | None = None
        self._coarse_cost = inputs.positive("coarse_cost", coarse_cost)
        others = {"vjp": vjp, "jvp": jvp, "jacobian": jacobian, "coarse": coarse}
        self._functions = {"function": inputs.function("function", function)}
        self._functions |= {k: inputs.function(k, f) for k, f in others.items() if f is not None}
        self._latest = PerThread()
        self._shared: tuple[inputs.Frame, tuple[int, ...], Solver] | None = None

    def __repr__(self) -> str:
        unknowns = f", unknowns={self._unknowns}" * bool(self._unknowns)
        return f"Forward({', '.join(self._functions)}{unknowns})"

    @classmethod
    def from_jax(
        cls,
        function: Callable[..., Any],
        *,
        reverse: bool = True,
        coarse: Callable[..., Any] | None = None,
        coarse_cost: float = _COARSE_COST,
        unknowns: Sequence[Unknown] = (),
    ) -> "Forward":
        """A JAX function, compiled and differentiated in double precision.

        JAX's own setting is left as it is. Under its default, an array that ``jax.numpy`` made
        outside the function has single precision, so close over NumPy's arrays.

        Parameters
        ----------
        function : callable
        reverse : bool
            If false, it gets a ``jvp`` and no ``vjp``, as one with a ``lax.while_loop`` must.
        coarse : callable, optional
            Another JAX function.
        coarse_cost : float
            What it costs, as a share of ``function``.
        unknowns : sequence of Unknown, optional
            Both functions take their values after the field, and JAX differentiates in them too.
        """
        model = JaxModel("function", function, reverse)
        cheap = None if coarse is None else JaxModel("coarse", coarse, False)
        vjp, jvp = (model.vjp, None) if reverse else (None, model.jvp)
        forward = cls(model, vjp, jvp, coarse=cheap, coarse_cost=coarse_cost, unknowns=unknowns)
        forward._in_values = model.in_values
        return forward

    @classmethod
    def from_umbridge(
        cls,
        model: Any,
        config: Mapping[str, Any] | None = None,
        *,
        coarse_config: Mapping[str, Any] | None = None,
        coarse_cost: float = _COARSE_COST,
        unknowns: Sequence[Unknown] = (),
    ) -> "Forward":
        """A UM-Bridge model, with the derivatives that it supports.

        Parameters
        ----------
        model : umbridge.HTTPModel or umbridge.Model
            Its inputs, end to end, are the flattened field, and its outputs are the observations.
        config : mapping, optional
            It is sent with every call.
        coarse_config : mapping, optional
            That under which the same model serves as ``coarse``.
        coarse_cost : float
            What such a call costs, as a share of one under ``config``.
        unknowns : sequence of Unknown, optional
            Their values are the last of its inputs, after the field.
        """
        fine = UmbridgeModel(model, config)
        return cls(
            fine,
            fine.vjp if model.supports_gradient() else None,
            fine.jvp if model.supports_apply_jacobian() else None,
            coarse=None if coarse_config is None else UmbridgeModel(model, coarse_config),
            coarse_cost=coarse_cost,
            unknowns=unknowns,
        )

    def _solver(self, nodes: inputs.Frame, outputs: inputs.Frame) -> Solver:
        """Terms of one target share a solver, and so its solves, unless labels set them apart."""
        rest = self._latest, self._coarse_cost, self._unknowns, self._in_values
        if outputs.has_labels:
            return Solver(self._functions, nodes, outputs, *rest)
        if not (self._shared and self._shared[0] is nodes and self._shared[1] == outputs.shape):
            self._shared = nodes, outputs.shape, Solver(self._functions, nodes, outputs, *rest)
        return self._shared[2]


def function_and_vjp(forward: Forward) -> tuple[Callable[..., Any], Callable[..., Any] | None]:
    """Its function and its ``vjp``, for a caller that is not a data term."""
    if forward._unknowns:
        raise ValueError(
            "drift: a Forward with unknowns serves only as the design of a data term; for a drift "
            "with unknowns, use Reaction(f, unknowns=...)"
        )
    return forward._functions["function"], forward._functions.get("vjp")
