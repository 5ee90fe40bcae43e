"""One factor of a formula: a column, or Python code that reads columns.

A stored one is evaluated only if it is made of arithmetic on columns and of the listed functions,
so that no file can make it run anything else.
"""

import ast
import builtins
import copy
import functools
import keyword
import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .. import inputs

#: The most columns of a model matrix. Their prior is dense.
MOST_COEFFICIENTS = 1000
#: A name in backticks, or a string.
QUOTED = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")

_OF_NUMPY = {
    *("abs", "ceil", "clip", "floor", "maximum", "minimum", "round", "sign", "where", "pi"),
    *("exp", "expm1", "log", "log10", "log1p", "log2", "hypot", "power", "sqrt", "square"),
    *("cos", "sin", "tan", "cosh", "sinh", "tanh"),
    *("arccos", "arcsin", "arctan", "arctan2", "arcsinh"),
}
_MODULES = {"np": _OF_NUMPY, "contr": {"SAS", "diff", "helmert", "poly", "sum", "treatment"}}
_CONTRASTS = {"Treatment", "Sum", "Helmert", "Diff", "Poly"}
_BASES = {"bs", "cc", "cr", "cs", "poly"}
#: The functions that keep numbers of the fit.
_STATEFUL = {*_BASES, "center", "scale", "standardize"}
_LISTED = {
    *("abs", "sqrt", "sin", "cos", "log", "log2", "log10", "exp", "C", "I", "Q"),
    *_STATEFUL,
    *_CONTRASTS,
}
#: Scripts import names such as ``log``, ``poly`` and ``scale`` from these for other purposes.
_LIBRARIES = {"builtins", "cmath", "jax", "math", "numpy", "patsy", "scipy", "sklearn", "sympy"}
_PLAIN_NODES = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Load, ast.List, ast.Tuple, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)
_OPERATORS = {"and", "or", "not", "in", "is", "if", "else", "for", "True", "False", "None"}
_WORD = re.compile(rf"{QUOTED.pattern}|(?<![\w.])[^\W\d][\w.]*+(?!\s*\()")


class Expression:
    """Python code in which a name is a column, or else the caller's, or else a listed function.

    Attributes
    ----------
    name : str
        The code as formulaic would print it.
    columns : list of str
        Those that it reads.
    exact : set of str
        The columns that it compares or takes levels from, and so reads in their own type.
    categorical : set of str
        The columns that it gives straight to ``C``.
    constants : dict
        What it takes from the caller's names.
    unlisted : str
        The first thing in it that a stored run may not evaluate, or else nothing.
    stateful_calls : dict of int to str
        Its calls that keep numbers of the fit, by their keys in the state.
    """

    def __init__(
        self, code: str, columns: Collection[str], namespace: Mapping[str, Any], lookup: bool
    ) -> None:
        self.is_column, self.unlisted = lookup, ""
        self.constants: dict[str, Any] = {}
        self.exact, self.categorical = set[str](), set[str]()
        self._quoted: dict[str, str] = {"_column": code} if lookup else {}
        alias = functools.partial(self._alias, columns)
        tree = ast.parse("_column" if lookup else _WORD.sub(alias, code).strip(), mode="eval")
        self.name = code if lookup else self._text(tree)
        nodes = list(ast.walk(tree))
        if any(isinstance(node, ast.BitXor) for node in nodes):
            raise ValueError(
                f"formula: in {self.name}, ^ is no power; write {self.name.replace('^', '**')}"
            )
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        self.stateful_calls = {
            k: self._text(c) for k, c in enumerate(calls) if _called(c) in _STATEFUL
        }
        #: What each name in the compiled code stands for: an object, or a column and whether it
        #: is read in its own type.
        self._objects: dict[str, Any] = {}
        self._reads: dict[str, tuple[str, bool]] = {}
        self._resolve(nodes, [code] if lookup else columns, namespace)
        self.columns = list(dict.fromkeys(column for column, _ in self._reads.values()))
        for k, call in enumerate(calls):
            call.func = ast.Call(
                ast.Name("_with_state", ast.Load()), [call.func, ast.Constant(k)], []
            )
        self._code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")

    def _alias(self, columns: Collection[str], found: re.Match[str]) -> str:
        """An identifier in place of a name that Python would not read as it is written."""
        word = found[0]
        if not word.startswith("`") and (
            word[0] in "\"'" or word not in columns or word in _OPERATORS or _is_identifier(word)
        ):
            return word
        self._quoted[alias := f"_quoted_{len(self._quoted)}"] = word.strip("`")
        return f" {alias} "

    def _text(self, node: ast.AST) -> str:
        """A part of the tree as code. A name that is quoted once is quoted throughout."""
        node = copy.deepcopy(node)
        for each in ast.walk(node):
            if isinstance(each, ast.Name):
                name = self._quoted.get(each.id, each.id)
                each.id = f"`{name}`" if name in self._quoted.values() else name
        return ast.unparse(node).replace("\n", " ")

    def _resolve(
        self, nodes: list[ast.AST], columns: Collection[str], namespace: Mapping[str, Any]
    ) -> None:
        """Find what each name stands for, and give it a name of its own in the tree."""
        parents = {child: node for node in nodes for child in ast.iter_child_nodes(node)}
        names = [node for node in nodes if isinstance(node, ast.Name)]
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        bound |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
        self.unlisted = next((self._text(n) for n in nodes if not _is_listed(n)), "")
        slots = {node: f"_name_{k}" for k, node in enumerate(names) if node.id not in bound}
        for node, slot in slots.items():
            name, parent = self._quoted.get(node.id, node.id), parents[node]
            if isinstance(parent, ast.Call) and parent.func is node:
                self._objects[slot] = self._function(name, namespace)
                if name == "Q" and name not in self.constants:
                    del self._objects[slot]
                    self._read(slot, self._quoted_by(parent), parent, parents)
            elif name in _MODULES and isinstance(parent, ast.Attribute):
                self._objects[slot] = _transforms()[name]
            elif name in columns:
                self._read(slot, name, node, parents)
            elif name in _CONTRASTS or (name in _LISTED and name not in namespace):
                self._objects[slot] = _transforms()[name]
            elif name in namespace or hasattr(builtins, name):
                self._objects[slot] = self._constant(name, namespace)
            else:  # the table will say that it has no such column
                self._read(slot, name, node, parents)
        for node, slot in slots.items():
            node.id = slot

    def _quoted_by(self, call: ast.Call) -> str:
        """The column that a call of Q names. The call becomes ``I(column)``."""
        (node, *others) = call.args or [call]
        if others or not (isinstance(node, ast.Constant) and isinstance(node.value, str)):
            raise ValueError(f"formula: in {self.name}, Q must be given a column's name in quotes")
        call.args, call.func = [call.func], ast.Name("_identity", ast.Load())
        return node.value

    def _read(self, slot: str, column: str, node: ast.AST, parents: Mapping[Any, Any]) -> None:
        parent = parents[node]
        if _called(parent) == "C":
            self.categorical.add(column)
        while isinstance(getattr(parent, "op", None), ast.FloorDiv | ast.Mod):
            parent = parents[parent]
        if exact := isinstance(parent, ast.Compare) or _called(parent) == "C":
            self.exact.add(column)
        self._reads[slot] = column, exact

    def _function(self, name: str, namespace: Mapping[str, Any]) -> Any:
        if name in _LISTED and not _is_callers_own(name, namespace.get(name)):
            return _transforms()[name]
        if name not in namespace and not hasattr(builtins, name):
            raise ValueError(f"formula calls {name}, which is not defined; see docs/regression.md")
        self.unlisted = self.unlisted or "your own " * (name in _LISTED) + name
        return self._constant(name, namespace)

    def _constant(self, name: str, namespace: Mapping[str, Any]) -> Any:
        value = namespace[name] if name in namespace else getattr(builtins, name)
        if is_plain(value):
            value = copy.deepcopy(value)  # the caller may change a list after the fit
        elif not callable(value) and np.ndim(value):
            raise ValueError(f"formula uses {name}, which is no column; add it to data")
        else:
            self.unlisted = self.unlisted or name
        if name in namespace:
            self.constants[name] = value
        return value

    def evaluate(self, frame: Any, exact: Any, state: dict[int, Any]) -> Any:
        """Its value at the rows of a frame, of which ``exact`` has some columns in their own type.

        Each call of a stateful transform keeps the numbers of its first evaluation in ``state``.
        """

        def with_state(function: Any, call: int) -> Any:
            if any(function is _transforms()[name] for name in _BASES):
                function = _limited(self.name, function)
            if not getattr(function, "__is_stateful_transform__", False):
                return function
            if state.get(call, {}).get("extrapolates"):
                function = functools.partial(function, extrapolation="extend")
            return functools.partial(function, _state=state.setdefault(call, {}))

        names = {"_with_state": with_state, "_identity": _transforms()["I"]} | self._objects
        for slot, (column, own) in self._reads.items():
            # A copy, since a caller's function may change its argument.
            names[slot] = (exact if own else frame)[column].reset_index(drop=True).copy()
        with np.errstate(all="ignore"):
            return eval(self._code, names)


