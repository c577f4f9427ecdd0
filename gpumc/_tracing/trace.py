"""Tracing a function, and deciding whether the trace can be trusted."""

import gc
from collections.abc import Callable
from typing import Any

import numpy as np

from . import functions  # noqa: F401  (registers NumPy's functions)
from .array import Symbolic
from .expression import Expression
from .graph import Graph, Untraceable

CHECKED_POINTS = 32  # at which a compiled integrand is compared with f


def trace(
    function: Callable[[Any], Any], points: np.ndarray, always_twice: bool = False
) -> Expression:
    """Records what `function` does, which maps (dim, n) to (outputs, n).

    `points` are at least 11 where it may be called. A function may draw random numbers, keep state
    or depend on the number of points. Comparing its values with the expression's shows that, unless
    a comparison or a rounding hides the difference at those points; then it is traced twice.
    """
    sizes = [size for size in (5, 7, 11) if size != len(points)]
    first = _record(function, points[:, : sizes[0]])
    if always_twice or first.stepwise:
        again = _record(function, points[:, -sizes[1] :])
        if (first.structure, first.numbers.tobytes()) != (again.structure, again.numbers.tobytes()):
            raise Untraceable(
                "a result that changes from call to call or with the number of points "
                "(random numbers, or state)"
            )
    return first


def _record(function: Callable[[Any], Any], points: np.ndarray, tries: int = 3) -> Expression:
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
    starts = np.cumsum([0, *map(len, graph.numbers)])
    numbers, structure = np.concatenate([*graph.numbers, [0.0]]), graph.structure()
    return Expression(graph.nodes, outputs, (structure, outputs.tobytes()), numbers, starts)
