"""MISER: recursive stratified sampling (Press and Farrar, 1990).

A cell spends a share of its calls on exploring. It is then bisected along the axis whose halves
promise the least variance, and the rest of its calls go to the halves in the ratio that achieves
it. A cell with few calls is integrated plainly, and only those samples enter the estimate. The
tree is taken breadth first: the cells of a level are explored as one batch.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.batch import Batch
from .._core.tally import Tally
from .._results.estimate import Estimate
from .._sampling.philox import CHOOSING, uniforms
from .._util import options
from .._util.public import public
from .._util.records import record
from . import cells as geometry
from .base import Controller, Method, Use
from .cells import Cells
from .task import Task

_MOST_CELLS = 2**14  # in a batch; a wider level is taken in parts, each down to its leaves


@public
@record(
    "options.miser",
    estimate_frac="float",
    min_calls="count?",
    min_calls_per_bisection="count?",
    alpha="float",
    dither="float",
    component="any",
)
@dataclass(frozen=True, kw_only=True)
class Miser(Method):
    """MISER's options, with GSL's names and defaults.

    Parameters
    ----------
    estimate_frac
        The share of a cell's calls that explores it.
    min_calls
        The fewest calls that explore a cell or go to a half. Default: 16 * dim.
    min_calls_per_bisection
        A cell with fewer calls is integrated plainly. Default: 32 * min_calls.
    alpha
        A half's variance is taken to fall as 1 / calls**alpha.
    dither
        Each cut moves from the middle by a random fraction of the side, up to this.
    component
        The output to adapt to: an index into the flattened outputs, or a key. Default: the first.
    """

    estimate_frac: float = 0.1
    min_calls: int | None = None
    min_calls_per_bisection: int | None = None
    alpha: float = 2.0
    dither: float = 0.0
    component: Any = None

    _survey = Use.DOUBTED

    def __post_init__(self) -> None:
        options.real("estimate_frac", self.estimate_frac, 0, 1)
        options.real("alpha", self.alpha)
        options.real("dither", self.dither, 0, 0.5)
        for name in ("min_calls", "min_calls_per_bisection"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, options.whole(name, getattr(self, name), 2))

    def _start(self, task: Task) -> Controller:
        none = Cells.root(task, 0)[:0]
        return MiserRun(task, self, none, none)


@record(
    "method.miser",
    task="task",
    iterations="list of estimate",
    options="options.miser",
    open="cells",
    leaves="cells",
    batches="count",
    total="estimate?",
    rough="estimate?",
    cells="count",
    last="cells?",
)
@dataclass(eq=False)
class MiserRun(Controller):
    options: Miser
    open: Cells  # to be bisected, the last first
    leaves: Cells  # to be integrated
    batches: int = 0
    total: Estimate | None = None  # over this round's leaves so far
    rough: Estimate | None = None  # from exploring the whole cube, in case the run is cut short
    cells: int = 0
    last: Cells | None = None  # the leaves of the last round, if one batch took them all

    @property
    def name(self) -> str:
        return "miser"

    @property
    def min_calls(self) -> int:
        return self.options.min_calls or 16 * self.task.dim

    def adopt(self, method: Method) -> None:
        super().adopt(method)
        self.options = method if isinstance(method, Miser) else self.options

    def _exploring_calls(self, calls: np.ndarray) -> np.ndarray:
        return np.maximum((calls * self.options.estimate_frac).astype(np.int64), self.min_calls)

    def _file(self, cells: Cells) -> None:
        calls = cells.worth
        enough = calls >= (self.options.min_calls_per_bisection or 32 * self.min_calls)
        enough &= calls - self._exploring_calls(calls) >= 2 * self.min_calls
        enough &= cells.can_be_cut(self.task)
        self.open, self.leaves = self.open + cells[enough], self.leaves + cells[~enough]

    def begin(self, budget: int, shrink: float | None) -> None:
        self.open, self.leaves, self.total = self.open[:0], self.leaves[:0], None
        if budget:
            self._file(Cells.root(self.task, budget))

    def plan(self, capacity: int) -> Iterator[Batch]:
        task, most = self.task, self.task.most_cells(_MOST_CELLS)
        if len(self.leaves) >= most or (len(self.leaves) and not len(self.open)):
            leaves = self.leaves[:most]
            return iter([geometry.integrating(task, self.batches, leaves, leaves.worth)])
        if not len(self.open):
            return iter([])
        cells = self.open[-most:]
        cut = np.full(cells.lower.shape, 0.5)
        if self.options.dither:
            shifts = uniforms(task.key, CHOOSING + self.batches, (task.dim, len(cells)))
            cut += self.options.dither * (2 * shifts.T - 1)
        calls = self._exploring_calls(cells.worth)
        return iter([geometry.exploring(task, self.batches, cells, calls, cut)])

    def absorb(self, batch: Batch, tally: Tally) -> None:
        self.batches += 1
        if batch.survey is not None and batch.survey.cut is not None:
            self._bisect(tally, batch.count, batch.survey.cut)
            return
        done, self.leaves = self.leaves[: len(tally)], self.leaves[len(tally) :]
        part = Estimate.of_cells(tally, done.volume)
        self.last = None if self.total or len(self.leaves) or len(self.open) else done
        self.cells = self.cells * bool(self.total) + len(done)
        self.total = Estimate.combined([self.total, part], [1, 1]) if self.total else part
        if not len(self.leaves) and not len(self.open):
            self.iterations, self.total = (*self.iterations, self.total), None

    def _bisect(self, tally: Tally, spent: np.ndarray, cuts: np.ndarray) -> None:
        cells, self.open = self.open[-len(tally) :], self.open[: -len(tally)]
        self.rough = self.rough or Estimate.of_cells(tally, cells.volume)
        # With variances v / N^alpha, the best N is proportional to v^(1 / (1 + alpha)), and the
        # variance that it leaves grows with the sum of those powers.
        variances = geometry.half_variances(tally, self.task.dim)
        if self.options.dither:
            variances *= np.square([cuts.T, 1 - cuts.T])
        power = 1 / (1 + self.options.alpha)
        rough = np.exp(np.log(variances.astype(np.float32)) * power)  # a tenth of the time
        axis = geometry.best_axis(self.task, rough[0] + rough[1], cells.width)
        chosen = np.arange(len(cells)), axis
        calls, weights = cells.worth - spent, variances[:, axis, chosen[0]] ** power
        fraction = weights[0] / weights.sum(axis=0)
        below = self.min_calls + ((calls - 2 * self.min_calls) * fraction).astype(np.int64)
        exponent, centre = geometry.gauged(self.task, tally)
        cells = replace(cells, exponent=exponent, centre=centre)
        self._file(cells.halves(axis, cuts[chosen], np.column_stack([below, calls - below])))

    def estimate(self) -> Estimate | None:
        if not self.iterations:
            return self.rough
        # A larger round has a deeper tree, so it is worth more than its share of the points.
        return Estimate.average(self.iterations, [part.samples**1.5 for part in self.iterations])

    def last_boxes(self) -> Batch | None:
        return (
            geometry.integrating(self.task, self.batches - 1, self.last, self.last.worth)
            if self.last
            else None
        )

    def notes(self) -> tuple[str, ...]:
        return (f"{self.cells:,} cells",)
