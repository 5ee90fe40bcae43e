"""Regressions at their defaults, beside R's packages and NUTS."""
