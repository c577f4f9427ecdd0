"""The `numpy` backend, which runs anywhere."""

import numpy as np

from .._batch import Batch
from .._problem import Problem
from . import reference
from .base import host_slab_size, row_size_within
from .host import HostRunner, Work
from .rows import Rows


class NumpyRunner(HostRunner):
    name = "numpy"

    def __init__(self, problem: Problem, workers: int | None) -> None:
        super().__init__(problem, workers or 1)
        self.slab_size = host_slab_size(problem)
        self.capacity = 64 * row_size_within(self.slab_size)

    def sizes(self, batch: Batch) -> tuple[int, int]:
        return row_size_within(self.slab_size), self.slab_size

    def prepare(self, batch: Batch, rows: Rows, records: np.ndarray) -> Work:
        def work(group: range, member: int) -> np.ndarray | None:
            slab = reference.sample(batch, rows, group, self.problem.limits)
            y = self.evaluate_slab(batch, rows, group, slab.x)
            with np.errstate(all="ignore"):
                tally = reference.tally(batch, rows, group, slab, y, self.problem.log)
            records[group.start : group.stop] = tally.records
            return tally.histogram

        return work


def points(batch: Batch, limits: np.ndarray) -> np.ndarray:
    rows = Rows.of(batch, row_size_within(2**17 // len(limits)))
    out = np.empty((len(limits), batch.size), limits.dtype)
    for group in rows.groups(2**17 // len(limits)):
        part = slice(rows.offset[group.start], rows.offset[group.stop])
        out[:, part] = reference.sample(batch, rows, group, limits).x
    return out
