"""What several test modules share."""

import io
import json
import math
import os
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np

import gpumc

ROOT = Path(__file__).parent.parent
QUASI = "sobol", "halton", "lattice", "kronecker"
ADAPTIVE = "miser", "strata", "vegas", "auto", "warped", "mixture", "tree"
SAMPLING = "plain", *QUASI, *ADAPTIVE


def cube(dim):
    return [(0, 1)] * dim


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpumc.IntegrationWarning)
        return function(*args, **options)


def integrate(f, domain, **options):
    """Seeded, small and quiet."""
    stops = {"rtol", "atol", "max_time"} & set(options)
    return quietly(
        gpumc.integrate, f, domain, **{"seed": 1, "n": None if stops else 2**14} | options
    )


def assert_close(result, exact, rtol=0.05, digits=0.0):
    """Within five error bars, which must themselves be within `rtol`. With the eight replicates of
    a quasi-random method, a sound estimate fails this once in 600 seeds. `digits` is the rounding
    of a quoted value."""
    value, error = np.asarray(result.value), np.asarray(result.error)
    assert np.all(abs(value - exact) <= 5 * error + digits), (result, exact)
    assert np.all(error <= rtol * np.max(np.abs(exact))), (result, exact)


def bits(result):
    return np.asarray(result.value).tobytes(), np.asarray(result.error).tobytes(), result.n_evals


def peak(x):
    return np.exp(-9 * ((x - 0.4) ** 2).sum(axis=0))


PEAK_1D = 0.5611011307940927  # its integral along one axis of the unit cube


def with_ctrl_c(integrand, points):
    """Ctrl-C in the middle of the integrand, after so many points."""

    def f(x):
        nonlocal points
        if (points := points - x.shape[1]) < 0:
            raise KeyboardInterrupt
        return integrand(x)

    return f


def two_peaks(dim, rate, share):
    """A broad peak, and a narrow one with this share of its mass; and their integral."""
    broad = 150 / dim
    mass = (np.sqrt(np.pi / broad) * (1 + math.erf(0.3 * np.sqrt(broad))) / 2) ** dim
    height = share * mass * (rate / np.pi) ** (dim / 2)

    def f(x):
        return np.exp(-broad * ((x - 0.3) ** 2).sum(0)) + height * np.exp(
            -rate * ((x - 0.72) ** 2).sum(0)
        )

    return f, mass * (1 + share)


def environment(**changes):
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])} | changes


def python(code, **changes):
    """The output of some code in a process of its own."""
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=environment(**changes)
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def rewritten(data, change):
    """The bytes of a saved file, with `change` applied to its JSON."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out, "w") as new:
        for name in old.namelist():
            new.writestr(
                name,
                json.dumps(change(json.loads(old.read(name))))
                if name.endswith("json")
                else old.read(name),
            )
    return out.getvalue()


def approx(expected, rel=None, abs=0):
    """Without pytest's absolute allowance of 1e-12, within which any small number passes."""
    import pytest  # here, because the tests' own processes import this module too

    return pytest.approx(expected, rel=1e-6 * (not abs) if rel is None else rel, abs=abs)