def is_plain(value: Any) -> bool:
    """Whether a run can store a constant."""
    if type(value) in (list, tuple):
        return all(map(is_plain, value))
    return isinstance(value, bool | int | float | str | np.integer)


def too_many(count: int, term: str, remedy: str) -> inputs.TooLargeError:
    """The error for a formula with too many coefficients."""
    return inputs.TooLargeError(
        f"formula has at least {count:,} coefficients, and the limit is {MOST_COEFFICIENTS:,}. "
        f"Most are those of {term}; {remedy}"
    )


def _limited(name: str, basis: Any) -> Any:
    """A spline or polynomial basis that refuses too many columns before it makes them."""

    @functools.wraps(basis)
    def limited(x: Any, *arguments: Any, **keywords: Any) -> Any:
        for size in *arguments[:1], keywords.get("df"), keywords.get("degree"):
            if isinstance(size, int | np.integer) and size > MOST_COEFFICIENTS:
                raise too_many(int(size), name, "use a Smooth effect")
        return basis(x, *arguments, **keywords)

    return limited


@functools.cache
def _transforms() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return {**TRANSFORMS, "abs": np.abs, "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos}


def _is_callers_own(name: str, function: Any) -> bool:
    """Whether what a caller has under a listed name is to be called in place of the listed one."""
    if not callable(function) or function is _transforms()[name]:
        return False
    module = "numpy" if isinstance(function, np.ufunc) else getattr(function, "__module__", "")
    renamed = getattr(function, "__name__", "").lower() != name.lower()
    return renamed or str(module).partition(".")[0] not in _LIBRARIES


def _is_identifier(name: str) -> bool:
    unchanged = unicodedata.normalize("NFKC", name) == name  # Python normalises its names so
    return name.isidentifier() and unchanged and not keyword.iskeyword(name)


def _called(node: ast.AST) -> str:
    return getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""


def _is_listed(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Attribute | ast.Name)  # which are judged by themselves
    if isinstance(node, ast.Attribute):
        return node.attr in _MODULES.get(getattr(node.value, "id", ""), ())
    if isinstance(node, ast.keyword):
        return not (node.arg or "_").startswith("_")
    return isinstance(node, _PLAIN_NODES)
