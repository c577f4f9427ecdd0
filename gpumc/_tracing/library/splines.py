"""scipy.interpolate inside an integrand: finding the piece, and reading its coefficients."""

import itertools
from functools import reduce
from typing import Any

import numpy as np

from ..array import Symbolic, first_symbolic, stacked
from ..tables import indexed, or_nan, search
from .registry import replaces

_MOST_TERMS = 1024  # in a product of pieces along each axis of a grid


def _piece(edges: np.ndarray, x: Symbolic) -> Any:
    """Numbers the piece that x is in. The outermost ones go on beyond the edges."""
    return search(edges[1:-1], x)


def _rows(table: np.ndarray, index: Symbolic) -> Any:
    """Reads table[index], where the index is known to be in range."""
    if table.ndim == 1 and table.dtype.kind != "c":
        return index.lookup(table, index)
    return indexed(table, index.astype(int))


def _wide(x: Any, table: np.ndarray) -> Any:
    """Lines x up with rows of the table."""
    return x[(..., *[None] * (table.ndim - 1))]


def _placed(y: Any, x: Symbolic, axis: int) -> Any:
    """Moves the axes of x to where the interpolated axis was."""
    return np.moveaxis(y, range(x.ndim), range(axis, axis + x.ndim)) if axis else y


def _wrapped(x: Any, first: float, last: float) -> Any:
    return float(first) + (x - float(first)) % float(last - first)


def _outside(x: Any, first: float, last: float) -> Any:
    return (x < float(first)) | (x > float(last))


