"""The `numpy` backend, which runs anywhere."""

import numpy as np

from .._core.batch import Batch
from . import reference
from .host import HostBatched, Sample, Sum
from .reference import Slab
from .rows import Rows


class NumpyRunner(HostBatched):
    name = "numpy"
    draw = staticmethod(reference.draw)

    def steps(self, batch: Batch, rows: Rows, records: np.ndarray) -> tuple[Sample, Sum]:
        def sample(group: range, member: int) -> Slab:
            return reference.sample(batch, rows, group, self.problem.limits)

        def add(group: range, member: int, slab: Slab, y: np.ndarray) -> np.ndarray | None:
            with np.errstate(all="ignore"):
                tally = reference.tally(batch, rows, group, slab, y, self.problem.log)
            records[group.start : group.stop] = tally.records
            return tally.histogram

        return sample, add
