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
def _print(shape: _Shape) -> Code:
    return print_graph(shape.nodes, shape.outputs)


def trace(function: Callable[[Any], Any], points: np.ndarray) -> Program:
    """The program of `function`, which maps (dim, n) to (outputs, n).

    `points` are at least 13 where it may be called. It is traced twice, on different numbers of
    them, to expose a function that draws random numbers, keeps state or depends on that number.
    """
    sizes = [size for size in (5, 7, 11) if size != len(points)]
    shape, numbers = _record(function, points[:, : sizes[0]])
    again, numbers_again = _record(function, points[:, -sizes[1] :])
    if shape != again or numbers.tobytes() != numbers_again.tobytes():
        raise Untraceable(
            "a result that changes from call to call or with the number of points "
            "(random numbers, or state)"
        )
    return Program(_print(shape), numbers.astype(points.dtype))


def _record(function: Callable[[Any], Any], points: np.ndarray) -> tuple[_Shape, np.ndarray]:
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
    if graph.arrays_alive:
        gc.collect()
    if graph.arrays_alive:
        raise Untraceable("keeping x, or values made from it, after the call")
    shape = _Shape((graph.structure(), outputs.tobytes()), graph.nodes, outputs)
    return shape, np.concatenate([*graph.numbers, [0]])
