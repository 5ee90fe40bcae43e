"""The laws between a known one and the posterior, over any reference with a standard Gaussian."""
