"""What fusing gains on the corpus in tests/corpus, and what the default costs where it loses.

    python benchmarks/fusion.py [corpus] [default] [--only NAME ...]

Every run uses Sobol points, so that the two ways evaluate the same ones. The kernel cache starts
empty; "compiling" is what the first call took beyond a warm one.
"""

import argparse
import math
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from report import geometric_mean, hardware, row, table

import gpumc

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from corpus import CORPUS
from corpus.case import Case
from corpus.long import LONG

POINTS, POINTS_ONE_BY_ONE = 2**20, 2**16


def branching(p: np.ndarray) -> float:
    r = math.sqrt(p[0] ** 2 + p[1] ** 2 + p[2] ** 2)
    if r < 0.5:
        return math.cos(r) * max(p[0], p[1])
    return math.exp(-r) if p[2] > p[0] else 0.0


def timed(call: Callable[[], gpumc.Result], repeats: int = 3) -> tuple[float, float, bool]:
    """Returns the first call's seconds, the best of the later ones, and whether they fused."""
    seconds: list[float] = []
    while len(seconds) < 2 or (len(seconds) <= repeats and sum(seconds[1:]) < 1):
        began, result = time.perf_counter(), call()
        seconds.append(time.perf_counter() - began)
    return seconds[0], min(seconds[1:]), result.fused


def compared(case: Case, n: int) -> tuple[float, float, float, bool]:
    """Returns the seconds batched, by default and of compiling, and whether the default fused."""
    run = partial(case.run, method="sobol", n=n, seed=1, backend="cpu")
    _, batched, _ = timed(partial(run, fuse=False))
    cold, warm, fused = timed(run)
    return batched, warm, max(cold - warm, 0.0), fused


def corpus(cases: list[Case]) -> None:
    table("The corpus", "integrand", "batched ms", "default ms", "gain", "compiling s", "fused")
    gains: dict[bool, list[float]] = {True: [], False: []}
    for case in cases:
        vectorized = case.options.get("vectorized", True)
        batched, warm, extra, fused = compared(case, POINTS if vectorized else POINTS_ONE_BY_ONE)
        gains[vectorized].append(batched / warm)
        row(case.name, 1e3 * batched, 1e3 * warm, batched / warm, extra, "yes" if fused else "no")
    for label, some in ("vectorised", gains[True]), ("one point at a time", gains[False]):
        if some:
            row(f"geometric mean, {len(some)} {label}", "", "", geometric_mean(some), "", "")


def default(cases: list[Case]) -> None:
    columns = "integrand", "n", "batched ms", "default ms", "default / batched", "compiling s"
    table("Long and dense integrands", *columns, "fused")
    one_point = Case("branching", branching, [(0, 1)] * 3, gpumc.integrate, {"vectorized": False})
    for case in [*cases, one_point]:
        for n in (2**12, 2**16, 2**20) if len(case.domain) < 500 else (2**12, 2**16):
            batched, warm, extra, fused = compared(case, n)
            verdict = "yes" if fused else "no"
            row(case.name, n, 1e3 * batched, 1e3 * warm, warm / batched, extra, verdict)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["corpus", "default"])
    parser.add_argument("--only", nargs="+")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["GPUMC_CACHE_DIR"] = cache
        print(hardware())
        for name, measure, cases in ("corpus", corpus, CORPUS), ("default", default, LONG):
            if name in options.tables:
                measure([case for case in cases if case.name in (options.only or [case.name])])


if __name__ == "__main__":
    main()
