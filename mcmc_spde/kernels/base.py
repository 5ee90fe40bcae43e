"""A kernel as users hold it, and how a user's own `propose` becomes a routine."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from .. import inputs
from ..inputs import Doubles
from ..native import PADDING, STREAM_SIZE, Routine, buffer, python_routine, raw_words
from ..operators import Matrices
from ..references import Reference
from ..targets import Gibbs, Model
from .record import Layout, RecordRoutines


class Proposal(NamedTuple):
    """A kernel at one τ, as routines.

    Attributes
    ----------
    move : Routine
        ``(u, g, out, stream)`` writes the proposal, and gives a log correction. g is null unless
        the layout has a force.
    prepare : Routine, optional
        ``(record)`` fills in the kernel's notes, once V and g are known.
    correction : Routine, optional
        ``(current, proposed)`` gives more of the log correction, from two prepared records.
    explores : bool
        If true, the move evaluates V on its way. It is then ``(current, proposed, stream)``, leaves
        the proposed record evaluated and prepared, and gives the whole correction.
    settings : ndarray, optional
        τ and the turn, if the routines read them from here, so that tuning need not make new ones.
    """

    move: Routine
    prepare: Routine | None = None
    correction: Routine | None = None
    explores: bool = False
    settings: Doubles | None = None


class Step(NamedTuple):
    """What tuning chooses: τ, a trajectory's whole angle, and the scale of a reference's jumps."""

    tau: float
    turn: float = math.pi / 2
    jump_scale: float = 1.0


class TauRange(NamedTuple):
    """Where tuning looks: from ``unit`` on, up to ``unit·2**highest``."""

    unit: float
    highest: int


class Kernel:
    """A Metropolis–Hastings proposal. Subclass it and write `propose`.

    A kernel holds no state of a run: each chain works with a deep copy of it.

    Parameters
    ----------
    tau : float or None, optional
        The step size, if the kernel has one. None has it tuned in warm-up, on the assumption
        that a larger ``self.tau`` is accepted less often.

    Attributes
    ----------
    tau : float or None
        NaN for a kernel that has no step size.
    exact : bool
        Whether the chain samples the target itself.
    target_acceptance : float
        The acceptance rate that tuning aims at.
    """

    tau: float | None = math.nan
    exact: bool = True
    target_acceptance: float = 0.3

    def __init__(self, tau: float | None = math.nan) -> None:
        self.tau = tau if tau is None or tau is math.nan else inputs.positive("tau", tau)

    def __repr__(self) -> str:
        given = isinstance(self.tau, float | int) and math.isfinite(self.tau)
        return f"{type(self).__name__}({f'tau={self.tau:g}' if given else ''})"

    def propose(self, target: Gibbs, x: Doubles, rng: np.random.Generator) -> tuple[Doubles, float]:
        """Propose a field. It is accepted with probability min(1, exp(2(V(x) − V(y)) + c)).

        Parameters
        ----------
        target : Gibbs
        x : ndarray
            The current field, in its shape; a copy.
        rng : numpy.random.Generator
            The only source of randomness to use.

        Returns
        -------
        y : ndarray
            The proposal.
        log_correction : float
            c = log[ν(y) q(y → x)] − log[ν(x) q(x → y)]: zero if the proposal is reversible for ν.
        """
        raise NotImplementedError(f"{type(self).__name__} must define propose(target, x, rng)")

    def _tau_range(self, gaussian: Matrices) -> TauRange:
        return TauRange(1.0, 20)

    def _needs_gradient(self) -> bool:
        return False

    def _tunes_turn(self) -> bool:
        return False

    def _require_applicable(self, model: Model) -> None:
        if not model.is_fixed:
            raise ValueError(
                f"kernel: your own {type(self).__name__} proposes a field alone, and the target "
                "has unknowns or coefficients; use HMC or EllipticalSlice, or leave the kernel out"
            )

    def _layout(self, reference: Reference) -> Layout:
        return Layout(reference.in_nodal_values(), None, uses_force=False)

    def _routines(self, target: Gibbs, layout: Layout, step: Step, own: RecordRoutines) -> Proposal:
        """The routines for one chain. Here they call `propose`."""
        tau = step.tau
        kernel = with_tau(self, tau if self.tau is None else self.tau)
        nodes = layout.reference.model.domain.nodes
        name, shape = f"{type(self).__name__}.propose", nodes.shape
        # The generator is seeded from the chain's stream at each step, so that the stream is all
        # that a checkpoint has to hold.
        draw, words = raw_words(4), buffer(PADDING)
        bits = np.random.SFC64(_StepSeeds(words[:4].view(np.uint64)))  # type: ignore[arg-type]
        rng, state = np.random.Generator(bits), dict(bits.state)
        state["state"] = {"state": words[:4].view(np.uint64)}

        def move(x: Doubles, _: None, out: Doubles, stream: Doubles) -> float:
            draw(words, stream)
            bits.state = state  # type: ignore[assignment]
            y, correction = checked_proposal(
                name, kernel.propose(target, x.reshape(shape).copy(), rng), nodes
            )
            finite = np.isfinite(y).all()
            if not finite and math.isnan(tau) and "tau" in kernel.propose.__code__.co_names:
                raise ValueError(
                    f"{name} uses tau, but it has none; give one, or tau=None to tune it"
                )
            out[:] = y.ravel() if finite else x
            return correction if finite else math.nan

        sizes, why = (layout.size, 0, layout.size, STREAM_SIZE), "it is a kernel of your own"
        return Proposal(python_routine(move, *sizes, interpreted={name: why}))


class _StepSeeds(np.random.bit_generator.ISpawnableSeedSequence):
    """Makes ``rng.spawn`` follow the words of the current step."""

    def __init__(self, words: Any) -> None:
        self._words, self._seen, self._sequence = words, b"", np.random.SeedSequence(0)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._sequence.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        if self._seen != self._words.tobytes():
            self._seen = self._words.tobytes()
            self._sequence = np.random.SeedSequence(self._words.tolist())
        return self._sequence.spawn(n_children)


def checked_proposal(name: str, result: Any, nodes: inputs.Frame) -> tuple[Doubles, float]:
    """What a user's ``propose`` returned, as a flat field and a number."""
    if not isinstance(result, tuple) or len(result) != 2:
        raise TypeError(f"{name} must return the pair (y, log_correction)")
    y = inputs.returned_field(f"{name}, as y,", result[0], nodes.shape, nodes)
    return y, inputs.returned_number(f"{name}, as log_correction,", result[1])


