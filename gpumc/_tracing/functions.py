"""NumPy's other functions on symbolic arrays, mostly in terms of ufuncs and each other."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from . import contraction, formulas
from .array import FUNCTIONS, Nonzero, Symbolic, first_symbolic, plain, rearranged
from .graph import Term
from .ufuncs import COMPOSITES, as_complex, elementwise

_LONGEST_SORT = 24


def traces(*functions: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(implementation: Callable[..., Any]) -> Callable[..., Any]:
        FUNCTIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def first(*values: Any) -> Symbolic:
    like = first_symbolic(values)
    assert like is not None
    return like


def _moving(function: Callable[..., Any], array: Any, *args: Any, **options: Any) -> Symbolic:
    for index in (*args, *options.values()):
        if isinstance(index, Symbolic):
            index.graph.refuse(f"numpy.{function.__name__} with an index that depends on x")
    return rearranged(lambda a: function(a, *args, **options), [array])


def _joining(function: Callable[..., Any], arrays: Sequence[Any], axis: int | None = None) -> Any:
    like = first(*arrays)
    options = {} if axis is None else {"axis": axis}
    adopted = [like.adopt(a, like.axis) for a in arrays]
    return rearranged(lambda *a: function(a, **options), adopted)


def _reducing(ufunc: np.ufunc, a: Symbolic, axis: Any = None, **options: Any) -> Any:
    return ufunc.reduce(a, axis=axis, **options)


def _accumulating(ufunc: np.ufunc, a: Symbolic, axis: int | None = None, dtype: Any = None) -> Any:
    return ufunc.accumulate(a.ravel() if axis is None else a, axis or 0, dtype=dtype)


def _asking(function: Callable[..., Any], *args: Any) -> Any:
    return function(*plain(args))


_MOVES = """broadcast_to copy delete expand_dims flip flipud moveaxis ravel repeat reshape roll
squeeze swapaxes tile transpose diagonal fliplr rollaxis matrix_transpose"""
_REDUCTIONS: dict[str, np.ufunc]
_REDUCTIONS = {"sum": np.add, "prod": np.multiply, "any": np.logical_or, "all": np.logical_and}
_REDUCTIONS |= {"max": np.maximum, "amax": np.maximum, "min": np.minimum, "amin": np.minimum}


def _append(arr: Any, values: Any, axis: int | None = None) -> Any:
    like = first(arr, values)
    both = [like.operand(arr), like.operand(values)]
    return (
        np.concatenate(both, axis)
        if axis is not None
        else np.concatenate([a.ravel() for a in both])
    )


def _at_least(function: Callable[..., Any], *arrays: Any) -> Any:
    moved = [_moving(function, a) if isinstance(a, Symbolic) else function(a) for a in arrays]
    return moved[0] if len(moved) == 1 else tuple(moved)


FUNCTIONS.update(
    {
        **{f: partial(_at_least, f) for f in (np.atleast_1d, np.atleast_2d, np.atleast_3d)},
        **{getattr(np, name): partial(_moving, getattr(np, name)) for name in _MOVES.split()},
        **{f: partial(_joining, f) for f in (np.stack, np.vstack, np.hstack, np.concatenate)},
        **{f: partial(_joining, f) for f in (np.column_stack, np.dstack)},
        **{getattr(np, name): partial(_reducing, ufunc) for name, ufunc in _REDUCTIONS.items()},
        **{f: partial(_asking, f) for f in (np.ndim, np.iscomplexobj, np.isrealobj)},
        np.result_type: partial(_asking, np.result_type),
        np.shape: lambda a: a.shape,
        np.nonzero: lambda a: Nonzero(a.astype(bool, copy=False)),
        np.flatnonzero: lambda a: Nonzero(a.astype(bool, copy=False))[0],
        np.isposinf: lambda x: x == np.inf,
        np.isneginf: lambda x: x == -np.inf,
        np.trace: lambda a, offset=0, axis1=0, axis2=1: np.diagonal(a, offset, axis1, axis2).sum(
            -1
        ),
        np.vdot: lambda a, b: (np.conj(a) * b).sum(),
        np.nansum: lambda a, axis=None: np.where(np.isnan(a), 0, a).sum(axis),
        np.size: lambda a, axis=None: a.size if axis is None else a.shape[axis],
        np.real: lambda a: a.real,
        np.imag: lambda a: a.imag,
        np.angle: lambda z: np.arctan2(z.imag, z.real),
        np.append: _append,
        np.cumsum: partial(_accumulating, np.add),
        np.cumprod: partial(_accumulating, np.multiply),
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


@traces(np.where)
def _where(condition: Any, *branches: Any) -> Any:
    if not branches:
        return np.nonzero(condition)

    def formula(dtype: np.dtype, terms: list[tuple[Term, ...]]) -> Sequence[Term]:
        test, *sides = terms
        if len(test) == 2:
            test[0].graph.refuse("a complex condition")
        if dtype.kind == "c":
            sides = [as_complex(side) for side in sides]
        return [test[0].pick(a, b) for a, b in zip(*sides)]

    return elementwise(first(condition, branches), np.where, (condition, *branches), formula)


@traces(np.astype)
def _astype(x: Symbolic, dtype: Any, copy: bool = True) -> Any:
    kind = np.dtype(dtype).kind
    if dtype == x.dtype:
        return x.copy() if copy else x
    if kind == "b":
        return x != 0
    terms = as_complex(x.terms()) if kind == "c" else x.terms()[:1]
    if kind == "i" and x.dtype.kind in "fc":
        terms = (formulas.trunc(terms[0]),)
    return Symbolic.of(x.values.astype(dtype), terms, x.axis, x.selection)


@traces(np.full_like)
def _full_like(a: Symbolic, fill_value: Any, dtype: Any = None, shape: Any = None) -> Symbolic:
    if np.ndim(fill_value) or isinstance(fill_value, Symbolic):
        return (_full_like(a, 0, dtype, shape) + fill_value).astype(dtype or a.dtype)
    values = np.full_like(a.values, fill_value, dtype, shape=shape)
    if shape is not None:
        return a.adopt(values, a.axis)
    terms = a.constant(np.asarray(fill_value, values.dtype), a.axis)
    return Symbolic.of(values, terms, a.axis, a.selection)


@traces(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, ufunc in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        a = a if bound is None else ufunc(a, bound)
    return a


@traces(np.mean)
def _mean(a: Symbolic, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = (a * 1.0 if a.dtype == bool else a).sum(axis, keepdims=keepdims)
    return total / (a.values.size // total.values.size)


@traces(np.average)
def _average(a: Symbolic, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    if np.shape(weights) == np.shape(a):
        return np.sum(a * weights, axis) / np.sum(weights, axis)
    return np.tensordot(weights, a, (0, axis)) / np.sum(weights)


@traces(np.var)
def _var(a: Symbolic, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    total = (abs(a - np.mean(a, axis, keepdims=True)) ** 2).sum(axis, keepdims=keepdims)
    return total / (a.values.size // total.values.size - ddof)


@traces(np.linalg.norm)
def _norm(x: Symbolic, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and not isinstance(axis, int) and x.ndim > 1:
        raise TypeError
    size = x * 1.0 if ord is None and x.dtype.kind != "c" else abs(x * 1.0)
    if ord in (None, 2):
        return np.sqrt((size**2).sum(axis, keepdims=keepdims))
    if ord in (np.inf, -np.inf):
        return (size.max if ord > 0 else size.min)(axis, keepdims=keepdims)
    if ord == 0:
        return (size != 0).sum(axis, keepdims=keepdims) * 1.0
    return (size**ord).sum(axis, keepdims=keepdims) ** (1 / ord)


@traces(np.diff)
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


@traces(np.split, np.array_split)
def _split(ary: Symbolic, indices_or_sections: Any, axis: int = 0) -> list[Symbolic]:
    groups = np.array_split(np.arange(ary.shape[axis]), indices_or_sections)
    leading = (slice(None),) * (axis % ary.ndim)
    return [ary[(*leading, slice(g[0], g[-1] + 1) if len(g) else slice(0))] for g in groups]


@traces(np.sort)
def _sort(a: Any, axis: int = -1) -> Any:
    """An odd-even transposition network. As in NumPy, NaN sorts last."""
    lines = list(np.moveaxis(a, axis, 0))
    if len(lines) > _LONGEST_SORT:
        a.graph.refuse(f"numpy.sort of more than {_LONGEST_SORT} values")
    for sweep in range(len(lines)):
        for k in range(sweep % 2, len(lines) - 1, 2):
            lines[k : k + 2] = np.fmin(*lines[k : k + 2]), np.maximum(*lines[k : k + 2])
    return np.stack(lines, axis)


@traces(np.sinc)
def _sinc(x: Any) -> Any:
    y = np.pi * np.where(x == 0, 1e-20, x)
    return np.sin(y) / y


@traces(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    if a.dtype.kind != "f":
        raise TypeError
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


@traces(np.select)
def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


@traces(np.nan_to_num)
def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    top = float(np.finfo(x.dtype).max)
    fills = [nan, top if posinf is None else posinf, -top if neginf is None else neginf]
    return np.select([np.isnan(x), x == np.inf, x == -np.inf], fills, x)


@traces(np.broadcast_arrays)
def _broadcast_arrays(*arrays: Any, subok: bool = False) -> tuple[Any, ...]:
    like = first(arrays)
    operands = [like.operand(a) for a in arrays]
    shape = np.broadcast_shapes(*[plain(a).shape for a in operands])
    return tuple(a if plain(a).shape == shape else np.broadcast_to(a, shape) for a in operands)


@traces(np.isclose)
def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)


@traces(np.median)
def _median(a: Any, axis: int | None = None) -> Any:
    lines = np.sort(a.ravel() if axis is None else np.moveaxis(a, axis, 0), 0)
    middle = (lines[(len(lines) - 1) // 2] + lines[len(lines) // 2]) / 2
    return np.where(np.isnan(lines[-1]), np.nan, middle)


@traces(np.piecewise)
def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    single = isinstance(condlist, Symbolic) and condlist.ndim == x.ndim
    conditions = [condlist] if single else list(condlist)
    values = [f(x.copy(), *args, **options) if callable(f) else f for f in funclist]
    result = np.zeros_like(x) + (values.pop() if len(values) > len(conditions) else 0)
    for condition, value in zip(conditions, values, strict=True):
        result = np.where(condition, value, result)
    return result.astype(x.dtype)


@traces(np.copyto)
def _copyto(dst: Symbolic, src: Any, casting: str = "same_kind", where: Any = True) -> None:
    dst[...] = np.where(where, src, dst)


@traces(np.putmask)
def _putmask(a: Symbolic, mask: Any, values: Any) -> None:
    if np.ndim(values) and np.shape(values) != a.shape:
        raise TypeError
    a[...] = np.where(mask, values, a)


@traces(np.insert)
def _insert(arr: Any, obj: int, values: Any, axis: int | None = None) -> Any:
    like, axis = first(arr, values), axis if axis is not None or np.ndim(arr) > 1 else 0
    if axis is None or not isinstance(obj, int):
        raise TypeError
    array: Any = like.operand(arr)
    lines = np.moveaxis(array, axis, 0)
    line = (np.zeros_like(lines[:1]) + values).astype(lines.dtype)
    return np.moveaxis(np.concatenate([lines[:obj], line, lines[obj:]]), 0, axis)


@traces(np.diag)
def _diag(v: Symbolic) -> Any:
    return np.diagonal(v) if v.ndim == 2 else np.where(np.eye(len(v), dtype=bool), v, 0)


FUNCTIONS[np.allclose] = lambda *args, **options: np.all(np.isclose(*args, **options))
COMPOSITES["divmod"] = lambda _, a, b: (a // b, a % b)
COMPOSITES["modf"] = lambda _, a: (
    np.copysign(np.where(np.isinf(a), 0, a - np.trunc(a)), a),
    np.trunc(a),
)
COMPOSITES["vecdot"] = lambda _, a, b: (np.conj(a) * b).sum(-1)
