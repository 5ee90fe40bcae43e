"""The kernels of a comparison, by their labels."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from ...kernels import (
    HMC,
    PCN,
    ExponentialEuler,
    Kernel,
    Langevin,
    ModifiedEuler,
    default_kernel,
    has_own_step,
    require_kernel,
)
from ...targets import Model

EMCEE = "emcee stretch"
#: None stands for `StandardEuler` at modified Euler's τ, which is not known until that has run.
Lineup: TypeAlias = dict[str, Kernel | None]


def default_lineup(model: Model) -> Lineup:
    """The kernels that `compare` runs if it is given none."""
    kernels = labelled([ModifiedEuler(), PCN(), ExponentialEuler()]) | {"StandardEuler": None}
    usual = default_kernel(model)
    if isinstance(usual, Langevin | HMC):
        kernels["Langevin"] = Langevin()
    return kernels | ({} if model.is_fixed else labelled([usual]))


def coinciding(model: Model, kernels: Lineup) -> str:
    """The sentence that says which kernels are one and the same on this target, if any are."""
    kinds = ModifiedEuler, PCN, ExponentialEuler
    own = [each for each in kernels.values() if each and has_own_step(each)]
    names = [kind.__name__ for kind in kinds if any(isinstance(each, kind) for each in own)]
    if len(names) < 2 or model.is_fixed:
        return ""
    return (
        f"{', '.join(names[:-1])} and {names[-1]} coincide on this target. With unknowns or "
        "covariates, kernels move standard normal coordinates z, where each of these proposes "
        "ρz + √(1 − ρ²)ξ. They differ only in how τ gives ρ, and in Monte Carlo noise."
    )


def labelled(kernels: Any) -> Lineup:
    """A user's list or mapping, checked, with a distinct label for each kernel."""
    if not isinstance(kernels, Iterable) or isinstance(kernels, str):
        raise TypeError("kernels must be a list, such as [ModifiedEuler(), PCN()]")
    pairs = kernels.items() if isinstance(kernels, Mapping) else ((None, k) for k in kernels)
    lineup: Lineup = {}
    for name, kernel in pairs:
        require_kernel(kernel, "each of kernels")
        label = base = _label(kernel) if name is None else str(name)
        while label in lineup or label == EMCEE:
            label = f"{base} #{len(lineup) + 1}" if label == base else f"{label}'"
        lineup[label] = kernel
    if not lineup:
        raise ValueError("kernels is empty; give at least one, or None for the default ones")
    return lineup


def _label(kernel: Kernel) -> str:
    return (repr(kernel) if type(kernel) is HMC else Kernel.__repr__(kernel)).removesuffix("()")
