"""The result of measuring weak errors."""

import math
import os

import numpy as np

from ..chains import versions
from ..diagnostics import (
    Order,
    Verdict,
    error_estimates,
    fitted_order,
    order_verdict,
    version_list,
    with_error,
)
from ..inputs import Doubles
from ..reports import fragment, require_writable, table_of, verdict_of, write_weak_error_page
from .experiment import Experiment, Truth


class WeakErrors:
    """The result of `weak_error`.

    Attributes
    ----------
    table : pandas.DataFrame
        With the index (scheme, tau), from the largest τ down. ``error`` is the scheme's mean less
        the true one, and its ``standard_error`` includes that of the truth. So the rows' errors are
        correlated. Printed, it ends with the truth and any warnings.
    orders, orders_se : pandas.Series
        By scheme, the slope of log |error| against log τ, and its standard error. It is fitted to
        the errors that are over three standard errors from 0. It is NaN if fewer than two are, or
        if they change sign.
    truth, truth_se : float
        The true mean, as it was estimated, and its standard error. At a finite time that is far
        above the table's, in which the noise of the paths cancels.
    seed : int
        It repeats the study, also if none was given.
    interrupted : bool
        Whether Ctrl-C cut it short. The rows that it did not reach are NaN.
    """

    def __init__(
        self,
        experiment: Experiment,
        t_end: float,
        rows: list[tuple[str, float]],
        found: dict[tuple[str, float], Doubles],
        truth: Truth,
        warnings: list[str],
        interrupted: bool,
    ) -> None:
        import pandas

        self.seed, self.interrupted, self._warnings = experiment.seed, interrupted, warnings
        self.truth = float(np.mean(truth.values))
        scatter = float(np.std(truth.values)) / math.sqrt(experiment.paths - 1)
        self.truth_se = math.hypot(scatter, truth.shared_error)
        cells = dict.fromkeys(rows, (math.nan, math.nan))
        self._orders: dict[str, Order] = {}
        for name in dict.fromkeys(name for name, _ in rows):
            own = [row for row in found if row[0] == name]
            values = np.reshape([found[row] for row in own], (len(own), experiment.paths))
            errors, covariance = error_estimates(values, truth.values, truth.shared_error)
            cells |= zip(own, zip(errors, np.sqrt(np.diag(covariance)), strict=True), strict=True)
            self._orders[name] = fitted_order(np.array([tau for _, tau in own]), errors, covariance)
        notes = [f"The truth is {with_error(self.truth, self.truth_se)}, from {truth.source}."]
        notes += [f"Warning: {text}" for text in warnings]
        self.table = table_of(cells, ["error", "standard_error"], notes, ["scheme", "tau"])
        index = pandas.Index(list(self._orders), name="scheme")
        fits = self._orders.values()
        self.orders = pandas.Series([fit.order for fit in fits], index, name="order")
        self.orders_se = pandas.Series([fit.error for fit in fits], index, name="order_se")
        where = "of the invariant law" if t_end == math.inf else f"at t = {t_end:g}"
        self._headline = f"Weak errors {where}, from {experiment.paths:,} paths"
        self._facts = {"Truth": truth.source, "Paths": f"{experiment.paths:,}"}
        self._facts |= {"Seed": str(self.seed), "Versions": version_list(versions())}

    def __repr__(self) -> str:
        findings = (f"{name}: {order.finding}" for name, order in self._orders.items())
        return "\n".join([str(self.table), "", *findings])

    def _repr_html_(self) -> str:
        return fragment(self._headline, self._verdict(), self.table.cells())

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write one self-contained HTML page: the orders, the errors against τ, and the table.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists.
        title : str, optional
        """
        file, title = require_writable(path), title or "Weak errors"
        write_weak_error_page(file, title, self._headline, self._facts, self)

    def _verdict(self) -> Verdict:
        return order_verdict(self._orders).with_warnings(self._warnings)


verdict_of.register(WeakErrors, WeakErrors._verdict)
