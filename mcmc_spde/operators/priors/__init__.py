"""The Gaussian prior of an effect, as a function of its unknowns."""
