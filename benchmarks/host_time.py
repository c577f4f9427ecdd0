"""The host's own time for a long run on a GPU, against a device that answers at once.

python benchmarks/host_time.py

The host does all that it would for `cuda`, up to CuPy's calls, which are left out. Each tally is
made on the CPU from a few of the batch's points, off the clock, so that the methods adapt as usual.
"""

import time
import warnings
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from problems import gaussian
from report import hardware, row, table

import gpumc
from gpumc._backends import cpu, cuda, cuda_launch, select

N, DIM, THINNED = 1e10, 8, 2**18
NOTHING = SimpleNamespace(ptr=0, copy_from_host_async=lambda *_: 0, synchronize=lambda: 0)


class Instant(cuda.CudaFused):
    seconds = batches = launches = 0

    def __init__(self, host: cpu.CpuFused) -> None:
        super().__init__(host.problem, host.program)
        self.host, self.expression = host, host.expression
        self.draw, self.values = self.off_the_clock(host.draw), self.off_the_clock(host.values)

    @staticmethod
    def off_the_clock(function):
        def timed(*arguments):
            began, result = time.perf_counter(), function(*arguments)
            Instant.seconds += time.perf_counter() - began
            return result

        return timed

    def thinned(self, batch):
        count = np.maximum(batch.count * min(THINNED / batch.size, 1), 128) // 2 * 2
        count = np.minimum(count.astype(np.int64), batch.count)
        boxes = batch.boxes
        if batch.paired:  # the few points must still cover their cell
            boxes = replace(boxes, strata=np.ones_like(boxes.strata), pairs=count // 2)
        tally = self.host.run(replace(batch, count=count, boxes=boxes), lambda _: None)
        growth = (batch.count / count)[:, None]
        for field in tally.count, tally.nonzero, tally.product, tally.survey:
            field *= growth
        tally.count[:, 0] = batch.count
        return tally

    def _queued(self, batch, tick):
        self.sum_rows(batch, tick)
        Instant.batches += 1
        tally = self.off_the_clock(self.thinned)(batch)
        return lambda: replace(tally, records=tally.records.copy())


def launch(*_, **__) -> None:
    Instant.launches += 1


def host_seconds(method: str) -> float:
    runner, problem = select.runner, gaussian(DIM, 25)
    arrays = SimpleNamespace(empty=lambda *_: SimpleNamespace(data=NOTHING))
    stubs = {"cupy": lambda: arrays, "module": lambda *_: 0, "marker": lambda: NOTHING}
    pinned = {"cupy": lambda: arrays, "_pinned": lambda size: (0, np.empty(size, np.uint8))}
    Instant.seconds = Instant.batches = Instant.launches = 0
    with (
        patch.multiple(cuda, launch=launch, **stubs),
        patch.multiple(cuda_launch, **pinned),
        patch.object(select, "runner", lambda *given: Instant(runner(*given))),
    ):
        result = gpumc.integrate(problem.f, [(0, 1)] * DIM, method=method, n=N, backend="cpu")
    return result.seconds - Instant.seconds


def main() -> None:
    warnings.simplefilter("ignore")
    print(hardware())
    table("At 1e10 points of the 8-D Gaussian", "method", "host seconds", "batches", "launches")
    for method in "plain", "sobol", "vegas", "auto", "miser":
        row(method, min(host_seconds(method) for _ in range(3)), Instant.batches, Instant.launches)


if __name__ == "__main__":
    main()
