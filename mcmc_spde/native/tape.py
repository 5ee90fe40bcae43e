"""Programs that can be transposed: reverse-mode differentiation, one vector operation at a time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..inputs import Doubles
from .jit import Entry, Pointer
from .program import Factor, Program, vector
from .routine import Routine, present, start_of, unpack
from .vectors import room


class LinearMap(NamedTuple):
    """The matrix scale·A: the routines ``(x, out)`` for A and Aᵀ, and its number of columns."""

    forward: Routine
    transposed: Routine
    width: int
    scale: float = 1.0


class Backward(Program):
    """The program of a transpose, while it is being written.

    Attributes
    ----------
    preparation : Program
        What is done once after the forward program, for any number of transposes.
    """

    def __init__(self, adjoints: dict[int, tuple[Doubles, Doubles]], given: set[int]) -> None:
        super().__init__()
        self.preparation, self._adjoints, self._given = Program(), adjoints, given

    def adjoint(self, x: Doubles) -> Doubles:
        """The vector that gathers the derivatives in a vector, or in a slice of one."""
        whole, adjoint = self._adjoints[id(x.base)]
        start = (start_of(x) - start_of(whole)) // x.itemsize
        return adjoint[start : start + x.size]

    def follows(self, x: Doubles | None) -> bool:
        """Whether a vector depends on the inputs, and so has an adjoint."""
        return x is not None and id(x.base) in self._adjoints

    def add(self, x: Doubles | None, factor: Factor, values: Doubles) -> None:
        """Add a multiple of some values to a vector's adjoint, if it has one."""
        if x is not None and self.follows(x):
            self.combined((1.0, self.adjoint(x)), (factor, values), out=self.adjoint(x))

    def kept(self, x: Doubles) -> Doubles:
        """A vector's values in the forward program. An argument is copied, since it may be gone."""
        return self.preparation.combined((1.0, x)) if id(x.base) in self._given else x


class Tape:
    """A program that records how to transpose each of its operations.

    No entry that depends on the inputs may be written twice.

    Attributes
    ----------
    program : Program
        The forward calls. One that is added to it directly needs a `record`.
    noise : list of ndarray
        The inputs that `noise_input` has made, which lie end to end in one argument.
    """

    def __init__(self) -> None:
        self.program = Program()
        self.noise: list[Doubles] = []
        self._made: dict[int, Doubles] = {}
        self._dependent: set[int] = set()
        self._transposes: list[Callable[[Backward], object]] = []

    def vector(self, size: int) -> Doubles:
        """A new vector of zeros."""
        made = vector(size)
        self._made[id(made.base)] = made
        return made

    def input(self, size: int) -> Doubles:
        """A vector that stands for an argument, in which derivatives are wanted."""
        made = self.vector(size)
        self._dependent.add(id(made.base))
        return made

    def noise_input(self, size: int) -> Doubles:
        """The next entries of the argument that holds the noise."""
        self.noise.append(self.input(size))
        return self.noise[-1]

    def record(
        self, read: Sequence[Doubles | None], out: Doubles, transpose: Callable[[Backward], object]
    ) -> Doubles:
        """Note the function that writes an operation's transpose, and give ``out`` back."""
        if any(x is not None and id(x.base) in self._dependent for x in read):
            self._dependent.add(id(out.base))
            self._transposes.append(transpose)
        return out

    def combined(
        self, *terms: tuple[Factor, Doubles | None], out: Doubles | None = None
    ) -> Doubles:
        """Record the sum of up to three vectors, each times its factor, and give its buffer."""
        out = self.vector(next(x.size for _, x in terms if x is not None)) if out is None else out
        self.program.combined(*terms, out=out)

        def transpose(back: Backward) -> None:
            for factor, x in terms:
                back.add(x, factor, back.adjoint(out))

        return self.record([x for _, x in terms], out, transpose)

    def products(
        self,
        a: Doubles,
        b: Doubles,
        out: Doubles | None = None,
        starts: Sequence[tuple[int, int, int]] = ((0, 0, 0),),
        length: int | None = None,
    ) -> Doubles:
        """Record the product of a and b, entry by entry. `Program.products` explains ``starts``."""
        out = self.vector(b.size) if out is None else out
        self.program.products(a, b, out, starts, length := length or out.size)

        def transpose(back: Backward) -> None:
            for k, (x, other) in enumerate([(a, b), (b, a)]):
                if back.follows(x):
                    runs = [(run[1 - k], run[2], run[k]) for run in starts]
                    vectors = back.kept(other), back.adjoint(out), back.adjoint(x)
                    back.products(*vectors, runs, length, add=True)

        return self.record([a, b], out, transpose)

    def linear(
        self, forward: Routine, transposed: Callable[[], Routine], x: Doubles, out: Doubles | None
    ) -> Doubles:
        """The image of x under a linear routine ``(x, out)``, whose transpose is made on demand."""
        out = self.program.mapped(forward, x, self.vector(x.size) if out is None else out)

        def transpose(back: Backward) -> None:
            back.add(x, 1.0, back.mapped(transposed(), back.adjoint(out), vector(x.size)))

        return self.record([x], out, transpose)

    def through(
        self, matrix: LinearMap, x: Doubles, size: int, out: Doubles | None = None
    ) -> Doubles:
        """The image of x under a matrix with so many rows."""
        x = x if matrix.scale == 1 else self.combined((matrix.scale, x))
        out = self.vector(size) if out is None else out
        return self.linear(matrix.forward, lambda: matrix.transposed, x, out)

    def moved(self, x: Doubles, out: Doubles | None) -> Doubles:
        """A copy of x in ``out``; with none, x itself."""
        return x if out is None else self.combined((1.0, x), out=out)

    def transposed(self, out: Doubles, x: Doubles) -> tuple[Program, Routine]:
        """The `Backward.preparation`, and the routine ``(w, in_x, in_noise)``.

        That writes the derivatives of w·``out`` in the input x and in the noise.
        """
        given = [out, x, *self.noise]
        own = {id(each.base) for each in given}
        inner = [self._made[key] for key in self._made if key in self._dependent - own]
        ends = np.cumsum([0, *(room(each.size) for each in inner)])
        # The inner adjoints lie in one vector, so that one loop clears them.
        storage = vector(int(ends[-1]))
        pairs = [(each, vector(each.size)) for each in given]
        pairs += [(each, storage[k : k + each.size]) for each, k in zip(inner, ends, strict=False)]
        back = Backward({id(each.base): (each, adjoint) for each, adjoint in pairs}, own)
        w, in_x, *in_noise = (adjoint for _, adjoint in pairs[: len(given)])
        sizes = _Sizes(storage.size, x.size, sum(each.size for each in self.noise))
        back.run(Routine(_clear, sizes), storage, in_x, *in_noise[:1])
        for transpose in reversed(self._transposes):
            transpose(back)
        return back.preparation, back.routine(w, in_x, in_noise)


class _Sizes(NamedTuple):
    first: int
    second: int
    third: int


@Entry
def _clear(context: int, first: Pointer, second: Pointer, third: Pointer) -> float:
    c = unpack(context, _Sizes)
    for x, size in ((first, c.first), (second, c.second), (third, c.third)):
        for i in range(size if present(x) else 0):
            x[i] = 0.0
    return 0.0
