"""The driver, adaptation, storage, comparison, tempering and emcee."""
