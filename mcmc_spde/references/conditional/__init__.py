"""Conditional Gaussian approximations: in v = m(θ) + S(θ) z, θ and z are nearly independent."""
