"""A whole domain: a box for the kernels, and the changes of variable from it to the user's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import groupby
from operator import and_
from typing import Any

import numpy as np

from .axes import Axis
from .change import AxisMap, Change, inner_limits
from .limits import Counting, Dependent, Unbounded, per_point


@dataclass(frozen=True)
class Scale:
    """fraction * 2^exponent: the volume of a box in 1,000 dimensions overflows a float."""

    fraction: float = 1.0
    exponent: int = 0

    def times(self, factor: float, power: int = 1) -> "Scale":
        fraction, exponent = math.frexp(factor)
        scale = self
        for done in range(0, power, 512):  # so many powers of a fraction cannot underflow
            step = min(power - done, 512)
            own, shift = math.frexp(scale.fraction * fraction**step)
            scale = Scale(own, scale.exponent + shift + exponent * step)
        return scale

    def times_exp(self, log: float) -> "Scale":
        whole = round(log / math.log(2)) if abs(log) > 700 else 0
        return Scale(self.fraction, self.exponent + whole).times(
            math.exp(log - whole * math.log(2))
        )


@dataclass(frozen=True, eq=False)
class Domain:
    limits: np.ndarray  # (dim, 2), as in kernels/shared/plan.cuh
    blocks: tuple[tuple[slice, AxisMap | None], ...]  # None where the box is the user's own
    scale: Scale  # the constant factor of every weight
    rounding: float  # of `scale`, in units of the last place
    where: Callable[[Any], Any] | None = None
    vectorized: bool = True

    @property
    def dim(self) -> int:
        return len(self.limits)

    @property
    def plain(self) -> bool:
        return self.where is None and all(own is None for _, own in self.blocks)

    @property
    def discrete(self) -> bool:
        return any(own and own.discrete for _, own in self.blocks)

    def change(self, u: Any) -> Change:
        if self.plain:
            return Change(u)
        parts: list[Change] = []
        for axes, own in self.blocks:
            earlier = None
            if own and own.needs_earlier:
                earlier = _joined([part.x for part in parts]) if parts else u[:0]
            parts.append(own.apply(u[axes], earlier) if own else Change(u[axes]))
        x = _joined([part.x for part in parts])
        inside = [part.inside for part in parts if part.inside is not None]
        if self.where:
            inside.append(per_point("where", self.where, x, u[0], self.vectorized) != 0)
        return Change(
            x,
            _joined([part.factors for part in parts]),
            _joined([part.logs for part in parts]),
            reduce(and_, inside) if inside else None,
        )


def _joined(arrays: list[Any]) -> Any:
    arrays = [array for array in arrays if array is not None]
    return np.concatenate(arrays) if len(arrays) > 1 else arrays[0] if arrays else None


def _without_density(axis: Axis, number: int, vectorized: bool) -> AxisMap | None:
    if axis.dependent:
        return Dependent(axis, number, vectorized)
    if axis.discrete:
        return Counting(*axis.ends)
    return None if axis.empty or all(map(math.isfinite, axis.ends)) else Unbounded(*axis.ends)


def _box(axis: Axis, number: int, dtype: np.dtype) -> list[float]:
    lower, upper = (0.0, 1.0) if axis.empty else axis.ends
    if (lower, upper) == (0, 1):
        return [0, 1]
    low, high = inner_limits(lower, upper, dtype)
    if not low <= high or max(upper - lower, -lower, upper) > float(np.finfo(dtype).max):
        raise ValueError(
            f"axis {number}, from {lower} to {upper}, is too narrow or too wide for {dtype}; "
            "shift or rescale that variable"
        )
    width = high - low
    while low + width * (1 - np.finfo(dtype).epsneg) > high:
        width = np.nextafter(width, dtype.type(0))
    return [float(low), float(width)]


def build(
    axes: Sequence[Axis],
    maps: Sequence[AxisMap | None],
    dtype: np.dtype,
    where: Callable[[Any], Any] | None = None,
    vectorized: bool = True,
) -> Domain:
    """`maps` has each axis's density, if any. Neighbours that are alike are changed together."""
    limits, scale, rounding = np.empty((len(axes), 2), dtype), Scale(), 0.0
    blocks: list[tuple[slice, AxisMap | None]] = []

    def kind(number: int) -> Any:
        axis, own = axes[number], maps[number]
        return id(own) if own else number if axis.dependent else axis

    for _, group in groupby(range(len(axes)), kind):
        numbers = list(group)
        first, axis = numbers[0], axes[numbers[0]]
        own = maps[first] or _without_density(axis, first, vectorized)
        if axis.discrete and not axis.dependent:
            _require_countable(axis, first, dtype)
        span = slice(first, first + len(numbers))
        limits[span] = _box(Axis(0.0, 1.0) if own else axis, first, dtype)
        if own:
            scale = scale.times_exp(own.log_constant * len(numbers))
            rounding += abs(own.log_constant) * len(numbers)
        else:
            scale = scale.times(0.0 if axis.empty else axis.ends[1] - axis.ends[0], len(numbers))
            rounding += 0.5
        if not own and blocks and blocks[-1][1] is None:
            span = slice(blocks.pop()[0].start, span.stop)
        blocks.append((span, own))
    if sum(axis.sign < 0 for axis in axes) % 2:
        scale = scale.times(-1)
    return Domain(limits, tuple(blocks), scale, rounding, where, vectorized)


def _require_countable(axis: Axis, number: int, dtype: np.dtype) -> None:
    """Each integer must get its fair share of the points, of which there are only so many."""
    lower, upper = axis.ends
    largest = max((abs(end) for end in axis.ends if math.isfinite(end)), default=0)
    if dtype == np.float32 and (largest >= 2**24 or 2**20 < upper - lower < math.inf):
        raise ValueError(f"axis {number} has more integers than float32 can count; use float64")