def require_kernel(kernel: Any, name: str = "kernel") -> Kernel:
    """Refuse anything but a kernel."""
    if isinstance(kernel, type) and issubclass(kernel, Kernel):
        raise TypeError(f"{name} must be an instance: write {kernel.__name__}(), with parentheses")
    if not isinstance(kernel, Kernel):
        raise TypeError(
            f"{name} must be a Kernel, such as ModifiedEuler(), not {type(kernel).__name__}"
        )
    return kernel


def require_applicable(kernel: Any, model: Model) -> Kernel:
    """Refuse anything but a kernel that can sample a model."""
    require_kernel(kernel)._require_applicable(model)
    return kernel


def require_exact(kernel: Any, user: str) -> Kernel:
    """Refuse anything but a kernel that samples the target itself."""
    if not require_kernel(kernel).exact:
        raise ValueError(
            f"kernel: {user} needs an exact kernel, and {type(kernel).__name__} is biased; use "
            "ModifiedEuler or PCN"
        )
    return kernel


def with_tau(given: Kernel, tau: float) -> Kernel:
    """A copy of a kernel, at a step size."""
    try:
        kernel = copy.deepcopy(given)
    except (TypeError, ValueError, copy.Error):  # it holds a lock, a file or the like
        kernel = copy.copy(given)
    if tau is not given.tau:
        object.__setattr__(kernel, "tau", tau)
    return kernel
