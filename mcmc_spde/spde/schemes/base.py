"""What the schemes share: a step is the flow of Λ and the drift, plus the noise."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ...inputs import Doubles
from ...kernels import LinearKernel, linear_step
from ...native import Program
from ...operators import Matrices, Pencil
from ..drift import Drift
from ..forcing import Forcing
from ..space import Space


class Scheme(ABC):
    """One thread's way of stepping the vector ``u`` by τ. Its methods add calls to a program."""

    #: The sampler's kernel that has the same step.
    kernel: ClassVar[type[LinearKernel]]

    def __init__(self, space: Space, forcing: Forcing, tau: float) -> None:
        self.space, self.forcing, self.tau = space, forcing, tau
        self.u = Program(space.size).vector()

    @staticmethod
    def pencil(matrices: Matrices) -> Pencil:
        """The coordinates that the scheme needs."""
        return matrices.pencil

    def require_suited(self, drift_step: str) -> None:  # noqa: B027
        """Raise ``ValueError`` if no scheme of this kind has this noise or this drift step."""

    def begin(self, program: Program) -> None:  # noqa: B027
        """Whatever precedes a path's first step."""

    def advance(self, program: Program, drift: Drift) -> None:
        """Add the calls of one time step to a program."""
        forcing = self.forcing
        x = self.space.field(program, self.u) if drift.present or forcing.multiplicative else None
        start, force = drift.before(program, self.u, x)
        if forcing.plain:
            new = self._kernel_step(program, start, force)
        else:
            new = self.flow(program, start, force)
            if not forcing.is_constant(0.0):
                program.combined(1.0, new, forcing.amplitude, self._noise(program, x), out=new)
        program.combined(1.0, drift.after(program, new), out=self.u)

    def output(self, program: Program) -> Doubles:
        """The vector that approximates the solution."""
        return self.u

    def flow(self, program: Program, u: Doubles, force: Doubles | None) -> Doubles:
        """The step without its noise, in a new vector."""
        return self.space.resolvent(program, self.tau, u, force)

    @abstractmethod
    def filtered_noise(self, program: Program, x: Doubles | None) -> Doubles:
        """The step's noise, from the increments of the Wiener process."""

    def equilibrium(self, program: Program) -> Doubles:
        """The output's law as τ → ∞, with no drift and unit white noise."""
        return program.drawn(self.space.pencil.reference_noise(), self.forcing.stream)

    def _noise(self, program: Program, x: Doubles | None) -> Doubles:
        if self.forcing.law_suffices:
            return self.forcing.coloured(
                program, self._kernel_step(program, program.vector(), None)
            )
        return self.filtered_noise(program, x)

    def _kernel_step(self, program: Program, u: Doubles, force: Doubles | None) -> Doubles:
        step, out = linear_step(self.kernel, self.space.pencil, self.tau), program.vector()
        program.run(step, u, force, out, self.forcing.stream)
        return out
