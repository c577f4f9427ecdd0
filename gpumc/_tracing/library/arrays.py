"""NumPy's functions that make or convert arrays, and those that map a function over points."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..array import Symbolic, first_symbolic, rearranged, stacked
from ..branches import all_samples, branched, one_sample
from .registry import CREATORS, replaces

_MOST_MAPPED = 256  # elements for each point that np.vectorize is traced on, one by one

for _name in "zeros ones full eye identity tile repeat zeros_like ones_like full_like".split():
    CREATORS[f"numpy.{_name}"] = lambda real: real
CREATORS["numpy.empty"] = lambda _: np.zeros
CREATORS["numpy.empty_like"] = lambda _: np.zeros_like


@replaces("numpy.array")
def _array(object: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0, **_: Any) -> Any:
    array = stacked(object)
    if dtype is not None:
        array = array.astype(dtype, copy=False)
    array = array.copy() if copy and array is object else array
    return array[(None,) * (ndmin - array.ndim)] if ndmin > array.ndim else array


@replaces(
    *(
        f"numpy.{name}"
        for name in (
            "asarray",
            "asanyarray",
            "ascontiguousarray",
            "asfortranarray",
            "asarray_chkfinite",
        )
    )
)
def _asarray(a: Any, dtype: Any = None, order: Any = None, *, copy: Any = None, **_: Any) -> Any:
    return _array(a, dtype, copy=copy)


@replaces("numpy.full", rewires=True)
def _full(rewiring: Any, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    value = stacked(fill_value)
    return np.broadcast_to(value, shape).astype(dtype or value.dtype)


@replaces("numpy.linspace")
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True, *, axis: int = 0) -> Any:
    span = stop - start
    steps = np.arange(num).reshape(-1, *[1] * span.ndim)
    points = steps * (span / max(num - endpoint, 1)) + start
    if endpoint and num > 1:
        points[-1] = stop
    return np.moveaxis(points, 0, axis)


def each_point(function: Callable[..., Any], arrays: list[Any]) -> Any:
    """Traces a function of one point, given arrays whose last axis is the samples, if any."""
    like = first_symbolic(arrays)
    assert like is not None
    if like.axis not in (None, -1):
        like.graph.refuse("a function of one point on an array whose last axis is not the samples")
    points = [one_sample(a) if isinstance(a, Symbolic) and a.axis else a for a in arrays]
    one = first_symbolic(points)
    assert one is not None
    result = branched(
        one, lambda: function(*[p.copy() if isinstance(p, Symbolic) else p for p in points])
    )
    return all_samples(result) if like.axis else result


@replaces("numpy.vectorize.__call__", rewires=True)
def _vectorized(rewiring: Any, self: Any, *args: Any, **options: Any) -> Any:
    if self.excluded or self.signature or first_symbolic(tuple(options.values())) is not None:
        raise TypeError("it has excluded arguments or a signature")
    like = first_symbolic(args)
    assert like is not None
    function, arrays = rewiring.stand_in(self.pyfunc), [like.operand(a) for a in args]
    shape = np.broadcast_shapes(
        *[a.values.shape if isinstance(a, Symbolic) else a.shape for a in arrays]
    )
    others = shape[:-1] if like.axis else shape
    if np.prod(others) > _MOST_MAPPED or like.selection is not None:
        raise TypeError(f"it maps a selection, or over {_MOST_MAPPED} values for each point")

    def element(array: Any, index: tuple[int, ...]) -> Any:
        part = np.broadcast_to(array, shape)[index]
        return part if isinstance(part, Symbolic) else np.ravel(part)[0].item()

    results = [
        each_point(lambda *a: function(*a, **options), [element(a, index) for a in arrays])
        for index in np.ndindex(others)
    ]
    if results[0].ndim > bool(like.axis):
        raise TypeError("it returns several values")
    # Without `otypes`, NumPy takes the type of the first result, which a trace cannot know.
    return rearranged(lambda *a: np.reshape(a, shape), results).astype((self.otypes or "d")[0])


@replaces("numpy.apply_along_axis")
def _along_axis(func1d: Any, axis: int, arr: Any, *args: Any, **options: Any) -> Any:
    points = np.moveaxis(stacked(arr), axis, 0)
    if points.ndim != 2 or points.axis != -1:
        raise TypeError("its lines are not the points")
    result = each_point(lambda point: func1d(point, *args, **options), [points])
    return result if axis % 2 == 0 else np.moveaxis(result, -1, 0)


@replaces("numpy.poly1d.__call__")
def _poly1d(self: Any, val: Any) -> Any:
    return np.polyval(self.coeffs, stacked(val))


@replaces("numpy.polynomial.ABCPolyBase.__call__", rewires=True)
def _series(rewiring: Any, self: Any, arg: Any) -> Any:
    offset, scale = self.mapparms()
    return rewiring.stand_in(self._val)(offset + scale * stacked(arg), self.coef)
