"""The conditional Gaussian of a target with a forward model: the prior, and a low-rank update."""
