"""The result of comparing kernels."""

import os

import numpy as np

from ...diagnostics import (
    COLUMNS,
    INTERRUPTED,
    Contender,
    Verdict,
    comparison_verdict,
    ranked_rows,
    sweeps,
    winner,
)
from ...reports import (
    fragment,
    require_writable,
    sweeps_of,
    table_of,
    verdict_of,
    write_comparison_page,
)
from ..run import Run


class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row a kernel. ``status`` is "converged", "not converged", "biased", "disagrees" or
        "cannot run", and ``note`` says why. "not converged" follows `Run.converged`. Only converged
        kernels have a ``rank``, by ``ess_per_second``. The other columns are ``tau``,
        ``acceptance``, ``ess_bulk``, ``ess_tail``, ``autocorr_time``, ``ess_per_evaluation``,
        ``r_hat``, ``distance`` and ``roughness``. ``ess_per_evaluation_se`` and
        ``ess_per_second_se`` are standard errors.
    winner : str or None
        The kernel that leads all others by more than two standard errors. It is None if there is a
        tie, or if a rival that did not converge might be as good.
    runs : dict of str to Run
        By the table's labels. A kernel that cannot run, and emcee's own move, have none.
    seed : int
        It repeats the comparison, but for the timings.
    interrupted : bool
        Whether Ctrl-C cut it short.
    """

    def __init__(
        self,
        contenders: list[Contender],
        runs: dict[str, Run],
        seed: int,
        facts: dict[str, str],
        remark: str,
    ) -> None:
        rows = ranked_rows(contenders)
        notes = [f"{label}: {row['note']}" for label, row in rows.items() if row["note"]]
        # Those of the best run are about the target, and not about a poor kernel.
        best = min(
            runs, key=lambda label: np.nan_to_num(rows[label]["rank"], nan=np.inf), default=""
        )
        self._warnings = runs[best]._digest().warnings if runs else []
        notes += [f"Warning: {text}" for text in self._warnings]
        self.table = table_of(rows, COLUMNS, [remark, *notes] if remark else notes)
        self.runs, self.seed = runs, seed
        self.interrupted = any(run.interrupted for run in runs.values()) or any(
            each.refusal == INTERRUPTED for each in contenders
        )
        self._contenders, self._facts = contenders, facts

    @property
    def winner(self) -> str | None:
        """The label of the kernel that is clearly the most efficient, if one is."""
        return winner(ranked_rows(self._contenders))

    def __repr__(self) -> str:
        return f"{self.table}\n\n{self._verdict().text}"

    def _repr_html_(self) -> str:
        return fragment(self._headline(), self._verdict(), self.table.cells())

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write one self-contained HTML page: a verdict, the table, the field and diagnostics.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists.
        title : str, optional
        """
        write_comparison_page(
            require_writable(path),
            title or "Comparison of kernels",
            self._headline(),
            self._facts,
            self,
        )

    def _headline(self) -> str:
        kernels = f"{len(self.table)} kernel{'s' * (len(self.table) > 1)}"
        made = [run._state.kept for run in self.runs.values()]
        if wanted := max(
            (run._state.settings.min_ess or 0 for run in self.runs.values()), default=0
        ):
            return f"{kernels}, each run for an ESS of at least {wanted:,.0f}"
        if len(set(made)) > 1:
            return f"{kernels}, with {min(made):,} to {max(made):,} draws a chain"
        return f"{kernels} on equal budgets" + (f": {made[0]:,} draws a chain" if made else "")

    def _verdict(self) -> Verdict:
        advice = next((run._state.description.advice for run in self.runs.values()), "")
        return comparison_verdict(ranked_rows(self._contenders), advice).with_warnings(
            self._warnings
        )


sweeps_of.register(Comparison, lambda comparison: sweeps(comparison._contenders))
verdict_of.register(Comparison, Comparison._verdict)
