"""Following a function's branches and loops."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numba

from .emitter import Emitter
from .flow import flow_of
from .merging import Meeting, Path, Variables
from .operations import arrays
from .operations.scalars import scalar, truth
from .operations.sequences import LONGEST
from .values import (
    WORD,
    Array,
    Function,
    NotCompilableError,
    PythonRaisesError,
    is_constant,
    leaves,
)

#: A loop that turns more often is left to Python, where Ctrl-C can end it.
_MOST_TURNS = 2**28
_RETURN = -1
#: The variable with the items so far of each open comprehension or generator, innermost last.
GATHERED = "$gathered"


@dataclass(frozen=True)
class Gathering:
    """Stands for a comprehension's list until the loop with this top has ended."""

    top: int


@dataclass(frozen=True, eq=False)
class NextItem:
    """A loop's next item, which may be read only on the path where there is one."""

    read: Callable[[], Any]


class Control(ABC):
    """One call of a function, whose blocks are translated in order."""

    def __init__(self, code: Emitter, function: Function) -> None:
        self.code, self.function, self._flow = code, function, flow_of(function.code)
        self.variables: Variables = {}
        self._waiting: dict[int, list[Path]] = {}

    @abstractmethod
    def execute(self, statement: Any) -> None:
        """Translate a statement that does not end a block."""

    def run(self) -> Any:
        """Translate the call, and give its result."""
        code = self.code
        if len(code.frames) > 16:
            raise NotCompilableError("its calls are nested too deeply")
        code.frames.append(self)
        try:
            start = {GATHERED: ((),) if self.function.code.co_name == "<genexpr>" else ()}
            self._waiting[next(iter(self._flow.blocks))] = [Path(code.builder.block, start)]
            self._region(self._flow.blocks)
            if self._waiting.keys() - {_RETURN}:
                raise NotCompilableError("it has a loop with two ways in")
            if not self._waiting:
                code.builder.position_at_end(code.block())
                raise PythonRaisesError
            return self._gathered(_RETURN)["result"]
        finally:
            code.frames.pop()

    def settle(self) -> None:
        """Compute the arrays that are still recipes, before what they read can change."""
        for value in leaves(list(self.variables.values())):
            if isinstance(value, Array):
                arrays.stored(self.code, value)

    def read(self, variable: Any) -> Any:
        if variable.name not in self.variables:
            raise NotCompilableError(
                f"its variable {variable.name.split('.')[0]} may have no value"
            )
        return self.variables[variable.name]

    def _gathered(self, label: int) -> Variables:
        paths = self._waiting.pop(label)
        if len(paths) > 1:
            return Meeting(self.code, paths).variables
        self.code.builder.position_at_end(paths[0].block)
        return paths[0].variables

    def _region(self, labels: Iterable[int]) -> None:
        for label in labels:
            if label in self._waiting:
                (self._loop if label in self._flow.loops else self._block)(
                    label, self._gathered(label)
                )

    def _turn(self, top: int, variables: Variables) -> None:
        self._block(top, dict(variables))
        self._region(self._flow.loops[top][1:])

    def _loop(self, top: int, variables: Variables) -> None:
        code = self.code
        steps = self._flow.blocks[top].find_exprs("iternext")
        items = next((variables[step.value.name][0] for step in steps), None)
        count = items.length if items and type(items.length) is int else None
        gathers = bool(variables[GATHERED])
        if items and (items.listed or gathers) and (count is None or count > LONGEST):
            raise NotCompilableError(f"it makes or loops over a list of over {LONGEST} items")
        if items and count is not None and (items.listed or gathers or count <= code.unrolled):
            self._turn(top, variables)
            while top in self._waiting:
                self._turn(top, self._gathered(top))
            self._close(Gathering(top))
            return
        code.open_loops.append(code.step())
        self._rolled_loop(top, variables, bounded=count is not None and count < _MOST_TURNS)
        code.open_loops.pop()

    def _close(self, gathering: Gathering) -> None:
        """Give a comprehension's list to the paths that have left its loop."""
        for paths in self._waiting.values():
            for _, variables in paths:
                names = [n for n, v in variables.items() if type(v) is Gathering and v == gathering]
                if names:
                    *outer, items = variables[GATHERED]
                    variables |= {name: list(items) for name in names} | {GATHERED: tuple(outer)}

    def _rolled_loop(self, top: int, variables: Variables, bounded: bool) -> None:
        """Translate the body again and again, until the forms of its variables hold still."""
        code, b = self.code, self.code.builder
        waiting, forms, turns = self._waiting, None, code.cell(WORD(0))
        while True:
            self._waiting = {label: list(paths) for label, paths in waiting.items()}
            mark = code.mark()
            first = b.block
            meeting = Meeting(code, [Path(first, variables)], forms)
            if not bounded:  # once in doubt, the numbers that end the loop may be anything
                b.store(b.add(b.load(turns), WORD(1)), turns)
                code.doubt(b.icmp_signed(">", b.load(turns), WORD(_MOST_TURNS)))
                code.require(b.not_(b.load(code.doubted)))
            self._turn(top, meeting.variables)
            returning = self._waiting.pop(top, [])
            forms = meeting.widened(meeting.forms, returning) if returning else meeting.forms
            if meeting.holds(forms):
                break
            code.undo(mark)
        for path in returning:
            meeting.enter(path)
        b.position_at_end(mark[0])
        b.branch(first)

    def _block(self, label: int, variables: Variables) -> None:
        *statements, last = self._flow.blocks[label].body
        self.variables, ir = variables, numba.core.ir
        try:
            if not isinstance(last, ir.Jump | ir.Branch | ir.Return):
                raise PythonRaisesError
            for statement in statements:
                self.code.step()
                self.execute(statement)
            self.settle()
            self._leave(last)
        except PythonRaisesError:
            self.code.builder.branch(self.code.escape)

    def _leave(self, last: Any) -> None:
        code, b, ir = self.code, self.code.builder, numba.core.ir
        if isinstance(last, ir.Return):
            result, *_ = self.variables[GATHERED] or [self.read(last.value)]
            self._waiting.setdefault(_RETURN, []).append(Path(b.block, {"result": result}))
        elif isinstance(last, ir.Jump):
            self._go(last.target)
        elif is_constant(test := self.read(last.cond)):
            self._go(last.truebr if test else last.falsebr)
        else:
            blocks = code.block(), code.block()
            b.cbranch(truth(code, scalar(test)), *blocks)
            for block, label in zip(blocks, (last.truebr, last.falsebr), strict=True):
                b.position_at_end(block)
                self._go(label)

    def _go(self, label: int) -> None:
        live = self._flow.live[label] | {GATHERED}
        variables = {
            name: value.read() if isinstance(value, NextItem) else value
            for name, value in self.variables.items()
            if name in live
        }
        self._waiting.setdefault(label, []).append(Path(self.code.builder.block, variables))
