"""Sequential Monte Carlo from a known law to the posterior."""
