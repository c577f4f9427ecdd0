"""Tracing a function, and deciding whether the trace can be trusted."""

import gc
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from . import functions, linalg, tables  # noqa: F401  (they register NumPy's functions)
from .array import Symbolic
from .blame import users_line
from .branches import guarded
from .budget import Budget
from .expression import Expression
from .graph import Graph, NotWorthIt, Untraceable
from .library import laws, linear, polynomials, python, special, splines, waves  # noqa: F401
from .library.arrays import each_point
from .rewiring import Rewiring

CHECKED_POINTS = 32  # at which a compiled integrand is compared with f
# Lengths of the sample axis. An array that f makes is taken to have that axis if it has its length,
# so these are lengths that few other arrays have.
_SAMPLES = 11, 13, 17, 19, 23

_repeated = deque[Expression](maxlen=4)


class _Ambiguous(Untraceable):
    """A refusal that another length of the sample axis might not meet."""


@dataclass(frozen=True)
class _Recorder:
    function: Callable[[Any], Any]
    points: np.ndarray
    budget: Budget | None
    rewired: bool

    def record(self, samples: slice, tries: int = 3) -> Expression:
        points = self.points[:, samples]
        graph = Graph(points.shape[1], points.dtype == np.float32)
        if self.budget:
            self.budget.restart()
        graph.budget = self.budget
        x = Symbolic.of(points.copy(), [graph.add("input", "", (len(points), 1))], axis=-1)
        rewiring = Rewiring(x) if self.rewired else None
        graph.call = partial(_call, rewiring)
        try:
            outputs, alive = self._outputs(x), graph.arrays_alive - 1
        except Exception as error:
            raise _refusal(error, graph, bool(rewiring and rewiring.sized_by_samples)) from error
        finally:
            graph.closed, graph.call, graph.budget = True, None, None
        if alive and tries == 1:
            gc.collect()
            alive = graph.arrays_alive - 1
        if rewiring:
            rewiring.release()
        if alive and tries > 1:  # a sampling profiler may have kept one of f's frames
            return self.record(samples, tries - 1)
        if alive:
            raise Untraceable("keeping x, or values made from it, after the call")
        return Expression.of(graph, outputs)

    def _outputs(self, x: Symbolic) -> np.ndarray:
        y = self.function(x.copy())
        if y.axis != -1 or y.selection is not None:
            x.graph.refuse("a result whose last axis is not the samples")
        if x.graph.refusal:
            raise x.graph.refusal
        return y.parts[0][:, 0].copy()


def _call(
    rewiring: Rewiring | None, function: Any, x: Symbolic, args: tuple[Any, ...], pointwise: bool
) -> Any:
    if rewiring:
        function, args = rewiring.stand_in(function), rewiring.stand_in(args)
    if pointwise:
        return each_point(lambda point: function(point, *args), [x])
    # A second run, past a guard, must not find what the first did to x.
    return guarded(x, lambda: function(x.copy(), *args))


def _refusal(error: Exception, graph: Graph, ambiguous: bool) -> Untraceable:
    if isinstance(graph.refusal, NotWorthIt):
        return NotWorthIt(str(graph.refusal))
    frames = reversed(list(traceback.walk_tb(error.__traceback__)))
    reason = graph.refusal or f"{type(error).__name__}: {error}{users_line(frames)}"
    return (_Ambiguous if ambiguous else Untraceable)(str(reason))


def trace(
    function: Callable[[Any], Any],
    points: np.ndarray,
    always_twice: bool = False,
    budget: Budget | None = None,
) -> Expression:
    """Records what `function` does, which maps (dim, n) to (outputs, n).

    `points` are at least CHECKED_POINTS where it may be called. With a `budget`, the trace is
    given up as soon as it shows that arrays would be quicker.
    """
    sizes = [size for size in _SAMPLES if size != len(points)]
    recorder = _Recorder(function, points, budget, rewired=True)
    try:
        try:
            return _checked(recorder, sizes[:2], always_twice)
        except _Ambiguous:
            return _checked(recorder, sizes[2:4], always_twice)
    except NotWorthIt:
        raise
    except Untraceable as obstacle:
        try:  # f may be one of the few that can tell a stand-in from the real thing
            return _checked(_Recorder(function, points, budget, False), sizes[:2], always_twice)
        except Untraceable:
            raise obstacle from obstacle.__cause__


def _checked(recorder: _Recorder, sizes: list[int], always_twice: bool) -> Expression:
    """A function may draw random numbers, keep state or depend on the number of points. Comparing
    its values with the expression's shows that, unless a comparison or a rounding hides the
    difference at those points; then it is traced twice."""
    first = recorder.record(slice(sizes[0]))
    # The same trace in an earlier call, which was repeated then, serves as the second.
    if (always_twice or first.stepwise) and not any(map(first.equals, tuple(_repeated))):
        if not first.equals(recorder.record(slice(-sizes[1], None))):
            raise _Ambiguous(
                "a result that changes from call to call or with the number of points "
                "(random numbers, or state)"
            )
        _repeated.append(first)
    return first
