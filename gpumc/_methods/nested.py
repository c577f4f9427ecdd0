"""`method="nested"`: adaptive Gauss-Kronrod quadrature on every axis.

A region is integrated by the product of 21-point rules, and its error is the change from the
10-point rules within them. Each round halves the regions with the largest errors along all their
axes. It works on the same box as the sampling methods, so dependent and infinite limits become
a smooth integrand there.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._core.batch import Batch, Boxes
from .._core.tally import NO_EXPONENT, Tally, product_count, two_to
from .._results.diagnostics import nothing_found
from .._results.estimate import Estimate, column_sums
from .._sampling import kronrod
from .._sampling.point_sets import PointSet
from .._util.records import record
from .base import Controller, Method, Use
from .task import Task

_MAX_DIM = 5
_MOST_VALUES = 2**28  # of one region, which come to the host at once
_BATCH_VALUES = 2**20
_NEAR_WORST = 8  # a round halves the regions whose errors are within this factor of the largest
_ROUND_OFF = 8  # units of the last place, below which a region's error is only noise
_NARROWEST = 64  # floats across a region, or its nodes would run together


@dataclass(frozen=True)
class Nested(Method):
    _default_n = 2**24

    _survey = Use.DOUBTED

    def _default_rtol(self, single: bool) -> float:
        return 1e-5 if single else 1e-12

    def _likely_evaluations(self, budget: int) -> int:
        return 0  # it seldom runs for as long as a compile takes

    def _start(self, task: Task) -> Controller:
        dim, outputs = task.dim, task.probe.outputs
        cost = kronrod.POINTS ** min(dim, _MAX_DIM) + int(task.probe.count[0, 0])
        if dim > _MAX_DIM or cost > task.budget or cost * outputs > _MOST_VALUES:
            limit = f"n is {task.budget:,}" if dim <= _MAX_DIM else f"it stops at {_MAX_DIM}"
            raise ValueError(
                f'"nested" needs over 21**{dim} evaluations in {dim} dimensions, and {limit}; '
                'use a sampling method such as "auto"'
            )
        none, sums = np.empty((0, dim)), np.empty((0, 3, outputs))
        cube = Boxes(np.zeros((1, dim)), np.ones((1, dim)))
        exponent = np.full(outputs, NO_EXPONENT)
        return NestedRun(task, Boxes(none, none), sums, cube, exponent, np.zeros(outputs))


def _part(boxes: Boxes, chosen: slice | np.ndarray) -> Boxes:
    return Boxes(boxes.lower[chosen], boxes.width[chosen])


def _rule(values: np.ndarray, weights: np.ndarray, dim: int) -> np.ndarray:
    """Applies a rule along each axis of every region. The result has shape (regions, outputs)."""
    outputs = len(values)
    for _ in range(dim):
        values = values.reshape(-1, kronrod.POINTS) @ weights
    return values.reshape(outputs, -1).T


@record(
    "method.nested",
    task="task",
    iterations="list of estimate",
    regions="boxes",
    sums="real[n,3,outputs]",
    pending="boxes",
    exponent="real[outputs]",
    nonzero="real[outputs]",
    samples="count",
)
@dataclass(eq=False)
class NestedRun(Controller):
    regions: Boxes
    sums: np.ndarray  # over each of those: the integral, its error, and the integral of |f|
    pending: Boxes  # the rest of the cube, which this round has yet to integrate
    exponent: np.ndarray  # the unit of each output's sums
    nonzero: np.ndarray
    samples: int = 0

    sampling = False
    growth = 64.0, 64.0  # even the first halving, in five dimensions, must be affordable

    @property
    def name(self) -> str:
        return "nested"

    def begin(self, budget: int, shrink: float | None) -> None:
        if len(self.pending.lower):  # a round cannot be dropped: it holds a part of the cube
            return
        dim, regions = self.task.dim, self.regions
        _, error, size = np.moveaxis(self.sums, 1, 0)
        eps = np.finfo(np.float32 if self.task.single else np.float64).eps
        score = (error * (error > _ROUND_OFF * eps * size) / (size.sum(axis=0) + 1e-300)).max(
            axis=1
        )
        floats = np.maximum(eps * (regions.lower + regions.width), 1e-36 if eps > 1e-9 else 1e-300)
        score[(regions.width < _NARROWEST * floats).any(axis=1)] = 0
        worst = np.argsort(-score, kind="stable")
        count = np.count_nonzero(score * _NEAR_WORST > score.max())
        if shrink and shrink < 1:  # those that need not go for the tolerance to be met are spared
            rest = np.cumsum(score[worst][::-1])[::-1]
            count = min(count, np.count_nonzero(rest > shrink * rest[0] / 2))
        halved = np.zeros(len(score), bool)
        halved[worst[: min(count, budget // (2 * kronrod.POINTS) ** dim)]] = True
        corners = np.arange(2**dim)[:, None] >> np.arange(dim) & 1
        half = regions.width[halved, None] / 2
        lower = (regions.lower[halved, None] + half * corners).reshape(-1, dim)
        self.pending = Boxes(lower, half.repeat(2**dim, axis=1).reshape(-1, dim))
        self.regions, self.sums = _part(regions, ~halved), self.sums[~halved]

    def plan(self, capacity: int) -> Iterator[Batch]:
        dim, outputs = self.task.dim, len(self.exponent)
        points, size = PointSet("kronrod", dim, 0), kronrod.POINTS**dim
        pending, step = self.pending, max(_BATCH_VALUES // (size * outputs), 1)
        for at in range(0, len(pending.lower), step):
            boxes = _part(pending, slice(at, at + step))
            zeros, count = np.zeros(len(boxes.lower), np.uint64), np.full(len(boxes.lower), size)
            yield Batch(points, zeros, zeros, count, boxes=boxes, kept=np.arange(outputs))

    def absorb(self, batch: Batch, tally: Tally) -> None:
        assert tally.samples is not None and batch.boxes is not None
        boxes, dim = batch.boxes, self.task.dim
        y, exponent = self._in_unit(tally.samples.y.astype(np.float64))
        value, coarse = _rule(y, kronrod.WEIGHTS, dim), _rule(y, kronrod.GAUSS_WEIGHTS, dim)
        sums = np.stack([value, abs(value - coarse), _rule(abs(y), kronrod.WEIGHTS, dim)], axis=1)
        sums *= boxes.width.prod(axis=1)[:, None, None]
        # The unit follows the integral of |f| and not its peak, so that the error can be squared.
        with np.errstate(divide="ignore"):
            added = np.ceil(np.log2(sums[:, 2].sum(axis=0))) + exponent
        unit = np.maximum(self.exponent, added)
        sums = np.ldexp(sums, np.clip(exponent - unit, -4000, 4000).astype(int))
        self.sums = np.concatenate([self.sums * two_to(self.exponent - unit), sums])
        self.regions = Boxes(
            np.vstack([self.regions.lower, boxes.lower]),
            np.vstack([self.regions.width, boxes.width]),
        )
        self.pending, self.exponent = _part(self.pending, slice(len(sums), None)), unit
        self.nonzero = self.nonzero + np.count_nonzero(y, axis=1)
        self.samples += batch.size
        if not len(self.pending.lower):
            self.iterations = (self._total(),)

    def _in_unit(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Counts each output's values in a power of two near their peak, and gives its exponent."""
        if not self.task.log:
            exponent = np.frexp(abs(y).max(axis=1))[1]
            return np.ldexp(y, -exponent[:, None]), exponent.astype(float)
        top = y.max(axis=1)
        exponent = np.where(np.isfinite(top), np.rint(top / np.log(2)), 0)
        return np.exp(y - exponent[:, None] * np.log(2)), exponent

    def _total(self) -> Estimate:
        value, error, size = (column_sums(part) for part in np.moveaxis(self.sums, 1, 0))
        covariance = np.zeros(product_count(len(value), covariance=True))
        covariance[: len(value)] = error**2
        return Estimate(
            self.exponent,
            value,
            covariance,
            size,
            self.nonzero,
            self.samples,
            np.inf,
            np.empty((0, 1)),
        )

    def estimate(self) -> Estimate | None:
        """That of the last whole round, which is the only one kept."""
        return self.iterations[-1] if self.iterations else None

    def doubts(self) -> tuple[str, ...]:
        return () if self.nonzero.any() else (nothing_found(self.samples),)
