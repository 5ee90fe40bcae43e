"""What a formula's text may hold: R's notation that has another form here, and what can be stored.

A formula's terms are Python. A stored one is evaluated only if it is made of arithmetic on columns
and of the listed functions, so that no file can make it run anything else.
"""

import ast
import re
from typing import NamedTuple

_OF_NUMPY = {
    *("abs", "ceil", "clip", "floor", "maximum", "minimum", "round", "sign", "where", "pi"),
    *("exp", "expm1", "log", "log10", "log1p", "log2", "hypot", "power", "sqrt", "square"),
    *("cos", "sin", "tan", "cosh", "sinh", "tanh"),
    *("arccos", "arcsin", "arctan", "arctan2", "arcsinh"),
}
_CONTRASTS = {"SAS", "diff", "helmert", "poly", "sum", "treatment"}
#: Formulaic's own, but for the first four.
LISTED = {
    *("abs", "sqrt", "sin", "cos", "log", "log2", "log10", "exp"),
    *("C", "I", "Q", "bs", "cc", "cr", "cs", "center", "poly", "scale", "standardize"),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
}
_MODULES = {"np": _OF_NUMPY, "contr": _CONTRASTS}
_PLAIN_NODES = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Load, ast.List, ast.Tuple, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_NAME = r"[^\W\d][\w.]*"
_ELSEWHERE = {
    "factor": "write C({0})",
    "as.factor": "write C({0})",
    "offset": "leave it out, and give offset= a column, or exposure= for the log of one",
    "cbind": 'give the successes as the response, with family="binomial" and trials=',
}


class Expression(NamedTuple):
    """The names that a term reads and calls, and the first thing in it that cannot be stored."""

    variables: list[str]
    functions: list[str]
    unlisted: str


def expression_of(code: str) -> Expression:
    """Look at a term as formulaic would evaluate it."""
    from formulaic.utils.code import sanitize_variable_names

    aliases: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(code, {}, aliases), mode="eval")
    nodes, faults = list(ast.walk(tree)), []
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    owners = [n.value for n in nodes if isinstance(n, ast.Attribute)]
    owners = [each for each in owners if getattr(each, "id", "") in _MODULES]
    names = [node for node in nodes if isinstance(node, ast.Name) and node not in owners]
    variables = [aliases.get(node.id, node.id) for node in names if node not in called]
    for node in nodes:
        if isinstance(node, ast.Call):
            listed = isinstance(node.func, ast.Attribute) or getattr(node.func, "id", "") in LISTED
            faults += [] if listed else [ast.unparse(node.func)]
            if getattr(node.func, "id", "") == "Q":
                quoted = [getattr(each, "value", None) for each in node.args]
                variables += [each for each in quoted if isinstance(each, str)]
                faults += [] if all(isinstance(each, str) for each in quoted) else ["Q"]
        elif isinstance(node, ast.Attribute):
            if node.attr not in _MODULES.get(getattr(node.value, "id", ""), ()):
                faults.append(ast.unparse(node))
        elif (
            isinstance(node, ast.keyword) and (node.arg or "_").startswith("_")
        ) or not isinstance(node, _PLAIN_NODES):
            faults.append(ast.unparse(node))
    # Formulaic pastes the text of some calls between double quotes, and evaluates that.
    texts = (ast.unparse(node) for node in nodes if isinstance(node, ast.Constant))
    faults += [text for text in texts if '"' in text or "\\" in text]
    faults += [name for name in variables if name.startswith("__")]
    if any(isinstance(node, ast.BitXor) for node in nodes):
        raise ValueError(f"formula: in {code}, ^ is no power; write {code.replace('^', '**')}")
    functions = [node.id for node in names if node in called]
    return Expression(list(dict.fromkeys(variables)), functions, faults[0] if faults else "")


def refuse_r_notation(formula: str, known: set[str]) -> None:
    """Show the effect to write for a term of lme4, mgcv or INLA, unless its name is ``known``."""
    bare = _QUOTED.sub(lambda found: "_" * len(found[0]), formula)
    for found in re.finditer(r"(?<![\w)])\(([^()|]*)\|\|?([^()|]*)\)", bare):
        if bare[: found.start()].count("(") == bare[: found.start()].count(")"):
            slopes, groups = (formula[found.start(k) : found.end(k)] for k in (1, 2))
            raise _misplaced(formula[found.start() : found.end()], _groups(slopes, groups))
    for found in re.finditer(rf"(?<![\w.])({_NAME})\s*\(([^()]*)\)?", bare):
        name, text = found[1], formula[found.start() : found.end()]
        inside = [each.strip(" `") for each in formula[found.start(2) : found.end(2)].split(",")]
        columns = [each for each in inside if "=" not in each] or ["column"]
        if name in known:
            continue
        if name in _ELSEWHERE:
            raise ValueError(
                f"formula: {text} is R's notation; {_ELSEWHERE[name].format(columns[0])}"
            )
        if name in ("s", "te", "ti", "t2", "gp", "hsgp"):
            by = "".join(
                f', by="{e.partition("=")[2].strip()}"' for e in inside if re.match(r"by\s*=", e)
            )
            one = f'"{columns[0]}_smooth": Smooth("{columns[0]}"{by})'
            several = f'"space": Field({columns}{by})'.replace("'", '"')
            raise _misplaced(text, [one if len(columns) == 1 else several])
        if name == "f":
            kinds = f'Group("{columns[0]}"), or a Smooth, TimeSeries, Areas or Field'
            raise _misplaced(text, [f'"{columns[0]}": {kinds}'])


def _groups(slopes: str, groups: str) -> list[str]:
    terms = [each.strip(" `") for each in slopes.replace("-1", "+0").split("+")]
    nested, effects = [each.strip(" `") for each in groups.split("/")], []
    for depth in range(len(nested)):
        columns = [each.strip(" `") for level in nested[: depth + 1] for each in level.split(":")]
        name = "_".join(columns)
        given = f'"{name}"' if len(columns) == 1 else str(columns).replace("'", '"')
        effects += [] if "0" in terms else [f'"{name}": Group({given})']
        by = (each for each in terms if each not in ("", "0", "1"))
        effects += [f'"{name}_{each}": Group({given}, by="{each}")' for each in by]
    return effects


def _misplaced(text: str, effects: list[str]) -> ValueError:
    return ValueError(
        f"formula: {text} is an effect, and the formula holds only fixed terms; take it out, and "
        f"give effects={{{', '.join(effects)}}}"
    )
