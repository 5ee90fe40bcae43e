"""Equations with data: whole calls of `autosample`, beside NUTS and particle MCMC."""

from .problems import (
    allen_cahn,
    double_well,
    duffing,
    fisher_kpp,
    fitzhugh_nagumo,
    lorenz,
    pelts,
    sirs,
    van_der_pol,
)

__all__ = [
    "allen_cahn",
    "double_well",
    "duffing",
    "fisher_kpp",
    "fitzhugh_nagumo",
    "lorenz",
    "pelts",
    "sirs",
    "van_der_pol",
]
