"""Translating a function's statements and expressions."""

import inspect
import operator
from dataclasses import replace
from typing import Any

import numba
import numpy as np

from .control import GATHERED, Control, Gathering, NextItem
from .emitter import Emitter
from .flow import Outside, skeleton
from .merging import holders
from .operations import arrays, indexing, library, sequences, syntax
from .operations.arithmetic import compare
from .operations.scalars import scalar
from .values import (
    WORD,
    Array,
    Box,
    Function,
    Items,
    Kind,
    NotCompilableError,
    Partial,
    PythonRaisesError,
    Scalar,
    leaves,
)

_CONSUMERS = (sum, max, min, tuple)
#: What a comprehension saves of a variable that has no value, and what marks an iterator.
_NO_VALUE, _ITERATOR = object(), object()


def call(code: Emitter, callee: Any, arguments: list[Any], keywords: dict[str, Any]) -> Any:
    """Translate a call of a user's function or a library's, and give its result."""
    if isinstance(callee, Partial):
        inner, first, named = callee.parts
        return call(code, inner, [*first, *arguments], dict(named) | keywords)
    if not isinstance(callee, Function):
        return library.call(code, callee, arguments, keywords)
    model = skeleton(callee.code)
    _, model.__defaults__, named = callee.parts
    model.__kwdefaults__ = dict(named)
    try:
        bound = inspect.signature(model).bind(*arguments, **keywords)
    except TypeError:
        raise PythonRaisesError from None
    bound.apply_defaults()
    if code.frames:
        code.frames[-1].settle()
    began = code.time
    result = _Frame(code, callee, list(bound.arguments.values())).run()
    if callee.code.co_name == "<genexpr>":
        if any(x.storage.written > began for x in leaves(result) if isinstance(x, Array)):
            raise NotCompilableError("it changes the items of a generator")
        return _Generated((result,), len(result), result.__getitem__, listed=True, once=True)
    return result


class _Generated(Items):
    """The items of a generator expression, computed at once. So they must be used at once."""


