"""Pickles may name this module for the classes and functions of four families."""

from typing import Any

from . import gamma, log_normal, negative_binomial, student


def __getattr__(name: str) -> Any:
    for family in gamma, log_normal, negative_binomial, student:
        if name in vars(family):
            return vars(family)[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
