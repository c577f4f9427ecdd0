"""Reading a table at a place that depends on x: indexing, searching and linear interpolation."""

from typing import Any

import numpy as np

from .array import FUNCTIONS, Symbolic, first_symbolic, plain, rearranged
from .functions import first, traces
from .ufuncs import elementwise

_MOST_CHOICES = 256  # among values that themselves depend on x, each of which costs a comparison


def search(table: np.ndarray, x: Symbolic) -> Symbolic:
    """Counts the entries of a sorted table that are at most x, as a float."""
    entries = np.asarray(table, np.float32 if x.graph.single else np.float64)
    values = np.asarray(entries.searchsorted(x.values, "right"), entries.dtype)
    if not len(entries):
        return np.zeros_like(x, entries.dtype)  # type: ignore[return-value]
    return Symbolic.of(values, [x.terms()[0].read("search", entries)], x.axis, x.selection)


def or_nan(valid: Any, value: Any) -> Any:
    """Puts NaN where NumPy would have raised, whatever the dtype. A run that meets one raises."""

    def formula(dtype: np.dtype, terms: list[Any]) -> list[Any]:
        return [terms[0][0].pick(part, np.nan) for part in terms[1]]

    return elementwise(first(valid), lambda ok, v: np.where(ok, v, v), (valid, value), formula)


def _read(table: np.ndarray, place: Symbolic) -> Any:
    if table.dtype.kind == "c":
        return place.lookup(table.real.ravel(), place) + 1j * place.lookup(
            table.imag.ravel(), place
        )
    values = place.lookup(table.ravel(), place)
    if table.dtype.kind == "f":
        return values
    dtype = bool if table.dtype == bool else np.int64
    return Symbolic(
        values.graph, values.values.astype(dtype), values.parts, values.axis, values.selection
    )


def indexed(table: np.ndarray, key: Any) -> Any:
    """Does table[key] for a plain table, where the key has symbolic arrays of integers."""
    keys, like = list(key) if isinstance(key, tuple) else [key], first(key)
    if any(k is ... for k in keys):
        at = next(n for n, k in enumerate(keys) if k is ...)
        keys[at : at + 1] = [slice(None)] * (table.ndim - sum(k is not None for k in keys) + 1)
    table = np.asarray(table)[
        tuple(k if k is None or type(k) is slice else slice(None) for k in keys)
    ]
    axes = [n for n, k in enumerate(keys) if k is not None and type(k) is not slice]
    table = np.moveaxis(table, axes, range(len(axes)))
    if table.size > 2**24 and like.graph.single:
        like.graph.refuse("a table with more entries than float32 can count")
    place: Any = 0
    valid: Any = True
    for length, index in zip(table.shape, (like.operand(keys[n]) for n in axes)):
        if index.dtype.kind not in "iu":
            like.graph.refuse(f"a table's index of type {index.dtype}")
        valid = valid & (index >= -length) & (index < length)
        place = place * length + np.where(index < 0, index + length, index)
    rest = table.shape[len(axes) :]
    spread, count = (..., *[None] * len(rest)), int(np.prod(rest))
    if rest:
        place, valid = place[spread] * count + np.arange(count).reshape(rest), valid[spread]
    result = or_nan(valid, _read(table, place))
    if axes[0] == 0 or axes[-1] - axes[0] >= len(axes):
        return result
    # Indices that stand together keep their place among the slices.
    picked = result.ndim - len(rest)
    return np.moveaxis(result, range(picked, picked + axes[0]), range(axes[0]))


def _chosen(index: Any, choices: Any) -> Any:
    if len(choices) > _MOST_CHOICES:
        index.graph.refuse(
            f"an index that picks among over {_MOST_CHOICES} values that depend on x"
        )
    index, result = np.where(index < 0, index + len(choices), index), choices[0]
    for number in range(1, len(choices)):
        result = np.where(index == number, choices[number], result)
    return or_nan((index >= 0) & (index < len(choices)), result)


def _picked(array: Symbolic, key: tuple[Any, ...]) -> Any:
    """Does array[key] where both depend on x, as in x[k, np.arange(n)]."""
    if array.axis is None and not array.varies:
        return indexed(array.values, key)
    if array.axis is None and isinstance(key[0], Symbolic) and not key[0].ndim:
        return _chosen(key[0], array)[key[1:]]
    if array.axis and len(key) == array.ndim == 2:
        numbers, index = key[array.axis], key[-1 - array.axis % 2]
        if first_symbolic(numbers) is None and np.array_equal(numbers, range(array.graph.samples)):
            return _chosen(index, array if array.axis == -1 else array.T)
    array.graph.refuse("this use of an index that depends on x")


