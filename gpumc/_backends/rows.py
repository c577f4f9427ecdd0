"""Rows: the runs of consecutive points into which every backend cuts a batch.

Each row is summed on its own and the rows are pooled in order, so a result does not depend on
which thread, warp or slab took which row.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._core.batch import Batch
from .._core.tally import product_count


@dataclass(frozen=True, eq=False)
class Rows:
    start: np.ndarray  # first index
    count: np.ndarray
    cell: np.ndarray
    offset: np.ndarray  # points before each row, and then in all
    first: np.ndarray  # each cell's first row

    @classmethod
    def of(cls, batch: Batch, size: int) -> "Rows":
        """Cut at the indices that are multiples of `size`, a power of two."""
        skip = (batch.start & np.uint64(size - 1)).view(np.int64)
        start, count, ends = batch.start, batch.count, skip + batch.count
        cell = first = np.arange(len(count))
        if ends.max() > size:
            per_cell = (ends + (size - 1)) // size
            cell, first = cell.repeat(per_cell), per_cell.cumsum() - per_cell
            edge = (np.arange(len(cell)) - first[cell]) * size - skip[cell]
            low = np.maximum(edge, 0)
            start = start[cell] + low.astype(np.uint64)
            count = np.minimum(edge + size, count[cell]) - low
        offset = np.zeros(len(cell) + 1, np.int64)
        count.cumsum(out=offset[1:])
        return cls(start, count, cell, offset, first)

    def __len__(self) -> int:
        return len(self.cell)

    def points(self, rows: range) -> int:
        return int(self.offset[rows.stop] - self.offset[rows.start])

    def group(self, begin: int, points: int) -> range:
        """The rows from `begin` that hold at most so many points; one row at least."""
        end = int(self.offset.searchsorted(self.offset[begin] + points, "right")) - 1
        return range(begin, max(end, begin + 1))

    def groups(self, points: int) -> Iterator[range]:
        rows = range(0)
        while rows.stop < len(self):
            yield (rows := self.group(rows.stop, points))


def record_size(batch: Batch, outputs: int) -> int:
    survey = batch.survey
    halves = (
        len(survey.outputs) * (batch.points.dim + 1) if survey and survey.kind == "halves" else 0
    )
    return 1 + 4 * outputs + product_count(outputs, batch.covariance) + 3 * halves