@replaces("scipy.interpolate.PPoly.__call__")
def _piecewise(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    spline, x = spline.derivative(nu) if nu else spline, stacked(x) * 1.0
    edges, rows = np.asarray(spline.x), np.asarray(spline.c)
    if edges[0] > edges[-1]:
        raise TypeError("its breakpoints fall")
    x = _wrapped(x, edges[0], edges[-1]) if extrapolate == "periodic" else x
    piece = _piece(edges, x)
    offset = x - x.lookup(edges, piece)
    if not extrapolate:
        offset = np.where(_outside(x, edges[0], edges[-1]), np.nan, offset)
    offset = _wide(offset, rows[0])
    y = reduce(lambda y, row: y * offset + _rows(row, piece), rows[1:], _rows(rows[0], piece))
    return _placed(np.where(offset == offset, y, np.nan), x, spline.axis)


def _basis(knots: np.ndarray, degree: int, x: Symbolic) -> tuple[Any, list[Any]]:
    """Finds the first B-spline that is not 0 at x, and the values from it on (de Boor, 1972)."""
    first = _piece(knots[degree : len(knots) - degree], x)
    near = [x.lookup(knots[k:], first) for k in range(1, 2 * degree + 1)]
    values: list[Any] = [np.where(x == x, 1.0, x)]
    for level in range(1, degree + 1):
        raised: list[Any] = [0.0]
        for k, value in enumerate(values):
            left, right = near[degree - level + k], near[degree + k]
            share = np.where(right > left, value / (right - left), 0)
            raised[-1:] = raised[-1] + share * (right - x), share * (x - left)
        values = raised
    return first, values


def _tensor(table: np.ndarray, bases: list[tuple[Any, list[Any]]]) -> Any:
    """Sums the entries of a grid around a point. Each axis gives its first index, and weights."""
    shape = table.shape[: len(bases)]
    if np.prod([len(weights) for _, weights in bases]) > _MOST_TERMS:
        raise TypeError("it has too many axes")
    if table.size > 2**24 and bases[0][0].graph.single:
        raise TypeError("it has more entries than float32 can count")
    rows = table.reshape(-1, *table.shape[len(bases) :])
    strides = np.cumprod([1, *shape[:0:-1]])[::-1].tolist()
    corner: Any = sum(first * stride for (first, _), stride in zip(bases, strides))
    terms = [
        _rows(rows, corner + float(np.dot(steps, strides)))
        for steps in itertools.product(*[range(len(weights)) for _, weights in bases])
    ]
    for _, weights in reversed(bases):
        groups = [terms[k : k + len(weights)] for k in range(0, len(terms), len(weights))]
        terms = [sum(_wide(w, rows) * term for w, term in zip(weights, group)) for group in groups]
    return terms[0]


@replaces("scipy.interpolate.BSpline.__call__")
def _b_spline(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    spline, x = spline.derivative(nu) if nu else spline, stacked(x) * 1.0
    knots, degree = np.asarray(spline.t), spline.k
    first, last = knots[degree], knots[-degree - 1]
    x = _wrapped(x, first, last) if extrapolate == "periodic" else x
    x = x if extrapolate else np.where(_outside(x, first, last), np.nan, x)
    return _placed(_tensor(np.asarray(spline.c), [_basis(knots, degree, x)]), x, spline.axis)


@replaces("scipy.interpolate.splev")
def _splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    from scipy.interpolate import BSpline

    spline, x = BSpline(*(tck.tck if hasattr(tck, "tck") else tck)), stacked(x)
    if spline.c.ndim > 1:
        raise TypeError("it is a curve")
    first, last = float(spline.t[spline.k]), float(spline.t[-spline.k - 1])
    y = _b_spline(spline, np.clip(x, first, last) if ext == 3 else x, der)
    return np.where(_outside(x, first, last), (0, 0, np.nan)[ext], y) if ext in (1, 2) else y


@replaces("scipy.interpolate.UnivariateSpline.__call__")
def _univariate(spline: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    names = {"extrapolate": 0, "zeros": 1, "raise": 2, "const": 3}
    return _splev(x, spline._eval_args, nu, spline.ext if ext is None else names.get(ext, ext))


@replaces("scipy.interpolate.interp1d.__call__")
def _interp1d(table: Any, x: Any) -> Any:
    edges, rows, x = table.x, np.moveaxis(table.y, table.axis, 0), stacked(x) * 1.0
    kind, count = table._kind, len(edges)
    if kind == "linear":
        piece = _piece(edges, x)
        slopes = np.diff(rows, axis=0) / _wide(np.diff(edges), rows)
        y = _rows(slopes, piece) * _wide(x - x.lookup(edges, piece), rows) + _rows(rows, piece)
    elif kind in ("nearest", "nearest-up"):
        side = "right" if kind == "nearest-up" else "left"
        y = _rows(rows, np.searchsorted(edges[1:] / 2 + edges[:-1] / 2, x, side))  # type: ignore[call-overload]
    elif kind in ("previous", "next"):
        index = search(edges, x) - 1 if kind == "previous" else np.searchsorted(edges, x)
        y = _rows(rows, np.clip(index, 0, count - 1))
    else:
        y = _b_spline(table._spline, x).reshape(*x.values.shape, *rows.shape[1:])
    if table.bounds_error:
        y = or_nan(_wide(~_outside(x, edges[0], edges[-1]), rows), y)
    elif not table._extrapolate:
        fills = table._fill_value_below, table._fill_value_above
        below, above = (
            np.broadcast_to(np.ravel(fill), rows[0].size).reshape(rows.shape[1:]) for fill in fills
        )
        y = np.where(
            _wide(x < edges[0], rows), below, np.where(_wide(x > edges[-1], rows), above, y)
        )
    return _placed(y, x, table.axis)


def _coordinates(xi: Any, dim: int) -> list[Any]:
    like = first_symbolic(xi)
    assert like is not None
    if isinstance(xi, tuple) and len(xi) > 1:
        lines = np.broadcast_arrays(*[like.operand(line) for line in xi])
        return [like.adopt(line, like.axis) * 1.0 for line in lines]
    points = stacked(xi[0] if isinstance(xi, tuple) else xi) * 1.0
    return list(np.moveaxis(points.reshape(-1, dim) if points.ndim == 1 else points, -1, 0))


@replaces("scipy.interpolate.NdBSpline.__call__")
def _nd_spline(spline: Any, xi: Any, *, extrapolate: Any = None) -> Any:
    lines, bases = _coordinates(xi, len(spline.t)), []
    for knots, degree, x in zip(spline.t, spline.k, lines):
        if not (spline.extrapolate if extrapolate is None else extrapolate):
            x = np.where(_outside(x, knots[degree], knots[-degree - 1]), np.nan, x)
        bases.append(_basis(np.asarray(knots), degree, x))
    y = _tensor(np.asarray(spline.c), bases)
    return y[0] if not isinstance(xi, tuple) and np.ndim(stacked(xi)) == 1 else y


@replaces("scipy.interpolate.RegularGridInterpolator.__call__")
def _on_grid(grid: Any, xi: Any, method: str | None = None) -> Any:
    method, values = method or grid.method, np.asarray(grid.values)
    lines, bases = _coordinates(xi, len(grid.grid)), list[Any]()
    if method not in ("linear", "nearest"):
        if method != grid.method or getattr(grid, "_spline", None) is None:
            raise TypeError(f"its method is {method!r}")
        values = np.asarray(grid._spline.c)
        bases = [
            _basis(np.asarray(t), k, x) for t, k, x in zip(grid._spline.t, grid._spline.k, lines)
        ]
    for edges, x in zip(() if bases else map(np.asarray, grid.grid), lines):
        piece = _piece(edges, x)
        along = (x - x.lookup(edges, piece)) / x.lookup(np.diff(edges), piece)
        nearest = piece + ~(along <= 0.5), [np.where(x == x, 1.0, x)]
        bases.append(nearest if method == "nearest" else (piece, [1 - along, along]))
    y = _tensor(values, bases)
    outside = reduce(np.logical_or, [_outside(x, a[0], a[-1]) for x, a in zip(lines, grid.grid)])
    outside = outside[(..., *[None] * (values.ndim - len(lines)))]
    fill = np.nan if grid.bounds_error else grid.fill_value
    return y if fill is None else np.where(outside, fill, y)


@replaces("scipy.interpolate.interpn")
def _interpn(
    points: Any,
    values: Any,
    xi: Any,
    method: str = "linear",
    bounds_error: bool = True,
    fill_value: Any = np.nan,
) -> Any:
    from scipy.interpolate import RegularGridInterpolator

    plain = [np.asarray(edges) for edges in points], np.asarray(values)
    return _on_grid(RegularGridInterpolator(*plain, method, bounds_error, fill_value), xi)


@replaces("scipy.interpolate.BivariateSpline.ev")
def _surface(spline: Any, xi: Any, yi: Any, dx: int = 0, dy: int = 0) -> Any:
    spline = spline.partial_derivative(dx, dy) if dx or dy else spline
    *knots, table = spline.tck
    bases = [
        _basis(t, k, np.clip(x, float(t[k]), float(t[-k - 1])))
        for t, k, x in zip(knots, spline.degrees, _coordinates((xi, yi), 2))
    ]
    shape = [len(t) - k - 1 for t, k in zip(knots, spline.degrees)]
    return _tensor(table[: np.prod(shape)].reshape(shape), bases)


@replaces("scipy.interpolate._BivariateSplineBase.__call__")
def _surface_call(spline: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
    if grid and (np.ndim(x) or np.ndim(y)):
        raise TypeError("grid=True pairs each sample with every other")
    value = _surface(spline, x, y, dx, dy)
    return value[None, None] if grid else value
