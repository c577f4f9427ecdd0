"""Checking the user's options, each with a message that names the cure."""

import math
import secrets
from numbers import Integral, Real
from typing import Any

import numpy as np

MAX_N = 2**62


def whole(name: str, value: Any, least: int, most: int = MAX_N) -> int:
    """An integer, which may be written as a float such as 1e7."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number: Any = value
    if not least <= number <= most or (not isinstance(value, Integral) and number % 1):
        top = f"2**{most.bit_length() - 1}" if most >= 2**40 else f"{most:,}"
        raise ValueError(f"{name} must be a whole number from {least} to {top}, not {value!r}")
    return int(number)


def real(
    name: str, value: Any, least: float = 0, most: float = math.inf, ends: str = "[)"
) -> float:
    """A number in an interval, whose `ends` are written as in mathematics."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    excluded = (number == least and ends[0] == "(") or (number == most and ends[1] == ")")
    if excluded or not least <= number <= most:
        raise ValueError(f"{name} must lie in {ends[0]}{least}, {most}{ends[1]}, not {value!r}")
    return number


def choice(name: str, value: Any, choices: Any) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def flag(name: str, value: Any, optional: bool = False) -> Any:
    if not (isinstance(value, bool | np.bool_) or (optional and value is None)):
        raise TypeError(f"{name} must be True{', None' * optional} or False, not {value!r}")
    return None if value is None else bool(value)


def function(name: str, value: Any, optional: bool = True) -> None:
    if not (callable(value) or (optional and value is None)):
        raise TypeError(f"{name} must be a function, not {value!r}")


def precision(dtype: Any) -> np.dtype:
    if dtype not in (np.float64, np.float32, float, "float64", "float32", None):
        raise ValueError(f"dtype must be float64 or float32, not {dtype!r}")
    return np.dtype(dtype)


def seed_number(seed: Any) -> int:
    """The integer that repeats a run. Ours have 53 bits, which survive JSON in any language."""
    if seed is None:
        return secrets.randbits(53)
    if isinstance(seed, Integral) and not isinstance(seed, bool):
        if int(seed) < 0:
            raise ValueError(f"seed must not be negative; got {seed}")
        return int(seed)
    if isinstance(seed, np.random.SeedSequence):
        return int(seed.generate_state(1, np.uint64)[0]) >> 11
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**53))
    raise TypeError(f"seed must be an int, a SeedSequence, a Generator or None, not {seed!r}")


def key_of(seed: int) -> int:
    """Philox's key. Hashing lets a seed have any size."""
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
