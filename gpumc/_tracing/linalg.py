"""Linear algebra on small matrices whose entries depend on x."""

from typing import Any

import numpy as np

from .array import Symbolic
from .functions import first, traces

MAX_ORDER = 12  # the elimination is written out, and its length grows as the cube of this


def _require_small(a: Symbolic) -> int:
    if a.axis and a.axis > -3:
        raise TypeError
    if a.shape[-1] > MAX_ORDER:
        a.graph.refuse(f"linear algebra on a matrix of over {MAX_ORDER} rows that depends on x")
    return a.shape[-1]


def _eliminated(a: Any, b: Any = None) -> tuple[list[Any], Any]:
    """Gauss's elimination with partial pivoting. It returns the rows of the triangle, each from
    its diagonal on and with those of `b` after it, and the sign of their permutation."""
    order = _require_small(a) if isinstance(a, Symbolic) else a.shape[-1]
    if b is not None:
        batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
        a = np.concatenate([np.broadcast_to(m * 1.0, (*batch, *m.shape[-2:])) for m in (a, b)], -1)
    rows, done = [a[..., k, :] * 1.0 for k in range(order)], []
    sign: Any = 1.0
    while rows:
        pivot, *rows = rows
        for k, row in enumerate(rows):
            larger = abs(row[..., :1]) > abs(pivot[..., :1])
            pivot, rows[k] = np.where(larger, row, pivot), np.where(larger, pivot, row)
            sign = np.where(larger[..., 0], -sign, sign)
        divisor = np.where(pivot[..., :1] == 0, 1, pivot[..., :1])
        rows = [row[..., 1:] - row[..., :1] / divisor * pivot[..., 1:] for row in rows]
        done.append(pivot)
    return done, sign


def _pivots(a: Any) -> tuple[Any, Any]:
    rows, sign = _eliminated(a)
    return np.stack([row[..., 0] for row in rows], -1), sign


@traces(np.linalg.det)
def _det(a: Any) -> Any:
    pivots, sign = _pivots(a)
    return (sign * pivots.prod(-1)).astype(pivots.dtype, copy=False)


@traces(np.linalg.slogdet)
def _slogdet(a: Any) -> Any:
    pivots, sign = _pivots(a)
    pair = type(np.linalg.slogdet(np.eye(1)))
    return pair(sign * np.sign(pivots).prod(-1), np.log(abs(pivots)).sum(-1))


@traces(np.linalg.solve)
def solve(a: Any, b: Any) -> Any:
    like = first(a, b)
    a, b = like.operand(a), like.operand(b)
    if not isinstance(a, Symbolic):
        return np.linalg.inv(a) @ b
    rows, _ = _eliminated(a, b[..., None] if b.ndim == 1 else b)
    solved: list[Any] = []
    for row in reversed(rows):
        known = sum(row[..., k + 1 : k + 2] * line for k, line in enumerate(solved))
        solved.insert(0, (row[..., len(solved) + 1 :] - known) / row[..., :1])
    result = np.stack(solved, -2)
    return result[..., 0] if b.ndim == 1 else result


@traces(np.linalg.inv)
def _inv(a: Symbolic) -> Any:
    return solve(a, np.eye(a.shape[-1], dtype=a.dtype))


@traces(np.linalg.cholesky)
def _cholesky(a: Symbolic) -> Any:
    order, columns = _require_small(a), list[Any]()
    for k in range(order):
        column = a[..., :, k] - sum(done * np.conj(done[..., k : k + 1]) for done in columns)
        columns.append(np.where(np.arange(order) < k, 0, column / np.sqrt(column[..., k : k + 1])))
    return np.stack(columns, -1)


@traces(np.cross, np.linalg.cross)
def _cross(
    a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: int | None = None
) -> Any:
    like = first(a, b)
    axisa, axisb, axisc = (axisa, axisb, axisc) if axis is None else (axis, axis, axis)
    vectors: Any = (like.operand(a), axisa), (like.operand(b), axisb)
    u, v = ([*np.moveaxis(vector, along, 0), 0][:3] for vector, along in vectors)
    lines = [u[k - 2] * v[k - 1] - u[k - 1] * v[k - 2] for k in range(3)]
    plane = isinstance(u[2], int) and isinstance(v[2], int)
    return lines[2] if plane else np.stack(np.broadcast_arrays(*lines), axisc)


@traces(np.trapezoid)
def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    like = first(y, x, dx)
    y = like.operand(y)
    if x is not None:
        x = like.operand(x)
        along = [-1 if k == axis % y.ndim else 1 for k in range(y.ndim)]
        dx = np.diff(x).reshape(along) if x.ndim == 1 else np.diff(x, axis=axis)
    before = (slice(None),) * (axis % y.ndim)
    return (dx * (y[(*before, slice(1, None))] + y[(*before, slice(-1))]) / 2).sum(axis)
