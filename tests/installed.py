"""Run by `make wheel-test`, with the folder that the wheel was installed into."""

import sys
from pathlib import Path

import gpumc
from gpumc._backends import sources

site = Path(sys.argv[1]).resolve()
assert sources.directory() == site / "gpumc" / "_kernels"
assert not (site / "kernels").exists() and (site / "gpumc" / "py.typed").exists()
assert list(site.rglob("JOE_KUO_LICENSE"))
for method in ("sobol", "lattice"):
    result = gpumc.integrate(lambda x: x[0] ** 2, [(0, 3)], method=method, backend="cpu", seed=1)
    assert result.fused and abs(result.value - 9) < 1e-4, result
print("the wheel works")
