"""A run's scalar series, their estimates, and what is wrong with them."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..inputs import Doubles
from ..operators import Domain
from . import derived, estimators
from .messages import chain_list

# The advice of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), for four chains.
ESS_LIMIT = 400
RHAT_LIMIT = 1.01
#: Fewer draws a chain give no diagnostics.
FEWEST_DRAWS = 8
#: An ESS near 400 is estimated to about 15 %, so one below this share of another is truly smaller.
_CLEARLY_LESS = 0.7


class Estimates(NamedTuple):
    """A summary's row without its quantiles. A constant, such as V = 0, has NaN diagnostics."""

    mean: float = math.nan
    sd: float = math.nan
    mcse_mean: float = math.nan
    ess_bulk: float = math.nan
    ess_tail: float = math.nan
    r_hat: float = math.nan

    @property
    def ess(self) -> float:
        """The smaller of bulk and tail ESS; inf if there is none."""
        return min((e for e in (self.ess_bulk, self.ess_tail) if e >= 0), default=math.inf)


@dataclasses.dataclass(frozen=True)
class Digest:
    """All that summaries and reports read. Each series has shape (chain, draw).

    Attributes
    ----------
    series : dict
        For each observable, and for V, its entries by label.
    nodes : dict
        By flat index.
    stride : int
        The series hold one kept draw in so many.
    bias, advice : str
        Why the kernel is not exact, and what to try if it is slow; either may be empty.
    wanted_ess : float
        The run's ``min_ess``, or the usual limit.
    missed : str
        What to say of a mode that warm-up found and the run has not visited; else it is empty.
    obstacles : sequence of str
        What to say of rejections that gather in one part of the posterior. No more draws help.
    warnings : sequence of str
        What was warned of, from the making of the target to the end of the run.
    """

    headline: str
    domain: Domain
    series: dict[str, dict[str, Doubles]]
    nodes: dict[int, Doubles]
    stride: int
    stuck: list[int]
    bias: str
    advice: str
    notes: list[str]
    facts: dict[str, str]
    wanted_ess: float = ESS_LIMIT
    r_hat_limit: float = RHAT_LIMIT
    missed: str = ""
    obstacles: Sequence[str] = ()
    warnings: Sequence[str] = ()
    #: Whether `autosample` set the draws and the thinning, so that users cannot raise them.
    automatic: bool = False
    #: The labels of the unknowns and coefficients, whose series come first.
    parameters: Sequence[str] = ()
    #: Nodes that a screen has cleared, and that the verdict leaves out; the worst come first.
    spared: Sequence[int] = ()
    #: The slowest series of those that `derived` makes, if it matters to the verdict.
    hidden: dict[str, Doubles] = dataclasses.field(default_factory=dict)
    #: The estimates of these very series that have been made so far.
    known: dict[str, Estimates] = dataclasses.field(default_factory=dict)
    #: Called before each series is estimated, which can take a second; it may raise.
    watch: Callable[[], None] | None = None
    #: What names the entries of a regression's effects.
    labeller: Callable[[int], str] | None = None
    #: What that has given so far, by node.
    labels: dict[int, str] = dataclasses.field(default_factory=dict)

    @property
    def draws(self) -> int:
        """The length of a chain's series."""
        return int(self.series["V"]["V"].shape[1])

    def node_label(self, node: int) -> str:
        """Such as ``x[511]``."""
        if self.labeller:
            if node not in self.labels:
                self.labels[node] = self.labeller(node)
            label = self.labels[node]
            return f"{label} (effect)" if label in self.series else label
        return self.domain.node_label(node)

    @functools.cached_property
    def quantities(self) -> dict[str, Doubles]:
        """Every series, by label."""
        named = {k: v for entries in self.series.values() for k, v in entries.items()}
        nodes = {self.node_label(node): values for node, values in self.nodes.items()}
        return nodes | named | self.hidden

    def estimates(self, labels: Iterable[str]) -> dict[str, Estimates]:
        """Those of some series, with the standard errors, which no verdict needs."""
        wanted = list(labels)
        for label, row in self._estimated(wanted).items():
            if math.isnan(row.mcse_mean):
                self.known[label] = self._with_error(row, self.quantities[label])
        return self._estimated(wanted)

    @property
    def _judged(self) -> dict[str, Estimates]:
        skipped = {self.node_label(node) for node in self.spared}
        return self._estimated(label for label in self.quantities if label not in skipped)

    def _estimated(self, labels: Iterable[str]) -> dict[str, Estimates]:
        wanted = list(labels)
        for label in wanted:
            if label not in self.known:
                self.known[label] = self.estimate(self.quantities[label])
        return {label: self.known[label] for label in wanted}

    def with_hidden(self, modes: dict[str, Doubles]) -> "Digest":
        """The same, with the slowest of the field's modes and of all distances from a centre.

        That series is added only if it alone lacks the wanted ESS, or is clearly the slowest.
        """
        least = self.least_ess()
        limit = max(_CLEARLY_LESS * least, self.wanted_ess if least >= self.wanted_ess else 0.0)
        modes = {label: values for label, values in modes.items() if label not in self.quantities}
        series = itertools.chain(
            modes.items(), derived.distances((self.quantities | modes).items())
        )
        with np.errstate(all="ignore"):  # an observable may be constant, or not finite
            suspects = derived.suspects(series, limit, self.watch)
        rows = {label: self.estimate(values) for label, values in suspects.items()}
        label = min(rows, key=lambda label: rows[label].ess, default=None)
        if label is None or rows[label].ess >= limit:
            return self
        self.known[label] = rows[label]
        return dataclasses.replace(self, hidden={label: suspects[label]})

    @functools.cached_property
    def _frozen(self) -> list[str]:
        """The parameters that some chain never changed. A constant has no ESS to fail by."""
        series = ((name, self.quantities[name]) for name in self.parameters if self.draws > 1)
        return [name for name, values in series if (np.ptp(values, axis=1) == 0).any()]

    @property
    def mixed(self) -> bool:
        """Whether the chains agree, and have the ESS that is wanted, on every series."""
        enough = self.least_ess() >= self.wanted_ess and self.largest_r_hat() < self.r_hat_limit
        return enough and not self.missed and not self._frozen

    @property
    def converged(self) -> bool:
        """The one verdict: the chains have mixed, and on the whole of the target itself."""
        return self.mixed and not self.bias and not self.obstacles

    @property
    def gaps(self) -> list[str]:
        """What there is to say of parts of the posterior that the chains do not reach."""
        return [*filter(None, [self.missed, *self.obstacles])]

    def most_ess(self, draws: int) -> float:
        """A ceiling for the first draws, since the estimator gives a constant a perfect ESS."""
        chains = len(self._moves)
        if self.stuck:
            return chains
        states = chains + int(self._moves[:, : draws - 1].sum())
        return states if states < 0.9 * chains * draws else math.inf

    @functools.cached_property
    def _moves(self) -> Doubles:
        moves = np.diff(self.series["V"]["V"]) != 0
        chain, draw = np.nonzero(~moves)
        nodes = [each for node, each in self.nodes.items() if node not in self.spared[1:]]
        for values in nodes or [self.series[name][name] for name in self.parameters]:
            moves[chain, draw] |= values[chain, draw + 1] != values[chain, draw]
        return moves

    def estimate(self, values: Doubles) -> Estimates:
        """The estimates of one series of this run, which may leave out the standard error."""
        if self.watch:
            self.watch()
        values = np.ascontiguousarray(values)
        if not values.size or not np.isfinite(values).all():
            return Estimates()
        mean, sd = float(values.mean()), float(values.std(ddof=values.size > 1))
        constant = np.ptp(values) == 0
        if constant or self.draws < FEWEST_DRAWS:
            ess = 1.0 if constant and self.stuck else math.nan
            return Estimates(mean, sd, ess_bulk=ess, ess_tail=ess)
        ceiling, ranked = self.most_ess(self.draws), estimators.Ranked(values)
        return Estimates(
            mean,
            sd,
            ess_bulk=min(ranked.ess_bulk(), ceiling),
            ess_tail=min(ranked.ess_tail(), ceiling),
            r_hat=ranked.r_hat(),
        )

    def _with_error(self, row: Estimates, values: Doubles) -> Estimates:
        if self.draws < FEWEST_DRAWS or math.isnan(row.mean) or np.ptp(values) == 0:
            return row
        ess = estimators.ess_mean(np.ascontiguousarray(values))
        return row._replace(mcse_mean=row.sd / math.sqrt(min(ess, self.most_ess(self.draws))))

    def least_ess(self) -> float:
        """The smallest bulk or tail ESS; 0 if none can be estimated."""
        least = min(row.ess for row in self._judged.values())
        return least if least < math.inf else 0.0

    def largest_r_hat(self) -> float:
        """The largest R-hat; inf if a chain is stuck or none can be estimated."""
        found = [row.r_hat for row in self._judged.values() if not math.isnan(row.r_hat)]
        return max(found) if found and not self.stuck else math.inf

    def worst(self, labels: list[str], count: int) -> list[str]:
        """Those with the smallest ESS, and always the one with the largest R-hat."""
        rows = self._estimated(labels)
        ranked = sorted(labels, key=lambda label: rows[label].ess)
        if len(ranked) <= count:
            return labels
        least_agreed = max(ranked, key=lambda label: np.nan_to_num(rows[label].r_hat))
        chosen = ranked[:count]
        if count > 1 and least_agreed not in chosen:
            chosen[-1] = least_agreed
        return [label for label in labels if label in chosen]

    def worst_nodes(self, count: int) -> list[str]:
        """The labels of the nodes that mix worst, among which any hidden series takes a place."""
        spared = self.with_worst(count).spared
        nodes = [self.node_label(n) for n in self.nodes if n not in spared]
        return [*self.worst(nodes, count - len(self.hidden)), *self.hidden]

    def with_worst(self, count: int = 3) -> "Digest":
        """The same, judging at least so many nodes, so that its figures are the run's worst."""
        more = count - len(self.nodes) + len(self.spared)
        if more <= 0 or not self.spared:
            return self
        return dataclasses.replace(self, spared=self.spared[more:])

    def problems(self) -> list[str]:
        """What makes the estimates unreliable, each with what to change."""
        if self.stuck:
            stuck = f"No estimate can be trusted, since {chain_list(self.stuck)} never moved."
            return [stuck, *self.obstacles]
        if self.draws < FEWEST_DRAWS:
            return [f"{self.draws} draws a chain are too few for ESS or R-hat; run for longer."]
        found, rows = [], self._judged
        if (r_hat := self.largest_r_hat()) >= (limit := self.r_hat_limit):
            label = max(rows, key=lambda label: np.nan_to_num(rows[label].r_hat))
            modes = " If they sit in different modes, use temper(target)." * (r_hat > 1.1)
            found.append(
                f"R-hat is {r_hat:.3f} for {label}, not below {limit}: the chains do not "
                f"agree yet.{'' if self.automatic else ' Raise draws or thin, and warmup.'}{modes}"
            )
        if (ess := self.least_ess()) < (wanted := self.wanted_ess):
            label = min(rows, key=lambda label: rows[label].ess)
            factor = math.ceil(1.25 * wanted / max(ess, 1.0))
            remedy = (
                f"Raise draws or thin by a factor of {factor} or more, or pass min_ess={wanted:g}."
            )
            if self.automatic:
                remedy = (
                    f"It needs {factor} times the draws or more; resume can extend a stored run."
                )
            found.append(f"ESS is only {ess:.0f} for {label}, below {wanted:g}. {remedy}")
        if found and self.advice:
            found[-1] += f" {self.advice}"
        if self._frozen:
            found.append(f"{self._frozen[0]} never moved in some chain; check its prior's scale.")
        found += self.gaps
        if broken := [label for label, row in rows.items() if math.isnan(row.mean)]:
            found.append(f"{broken[0]} is NaN or inf at some draws; correct that observable.")
        return found
