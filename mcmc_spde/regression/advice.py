"""What to write for R's notation, and for operators that were meant as arithmetic."""

import re
from collections.abc import Collection, Iterator

from .. import inputs
from .syntax import Parsed, masked, not_one_response

_ELSEWHERE = {
    "factor": "write C({0})",
    "as.factor": "write C({0})",
    "relevel": 'write C({0}, Treatment("level"))',
    "ifelse": "write np.where in its place",
    "pmin": "write np.minimum in its place",
    "pmax": "write np.maximum in its place",
    "offset": "leave it out, and give offset= a column, or exposure= for the log of one",
    "cbind": 'give the successes as the response, with family="binomial" and trials=',
}
_TENSORS = ("te", "ti", "t2")
_AS_A_COLUMN = "An effect reads columns only, so first add {} to the table as a column."


def refuse_r_notation(formula: str, functions: Collection[str]) -> None:
    """Show the effect to write for a term of lme4, mgcv or INLA, and how that model differs.

    A call of one of the caller's own ``functions`` is left alone.
    """
    for name, inside, outermost in _brackets(formula):
        text = f"{name}({inside})"
        if not name and outermost and len(sides := _split(inside, "|")) > 1:
            raise _misplaced(text, *_groups(sides[0], sides[-1], independent=len(sides) > 2))
        if name in functions:
            continue
        arguments = [re.split(r"^([\w.]+)\s*=(?!=)", each) for each in _split(inside, ",")]
        options = {each[1]: each[2].strip(" `\"'") for each in arguments if len(each) > 1}
        given = [each[0] for each in arguments if len(each) == 1 and each[0]] or ["column"]
        if name in _ELSEWHERE:
            raise ValueError(f"formula: {text} is R's notation; {_ELSEWHERE[name].format(*given)}")
        if name in ("s", "gp", "hsgp", *_TENSORS):
            effect, notes = _smooth(name, [each.strip("`") for each in given], options)
            notes += [_AS_A_COLUMN.format(each) for each in given if "(" in masked(each)]
            raise _misplaced(text, [effect], notes)
        if name == "f":
            column = given[0].strip("`")
            kinds = f'Group("{column}"), or a Smooth, TimeSeries, Areas or Field'
            raise _misplaced(text, [f'"{column}": {kinds}'], ["See docs/from-inla.md."])


def _brackets(formula: str) -> Iterator[tuple[str, str, bool]]:
    """For each pair of brackets: the name before it, its contents, and whether no call holds it."""
    bare, opened = masked(formula), list[tuple[str, int]]()
    for found in re.finditer(r"(?:(?<![\w.])([\w.]+)\s*)?\(|\{|[)}]", bare):
        if found[0] not in ")}":
            opened.append(("{" if found[0] == "{" else found[1] or "", found.end()))
        elif opened:
            name, start = opened.pop()
            yield name, formula[start : found.start()], not any(outer for outer, _ in opened)


def _split(text: str, separator: str) -> list[str]:
    """The parts between separators that are outside brackets and quotes."""
    parts, depth = [""], 0
    for character, bare in zip(text, masked(text), strict=True):
        depth += (bare in "([") - (bare in ")]")
        if bare == separator and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return [each.strip() for each in parts]


def _listed(columns: list[str]) -> str:
    quoted = ", ".join(f'"{each}"' for each in columns)
    return quoted if len(columns) == 1 else f"[{quoted}]"


def _groups(slopes: str, groups: str, independent: bool) -> tuple[list[str], list[str]]:
    terms = _split(re.sub(r"-\s*1\b(?=[^`]*(`[^`]*`[^`]*)*$)", "+0", slopes), "+")
    by = [each for each in terms if each not in ("", "0", "1")]
    names, has_intercept = [each.strip("`") for each in by], "0" not in terms
    correlated = bool(by) and has_intercept and not independent
    nested, effects = _split(groups, "/"), []
    for depth in range(len(nested)):
        columns = [each.strip("`") for level in nested[: depth + 1] for each in _split(level, ":")]
        name, given = "_".join(columns), _listed(columns)
        if correlated:
            effects.append(f'"{name}": Group({given}, slopes={_listed(names)})')
        else:
            effects += [f'"{name}": Group({given})'] * has_intercept
            effects += [f'"{name}_{x}": Group({given}, by="{x}")' for x in names]
    notes = [_AS_A_COLUMN.format(each) for each in by if re.search(r"[(:*]", masked(each))]
    if correlated:
        notes.append(
            "Slopes are on numeric columns, each taken from its mean. So the intercept's sd and "
            "correlations are those at the mean, where lme4's are those at 0."
        )
    elif len(by) > 1 and not independent:
        notes.append(
            f"That is another model, lme4's ({slopes} || {groups}): these effects are independent. "
            "Correlated slopes, which slopes= gives, always come with an intercept."
        )
    if by and not correlated:
        notes.append("With a categorical by, all its levels get effects, and they share one sd.")
    return effects, notes


