"""What a short run of one kernel over one reference showed, and what it would cost to go on."""

import dataclasses
import math

import numpy as np

from ...diagnostics import autocorrelation_times
from ...inputs import Doubles
from ...kernels import Kernel, uses_singles
from ...references import Draws, Reference
from ...targets import parameter_names

#: The work of storing one draw and of judging it.
_KEEPING = 4000.0


@dataclasses.dataclass(frozen=True)
class Pilot:
    """What a short run showed.

    Attributes
    ----------
    kernel : Kernel
        With all that was tuned now fixed.
    time : float
        The steps for one effective draw of the slowest quantity.
    visits, full_work : float
        The evaluations of V in one step, and its work in double precision.
    points : list of ndarray
        Flat fields from all along the chains. They end with each chain's last.
    series : ndarray, shape (chain, draw, quantity)
        V, any unknowns and coefficients, then the monitored nodes, at one step in ``thin``.
    capped : bool
        Whether trajectories would have been longer, had that been allowed.
    """

    reference: Reference
    kernel: Kernel
    time: float
    visits: float
    full_work: float
    points: list[Doubles]
    series: Doubles
    thin: int = 1
    capped: bool = False

    @property
    def work(self) -> float:
        """That of one step. An inner visit in single precision takes little over half the time."""
        inner = (self.visits - 1) / (self.visits + 0.4) * uses_singles(self.kernel)
        return self.full_work * (1 - 0.45 * inner)

    @property
    def cost(self) -> float:
        """The work for one effective draw, for which the run keeps up to two or three."""
        return self.time * self.work + _KEEPING * min(self.time, 2.5)

    @property
    def safe_cost(self) -> float:
        """The cost, raised by its standard error. Short pilots tend to look too good."""
        effective = self.thin * self.series[..., 0].size / self.time
        return self.cost * (1 + 2 / math.sqrt(effective + 4))

    @property
    def lost(self) -> bool:
        """Whether the chains were too slow to have seen the measure."""
        return self.time > self.thin * self.series.shape[1] / 2

    @property
    def draws(self) -> Draws:
        """What a reference can be fitted to."""
        parameters = self.series[..., 1 : 1 + len(parameter_names(self.reference.measure))]
        count = parameters.shape[0] * parameters.shape[1]
        return Draws(
            self.points,
            parameters.reshape(count, parameters.shape[2]),
            count * min(self.thin / self.time, 1.0),
        )

    @property
    def ends(self) -> list[Doubles]:
        """Where each chain is."""
        return self.points[-len(self.series) :]


def worst_time(series: Doubles, reference: Reference) -> float:
    """The autocorrelation time of V, of a parameter or of the slowest nodes, in draws."""
    times = autocorrelation_times(series)
    # The largest of many noisy estimates is mostly noise, so the worst nodes are averaged.
    named = 1 + len(parameter_names(reference.measure))
    return float(max(times[:named].max(), np.sort(times[named:])[-4:].mean()))
