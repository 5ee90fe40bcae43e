"""Sequential Monte Carlo from ν to μ, along exp(−2βV) dν."""