def _smooth(name: str, columns: list[str], options: dict[str, str]) -> tuple[str, list[str]]:
    first, basis = columns[0], options.get("bs")
    by = f', by="{options["by"]}"' if "by" in options else ""
    notes = ["The copies for a categorical by share one sd, where mgcv's have one each."] * bool(by)
    if basis == "re" and len(columns) == 1:
        return f'"{first}": Group("{first}"{by})', notes
    if basis == "re":
        notes.append(f'If {first} is numeric, give Group("{columns[-1]}", by="{first}").')
        return f'"{"_".join(columns)}": Group({_listed(columns)}{by})', notes
    if basis == "mrf":
        notes.append("That is BYM2, which also has a part that is not smooth over neighbours.")
        return f'"{first}": Areas("{first}", neighbours{by})', notes
    if basis in ("fs", "sz") and len(columns) == 2:
        notes.append(
            f"The curves each have mean zero, so add a Group for their levels. {columns[1]} must "
            "be categorical."
        )
        return f'"{first}_smooth": Smooth("{first}", by="{columns[1]}")', notes
    if len(columns) == 1:
        period = ", period=..." * (basis in ("cc", "cp"))
        return f'"{first}_smooth": Smooth("{first}"{period}{by})', notes
    if name in _TENSORS:
        notes.append(
            f"That is another model: a Field has one length scale for all its columns, where "
            f"{name} gives each its own smoothness. Unless they are in one unit, first divide each "
            "column by its sd, or the one with the smaller range will have no effect."
        )
        notes += ["It also includes the main effects, which ti leaves out."] * (name == "ti")
    else:
        notes.append("A Field is a Matérn field, and its columns must be in one unit.")
    return f'"space": Field({_listed(columns)}{by})', notes


def _misplaced(text: str, effects: list[str], notes: list[str]) -> ValueError:
    return ValueError(
        f"formula: {text} is an effect, and the formula holds only fixed terms; take it out, and "
        f"give effects={{{', '.join(effects)}}}{'. ' * bool(notes)}{' '.join(notes)}"
    )


def refuse_lost_arithmetic(parsed: Parsed) -> None:
    """Refuse a power or a product that the formula's operators would drop."""
    if parsed.longer_response:
        raise not_one_response(parsed.longer_response)
    for symbol, left, right in parsed.operations:
        if len(left) != 1 or len(right) != 1:
            continue
        term = " * ".join(map(_written, left[0]))
        if symbol in ("**", "^") and right != [("1",)]:
            power = f"{f'({term})' if len(left[0]) > 1 else term}**{right[0][0]}"
            raise ValueError(
                f"formula: {power} is just {term}, since outside a function {symbol} crosses "
                f"terms, as in R; for a power, write I({power})"
            )
        if symbol in ("*", ":") and left == right:
            raise ValueError(
                f"formula: {term}{symbol}{term} is just {term}, since outside a function {symbol} "
                f"crosses terms, as in R; for a product, write I({term} * {term})"
            )


def warn_of_lost_arithmetic(parsed: Parsed, categorical: Collection[str]) -> None:
    """Warn of a minus that removes nothing, and of one number nested in another."""
    for symbol, left, right in parsed.operations:
        if not (left and len(right) == 1 and len(right[0]) == 1) or right == [("1",)]:
            continue
        first, second = " * ".join(map(_written, left[-1])), _written(right[0][0])
        if symbol == "-" and right[0] not in left and right[0] != (parsed.response.name,):
            inputs.warn(
                f"In the formula, - {second} does nothing: a minus removes a term, and {second} is "
                f"not among those before it. For a difference, write I({first} - {second})."
            )
        if symbol == "/" and len(left) == 1 and not {*left[0], *right[0]} & {*categorical}:
            inputs.warn(
                f"In the formula, {first} / {second} is no ratio, but the two terms {first} + "
                f"{first}:{second}, as in R. Write those, or I({first} / {second})."
            )


def _written(name: str) -> str:
    """A factor's name as it is written inside a call."""
    return name if name.isidentifier() or name.endswith(")") else f"`{name}`"
