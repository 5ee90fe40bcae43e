"""Numba's reader of bytecode. It is private to Numba, so this is imported only on first use."""

import types
from typing import Any

from numba.core import analysis, bytecode, interpreter, ir, postproc


class _Reader(interpreter.Interpreter):
    """Keeps every temporary. Numba's ways of saving them lose the order of some assignments."""

    def _start_new_block(self, offset: int) -> None:
        super()._start_new_block(offset)
        self.assigner.assign = lambda source, target: source

    def _remove_unused_temporaries(self) -> None:
        pass

    def op_BUILD_LIST(self, inst: Any, items: list[str], res: str) -> None:
        after = [each for each in self.bytecode if each.offset > inst.offset]
        after = [each for each in after if each.opname not in ("NOP", "GET_ITER", "EXTENDED_ARG")]
        # Only a comprehension has a list under its iterator, with one step to put it there.
        inlined, own = after[0].opname == "SWAP", self.func_id.code.co_name == "<listcomp>"
        if (inlined or own) and after[1].opname == "FOR_ITER" and not items:
            self.store(ir.Expr("gathering", self.loc, before=after[0].offset), res)
        else:
            super().op_BUILD_LIST(inst, items, res)

    def op_LIST_APPEND(self, inst: Any, target: str, value: str, appendvar: str, res: str) -> None:
        if inst.arg > 1:  # an iterator lies on top of the list
            self.store(ir.Expr("gather", self.loc, value=self.get(value)), res)
        else:
            super().op_LIST_APPEND(inst, target, value, appendvar, res)

    def op_LOAD_FAST_AND_CLEAR(self, inst: Any, res: str) -> None:
        super().op_LOAD_FAST_AND_CLEAR(inst, res)
        saving = self.current_block.body[-1]
        if isinstance(saving.value, ir.Var):
            saving.value = ir.Expr("saved", self.loc, value=saving.value)


def read(function: types.FunctionType) -> tuple[dict[int, Any], Any, dict[int, set[str]]]:
    """A function's blocks, their graph, and the variables that are live at the start of each."""
    identity = bytecode.FunctionIdentity.from_function(function)
    instructions = bytecode.ByteCode(func_id=identity)
    instructions.exception_entries = ()  # with no try statement, handlers only raise again
    found = _Reader(identity).interpret(instructions)
    postproc.PostProcessor(found).run(emit_dels=True)
    graph = analysis.compute_cfg_from_blocks(found.blocks)
    return found.blocks, graph, found.variable_lifetime.livemap
