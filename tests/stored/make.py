"""Writes a sample file for each method: `python -m stored.make FOLDER`, from tests/.

Do this once for each new format version, into a new folder.
"""

import contextlib
import json
import sys
from functools import partial
from pathlib import Path

from support import SAMPLING, cube, integrate, peak, quietly, with_ctrl_c

import gpumc

METHODS = {name: name for name in (*SAMPLING, "grid", "nested")} | {
    "hit_or_miss": gpumc.HitOrMiss(1)
}
CALLS = {
    name: partial(integrate, peak, cube(2), method=method, n=2**12)
    for name, method in METHODS.items()
}
CALLS["scan"] = partial(
    quietly, gpumc.scan, lambda x, p: p * peak(x), cube(2), [1, 2], n=256, seed=1
)
CALLS |= {
    f"{name}_checkpoint": CALLS[name]
    for name in ("sobol", "miser", "strata", "vegas", "auto", "mixture", "tree")
}


def interrupted(call, path, points, batch_size=4):
    f = with_ctrl_c(peak, points)
    with contextlib.suppress(KeyboardInterrupt):
        integrate(f, cube(2), checkpoint=path, batch_size=batch_size, **call.keywords)


if __name__ == "__main__":
    folder, expected = Path(sys.argv[1]), {}
    folder.mkdir()
    for name, call in CALLS.items():
        result = call()
        expected[name] = {
            k: v
            for k, v in result.to_dict().items()
            if k in ("value", "error", "n_evals", "method", "seed")
        }
        if name.endswith("checkpoint"):
            interrupted(call, folder / f"{name}.gpumc", 700)
        else:
            result.save(folder / f"{name}.gpumc")
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
