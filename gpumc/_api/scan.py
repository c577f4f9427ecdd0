"""`scan`: one integral for each of many values of a parameter.

The parameter's number is a hidden first coordinate, which each cell of a batch holds fixed. So all
values share one kernel and its launches, and the very same points, which keeps the curve smooth.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np

from .._core.batch import Batch, Boxes
from .._core.tally import Tally, two_to
from .._methods.base import Controller, Method
from .._methods.blocks import Design, Streams
from .._methods.outline import Outline
from .._methods.quasi import QuasiRun, fewest_replicates, replicate_estimate, replicates_for
from .._methods.registry import point_set_of, read_method
from .._problem.axes import Axis, Limit, read_axes
from .._problem.change import AxisMap, Change
from .._problem.outputs import Layout
from .._results.estimate import WATCHED, Estimate, largest
from .._results.result import Result
from .._sampling.point_sets import PointSet
from .._util.arrays import lookup
from .._util.options import MAX_N
from .options import Limits, Options, prepare, solve, weighted_axes

_MOST_NUMBERS = 2**20  # parameters times (axes + outputs)
_DEFAULT_N = 2**16


@dataclass
class _Numbering(AxisMap):
    count: int

    def apply(self, u: Any, earlier: Any) -> Change:
        return Change(np.minimum(np.floor(u * self.count), self.count - 1))


@dataclass(frozen=True)
class _Scan(Method):
    kind: str
    params: np.ndarray = field(compare=False)

    @property
    def _name(self) -> str:
        return self.kind

    def _first_points(self, dim: int, key: int, budget: int) -> PointSet:
        return PointSet(self.kind, dim, key)

    def _layout(self, layout: Layout) -> Layout:
        fields = tuple(replace(own, shape=(len(self.params), *own.shape)) for own in layout.fields)
        return Layout(fields, layout.is_dict)

    def _start(self, outline: Outline) -> Controller:
        count = len(self.params)
        if count * (outline.dim + outline.probe.outputs) > _MOST_NUMBERS:
            raise ValueError(
                f"{count:,} parameters are too many for one scan of this integrand; split them up"
            )
        lower, width = np.zeros((count, outline.dim)), np.ones((count, outline.dim))
        lower[:, 0], width[:, 0] = (np.arange(count) + 0.5) / count, 0
        design = Design(self.kind, None, Boxes(lower, width), np.ones(count, np.int64), common=True)
        fewest = 32 if self.kind == "plain" else fewest_replicates(outline)
        streams = Streams(design, range(replicates_for(outline.budget // count, fewest)))
        return ScanRun(outline, streams, self.params)


@dataclass(eq=False)
class ScanRun(QuasiRun):
    params: np.ndarray

    def adopt(self, method: Method) -> None:
        if not (isinstance(method, _Scan) and np.array_equal(method.params, self.params)):
            raise ValueError("this result is of a scan; resume it with scan() and the same params")
        super().adopt(method)

    def begin(self, budget: int, shrink: float | None) -> None:
        own = self.replicates
        if budget and not own.done:  # a first round toward a tolerance is sized for one integral
            budget = min(max(budget, 64 * own.step), self.outline.budget)
        super().begin(budget, shrink)

    def plan(self, capacity: int) -> Iterator[Batch]:
        return (replace(batch, covariance=False) for batch in super().plan(capacity))

    def estimate(self) -> Estimate | None:
        """As if each replicate had sampled one cell, with an output for each parameter."""
        own = self.replicates
        if (tally := own.tally) is None:
            return None
        count = len(own.numbers)

        def side_by_side(values: np.ndarray) -> np.ndarray:
            fields = np.split(
                values.reshape(count, len(self.params), -1), np.cumsum(self.outline.lines)[:-1], 2
            )
            return np.hstack([part.reshape(count, -1) for part in fields])

        parts = tally.exponent, tally.mean, tally.peak, tally.nonzero, tally.product
        records = np.hstack([tally.count[:: len(self.params)], *map(side_by_side, parts)])
        outputs = len(self.params) * tally.outputs
        wide = Tally(records, outputs, outputs)
        peaks = largest(
            (wide.peak * two_to(wide.exponent - wide.exponent.max(axis=0)))[:, :WATCHED]
        )
        return replicate_estimate(
            replace(own, design=Design(own.design.kind), tally=wide, peaks=peaks, spread=None),
            self.outline.dim,
        )


def _values(params: np.ndarray, number: Any) -> Any:
    """The parameter of each point: shape (n,), or (k, n) for rows of k parameters."""
    if np.ndim(number) == 0:
        return params[int(number)]
    if params.ndim == 1:
        return lookup(params, number, number)
    return np.stack([lookup(column, number, number) for column in params.T])


def _varying_axes(domain: Callable[[Any], Limits], params: np.ndarray) -> list[Axis]:
    given = [read_axes(domain(p)) for p in params]
    if len({tuple(axis.discrete for axis in axes) for axes in given}) > 1:
        raise ValueError("the domain must have the same kinds of axis for every parameter")

    def limit(number: int, end: int) -> Limit:
        own = [(a[number].lower, a[number].upper)[:: a[number].sign][end] for a in given]
        if any(map(callable, own)):

            def dependent(x: Any) -> Any:
                axis: Any = list(domain(_values(params, x[0])))[number]
                return ((axis.lo, axis.hi) if given[0][number].discrete else axis)[end](x[1:])

            return dependent
        table = np.array(own)
        if (table == table[0]).all():
            return float(table[0])
        if np.isinf(table).any():
            raise ValueError(
                f"a limit of axis {number} is infinite for some parameters only; scan those apart"
            )
        return lambda x: _values(table, x[0])

    axes = [(limit(k, 0), limit(k, 1)) for k in range(len(given[0]))]
    return [
        Axis(*own, True) if a.discrete else read_axes([own])[0] for own, a in zip(axes, given[0])
    ]


def _after_number(function: Any) -> Any:
    return (lambda x: function(x[1:])) if callable(function) else function


def scan(
    f: Callable[..., Any],
    domain: Limits | Callable[[Any], Limits],
    params: Any,
    *,
    density: Any = None,
    **given: Unpack[Options],
) -> Result:
    """Integrate `f(x, p)` for each `p` in `params`, with one compile and common random numbers.

    Parameters
    ----------
    f
        Gets an array `p` with each point's parameter: of shape (n,), or (k, n) if `params` has
        rows of k numbers. So write it with NumPy's functions, as for `x`.
    domain
        As in `integrate`, or a function that gives the domain for one `p`.
    **given
        The options of `integrate`. `n` counts the evaluations for each parameter, and is 2**16 by
        default. The method is one that does not adapt; "auto" means "sobol".

    The result's `value` and `error` have a first axis that runs over the parameters.

    >>> import gpumc
    >>> r = gpumc.scan(lambda x, b: 3 * x[0] ** 2, lambda b: [(0, b)], [1, 2, 3], seed=1)
    >>> r.value.round(3)
    array([ 1.,  8., 27.])
    """
    table = np.asarray(params)
    if (
        table.dtype.kind not in "biuf"
        or table.ndim not in (1, 2)
        or not table.size
        or not np.isfinite(table).all()
    ):
        raise ValueError("params must be finite real numbers: a list of them, or a list of rows")
    if len(table) > _MOST_NUMBERS // 3:
        raise ValueError(f"{len(table):,} parameters are too many for one scan; split them up")
    table, method = table.astype(float), read_method(given.get("method", "auto"))
    kind = "sobol" if method._name == "auto" else point_set_of(method)
    if kind is None:
        raise ValueError(
            f'a scan cannot use "{method._name}", as one plan must serve every '
            'parameter; use "sobol" or "plain"'
        )
    if callable(domain):
        axes, maps = weighted_axes(_varying_axes(domain, table), density)
    else:
        axes, maps = weighted_axes(domain, density)
        axes = [
            replace(a, lower=_after_number(a.lower), upper=_after_number(a.upper)) for a in axes
        ]

    def integrand(x: Any, *args: Any) -> Any:
        return f(x[1:], _values(table, x[0]), *args)

    if not any(given.get(name) for name in ("rtol", "atol", "max_time")) and given.get("n") is None:
        given["n"] = _DEFAULT_N
    given["where"] = _after_number(given.get("where"))
    problem, settings = prepare(
        integrand, [Axis(0.0, 1.0), *axes], [_Numbering(len(table)), *maps], **given
    )
    problem.scanned = True
    goal = settings.goal
    if given.get("n") is not None:
        goal = replace(goal, n=min(goal.n * len(table), MAX_N))
    return solve(problem, replace(settings, method=_Scan(kind, table), goal=goal))
