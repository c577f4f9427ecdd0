"""Boxes that are bisected: what MISER and Strata share."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._core.batch import Batch, Boxes, Survey
from .._core.tally import Tally, two_to
from .._sampling.point_sets import PointSet
from .._util.records import record
from .task import Task


@record(
    "cells",
    lower="real[n,dim]",
    width="real[n,dim]",
    exponent="real[n]",
    centre="real[n,parts]",
    worth="number[n]",
)
@dataclass(frozen=True, eq=False)
class Cells:
    """Arrays with an entry for each cell. `exponent` and `centre` gauge its survey."""

    lower: np.ndarray
    width: np.ndarray
    exponent: np.ndarray
    centre: np.ndarray
    worth: np.ndarray  # MISER's calls; for Strata, the log of a variance

    @classmethod
    def root(cls, task: Task, worth: float) -> Self:
        shape = 1, task.dim
        return cls(np.zeros(shape), np.ones(shape), *gauged(task, task.probe), np.array([worth]))

    def __len__(self) -> int:
        return len(self.worth)

    def __getitem__(self, chosen: slice | np.ndarray) -> Self:
        return replace(self, **{name: array[chosen] for name, array in vars(self).items()})

    def __add__(self, other: Self) -> Self:
        joined = {
            name: np.concatenate([own, vars(other)[name]]) for name, own in vars(self).items()
        }
        return replace(self, **joined)

    @property
    def volume(self) -> np.ndarray:
        return self.width.prod(axis=1)

    def halves(self, axis: np.ndarray, cut: np.ndarray, worth: np.ndarray) -> "Cells":
        """Each cell's two parts, side by side. `worth` has shape (cells, 2)."""
        both = self[np.repeat(np.arange(len(self)), 2)]
        first = np.arange(0, len(both), 2)
        below = both.width[first, axis] * cut
        both.lower[first + 1, axis] += below
        both.width[first + 1, axis] -= below
        both.width[first, axis] = below
        return Cells(both.lower, both.width, both.exponent, both.centre, worth.ravel())


def gauged(task: Task, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """A unit for each cell's next survey, and its mean in that unit."""
    part, exponent = slice(task.focus.start, task.focus.stop), task.gauge(tally)
    return exponent, tally.mean[:, part] * two_to(tally.exponent[:, part] - exponent[:, None])


def fresh_points(task: Task, number: int, count: np.ndarray, **rest: object) -> Batch:
    """A run's batch number `number`, in which no cell repeats a point of any other."""
    stream = np.full(len(count), number + 1, np.uint64)  # stream 0 is the probe's
    start = np.arange(len(count), dtype=np.uint64) << 46
    points = PointSet("plain", task.dim, task.key)
    return Batch(points, stream, start, count.astype(np.int64), **rest)  # type: ignore[arg-type]


def exploring(task: Task, number: int, cells: Cells, count: np.ndarray, cut: np.ndarray) -> Batch:
    survey = Survey("halves", task.focus, cells.exponent, cells.centre, cut)
    return fresh_points(task, number, count, boxes=Boxes(cells.lower, cells.width), survey=survey)


def integrating(task: Task, number: int, cells: Cells, count: np.ndarray) -> Batch:
    return fresh_points(task, number, count, covariance=True, boxes=Boxes(cells.lower, cells.width))


def half_variances(tally: Tally, dim: int) -> np.ndarray:
    """Shape (cells, dim, 2): the variance on each side of each cut, relative to the cell's mean
    square. It is 1 throughout where the survey tells nothing."""
    sums = tally.survey.reshape(len(tally), -1, dim + 1, 3)
    whole, below = sums[:, :, :1], sums[:, :, 1:]
    count, total, square = np.moveaxis(np.stack([below, whole - below], axis=-2), -1, 0)
    with np.errstate(all="ignore"):
        variance = ((square - total * (total / count)) / (count - 1)).sum(axis=1)
        variance /= (whole[..., 2] / whole[..., 0]).sum(axis=1)[..., None]
    known = np.isfinite(variance) & (count[:, 0] > 1)
    # Below the floor, the subtractions above leave only rounding.
    return np.where(known.all(axis=-1, keepdims=True), np.maximum(variance, 1e-10), 1.0)


def best_axis(task: Task, score: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The lowest score on an axis that can still be cut; the widest axis breaks a tie."""
    score = np.where(width > narrowest(task), score * (1 - 1e-6 * width), np.inf)
    return score.argmin(axis=1)


def narrowest(task: Task) -> float:
    """A narrower cell around a singular point would hold so few floats that one of the run's
    points could land on it exactly."""
    return 2.0**-16 if task.single else min(max(3e-14 * task.budget, 2.0**-40), 2.0**-18)
