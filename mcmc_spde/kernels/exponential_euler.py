"""The exact Ornstein–Uhlenbeck step, mode by mode."""

import numpy as np

from ..numerics.routine import Routine
from ..operators.base import Operator
from ..operators.pencils.spectral import SpectralPencil
from .compiled import CompiledKernel


class ExponentialEuler(CompiledKernel):
    """The step y = e^(−τΛ)x + N(0, ½Λ⁻¹(I − e^(−2τΛ))). The chain samples μ.

    It uses transforms where the coefficients are constant. Otherwise it needs a dense
    eigendecomposition, costs O(n²) a step, and refuses more than 4096 nodes. As a scheme for
    `simulate` it is the accelerated exponential Euler scheme, of weak and strong order ½.

    Parameters
    ----------
    tau : float, optional
        The time step. None has it tuned in warm-up.
    """

    def _pencil(self, operator: Operator) -> SpectralPencil:
        return operator._spectrum

    def _step(self, operator: Operator, tau: float) -> Routine:
        rates = operator._spectrum.eigenvalues
        return operator._spectrum.mode_step(
            decay=np.exp(-tau * rates),
            forcing=-np.expm1(-tau * rates) / rates,
            variance=-np.expm1(-2 * tau * rates) / (2 * rates),
        )
