"""Drift, noise and time loops."""
