"""NumPy's other functions on symbolic arrays, mostly in terms of ufuncs and each other."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from . import contraction, formulas
from .array import FUNCTIONS, Symbolic, plain, rearranged
from .graph import Term
from .ufuncs import as_complex, elementwise

_LONGEST_SORT = 24


def _traces(*functions: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(implementation: Callable[..., Any]) -> Callable[..., Any]:
        FUNCTIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def _first(*values: Any) -> Symbolic:
    return next(value for value in values if isinstance(value, Symbolic))


def _moving(function: Callable[..., Any], array: Any, *args: Any, **options: Any) -> Symbolic:
    for index in (*args, *options.values()):
        if isinstance(index, Symbolic):
            index.graph.refuse(f"numpy.{function.__name__} with an index that depends on x")
    return rearranged(lambda a: function(a, *args, **options), [array])


def _joining(function: Callable[..., Any], arrays: Sequence[Any], axis: int | None = None) -> Any:
    like = _first(*arrays)
    options = {} if axis is None else {"axis": axis}
    adopted = [like.adopt(a, like.axis) for a in arrays]
    return rearranged(lambda *a: function(a, **options), adopted)


def _reducing(ufunc: np.ufunc, a: Symbolic, axis: Any = None, **options: Any) -> Any:
    return ufunc.reduce(a, axis=axis, **options)


def _asking(function: Callable[..., Any], *args: Any) -> Any:
    return function(*plain(args))


_MOVES = """broadcast_to copy delete expand_dims flip flipud moveaxis ravel repeat reshape roll
squeeze swapaxes tile transpose atleast_1d atleast_2d diagonal"""
_REDUCTIONS: dict[str, np.ufunc]
_REDUCTIONS = {"sum": np.add, "prod": np.multiply, "any": np.logical_or, "all": np.logical_and}
_REDUCTIONS |= {"max": np.maximum, "amax": np.maximum, "min": np.minimum, "amin": np.minimum}

FUNCTIONS.update(
    {
        **{getattr(np, name): partial(_moving, getattr(np, name)) for name in _MOVES.split()},
        **{f: partial(_joining, f) for f in (np.stack, np.vstack, np.hstack, np.concatenate)},
        np.column_stack: partial(_joining, np.column_stack),
        **{getattr(np, name): partial(_reducing, ufunc) for name, ufunc in _REDUCTIONS.items()},
        **{f: partial(_asking, f) for f in (np.ndim, np.iscomplexobj, np.isrealobj)},
        np.result_type: partial(_asking, np.result_type),
        np.shape: lambda a: a.shape,
        np.size: lambda a, axis=None: a.size if axis is None else a.shape[axis],
        np.real: lambda a: a.real,
        np.imag: lambda a: a.imag,
        np.angle: lambda z: np.arctan2(z.imag, z.real),
        np.append: lambda arr, values, axis: np.concatenate([arr, values], axis),
        np.cumsum: lambda a, axis=None: np.add.accumulate(a, axis),
        np.cumprod: lambda a, axis=None: np.multiply.accumulate(a, axis),
        np.count_nonzero: lambda a, axis=None: (a != 0).sum(axis),
        np.ptp: lambda a, axis=None: a.max(axis) - a.min(axis),
        np.std: lambda *args, **options: np.sqrt(np.var(*args, **options)),
        np.polyval: lambda p, x: reduce(lambda y, c: y * x + c, p, np.zeros_like(x)),
        np.zeros_like: lambda a, dtype=None, shape=None: _full_like(a, 0, dtype, shape),
        np.empty_like: lambda a, dtype=None, shape=None: _full_like(a, 0, dtype, shape),
        np.ones_like: lambda a, dtype=None, shape=None: _full_like(a, 1, dtype, shape),
        np.matmul: contraction.matmul,
        np.dot: contraction.dot,
        np.inner: lambda a, b: contraction.tensordot(a, b, (-1, -1)),
        np.outer: lambda a, b: np.ravel(a)[:, None] * np.ravel(b),
        np.tensordot: contraction.tensordot,
        np.einsum: contraction.einsum,
    }
)


@_traces(np.where)
def _where(condition: Any, x: Any, y: Any) -> Symbolic:
    def formula(dtype: np.dtype, terms: list[tuple[Term, ...]]) -> Sequence[Term]:
        test, *branches = terms
        if len(test) == 2:
            test[0].graph.refuse("a complex condition")
        if dtype.kind == "c":
            branches = [as_complex(branch) for branch in branches]
        return [test[0].pick(a, b) for a, b in zip(*branches)]

    return elementwise(_first(condition, x, y), np.where, (condition, x, y), formula)


@_traces(np.astype)
def _astype(x: Symbolic, dtype: Any, copy: bool = True) -> Any:
    kind = np.dtype(dtype).kind
    if dtype == x.dtype:
        return np.copy(x) if copy else x
    if kind == "b":
        return x != 0
    terms = as_complex(x.terms()) if kind == "c" else x.terms()[:1]
    if kind == "i" and x.dtype.kind in "fc":
        terms = (formulas.trunc(terms[0]),)
    return Symbolic.of(x.values.astype(dtype), terms, x.axis, x.selection)


@_traces(np.full_like)
def _full_like(a: Symbolic, fill_value: Any, dtype: Any = None, shape: Any = None) -> Symbolic:
    values = np.full_like(a.values, fill_value, dtype, shape=shape)
    if shape is not None:
        return a.adopt(values, a.axis)
    terms = a.constant(np.asarray(fill_value, values.dtype), a.axis)
    return Symbolic.of(values, terms, a.axis, a.selection)


@_traces(np.take)
def _take(a: Any, indices: Any, axis: int | None = None) -> Symbolic:
    return _moving(np.take, a, indices, axis)


@_traces(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, ufunc in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        a = a if bound is None else ufunc(a, bound)
    return a


@_traces(np.mean)
def _mean(a: Symbolic, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = a.sum(axis, keepdims=keepdims)
    return total / (a.values.size // total.values.size)


@_traces(np.average)
def _average(a: Symbolic, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    if axis is None or np.ndim(weights) != 1:
        raise TypeError
    return np.tensordot(weights, a, (0, axis)) / np.sum(weights)


@_traces(np.var)
def _var(a: Symbolic, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    total = (abs(a - np.mean(a, axis, keepdims=True)) ** 2).sum(axis, keepdims=keepdims)
    return total / (a.values.size // total.values.size - ddof)


@_traces(np.linalg.norm)
def _norm(x: Symbolic, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and not isinstance(axis, int):
        raise TypeError
    size = x * 1.0 if ord is None and x.dtype.kind != "c" else abs(x * 1.0)
    if ord in (None, 2):
        return np.sqrt((size**2).sum(axis, keepdims=keepdims))
    if ord in (np.inf, -np.inf):
        return (size.max if ord > 0 else size.min)(axis, keepdims=keepdims)
    if ord == 0:
        return (size != 0).sum(axis, keepdims=keepdims) * 1.0
    return (size**ord).sum(axis, keepdims=keepdims) ** (1 / ord)


@_traces(np.linalg.solve)
def _solve(a: Any, b: Symbolic) -> Any:
    if isinstance(a, Symbolic):
        raise TypeError
    return np.linalg.inv(a) @ b


@_traces(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    a = np.moveaxis(a, axis, 0)

    def edge(value: Any) -> list[Any]:
        if value is None:
            return []
        return [np.moveaxis(value, axis, 0) if np.ndim(value) else np.zeros_like(a[:1]) + value]

    a = np.concatenate([*edge(prepend), a, *edge(append)])
    for _ in range(n):
        a = a[1:] != a[:-1] if a.dtype == bool else a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


@_traces(np.split, np.array_split)
def _split(ary: Symbolic, indices_or_sections: Any, axis: int = 0) -> list[Symbolic]:
    groups = np.array_split(np.arange(ary.shape[axis]), indices_or_sections)
    leading = (slice(None),) * (axis % ary.ndim)
    return [ary[(*leading, slice(g[0], g[-1] + 1) if len(g) else slice(0))] for g in groups]


@_traces(np.sort)
def _sort(a: Any, axis: int = -1) -> Any:
    """An odd-even transposition network. As in NumPy, NaN sorts last."""
    lines = list(np.moveaxis(a, axis, 0))
    if len(lines) > _LONGEST_SORT:
        a.graph.refuse(f"numpy.sort of more than {_LONGEST_SORT} values")
    for sweep in range(len(lines)):
        for k in range(sweep % 2, len(lines) - 1, 2):
            lines[k : k + 2] = np.fmin(*lines[k : k + 2]), np.maximum(*lines[k : k + 2])
    return np.stack(lines, axis)


@_traces(np.sinc)
def _sinc(x: Any) -> Any:
    y = np.pi * np.where(x == 0, 1e-20, x)
    return np.sin(y) / y


@_traces(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    if a.dtype.kind != "f":
        raise TypeError
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


@_traces(np.select)
def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


@_traces(np.nan_to_num)
def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    top = float(np.finfo(x.dtype).max)
    fills = [nan, top if posinf is None else posinf, -top if neginf is None else neginf]
    return np.select([np.isnan(x), x == np.inf, x == -np.inf], fills, x)


@_traces(np.searchsorted)
def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    """A binary search that takes the same steps for every sample."""
    if isinstance(a, Symbolic):
        raise TypeError
    steps = max(len(a), 1).bit_length()
    table = np.concatenate([a, np.full(2**steps - len(a), np.inf)])
    count = np.zeros_like(v, int)
    for step in reversed(range(steps)):
        entry = v.lookup(table, count + (2**step - 1))
        count = count + 2**step * ~(v <= entry if side == "left" else v < entry)
    return np.minimum(count, len(a))


@_traces(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    if isinstance(xp, Symbolic) or isinstance(fp, Symbolic) or np.iscomplexobj(fp):
        raise TypeError
    xp, fp = np.asarray(xp, float), np.asarray(fp, float)
    piece = np.searchsorted(xp, x, "right") - 1
    slopes = np.append(np.diff(fp) / np.diff(xp), 0)
    inside = x.lookup(slopes, piece) * (x - x.lookup(xp, piece)) + x.lookup(fp, piece)
    ends = [fp[0] if left is None else left, fp[-1] if right is None else right]
    return np.select([x < xp[0], x > xp[-1]], ends, inside)
