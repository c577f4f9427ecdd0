"""What the backends on the host share: groups of rows, handed out to threads and pooled in order."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from .._batch import Batch
from .._problem import Problem
from .._tally import Tally, product_count
from .base import Runner, Tick
from .rows import Rows, record_size
from .threads import Team

# Fills in the records of a group of rows, as the given member of the team; returns any histogram.
Work = Callable[[range, int], np.ndarray | None]


class HostRunner(Runner):
    def __init__(self, problem: Problem, workers: int) -> None:
        super().__init__(problem)
        self.team = Team(workers)

    @abstractmethod
    def sizes(self, batch: Batch) -> tuple[int, int]:
        """The most points in a row and in a group. Neither may depend on the number of threads."""

    @abstractmethod
    def prepare(self, batch: Batch, rows: Rows, records: np.ndarray) -> Work: ...

    def run(self, batch: Batch, tick: Tick) -> Tally:
        outputs = self.problem.outputs
        row_size, group_size = self.sizes(batch)
        rows = Rows.of(batch, row_size)
        records = np.empty((len(rows), record_size(batch, outputs)))
        work, groups = self.prepare(batch, rows, records), list(rows.groups(group_size))
        histograms = self.team.map(
            lambda task, member: work(groups[task], member),
            len(groups),
            lambda task: tick(int(rows.offset[groups[task].stop])),
        )
        self.check(batch, rows, range(len(rows)), records)
        histogram = None if histograms[0] is None else np.sum(histograms, axis=0)  # type: ignore[arg-type]
        products = product_count(outputs, batch.covariance)
        return Tally(records, outputs, products, batch.paired, histogram).pooled(rows.first)

    def evaluate_slab(self, batch: Batch, rows: Rows, group: range, x: np.ndarray) -> np.ndarray:
        y = self.problem.evaluate(x, self.known(batch, rows, group))
        if not self.problem.all_finite(y):
            self.report(batch, rows, group, y)
        return y

    def close(self) -> None:
        self.team.close()
