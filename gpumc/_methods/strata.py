"""Recursive stratified sampling to a tolerance.

A cell is sampled, and accepted if its error would be within its share of the tolerance; otherwise
it is halved along the axis that carries the most variance. The textbook recursion then reports
those same samples, so it stops wherever they agree by luck, and is biased. Here a cell inherits a
part of its parent's variance, and the estimate comes from fresh points in the accepted cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.batch import Batch
from .._core.tally import Tally
from .._results.estimate import Estimate
from .._util import options
from .._util.public import public
from .._util.records import record
from . import cells as geometry
from .base import Controller, Method, Use
from .cells import Cells
from .task import Task

_MOST_CELLS = 2**16
_ACCEPTED = 10  # a cell is accepted if so many times its exploring calls would be enough
_UNIFORM_SHARE = 0.02
_MARGIN = 1.3  # more points than the exploration predicts, to meet the tolerance in one round


@public
@record("options.strata", calls="count?", component="any")
@dataclass(frozen=True, kw_only=True)
class Strata(Method):
    """Recursive stratification's options. Without a tolerance it refines as far as `n` allows.

    Parameters
    ----------
    calls
        The points that explore each cell. Default: 16 * dim, and 48 at least.
    component
        The output to adapt to: an index into the flattened outputs, or a key. Default: the first.
    """

    calls: int | None = None
    component: Any = None

    _survey = Use.DOUBTED

    def __post_init__(self) -> None:
        if self.calls is not None:
            object.__setattr__(self, "calls", options.whole("calls", self.calls, 8))

    def _start(self, task: Task) -> Controller:
        root = Cells.root(task, -np.inf)
        return StrataRun(task, self, root[:0], np.empty(0, np.intp), root)


@record(
    "method.strata",
    task="task",
    iterations="list of estimate",
    options="options.strata",
    known="cells",
    axes="int[n]",
    new="cells",
    batches="count",
    budget="count",
    allowance="count",
    log_target="float",
    log_weights="list of float",
    last="cells?",
    rough="estimate?",
)
@dataclass(eq=False)
class StrataRun(Controller):
    """A cell's `worth` is the log, to base 2, of its variance; before exploring, of its
    parent's."""

    options: Strata
    known: Cells
    axes: np.ndarray  # along which each known cell would be halved
    new: Cells
    batches: int = 0
    budget: int = 0  # left in this round
    allowance: int = 0  # of that, for exploring
    log_target: float = -np.inf  # of the variance that this round should reach
    log_weights: tuple[float, ...] = ()  # of the rounds: their predicted 1 / variance
    last: Cells | None = None  # of the last round, each worth its points
    rough: Estimate | None = None  # from exploring the whole cube, in case the run is cut short

    growth = 0.5, 15.0

    @property
    def name(self) -> str:
        return "strata"

    @property
    def calls(self) -> int:
        return self.options.calls or max(16 * self.task.dim, 48)

    def adopt(self, method: Method) -> None:
        super().adopt(method)
        self.options = method if isinstance(method, Strata) else self.options

    def begin(self, budget: int, shrink: float | None) -> None:
        self.budget, self.allowance, self.log_target = budget, budget // 3, -np.inf
        if shrink and shrink < 1 and (estimate := self.estimate()):
            # The rounds so far supply a part of the precision.
            self.log_target = estimate.log_variance(self.task.focus) - np.log2(shrink**-2 - 1)
        self._refine()

    def _needs(self, cells: Cells) -> tuple[np.ndarray, float, int]:
        """Each cell's share of the points, log(variance * points) with those, and the points."""
        volume, top = cells.volume, cells.worth.max()
        if top == -np.inf:
            return volume, 0.0, self.budget
        spread = volume * np.exp2((cells.worth - top) / 2)
        log_cost = 2 * np.log2(spread.sum()) + top
        points = _MARGIN * 2 ** min(log_cost - self.log_target, 62)
        return spread / spread.sum(), log_cost, int(min(points, self.budget))

    def _refine(self) -> None:
        """Halve the cells whose errors exceed their shares of the tolerance, the worst first."""
        if len(self.new) or not self.budget:
            return
        share, _, points = self._needs(self.known)
        excess = share * points / (_ACCEPTED * self.calls)
        excess[~self.known.can_be_cut(self.task)] = 0
        room = self.task.most_cells(_MOST_CELLS) - len(self.known)
        count: int = min(
            int(np.count_nonzero(excess > 1)), self.allowance // (2 * self.calls), room
        )
        if count <= 0:
            return
        halved = excess > 1
        if count < np.count_nonzero(halved):  # rounded, so that backends agree on the order
            rough = excess.astype(np.float32)
            bar = np.partition(rough, -count)[-count]
            halved = rough > bar
            halved[np.flatnonzero(rough == bar)[: count - np.count_nonzero(halved)]] = True
        parents = self.known[halved]
        worth = np.repeat(parents.worth[:, None], 2, axis=1)
        self.new = parents.halves(self.axes[halved], np.full(len(parents), 0.5), worth)
        self.known, self.axes = self.known[~halved], self.axes[~halved]

    def _final_cells(self) -> Cells:
        cells = self.known + self.new
        return cells if 4 * len(cells) <= self.budget else Cells.root(self.task, cells.worth.max())

    def plan(self, capacity: int) -> Iterator[Batch]:
        task, new = self.task, self.new
        if not self.budget:
            return iter([])
        if 0 < len(new) * self.calls <= self.allowance:
            calls, cut = np.full(len(new), self.calls), np.full(new.lower.shape, 0.5)
            return iter([geometry.exploring(task, self.batches, new, calls, cut)])
        cells = self._final_cells()
        share, _, points = self._needs(cells)
        least = min(self.calls // 4, self.budget // len(cells))
        share = (1 - _UNIFORM_SHARE) * share + _UNIFORM_SHARE * cells.volume
        counts = least + (max(points - least * len(cells), 0) * share * (1 - 1e-12)).astype(
            np.int64
        )
        return iter([geometry.integrating(task, self.batches, cells, counts)])

    def absorb(self, batch: Batch, tally: Tally) -> None:
        self.batches += 1
        if batch.survey is None:
            cells = self._final_cells()
            self.log_weights = (
                *self.log_weights,
                float(np.log2(batch.size) - self._needs(cells)[1]),
            )
            self.iterations = (*self.iterations, Estimate.of_cells(tally, cells.volume))
            self.budget, self.last = 0, replace(cells, worth=batch.count)
            return
        task, new = self.task, self.new
        self.rough = self.rough or Estimate.of_cells(tally, new.volume)
        self.budget, self.allowance = self.budget - batch.size, self.allowance - batch.size
        # What the samples may have missed is about the parent's variance over their number.
        worth = np.logaddexp2(task.log_variance(tally), new.worth - np.log2(self.calls / 2))
        remaining = np.sqrt(geometry.half_variances(tally, task.dim)).sum(axis=0)
        # A wide axis is favoured a little: no halving shows the variance of a symmetric bump.
        remaining *= np.exp(np.log(new.width.T, dtype=np.float32) * (-2 / self.calls))
        axes = geometry.best_axis(task, remaining, new.width)
        exponent, centre = geometry.gauged(task, tally)
        self.known += replace(new, exponent=exponent, centre=centre, worth=worth)
        self.axes, self.new = np.append(self.axes, axes), new[:0]
        self._refine()

    def estimate(self) -> Estimate | None:
        if not self.iterations:
            return self.rough
        # A round that saw little underrates its variance, and must not outweigh larger ones.
        sizes = np.log2([part.samples for part in self.iterations])
        quality = np.minimum.accumulate((np.array(self.log_weights) - sizes)[::-1])[::-1]
        weights = np.exp2(quality + sizes - (quality + sizes).max())
        return Estimate.average(self.iterations, weights.tolist())

    def last_boxes(self) -> Batch | None:
        return (
            geometry.integrating(self.task, self.batches - 1, self.last, self.last.worth)
            if self.last
            else None
        )

    def notes(self) -> tuple[str, ...]:
        return (f"{len(self.known) + len(self.new):,} cells",)
