"""The result of comparing kernels."""

import os

from ..diagnostics.pages import Verdict, fragment, require_writable
from ..diagnostics.ranking import COLUMNS, Contender, ranked_rows, sweeps
from .run import Run

INTERRUPTED = "The comparison was interrupted before its turn."


class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row a kernel. ``status`` is "converged", "not converged", "biased", "disagrees" or
        "cannot run", and ``note`` says why. Only converged kernels have a ``rank``, by
        ``ess_per_second``. The other columns are ``tau``, ``acceptance``, ``ess_bulk``,
        ``ess_tail``, ``autocorr_time``, ``ess_per_evaluation``, ``r_hat``, ``distance`` and
        ``roughness``.
    runs : dict of str to Run
        By the table's labels. A kernel that cannot run, and emcee's own move, have none.
    seed : int
        It repeats the comparison, but for the timings.
    interrupted : bool
        Whether Ctrl-C cut it short.
    """

    def __init__(
        self, contenders: list[Contender], runs: dict[str, Run], seed: int, facts: dict[str, str]
    ) -> None:
        from ..diagnostics.tables import Table

        rows = ranked_rows(contenders)
        notes = [f"{label}: {row['note']}" for label, row in rows.items() if row["note"]]
        self.table = Table.of(rows, COLUMNS, notes)
        self.runs, self.seed = runs, seed
        self.interrupted = any(run.interrupted for run in runs.values()) or any(
            each.refusal == INTERRUPTED for each in contenders
        )
        self._contenders, self._facts = contenders, facts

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
        from ..diagnostics.comparison_page import write_comparison_page

        write_comparison_page(require_writable(path), title or "Comparison of kernels", self)

    def _headline(self) -> str:
        return f"{len(self.table)} kernels on equal budgets"

    def _verdict(self) -> Verdict:
        from ..diagnostics.comparison_page import verdict

        advice = next((run._state.description.advice for run in self.runs.values()), "")
        return verdict(self.table, advice)

    def _sweeps(self) -> dict[str, list[str]]:
        return sweeps(self._contenders)
