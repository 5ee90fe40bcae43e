"""Checking a forward model's derivatives, against differences and against each other."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...inputs import Doubles
from .counter import current_counter, in_turn
from .term import ForwardTerm

_TOLERANCE = 1e-3
#: In draws from ν. The later ones are for a noisy solver, or a ν far wider than its features.
_STEPS = (1e-4, 1e-6, 1e-2, 1e-3, 1e-5, 1e-8, 1e-10)
_MEANINGS = {
    "vjp": "vjp(x, w) must be Jᵀw",
    "jvp": "jvp(x, v) must be Jv",
    "jacobian": "jacobian(x) must be J",
}


def check_derivatives(term: ForwardTerm, x: Doubles, draws: Iterator[Doubles]) -> None:
    """Raise unless those given are the derivatives, near a flat field, of the outputs it sees."""
    solver = term.solver
    names, counter = [name for name in _MEANINGS if name in solver.functions], current_counter()
    if not names or solver in counter.checked:
        return
    counter.checked.add(solver)
    rng = np.random.default_rng(0)
    for direction in itertools.islice(draws, 2):
        # A given start is often a point of symmetry, or a kink.
        aside = next(draws)
        for offset in (1e-2, 1e-5, 1e-8):
            with in_turn(), np.errstate(all="ignore"):
                if _check_at(term, names, x + offset * aside, direction, rng):
                    break


def _check_at(
    term: ForwardTerm, names: list[str], x: Doubles, v: Doubles, rng: np.random.Generator
) -> bool:
    """False if the model has no finite outputs there."""
    solver, seen = term.solver, term.seen
    solution = solver.at(x, term.values)
    outputs = solution.outputs[seen]
    if not np.isfinite(outputs).all():
        return False
    # So that outputs in small units have a say too.
    sizes = np.abs(outputs) + (1e-3 * np.abs(outputs).max(initial=0.0) or 1.0)
    w = np.zeros(solver.count)
    w[seen] = rng.standard_normal(outputs.size) / sizes
    # Each gives the terms of wᵀJv, but vjp gives only their sum.
    claims = {}
    if "vjp" in names:
        claims["vjp"] = np.array([solution.derivative("vjp", w) @ v])
    if "jvp" in names:
        claims["jvp"] = (w * solution.derivative("jvp", v))[seen]
    if "jacobian" in names:
        claims["jacobian"] = (w * np.ravel(solution.jacobian() @ v))[seen]
    for name in (name for name in names if not np.isfinite(claims[name]).all()):
        raise ValueError(f"{name} is not finite near the start, where function is")

    doubted, measured = list(names), []
    for step in _STEPS:
        ahead, behind = (solver.at(x + sign * step * v, term.values).outputs for sign in (1, -1))
        slopes = (w * (ahead - behind))[seen] / (2 * step)
        if np.isfinite(slopes).all():
            doubted = [name for name in doubted if not _agree(claims[name], slopes)]
            measured.append(slopes)
        if not doubted:
            return True
    for name in doubted:
        # Slopes that are a solver's noise, or that span its features, differ from step to step.
        for first, second in itertools.combinations(measured, 2):
            flat = not first.any() and any(each.any() for each in measured)  # lost in rounding
            if not flat and _gap(first, second) < 0.1 * _gap(claims[name], first):
                raise _wrong(name, claims[name], "finite differences of function give", first)
    for name, other in itertools.combinations(names, 2):
        if not _agree(claims[name], claims[other]):
            name, other = (name, other) if name in doubted else (other, name)
            which = f"{name} or {other}" if other in doubted else name
            raise _wrong(name, claims[name], f"{other} gives", claims[other], which)
    return True


def _gap(first: Doubles, second: Doubles) -> float:
    same = first.size == second.size
    return float(np.linalg.norm(first - second) if same else abs(first.sum() - second.sum()))


def _agree(first: Doubles, second: Doubles) -> bool:
    return _gap(first, second) <= _TOLERANCE * max(np.linalg.norm(first), np.linalg.norm(second))


def _wrong(name: str, claim: Doubles, witness: str, found: Doubles, which: str = "") -> ValueError:
    return ValueError(
        f"{which or name} is wrong: along a test direction it gives a slope of {claim.sum():.6g}, "
        f"but {witness} {found.sum():.6g}. {_MEANINGS[name]}, where J holds the ordinary partial "
        "derivatives of function in the nodal values. Correct it, or leave it out"
    )