class _Frame(Control):
    def __init__(self, code: Emitter, function: Function, arguments: list[Any]) -> None:
        super().__init__(code, function)
        self._arguments = arguments

    def execute(self, statement: Any) -> None:
        ir = numba.core.ir
        if isinstance(statement, ir.Del):
            self.variables.pop(statement.value, None)
        elif isinstance(statement, ir.SetItem):
            self.settle()
            parts = statement.target, statement.index, statement.value
            indexing.set_item(self.code, *map(self.read, parts))
        elif isinstance(statement, ir.Assign):
            self._assign(statement.target.name, self._value(statement.value))
        else:
            raise NotCompilableError("it changes an object, or has a statement not on the list")

    def _assign(self, name: str, value: Any) -> None:
        if not name.startswith(("$", "implicit0")):  # a variable of the user's own
            if value is _NO_VALUE:
                self.variables.pop(name, None)
                return
            if any(isinstance(each, Items) and each.once for each in leaves(value)):
                raise NotCompilableError("it keeps an iterator in a variable")
            if isinstance(value, Array):
                arrays.stored(self.code, value)
        if name.partition(".")[0] in self.function.code.co_cellvars:
            functions = (
                f for f in leaves([value, *self.variables.values()]) if type(f) is Function
            )
            if any(name.partition(".")[0] in f.code.co_freevars for f in functions):
                raise NotCompilableError("it changes a variable that an inner function reads")
        self.variables[name] = value

    def _value(self, source: Any) -> Any:
        ir = numba.core.ir
        if isinstance(source, ir.Var):
            return self.read(source)
        if isinstance(source, ir.Arg):
            return self._arguments[source.index]
        if isinstance(source, ir.Yield):
            return self._gather(source)
        if isinstance(source, ir.Expr):
            if not hasattr(self, f"_{source.op}"):
                raise NotCompilableError(
                    f"it has an expression that is not on the list: {source.op}"
                )
            return getattr(self, f"_{source.op}")(source)
        if not isinstance(source.value, Outside):
            return source.value
        key = source.value.key
        return self.function.scope[key] if isinstance(key, str) else self.function.parts[0][key]

    def _cast(self, e: Any) -> Any:
        return self.read(e.value)

    def _unary(self, e: Any) -> Any:
        return syntax.operate(self.code, e.fn, self.read(e.value))

    def _binop(self, e: Any) -> Any:
        return syntax.operate(self.code, e.fn, self.read(e.lhs), self.read(e.rhs))

    def _inplace_binop(self, e: Any) -> Any:
        code, target, other = self.code, self.read(e.lhs), self.read(e.rhs)
        if isinstance(target, list) or e.immutable_fn is operator.matmul:
            raise NotCompilableError("it changes a list, or uses @=")
        if isinstance(target, Array | np.ndarray):
            self.settle()
            target = arrays.writable(code, target)
        result = syntax.operate(code, e.immutable_fn, target, other)
        if isinstance(target, Array):
            if result.kind is not target.kind:
                raise NotCompilableError("it updates an array with a number of another type")
            apart = not any(getattr(x, "storage", None) is target.storage for x in leaves(other))
            arrays.fill(code, target, arrays.assignable(code, target, result, apart))
            return target
        if not (isinstance(target, Scalar) and target.box):
            return result
        alone = target.box is Box.YES and holders(code, self.variables)[id(target)] == 1
        if not alone or code.boxes_mixed or target.kind is not Kind.FLOAT:
            raise NotCompilableError("it updates in place a number that NumPy holds as an array")
        return replace(scalar(result), box=Box.YES)

    def _getattr(self, e: Any) -> Any:
        return syntax.attribute(self.code, self.read(e.value), e.attr)

    def _getitem(self, e: Any) -> Any:
        return syntax.item(self.code, self.read(e.value), self.read(e.index))

    def _static_getitem(self, e: Any) -> Any:
        return syntax.item(self.code, self.read(e.value), e.index)

    def _build_tuple(self, e: Any) -> tuple[Any, ...]:
        return tuple(map(self.read, e.items))

    def _build_list(self, e: Any) -> list[Any]:
        return list(map(self.read, e.items))

    def _gathering(self, e: Any) -> Gathering:
        self.variables[GATHERED] += ((),)
        return Gathering(min(top for top in self._flow.loops if top > e.before))

    def _gather(self, e: Any) -> Any:
        *outer, items = self.variables[GATHERED]
        self.variables[GATHERED] = (*outer, (*items, self.read(e.value)))

    def _saved(self, e: Any) -> Any:
        return self.variables.get(e.value.name, _NO_VALUE)

    def _undef(self, e: Any) -> Any:
        return _NO_VALUE

    def _exhaust_iter(self, e: Any) -> tuple[Any, ...]:
        items = sequences.unpacked(self.code, self._iterable(e.value))
        if len(items) != e.count:
            raise PythonRaisesError
        return items

    def _iterable(self, variable: Any) -> Any:
        value = self.read(variable)
        if any(isinstance(each, _Generated) for each in leaves(value)):
            raise NotCompilableError("it uses a generator outside sum, max, min or tuple")
        return value

    def _getiter(self, e: Any) -> tuple[Any, ...]:
        """What is looped over, and the position in it. Some Pythons ask again, of the iterator."""
        value = self._iterable(e.value)
        if type(value) is tuple and value and value[-1] is _ITERATOR:
            return value
        return sequences.items_of(self.code, value), 0, _ITERATOR

    def _iternext(self, e: Any) -> tuple[NextItem, Any]:
        code, (items, at, _) = self.code, self.read(e.value)
        more: Any
        following: Any
        if type(at) is int and type(items.length) is int:
            more, following = at < items.length, at + 1
        else:
            more = compare("<", code, scalar(at), scalar(items.length))
            following = sequences.counted(
                code.builder.add(scalar(at).value, WORD(1), flags=["nsw"])
            )
        self.variables[e.value.name] = items, following, _ITERATOR
        return NextItem(lambda: items.item(at)), more

    def _pair_first(self, e: Any) -> Any:
        return self.read(e.value)[0]

    def _pair_second(self, e: Any) -> Any:
        return self.read(e.value)[1]

    def _make_function(self, e: Any) -> Function:
        cells = self.read(e.closure) if e.closure else ()
        given = e.defaults or ()
        defaults = tuple(map(self.read, given)) if isinstance(given, tuple) else self.read(given)
        return replace(self.function, parts=(cells, defaults, ()), code=e.code)

    def _call(self, e: Any) -> Any:
        callee, arguments = self.read(e.func), [self.read(each) for each in e.args]
        if e.varkwarg:
            raise NotCompilableError("it passes **keywords")
        if e.vararg:
            arguments += sequences.unpacked(self.code, self._iterable(e.vararg))
        if not any(callee is each for each in _CONSUMERS) or len(arguments) + len(e.kws) > 1:
            for variable in e.args:
                self._iterable(variable)
        return call(self.code, callee, arguments, {name: self.read(v) for name, v in e.kws})
