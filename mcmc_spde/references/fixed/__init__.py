"""References that are one fixed Gaussian, for a field with no unknowns or coefficients."""
