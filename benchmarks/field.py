"""The default method on integrals as their fields pose them, beside the best of three peers.

    python benchmarks/field.py [--seeds N] [NAME ...]

The peers' errors are those recorded in field_peer_errors.json.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
from field_problems import FIELD, Case
from report import geometric_mean, hardware, row, table

import gpumc

FLOOR = 1e-13  # of a relative error, below which the exact values are not known
PEERS = {"vegas": "vegas", "scipy_sobol": "Sobol", "cuhre": "Cuhre"}


def attempt(case: Case, seed: int) -> gpumc.Result | None:
    try:
        return case.run(n=2**20, seed=seed, backend="cpu")
    except ValueError:
        return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="default: all")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    recorded = json.loads(Path(__file__).with_name("field_peer_errors.json").read_text())
    warnings.simplefilter("ignore")
    print(hardware())
    columns = "problem", "dimension", "gpumc", "best peer", "its error", "peer / gpumc"
    title = f"Relative RMS error at 2^20 evaluations, {options.seeds} seeds"
    table(title, *columns, "warned", "refused")
    gains = []
    for case in (case for case in FIELD if case.name in options.names or not options.names):
        results = [attempt(case, seed) for seed in range(options.seeds)]
        misses = [case.miss(result.value) if result else 1 for result in results]
        error = max(float(np.sqrt(np.mean(np.square(misses)))), FLOOR)
        peer, theirs = min(recorded[case.name].items(), key=lambda item: item[1])
        gains.append(max(theirs, FLOOR) / error)
        warned, refused = sum(bool(r and r.warnings) for r in results), results.count(None)
        name = PEERS[peer] if theirs < 1 else "none"
        row(case.name, case.dim, f"{error:.1e}", name, f"{theirs:.1e}", gains[-1], warned, refused)
    row("geometric mean", "", "", "", "", geometric_mean(gains), "", "")


if __name__ == "__main__":
    main()
