"""Tracing a function, and deciding whether the trace can be trusted."""

import gc
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from . import functions  # noqa: F401  (registers NumPy's functions)
from .array import Symbolic
from .graph import Graph, Node, Untraceable
from .printer import Code, print_graph
from .reciprocals import with_reciprocals

_STEPWISE = frozenset(
    "less less_equal equal not_equal maximum minimum floor rint copysign take".split()
)


@dataclass(frozen=True)
class Program:
    code: Code
    numbers: np.ndarray


@dataclass(frozen=True)
class _Shape:
    """A trace without its numbers, by which printed code is cached."""

    key: tuple[Any, ...]
    nodes: list[Node] = field(compare=False)
    outputs: np.ndarray = field(compare=False)


@lru_cache(maxsize=64)
def _print(shape: _Shape, reciprocals: bool) -> tuple[Code, np.ndarray]:
    """With the places of the numbers whose reciprocals the code expects."""
    nodes, inverted = shape.nodes, np.empty(0, np.intp)
    if reciprocals and any(node.op == "divide" for node in nodes):
        nodes, inverted = with_reciprocals(nodes, shape.outputs)
    return print_graph(nodes, shape.outputs), inverted


def trace(
    function: Callable[[Any], Any], points: np.ndarray, always_twice: bool = False
) -> Program:
    """The program of `function`, which maps (dim, n) to (outputs, n).

    `points` are at least 11 where it may be called. A function may draw random numbers, keep state
    or depend on the number of points. Comparing its values with the program's shows that, unless
    a comparison or a rounding hides the difference at those points; then it is traced twice.
    """
    sizes = [size for size in (5, 7, 11) if size != len(points)]
    shape, numbers = _record(function, points[:, : sizes[0]])
    if always_twice or any(node.op in _STEPWISE for node in shape.nodes):
        again, numbers_again = _record(function, points[:, -sizes[1] :])
        if shape != again or numbers.tobytes() != numbers_again.tobytes():
            raise Untraceable(
                "a result that changes from call to call or with the number of points "
                "(random numbers, or state)"
            )
    code, inverted = _print(shape, True)
    if len(inverted):
        divisors, least = abs(numbers[inverted]), float(np.finfo(points.dtype).tiny)
        if ((least < divisors) & (divisors < 1 / least)).all():
            numbers[inverted] = 1 / numbers[inverted]
        else:
            code = _print(shape, False)[0]
    return Program(code, numbers.astype(points.dtype))


def _record(
    function: Callable[[Any], Any], points: np.ndarray, tries: int = 3
) -> tuple[_Shape, np.ndarray]:
    graph = Graph(points.shape[1], points.dtype == np.float32)
    try:
        x = Symbolic.of(points.copy(), [graph.add("input", "", (len(points), 1))], axis=-1)
        y = function(x)
        if y.axis != -1 or y.selection:
            graph.refuse("a result whose last axis is not the samples")
        outputs = y.parts[0][:, 0].copy()
        del x, y
    except Exception as error:
        raise Untraceable(graph.refusal or f"{type(error).__name__}: {error}") from error
    finally:
        graph.closed = True
    if graph.refusal:
        raise Untraceable(graph.refusal)
    if graph.arrays_alive and tries == 1:
        gc.collect()
    if graph.arrays_alive and tries > 1:  # a sampling profiler may have kept one of f's frames
        return _record(function, points, tries - 1)
    if graph.arrays_alive:
        raise Untraceable("keeping x, or values made from it, after the call")
    shape = _Shape((graph.structure(), outputs.tobytes()), graph.nodes, outputs)
    return shape, np.concatenate([*graph.numbers, [0]])
