"""The `numpy` backend, which runs anywhere."""

import numpy as np

from .._core.batch import Batch
from . import reference
from .base import row_size_within
from .host import HostBatched, Sample, Sum
from .reference import Slab
from .rows import Rows


class NumpyRunner(HostBatched):
    name = "numpy"

    def steps(self, batch: Batch, rows: Rows, records: np.ndarray) -> tuple[Sample, Sum]:
        def sample(group: range, member: int) -> Slab:
            return reference.sample(batch, rows, group, self.problem.limits)

        def add(group: range, member: int, slab: Slab, y: np.ndarray) -> np.ndarray | None:
            with np.errstate(all="ignore"):
                tally = reference.tally(batch, rows, group, slab, y, self.problem.log)
            records[group.start : group.stop] = tally.records
            return tally.histogram

        return sample, add

    @staticmethod
    def draw(batch: Batch, limits: np.ndarray) -> Slab:
        size = 2**17 // len(limits)
        rows = Rows.of(batch, row_size_within(size))
        return Slab.joined(reference.sample(batch, rows, own, limits) for own in rows.groups(size))
