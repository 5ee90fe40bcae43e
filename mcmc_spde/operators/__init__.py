"""Grids, and Λ as something that can solve, apply a function of itself and draw from ν."""