FUNCTIONS[np.ndarray.__getitem__] = _picked


@traces(np.take)
def take(a: Any, indices: Any, axis: int | None = None, *, mode: str = "raise") -> Any:
    if not isinstance(indices, Symbolic):
        return rearranged(lambda part: np.take(part, indices, axis, mode=mode), [a])  # type: ignore[call-overload]
    a, axis = (np.ravel(a), 0) if axis is None else (indices.operand(a), axis % np.ndim(a))
    if mode != "raise":
        length = a.shape[axis]
        indices = np.clip(indices, 0, length - 1) if mode == "clip" else indices % length
    key = (*[slice(None)] * axis, indices)
    return a[key] if isinstance(a, Symbolic) else indexed(a, key)


@traces(np.choose)
def _choose(a: Any, choices: Any) -> Any:
    return or_nan(a >= 0, _chosen(a, choices))


@traces(np.take_along_axis)
def _take_along_axis(arr: Any, indices: Any, axis: int = -1) -> Any:
    return _chosen(indices, np.expand_dims(np.moveaxis(arr, axis, 0), axis % arr.ndim + 1))


@traces(np.argmax)
def _argmax(a: Any, axis: int | None = None) -> Any:
    lines = a.ravel() if axis is None else np.moveaxis(a, axis, 0)
    best, number = lines[0], np.zeros_like(lines[0], int)
    for k in range(1, len(lines)):
        better = ~(lines[k] <= best) & (best == best)  # the first NaN wins
        best, number = np.where(better, lines[k], best), np.where(better, k, number)
    return number


@traces(np.argmin)
def _argmin(a: Any, axis: int | None = None) -> Any:
    return _argmax(~a if a.dtype == bool else -a, axis)


@traces(np.searchsorted)
def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    if isinstance(a, Symbolic) and a.varies:
        raise TypeError
    entries: Any = np.asarray(plain(a), np.float32 if v.graph.single else np.float64)
    if side == "right":
        return search(entries, v).astype(int)
    count = len(entries)  # from the other end, those that are at least v
    return np.where(v == v, count - search(-entries[::-1], -(v * 1.0)), count).astype(int)


@traces(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    bins, side = np.asarray(bins), "left" if right else "right"
    if bins[0] > bins[-1]:
        return len(bins) - searchsorted(bins[::-1], x, side)
    return searchsorted(bins, x, side)


@traces(np.interp)
def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    xp = np.asarray(xp, float)
    if isinstance(fp, Symbolic) and fp.varies:  # in a function of one point; it is linear in fp
        hats = [np.interp(x, xp, line, period=period) for line in np.eye(len(xp))]
        if left is not None or right is not None or len(xp) > _MOST_CHOICES:
            raise TypeError
        return sum(hat * height for hat, height in zip(hats, fp))
    if np.iscomplexobj(fp := np.asarray(fp)):
        ends = [(None, None) if end is None else (end.real, end.imag) for end in (left, right)]
        parts = [_interp(x, xp, *given, period) for given in zip((fp.real, fp.imag), *ends)]
        return parts[0] + 1j * parts[1]
    fp = fp.astype(float)
    if period is not None:
        order, x = np.argsort(xp % abs(period)), x % abs(period)
        xp, fp = xp[order] % abs(period), np.pad(fp[order], 1, "wrap")
        xp, left, right = np.r_[xp[-1] - abs(period), xp, xp[0] + abs(period)], None, None
    piece = search(xp, x) - 1
    slopes = np.append(np.diff(fp) / np.diff(xp), 0)
    inside = x.lookup(slopes, piece) * (x - x.lookup(xp, piece)) + x.lookup(fp, piece)
    below, above = fp[0] if left is None else left, fp[-1] if right is None else right
    return np.select([x < float(xp[0]), x > float(xp[-1])], [_weak(below), _weak(above)], inside)


def _weak(value: Any) -> Any:
    """A Python number does not turn float32 into float64, as NumPy's would."""
    return value.item() if isinstance(value, np.generic) else value
