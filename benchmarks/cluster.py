"""Two Dask workers against one, and what a task costs the controller.

python benchmarks/cluster.py
"""

import pickle
import time

from distributed import Client, LocalCluster
from report import hardware, row, table
from speed import GAUSSIAN

import gpumc
from gpumc._backends import spread


def run(client: Client, n: float) -> gpumc.Result:
    return gpumc.integrate(
        GAUSSIAN.f, [(0, 1)] * 8, n=n, method="plain", seed=1, backend="cpu", executor=client
    )


def main() -> None:
    sizes, wait = [], spread._Spread.wait

    def measured(self: object, future: object, batch: object) -> object:
        answer = wait(self, future, batch)
        sizes.append((len(pickle.dumps(batch)), len(pickle.dumps(answer))))
        return answer

    spread._Spread.wait = measured
    print(hardware())
    table(
        "A local Dask cluster on the 8-D Gaussian",
        "workers",
        "seconds",
        "speed-up",
        "tasks",
        "controller and scheduler CPU per task, ms",
        "largest batch, kB",
        "largest tally, kB",
    )
    n, first = 0.0, 0.0
    for workers in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
            run(client, 2e7)
            n = n or round(20 * 1e8 / run(client, 1e8).seconds)
            sizes.clear()
            began, result = time.process_time(), run(client, n)
            cost, first = 1e3 * (time.process_time() - began) / len(sizes), first or result.seconds
            row(
                workers,
                result.seconds,
                first / result.seconds,
                len(sizes),
                cost,
                *(max(own) / 1e3 for own in zip(*sizes)),
            )


if __name__ == "__main__":
    main()
