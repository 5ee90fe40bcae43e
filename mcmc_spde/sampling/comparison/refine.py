"""The same kernels on finer and finer meshes."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ... import inputs
from ...chains import versions
from ...diagnostics import (
    COLUMNS,
    ESS_LIMIT,
    INTERRUPTED,
    Contender,
    Verdict,
    ranked_rows,
    refinement_verdict,
    shortfalls,
    version_list,
)
from ...kernels import Kernel, RandomWalk
from ...native import derived_seed, entropy_of
from ...references import reference_of, stated
from ...reports import fragment, require_writable, table_of, verdict_of, write_refinement_page
from ...targets import Target
from .budget import Budget
from .compare import compared
from .held_warnings import HeldWarnings
from .lineup import Lineup, default_lineup, labelled
from .result import Comparison

#: On more nodes, a step with dense eigenvectors costs over ten times a solve in 1-D.
_DENSE_NODES = 256


def refine(
    make_target: Callable[[Any], Target],
    sizes: Iterable[float],
    kernels: Iterable[Kernel] | Mapping[str, Kernel] | None = None,
    **options: Any,
) -> "Refinement":
    """Compare kernels at each size of a mesh, to see whose efficiency holds as it is refined.

    Ctrl-C returns the sizes so far.

    Parameters
    ----------
    make_target : callable
        ``make_target(size)`` gives a target, as in ``lambda n: Gibbs(Diffusion(Grid(n)), V)``.
    sizes : sequence of float
        Two or more numbers, such as the nodes a side. The mesh with the most nodes is the finest.
    kernels : list of Kernel, or mapping of label to Kernel, optional
        The default is that of `compare`, and `RandomWalk` as the baseline that decays. It leaves
        out `ExponentialEuler` if that would need the dense eigenvectors of over 256 nodes.
    **options
        As for `compare`, and they hold for each kernel at each size. Given none of ``min_ess``,
        ``draws`` and ``thin``, each runs to an ESS of 400, unless it needs over 2,500 steps for an
        effective sample. Fields are kept only with ``keep_fields=True``.

    Returns
    -------
    Refinement
    """
    inputs.function("make_target", make_target)
    lineup = None if kernels is None else labelled(kernels)
    targets = {size: _made(make_target, size) for size in _checked_sizes(sizes)}
    targets = dict(sorted(targets.items(), key=lambda pair: stated(pair[1]).points.size))
    lineup = lineup or _default_lineup([*targets.values()][-1])
    seed, include_emcee = entropy_of(options.pop("seed", None)), options.pop("include_emcee", False)
    by_default = not options.keys() & {"min_ess", "draws", "thin"}
    options = {"keep_fields": False} | ({"min_ess": ESS_LIMIT} if by_default else {}) | options
    budgets = {}
    for index, (size, target) in enumerate(targets.items()):
        own = options | {"seed": derived_seed(seed, index)}
        budget = Budget.checked("refine", target, len(lineup) * len(targets), own)
        # A kernel that decays would take minutes to converge, long after the trend is plain.
        budgets[size] = dataclasses.replace(
            budget, pilots=budget.pilots[: 3 if by_default else None]
        )
    comparisons: dict[Any, Comparison] = {}
    with HeldWarnings() as held, contextlib.suppress(KeyboardInterrupt):
        for size, budget in budgets.items():
            done = compared(lineup, budget, held, include_emcee, f" at size {size}")
            comparisons[size] = done
            if done.interrupted:
                break
            for run in done.runs.values():  # slow mixing is a finding here, and the table has it
                for text in shortfalls(run._state):
                    held.drop(text)
    if not comparisons:
        raise KeyboardInterrupt
    return Refinement(comparisons, list(targets), seed)


def _checked_sizes(sizes: Any) -> list[Any]:
    if not isinstance(sizes, Iterable) or isinstance(sizes, str):
        raise TypeError("sizes must be a list of numbers, such as [31, 127, 511]")
    given = list(sizes)
    numbers = [inputs.positive("each of sizes", size) for size in given]
    if len(set(numbers)) < max(len(numbers), 2):
        raise ValueError(f"sizes must be two or more different numbers, not {given}")
    return sorted(size.item() if hasattr(size, "item") else size for size in given)


def _made(make_target: Callable[[Any], Any], size: Any) -> Target:
    target = make_target(size)
    if not isinstance(target, Target):
        raise TypeError(
            f"make_target must return a target, such as a Gibbs, but make_target({size}) gave "
            f"{type(target).__name__}"
        )
    return target


def _default_lineup(finest: Target) -> Lineup:
    model = stated(finest)
    lineup = default_lineup(model) | labelled([RandomWalk()])
    if model.is_fixed:
        gaussian = reference_of(finest).gaussian
        if gaussian.size > _DENSE_NODES and not gaussian.has_grid_modes():
            del lineup["ExponentialEuler"]
    return lineup


class Refinement:
    """The result of `refine`.

    Attributes
    ----------
    table : pandas.DataFrame
        It has the columns of a `Comparison`'s, and the index (kernel, size), with the coarsest mesh
        first. ``rank`` and ``distance`` are among the kernels at one size. The ESS of a row that
        has not converged is rough, and usually too high.
    runs : dict of (str, size) to Run
        By the table's index. A kernel that cannot run has none.
    comparisons : dict of size to Comparison
    seed : int
        It repeats the study, but for the timings.
    interrupted : bool
        Whether Ctrl-C cut it short.
    """

    def __init__(self, comparisons: dict[Any, Comparison], sizes: list[Any], seed: int) -> None:
        self.comparisons, self.seed = comparisons, seed
        self.interrupted = len(comparisons) < len(sizes) or comparisons[sizes[-1]].interrupted
        labels = list(comparisons[sizes[0]].table.index)
        waiting = [Contender(label, refusal=INTERRUPTED) for label in labels]
        self._rows = {
            size: ranked_rows(comparisons[size]._contenders if size in comparisons else waiting)
            for size in sizes
        }
        rows = {(label, size): self._rows[size][label] for label in labels for size in sizes}
        self.runs = {
            (label, size): comparisons[size].runs[label]
            for label, size in rows
            if size in comparisons and label in comparisons[size].runs
        }
        places: dict[tuple[str, str], list[str]] = {}
        for (label, size), row in rows.items():
            if row["note"]:
                places.setdefault((label, row["note"]), []).append(str(size))
        notes = [f"{label} at {', '.join(at)}: {note}" for (label, note), at in places.items()]
        found = (each for each in comparisons.values() if each.table["rank"].notna().any())
        self._warnings = list(dict.fromkeys(text for each in found for text in each._warnings))
        notes += [f"Warning: {text}" for text in self._warnings]
        self.table = table_of(rows, COLUMNS, notes, ["kernel", "size"])

    def __repr__(self) -> str:
        return f"{self.table}\n\n{self._verdict().text}"

    def _repr_html_(self) -> str:
        return fragment(self._headline(), self._verdict(), self.table.cells())

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write one self-contained HTML page: a verdict, the trends and the table.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists.
        title : str, optional
        """
        facts = {f"Target at {k}": each._facts["Target"] for k, each in self.comparisons.items()}
        facts |= {"Seed": str(self.seed), "Versions": version_list(versions())}
        file, title = require_writable(path), title or "Kernels under refinement"
        write_refinement_page(file, title, self._headline(), facts, self)

    def _headline(self) -> str:
        count = len(self.table) // len(self._rows)
        return f"{count} kernel{'s' * (count > 1)} at {len(self._rows)} sizes"

    def _verdict(self) -> Verdict:
        return refinement_verdict(self._rows).with_warnings(self._warnings)


verdict_of.register(Refinement, Refinement._verdict)
