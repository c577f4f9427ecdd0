"""The symbolic array that an integrand is called on.

It carries real values for a few samples, from which NumPy works out shapes, dtypes and errors,
beside an array of graph slots with the same shape and layout. Rearranging both alike gives views
and updates in place exactly their NumPy meaning. One axis runs over the samples, and any
operation that mixes them is refused.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .elements import Element
from .graph import Graph, Term

# Filled by ufuncs.py and functions.py.
UFUNC_METHODS: dict[str, Callable[..., Any]] = {}
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}

_METHODS = frozenset(
    """all any clip conj conjugate copy cumprod cumsum dot max mean min prod ravel repeat round
    squeeze std sum swapaxes take var""".split()
)
_MIXING = "an operation that mixes, reorders or picks out samples (the last axis of x)"


class Symbolic(NDArrayOperatorsMixin):
    """`parts` are the slots of the real and, if complex, the imaginary part. `axis` is the sample
    axis, counted from the end. After `y[mask]` every sample is still there, and `selection`
    remembers the mask so that the array can only be stored back through the same one."""

    __array_priority__ = 1000

    def __init__(
        self,
        graph: Graph,
        values: np.ndarray,
        parts: Sequence[np.ndarray],
        axis: int,
        selection: bytes | None = None,
    ) -> None:
        self.graph, self.values, self.parts = graph, values, tuple(parts)
        self.axis, self.selection = axis, selection
        graph.arrays_alive += 1

    def __del__(self) -> None:
        self.graph.arrays_alive -= 1

    @classmethod
    def of(
        cls, values: np.ndarray, terms: Sequence[Term], axis: int, selection: bytes | None = None
    ) -> "Symbolic":
        graph = terms[0].graph
        if values.dtype.char not in ("?ilqdDfF" if graph.single else "?ilqdD"):
            graph.refuse(f"arithmetic in {values.dtype}")
        parts = [np.empty_like(values, np.int64) for _ in terms]
        for part, term in zip(parts, terms):
            part[...] = term.slots
        return cls(graph, values, parts, axis, selection)

    def terms(self) -> tuple[Term, ...]:
        """The parts for one sample: the sample axis has length 1."""
        return tuple(Term(self.graph, _one_sample(part, self.axis)) for part in self.parts)

    def complex_parts(self) -> tuple[np.ndarray, ...]:
        if len(self.parts) == 2:
            return self.parts
        return self.parts[0], np.full_like(self.parts[0], self.graph.literal(0).slots)

    def operand(self, value: Any) -> "Symbolic | np.ndarray":
        """Anything the integrand combines with this array, as a symbolic or a plain array."""
        if isinstance(value, Symbolic):
            if value.graph is not self.graph:
                self.graph.refuse("an array kept from an earlier call")
            return value
        if isinstance(value, list | tuple) and any(np.ndim(item) for item in value):
            items = [self.operand(item) for item in value]
            return np.stack(items)
        array = np.asanyarray(value)
        if type(array) is not np.ndarray:
            self.graph.refuse(f"an operand of type {type(value).__name__}")
        if array.dtype == object:
            return self._from_elements(array)
        if array.dtype.kind not in "biufc":
            self.graph.refuse(f"an operand of type {array.dtype}")
        return array

    def constant(self, array: np.ndarray, axis: int) -> tuple[Term, ...]:
        """The terms of a plain array, which must be the same for every sample."""
        if array.ndim >= -axis and array.shape[axis] > 1:
            first = _one_sample(array, axis)
            if not ((array == first) | ((array != array) & (first != first))).all():
                self.graph.refuse(
                    "an array that varies over the samples but does not come from x, "
                    "such as random numbers"
                )
            array = first
        parts = (array.real, array.imag) if array.dtype.kind == "c" else (array,)
        return tuple(self.graph.number(part) for part in parts)

    def adopt(self, value: Any, axis: int = -1) -> "Symbolic":
        """An array that has a sample axis, as a symbolic one."""
        array = self.operand(value)
        if isinstance(array, Symbolic):
            return array
        if array.ndim < -axis or array.shape[axis] != self.graph.samples:
            self.graph.refuse(_MIXING)
        wide = np.result_type(array, np.int32 if array.dtype.kind in "iu" else array.dtype)
        return Symbolic.of(array.astype(wide), self.constant(array, axis), axis)

    def lookup(self, table: np.ndarray, index: "Symbolic") -> "Symbolic":
        """table[index] for whole numbers of any dtype, which are clipped to the table."""
        table = table.astype(np.float32 if self.graph.single else np.float64)
        values = table.take(index.values.astype(np.int64), mode="clip")
        return Symbolic.of(values, [index.terms()[0].take(table)], index.axis, index.selection)

    def _from_elements(self, array: np.ndarray) -> "Symbolic":
        lanes = np.array([getattr(item, "lane", -1) for item in array.flat]).reshape(array.shape)
        if (lanes < 0).all():
            self.graph.refuse("an array of Python objects")
        axis = self._sample_axis(lanes, lanes < 0)
        lines = np.moveaxis(array, axis, -1)
        items = [
            line[0].array if isinstance(line[0], Element) else self.adopt(line.tolist())
            for line in lines.reshape(-1, self.graph.samples)
        ]
        return rearranged(lambda *a: np.moveaxis(np.stack(a).reshape(lines.shape), -1, axis), items)

    def _sample_axis(self, lanes: np.ndarray, wild: Any = False) -> int:
        """The axis along which `lanes`, each element's sample number, counts up."""
        for axis in range(-1, -lanes.ndim - 1, -1):
            fits = lanes.shape[axis] == self.graph.samples
            if fits and ((lanes == _sample_numbers(self.graph, axis)) | wild).all():
                return axis
        self.graph.refuse(_MIXING)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if self.graph.closed:
            return getattr(ufunc, method)(*plain(inputs), **plain(options))
        if method not in UFUNC_METHODS:
            self.graph.refuse(f"{ufunc.__name__}.{method}")
        return UFUNC_METHODS[method](self, ufunc, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if self.graph.closed:
            return function(*plain(args), **plain(options))
        name = f"{function.__module__}.{function.__name__}"
        if function not in FUNCTIONS:
            self.graph.refuse(name)
        try:
            return FUNCTIONS[function](*args, **options)
        except TypeError:
            self.graph.refuse(f"{name} with these arguments")

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if self.graph.closed:
            return np.array(self.values, dtype, copy=copy)
        if dtype is not None and dtype != np.dtype(object):
            self.graph.refuse("a conversion to a plain array with a dtype, or a store into one")
        lines = rearranged(lambda a: np.moveaxis(a, self.axis, -1), [self])
        elements = np.empty(lines.shape, object)
        for index in np.ndindex(lines.shape[:-1]):
            line, results = lines[index].copy(), dict[Any, Any]()
            elements[index] = [Element(line, lane, results) for lane in range(self.graph.samples)]
        return np.moveaxis(elements, -1, self.axis)

    def __getitem__(self, key: Any) -> Any:
        if self.graph.closed:
            return self.values[key]
        if key is None or (type(key) in (int, slice) and self.axis > -self.ndim):  # kept quick
            parts = [part[key] for part in self.parts]
            return Symbolic(self.graph, self.values[key], parts, self.axis, self.selection)
        mask, rest = self._split_mask(key)
        if mask is None:
            return rearranged(lambda a: a[key], [self])
        chosen = self[rest].copy()
        chosen.selection = mask.parts[0].tobytes()
        return chosen

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.graph.closed:
            self.values[key] = value
            return
        mask, key = self._split_mask(key)
        target, value = self[key], self.operand(value)
        selection = self.selection if mask is None else mask.parts[0].tobytes()
        if isinstance(value, Symbolic):
            if value.selection != selection:
                self.graph.refuse("a store through another mask than the one that selected")
            value = Symbolic(self.graph, value.values, value.parts, value.axis)
        elif mask is not None and mask.ndim > 1 and value.size > 1:
            self.graph.refuse("a store of several values through a mask")
        target.selection = None
        chosen: Any = np.where(True if mask is None else mask, value, target)
        stored = chosen.astype(self.dtype).reshape(target.shape)
        self.values[key] = stored.values
        for part, new in zip(self.parts, stored.parts):
            part[key] = new

    def _split_mask(self, key: Any) -> tuple["Symbolic | None", Any]:
        """A key's symbolic mask, and the key with everything selected in its place."""
        keys = key if isinstance(key, tuple) else (key,)
        if not any(isinstance(k, Symbolic) for k in keys):
            return None, key
        *leading, mask = keys
        simple = all(isinstance(k, int | slice) or k is Ellipsis for k in leading)
        if not simple or mask.dtype != bool or mask.selection or self.selection:
            self.graph.refuse("an index that depends on x")
        if mask.axis != self.axis or (mask.ndim > 1 and leading):
            self.graph.refuse("this use of a boolean mask")
        self.values[(*leading, mask.values)]  # raises as NumPy would
        return mask, (*leading, *[slice(None)] * mask.ndim)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        if self.graph.closed:
            return getattr(self.values, name)
        if name not in _METHODS:
            self.graph.refuse(f"ndarray.{name}")
        return lambda *args, **options: getattr(np, name)(self, *args, **options)

    @property
    def shape(self) -> tuple[int, ...]:
        if self.selection and not self.graph.closed:
            self.graph.refuse("the size of a selection by a boolean mask")
        return self.values.shape

    @property
    def ndim(self) -> int:
        return self.values.ndim

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    def T(self) -> "Symbolic":
        return self.transpose()

    @property
    def real(self) -> "Symbolic":
        return Symbolic(self.graph, self.values.real, self.parts[:1], self.axis, self.selection)

    @property
    def imag(self) -> "Symbolic":
        parts = self.complex_parts()[1:]
        return Symbolic(self.graph, self.values.imag, parts, self.axis, self.selection)

    def reshape(self, *shape: Any) -> "Symbolic":
        return rearranged(lambda a: a.reshape(*shape), [self])

    def transpose(self, *axes: Any) -> "Symbolic":
        return rearranged(lambda a: a.transpose(*axes), [self])

    def flatten(self) -> "Symbolic":
        return rearranged(np.ndarray.flatten, [self])

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return self.__array_function__(np.astype, (), (self, dtype), {"copy": copy})

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __bool__(self) -> NoReturn:
        self.graph.refuse("a Python `if`, `and` or `or` on values that depend on x; use np.where")

    def __float__(self) -> NoReturn:
        self.graph.refuse("a conversion of x to a Python number")

    __int__ = __index__ = __complex__ = __float__

    def __repr__(self) -> str:
        return repr(self.values)


def _one_sample(array: np.ndarray, axis: int) -> np.ndarray:
    key: Any = (..., slice(1), *[slice(None)] * (-1 - axis))
    return array[key]


def _sample_numbers(graph: Graph, axis: int) -> np.ndarray:
    return np.arange(graph.samples).reshape(-1, *[1] * (-1 - axis))


def plain(value: Any) -> Any:
    """`value` with each symbolic array inside it replaced by its numbers."""
    if isinstance(value, Symbolic):
        return value.values
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return type(value)(map(plain, value)) if type(value) in (list, tuple) else value


def rearranged(function: Callable[..., Any], arrays: Sequence[Symbolic]) -> Symbolic:
    """The result of a function that only moves the elements of its arrays about."""
    first = arrays[0]
    if any(a.selection != first.selection for a in arrays):
        first.graph.refuse("rearranging a selection by a boolean mask")
    values = function(*[a.values for a in arrays])
    lanes = []
    for array in arrays:
        lanes.append(np.empty(array.values.shape, np.int8))
        lanes[-1][...] = _sample_numbers(first.graph, array.axis)
    axis = first._sample_axis(np.asarray(function(*lanes)))
    groups = [a.complex_parts() if values.dtype.kind == "c" else a.parts for a in arrays]
    parts = [function(*group) for group in zip(*groups)]
    return Symbolic(first.graph, values, parts, axis, first.selection)
