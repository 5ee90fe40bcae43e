"""Proposals: the shared interface, then one method a file."""
