"""Marking the names that users see."""

from typing import TypeVar

T = TypeVar("T")


def public(definition: T) -> T:
    """Makes pickles and tracebacks call it `gpumc.Name`, so that its own module is free to move."""
    definition.__module__ = "gpumc"
    return definition
