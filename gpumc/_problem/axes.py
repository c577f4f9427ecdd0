"""Reading the user's list of limits."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from .._sampling.point_sets import MAX_DIM
from .._util.public import public

Limit = float | Callable[[Any], Any]

MOST_BREAKS = 63  # on one axis

_HELP = (
    "domain is a list or a dict with a pair (lower, upper) or an Integers for each axis, as in "
    "[(0, 1)] * 3"
)


@public
@dataclass(frozen=True)
class Integers:
    """An axis that is summed over, from `lo` to `hi` with both included.

    Either may be infinite, or a function of the earlier coordinates. `f` receives the integers as
    floats, like every other coordinate.

    >>> import gpumc
    >>> value, error = gpumc.integrate(lambda x: x[0], [gpumc.Integers(1, 4)], seed=1)
    >>> round(value, 3)
    10.0
    """

    lo: Limit
    hi: Limit

    def __post_init__(self) -> None:
        lo, hi = _limit(self.lo, "Integers"), _limit(self.hi, "Integers")
        for end in (lo, hi):
            if not callable(end) and math.isfinite(end) and (end % 1 or abs(end) > 2**53):
                raise ValueError(f"Integers needs whole numbers up to 2**53, or inf; got {end}")
        if not (callable(lo) or callable(hi)) and (lo > hi or (lo == hi and math.isinf(lo))):
            raise ValueError(
                f"Integers({self.lo}, {self.hi}) is empty; the lower limit comes first"
            )


@dataclass(frozen=True)
class Axis:
    """Fixed limits are in ascending order, with `sign` -1 if the user gave them in reverse."""

    lower: Limit
    upper: Limit
    discrete: bool = False
    sign: int = 1
    breaks: tuple[Limit, ...] = ()  # between the limits, in order

    @property
    def dependent(self) -> bool:
        return any(map(callable, (self.lower, self.upper, *self.breaks)))

    @property
    def ends(self) -> tuple[float, float]:
        assert not callable(self.lower) and not callable(self.upper)
        return self.lower, self.upper

    @property
    def empty(self) -> bool:
        return not self.discrete and not self.dependent and self.lower == self.upper


def _limit(value: Any, owner: str) -> Limit:
    if type(value) in (int, float) and value == value:
        return float(value)
    if callable(value):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real) or math.isnan(value):
        raise ValueError(f"{owner} has the limit {value!r}; a limit is a real number or a function")
    return float(value)


def _axis(item: Any, number: int) -> Axis:
    if isinstance(item, Axis):
        return item
    if isinstance(item, Integers):
        return Axis(_limit(item.lo, "Integers"), _limit(item.hi, "Integers"), discrete=True)
    if isinstance(item, str | bytes) or not hasattr(item, "__len__") or len(item) < 2:
        raise ValueError(f"axis {number} of the domain is {item!r}; {_HELP}")
    if len(item) > MOST_BREAKS + 2:
        raise ValueError(
            f"axis {number} has more than {MOST_BREAKS} break points; split the integral"
        )
    lower, *breaks, upper = (_limit(value, f"axis {number}") for value in item)
    if callable(lower) or callable(upper):
        backward = lower == math.inf or upper == -math.inf
    else:
        backward = lower > upper
    places = [lower, *breaks, upper][:: -1 if backward else 1]
    fixed = [place for place in places if not callable(place)]
    if breaks and any(a >= b for a, b in pairwise(fixed)):
        raise ValueError(
            f"axis {number} of the domain is {item!r}, but break points must lie in order between "
            "the limits. If these are the corners (lower, upper), write list(zip(lower, upper))"
        )
    return Axis(places[0], places[-1], sign=-1 if backward else 1, breaks=tuple(places[1:-1]))


def read_axes(domain: Any) -> list[Axis]:
    if isinstance(domain, str | bytes | dict | set) or not isinstance(domain, Iterable):
        raise TypeError(f"{_HELP}; got {domain!r}")
    items = list(domain)
    if not 0 < len(items) <= MAX_DIM["plain"]:
        raise ValueError(
            f"the domain has {len(items):,} axes, not 1 to {MAX_DIM['plain']:,}; {_HELP}"
        )
    axes: list[Axis] = []
    for number, item in enumerate(items):  # [(0, 1)] * 100_000 repeats one object
        axes.append(axes[-1] if number and item is items[number - 1] else _axis(item, number))
    return axes
