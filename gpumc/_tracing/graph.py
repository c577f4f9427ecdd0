"""The record of what an integrand does to one point.

Every number the integrand computes has a slot, and a node fills a run of consecutive slots. Nodes
name their operands by arrays of slot numbers, so indexing, broadcasting and reshaping are left to
NumPy and never appear in the graph.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

import numpy as np

MAX_NODES = 100_000
MAX_SLOTS = 2**22

Kind = Literal["input", "number", "literal", "map", "take", "reduce", "scan"]


class Untraceable(Exception):
    """The integrand does something that a graph cannot express. The message names it."""


@dataclass(frozen=True, slots=True)
class Node:
    kind: Kind
    op: str
    base: int
    size: int
    # Shape (size,) for a map or take, (results, terms) for a reduction or scan.
    operands: tuple[np.ndarray, ...]
    # A number's offset among the kernel's arguments, a literal's text, a take's table.
    detail: Any


class Graph:
    def __init__(self, samples: int, single: bool) -> None:
        self.samples = samples  # length of the sample axis while tracing
        self.single = single
        self.nodes: list[Node] = []
        self.numbers: list[np.ndarray] = []
        self.closed = False
        self.arrays_alive = 0
        self.refusal: str | None = None
        self._slots = 0
        self._number_count = 0
        self._bases: dict[tuple[Any, ...], int] = {}

    def refuse(self, what: str) -> NoReturn:
        # Remembered, in case the integrand catches the exception and takes another path.
        self.refusal = self.refusal or what
        raise Untraceable(what)

    def structure(self) -> tuple[Any, ...]:
        """Equal for graphs that differ in their numbers alone."""
        return tuple(self._bases)

    def add(
        self,
        kind: Kind,
        op: str,
        shape: tuple[int, ...],
        operands: tuple[np.ndarray, ...] = (),
        detail: Any = None,
    ) -> "Term":
        size = math.prod(shape)
        key = (kind, op, size, detail, *[(a.shape, a.tobytes()) for a in operands])
        base = self._bases.get(key)
        if base is None:
            if len(self.nodes) >= MAX_NODES or self._slots + size > MAX_SLOTS:
                self.refuse("more operations per point than a kernel can hold")
            base = self._bases[key] = self._slots
            self._slots += size
            if size:
                self.nodes.append(Node(kind, op, base, size, operands, detail))
        return Term(self, np.arange(base, base + size).reshape(shape))

    def store(self, values: np.ndarray) -> int:
        """Add to the kernel's arguments, and return the offset."""
        offset = self._number_count
        self.numbers.append(np.array(values, np.float64).ravel())
        self._number_count += values.size
        return offset

    def number(self, values: np.ndarray) -> "Term":
        """The integrand's own constants, which may change without a recompile."""
        return self.add("number", "", values.shape, detail=self.store(values))

    def literal(self, value: float) -> "Term":
        """A constant of one of our formulas."""
        return self.add("literal", "", (), detail=float(value).hex())

    def apply(self, op: str, *arguments: "Term | float") -> "Term":
        slots = [(a if isinstance(a, Term) else self.literal(a)).slots for a in arguments]
        shape = slots[0].shape if len(slots) == 1 else np.broadcast(*slots).shape
        return self.add("map", op, shape, tuple(_spread(a, shape) for a in slots))


def _spread(slots: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A flat copy, which later updates of the array in place cannot reach."""
    full = np.empty(shape, np.int64)
    full[...] = slots
    return full.ravel()


class Term:
    """An array of real numbers in a graph, with arithmetic for writing formulas."""

    __slots__ = ("graph", "slots")

    def __init__(self, graph: Graph, slots: np.ndarray) -> None:
        self.graph = graph
        self.slots = slots

    def to(self, op: str, *others: "Term | float") -> "Term":
        return self.graph.apply(op, self, *others)

    def pick(self, if_true: "Term | float", if_false: "Term | float") -> "Term":
        return self.to("where", if_true, if_false)

    def take(self, table: np.ndarray) -> "Term":
        """table[self], with the index clipped to the table."""
        detail = self.graph.store(table), table.size
        return self.graph.add("take", "take", self.slots.shape, (self.slots.flatten(),), detail)

    def fold(self, kind: Kind, op: str, axes: tuple[int, ...]) -> "Term":
        """A reduction, which keeps the axes with length 1, or a scan along one axis."""
        kept = [k for k in range(self.slots.ndim) if k not in axes]
        moved = self.slots.transpose(*kept, *axes)
        lines = moved.reshape(-1, math.prod(self.slots.shape[k] for k in axes)).copy()
        if kind == "scan":
            slots = self.graph.add(kind, op, moved.shape, (lines,)).slots
            return Term(self.graph, np.moveaxis(slots, -1, axes[0]))
        shape = tuple(1 if k in axes else n for k, n in enumerate(self.slots.shape))
        return self.graph.add(kind, op, shape, (lines,))

    def __add__(self, other: "Term | float") -> "Term":
        return self.to("add", other)

    def __sub__(self, other: "Term | float") -> "Term":
        return self.to("subtract", other)

    def __rsub__(self, other: float) -> "Term":
        return self.graph.apply("subtract", other, self)

    def __mul__(self, other: "Term | float") -> "Term":
        return self.to("multiply", other)

    def __truediv__(self, other: "Term | float") -> "Term":
        return self.to("divide", other)

    def __rtruediv__(self, other: float) -> "Term":
        return self.graph.apply("divide", other, self)

    def __neg__(self) -> "Term":
        return self.to("negative")

    def __abs__(self) -> "Term":
        return self.to("absolute")

    def __lt__(self, other: "Term | float") -> "Term":
        return self.to("less", other)

    def __gt__(self, other: "Term | float") -> "Term":
        return self.graph.apply("less", other, self)

    def equals(self, other: "Term | float") -> "Term":
        return self.to("equal", other)

    def differs(self, other: "Term | float") -> "Term":
        return self.to("not_equal", other)
