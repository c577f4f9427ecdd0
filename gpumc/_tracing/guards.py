"""Tests over all the samples, as in `if np.any(mask):` or `if x.min() < 0:`.

A function whose value at a point does not depend on the other points can only use such a test to
skip work, or to raise. So the way that a large batch takes must suit every point, and that is the
one to trace: the way on which some sample meets the condition. branches.py does the rest.
"""

from typing import Any, NoReturn

import numpy as np

from .array import Symbolic


class OverSamples:
    """The maximum, the minimum or the count of an array over its samples. It can only be tested."""

    __array_ufunc__ = None

    def __init__(self, array: Symbolic, kind: str, name: str) -> None:
        self.array, self.kind, self.name = array, kind, name

    def _some(self, test: Any, holds: bool) -> "Guard":
        selection, test = test.selection, test.copy()
        test.selection = None
        others = tuple(k for k in range(test.ndim) if k != test.ndim + test.axis)
        if selection is not None:
            if selection.size > 1 and test.values.size != selection.size * test.graph.samples:
                self.refuse()
            slots = (
                np.broadcast_to(selection, test.shape)
                if selection.size > 1
                else np.full(test.shape, selection.item())
            )
            test = test & Symbolic(test.graph, test.values, [slots], test.axis)
        return Guard(test.any(others) if others else test, holds)

    def _compared(self, other: Any, above: Any, below: Any) -> "Guard":
        """`above` and `below` are the comparisons that some sample meets, or that none does."""
        if np.ndim(other) or isinstance(other, Symbolic | OverSamples):
            self.refuse()
        if self.kind == "add":
            compare, holds = above
            if compare(0, other) or not compare(1, other):
                self.refuse()
            return self._some(self.array, holds)
        compare, holds = above if self.kind == "maximum" else below
        return self._some(compare(self.array, other), holds)

    def __gt__(self, other: Any) -> "Guard":
        return self._compared(other, (np.greater, True), (np.less_equal, False))

    def __ge__(self, other: Any) -> "Guard":
        return self._compared(other, (np.greater_equal, True), (np.less, False))

    def __lt__(self, other: Any) -> "Guard":
        return ~(self >= other)

    def __le__(self, other: Any) -> "Guard":
        return ~(self > other)

    def __eq__(self, other: Any) -> Any:
        return ~(self != other)

    def __ne__(self, other: Any) -> Any:
        return self > 0 if self.kind == "add" and other == 0 else self.refuse()

    def __bool__(self) -> bool:
        if self.array.dtype != bool:
            self.refuse()
        return bool(self > 0 if self.kind == "add" else self > 0.5)

    def __invert__(self) -> "Guard":
        return self <= 0.5 if self.kind != "add" and self.array.dtype == bool else self.refuse()

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        self.array.graph.refuse(f"{self.name} over the samples (the last axis of x), as in x.sum()")

    __array__ = __float__ = __int__ = __index__ = __neg__ = __abs__ = refuse
    __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = __getitem__ = refuse
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rpow__ = refuse


class Guard:
    """Has the truth value `holds` if some sample meets `condition`, and the other if none does."""

    def __init__(self, condition: Symbolic, holds: bool) -> None:
        self.condition, self.holds = condition, holds

    def __invert__(self) -> "Guard":
        return Guard(self.condition, not self.holds)

    def __bool__(self) -> bool:
        if not self.condition.varies:
            return bool(self.condition.values.any()) == self.holds
        return self.condition.graph.decide(self.condition) == self.holds
