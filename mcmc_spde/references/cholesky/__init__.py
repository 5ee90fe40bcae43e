"""The conditional Gaussian by a sparse Cholesky factor, true or interpolated."""
