"""The sparse Cholesky factor: an ordering, its pattern, the numbers, and solves with them."""
