"""Copies of the records that every batch renews, where the standard library's cost too much."""

from typing import Any, TypeVar

T = TypeVar("T")


def changed(record: T, **changes: Any) -> T:
    """As `dataclasses.replace`, in a tenth of the time. Only for a class without a
    `cached_property` or a `__post_init__`, as it copies the first and skips the second."""
    other = object.__new__(type(record))
    vars(other).update(vars(record), **changes)
    if len(vars(other)) != len(vars(record)):
        raise TypeError(f"{type(record).__name__} lacks one of the fields {', '.join(changes)}")
    return other
