"""The default method on known integrals in 1 to 6 dimensions, shifted and scaled at random.

    python benchmarks/units.py [--draws N] [--first SEED] [-n N] [--backend NAME] [--no-graph]

tests/rescaled.py draws them. A result is right if it is within five error bars, and those are
within 1% of the value. It is silently wrong if it is further off and does not warn.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from report import hardware, row, table

import gpumc

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from rescaled import draw

OUTCOMES = "right", "imprecise", "warned", "refused", "silently wrong"


def outcome(seed: int, **options: object) -> tuple[str, float]:
    case = draw(seed)
    try:
        result = gpumc.integrate(case.f, case.domain, seed=seed, **options)
    except ValueError:
        return "refused", 1.0
    miss = abs(result.value - case.exact)
    if result.warnings:
        return "warned", miss / case.exact
    if miss > 5 * result.error:
        return "silently wrong", miss / case.exact
    return "right" if result.error < 0.01 * case.exact else "imprecise", miss / case.exact


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("-n", type=float, default=2**18)
    parser.add_argument("--backend", default="numpy")
    parser.add_argument("--no-graph", action="store_const", const=False, dest="fuse")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    print(hardware())
    found = defaultdict(list)
    for seed in range(given.first, given.first + given.draws):
        kind, miss = outcome(seed, n=given.n, backend=given.backend, fuse=given.fuse)
        if kind != "right":
            print(f"seed {seed}: {kind}, off by {miss:.1e}; {', '.join(draw(seed).names)}")
        for dim in len(draw(seed).domain), "all":
            found[dim].append((kind, miss))
    table(f"{given.n:,.0f} evaluations", "dimension", *OUTCOMES, "median relative miss")
    for dim in sorted(found, key=str):
        kinds, misses = zip(*found[dim])
        row(dim, *map(kinds.count, OUTCOMES), f"{np.median(misses):.1e}")


if __name__ == "__main__":
    main()
