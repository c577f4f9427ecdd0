"""Changes of variable for axes without a density that are summed over or have dependent limits."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._sampling.maps.infinite import half_line
from .._util.arrays import adopt, lookup, search
from .axes import Axis, Limit
from .change import AxisMap, Change
from .integrand import call_pointwise, call_vectorized

_TRIED_ALONE = 16


def per_point(name: str, function: Any, x: Any, like: Any, vectorized: bool) -> Any:
    """One value for each point, from a limit or a region's test."""
    value = call_vectorized(name, function, x.copy()) if vectorized else call_pointwise(function, x)
    if getattr(value, "ndim", 0) == 0:
        if vectorized and isinstance(x, np.ndarray):
            _require_constant(name, function, x, float(value))
        return np.zeros_like(like) + float(value)
    value = adopt(value, like)
    if value.shape not in (like.shape, (1, *like.shape)):
        raise ValueError(
            f"{name} returned shape {value.shape} for x of shape {x.shape}; it must return one "
            "value for each point. x has a row for each coordinate, so write x[0] and axis=0"
        )
    return value.reshape(like.shape)


def _require_constant(name: str, function: Any, x: np.ndarray, value: float) -> None:
    """One number for a whole batch is a constant, unless single points get other numbers."""
    for k in range(min(x.shape[1], _TRIED_ALONE) if x.shape[1] > 1 else 0):
        if np.any(function(x[:, k : k + 1].copy()) != value):
            raise ValueError(
                f"{name} returned one number for all points, which depends on the other points of "
                "the batch. x has shape (dim, n), so a sum, norm or maximum needs axis=0"
            )


def _integer_half_line(u: Any) -> tuple[Any, Any]:
    """A count from 0 up, and the reciprocal of its probability."""
    k = np.floor(u / (1 - u))
    return k, (k + 1) * (k + 2)


@dataclass
class Counting(AxisMap):
    lower: float
    upper: float
    discrete = True

    def __post_init__(self) -> None:
        if math.isfinite(self.upper - self.lower):
            self.log_constant = math.log(self.upper - self.lower + 1)

    def apply(self, u: Any, earlier: Any) -> Change:
        if math.isfinite(count := self.upper - self.lower + 1):
            return Change(np.minimum(self.lower + np.floor(u * count), self.upper))
        if math.isinf(self.lower) and math.isinf(self.upper):
            k, factors = _integer_half_line(np.minimum(abs(2 * u - 1), _almost_one(u)))
            return Change(np.where(u < 0.5, -1 - k, k), 2 * factors)
        k, factors = _integer_half_line(u)
        return Change(self.lower + k if math.isinf(self.upper) else self.upper - k, factors)


def _almost_one(u: Any) -> float:
    return 1 - float(np.finfo(u.dtype).epsneg)


@dataclass
class Dependent(AxisMap):
    """One axis, with a limit that is a function of the earlier coordinates."""

    axis: Axis
    number: int
    vectorized: bool
    # The axis is a half-line, and comes as the signed distance from its limit, not as (0, 1).
    stretched: bool = False
    needs_earlier = True

    def __post_init__(self) -> None:
        self.discrete = self.axis.discrete

    @property
    def ends(self) -> tuple[float, float]:
        """The range of what `apply` is given."""
        if not self.stretched:
            return 0, 1
        return (0, math.inf) if self.axis.upper == math.inf else (-math.inf, 0)

    def _limit(self, limit: Limit, earlier: Any, u: Any) -> Any:
        if not callable(limit):
            return np.zeros_like(u) + limit
        name = f"a limit of axis {self.number}"
        try:
            return per_point(name, limit, earlier, u, self.vectorized).astype(u.dtype)
        except IndexError as error:
            raise ValueError(
                f"{name} may use only the {self.number} coordinates before it ({error}); "
                "reorder the axes"
            ) from error

    def apply(self, u: Any, earlier: Any) -> Change:
        axis, u = self.axis, u[0]
        lower, upper = self._limit(axis.lower, earlier, u), self._limit(axis.upper, earlier, u)
        upward = axis.upper == math.inf
        unbounded = upward or axis.lower == -math.inf
        if axis.discrete:
            lower, upper = np.ceil(lower), np.floor(upper)
        if self.stretched:
            x, factor = (lower if upward else upper) + u, np.ones_like(u)
        elif unbounded:
            distance, factor = _integer_half_line(u) if axis.discrete else half_line(u, upward)
            x = lower + distance if upward else upper - distance
        elif axis.discrete:
            factor = np.maximum(upper - lower + 1, 0)
            x = np.minimum(lower + np.floor(u * factor), upper)
        else:
            factor = upper - lower
            x = lower + u * factor
        inside = factor != 0  # also where a limit is NaN, which must not pass in silence
        if not axis.discrete:
            info = np.finfo(u.dtype)
            eps, tiny, top = float(info.eps), float(info.tiny), float(info.max) / 2
            low = np.maximum(np.minimum(lower, upper), -top)
            high = np.minimum(np.maximum(lower, upper), top)
            x = np.minimum(
                np.maximum(x, low + abs(low) * eps + tiny), high - abs(high) * eps - tiny
            )
        return Change(x[None], factor[None], inside=inside)


@dataclass
class Segments(AxisMap):
    """One axis with break points. Each segment takes a power of 1/2 of the unit interval, so that
    the strata of a net, and the halves of a bisection, end on the breaks."""

    axis: Axis
    number: int
    vectorized: bool
    needs_earlier = True

    @property
    def starts(self) -> np.ndarray:
        count = len(self.axis.breaks) + 1
        slabs = 1 << (count - 1).bit_length()
        return np.cumsum([0, *[2] * (slabs - count), *[1] * (2 * count - slabs - 1)]) / slabs

    def apply(self, u: Any, earlier: Any) -> Change:
        axis, starts = self.axis, self.starts
        which = search(starts[1:], u[0])
        stretch = lookup(1 / np.diff(starts, append=1), which, u)
        v = (u - lookup(starts, which, u)) * stretch
        v = np.maximum(v, float(np.finfo(u.dtype).eps) / 4)
        x = factors = None
        for k, ends in enumerate(pairwise((axis.lower, *axis.breaks, axis.upper))):
            own = Dependent(Axis(*ends), self.number, self.vectorized).apply(v, earlier)
            x = np.where(which == k, own.x, x) if k else own.x
            factors = np.where(which == k, own.factors, factors) if k else own.factors
        assert factors is not None
        return Change(x, factors * stretch, inside=factors[0] != 0)
