"""What a symbolic array becomes inside `np.array([...])`, which NumPy offers no way to intercept.

The array turns into Python objects, one for each sample. NumPy does arithmetic on those through
their operators and through methods named after the ufuncs, so the trace carries on.
"""

import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .graph import Graph


class Element:
    """Sample number `lane` of a one-dimensional symbolic array.

    An array's elements share `results`, so an operation is recorded once and not for each sample.
    """

    __slots__ = ("array", "lane", "results")

    def __init__(self, array: Any, lane: int, results: dict[Any, Any]) -> None:
        self.array, self.lane, self.results = array, lane, results

    def apply(self, function: Callable[..., Any], *operands: Any) -> "Element":
        if any(isinstance(a, Element) and a.lane != self.lane for a in operands):
            self.array.graph.refuse("an operation that mixes samples (the last axis of x)")
        arrays = [a.array if isinstance(a, Element) else a for a in operands]
        key = (function, *(repr(a) if np.isscalar(a) else id(a) for a in arrays))
        if key not in self.results:  # keeping the operands keeps their ids their own
            self.results[key] = function(*arrays), {}, arrays
        array, results, _ = self.results[key]
        return Element(array, self.lane, results)

    def __getattr__(self, name: str) -> Any:
        ufunc = getattr(np, name, None)
        if not isinstance(ufunc, np.ufunc):
            raise AttributeError(name)
        return lambda *others: self.apply(ufunc, self, *others)

    def refuse(self, *_: Any) -> NoReturn:
        graph: Graph = self.array.graph
        graph.refuse("a comparison or conversion after np.array([...]); use np.stack")

    __bool__ = __float__ = __complex__ = __int__ = refuse
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = refuse


def _add_operators(name: str, binary: bool) -> None:
    function = getattr(operator, f"__{name}__")
    setattr(Element, f"__{name}__", lambda self, *other: self.apply(function, self, *other))
    if binary:
        setattr(Element, f"__r{name}__", lambda self, other: self.apply(function, other, self))


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
    _add_operators(_name, binary=True)
for _name in ("neg", "pos", "abs", "invert"):
    _add_operators(_name, binary=False)
