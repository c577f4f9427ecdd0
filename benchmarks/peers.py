"""The other integrators, each as a function of (problem, evaluations, seed)."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from problems import Problem


class Answer(NamedTuple):
    value: float
    error: float
    n_evals: int


@cache
def _gsl() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as directory:
        library, source = str(Path(directory, "peer.so")), Path(__file__).with_name("gsl_peer.c")
        flags = "-O2 -march=native -shared -fPIC -lgsl -lgslcblas -lm".split()
        if subprocess.run(["gcc", source, "-o", library, *flags]).returncode:
            raise SystemExit("the benchmarks need gcc and GSL: apt-get install gcc libgsl-dev")
        return ctypes.CDLL(library)


def gsl(method: str, problem: Problem, n: int, seed: int = 1) -> Answer:
    """With the integrand in C. VEGAS trains on an eleventh of the calls."""
    library, value, error = _gsl(), ctypes.c_double(), ctypes.c_double()
    calls = ctypes.c_size_t.in_dll(library, "evaluations")
    calls.value = 0
    sizes = [ctypes.c_size_t(int(k)) for k in (problem.dim, n, n // 11, seed + 1)]
    f = getattr(library, problem.name)
    library.integrate(method.encode(), f, *sizes, ctypes.byref(value), ctypes.byref(error))
    return Answer(value.value, error.value, calls.value)


def scipy_qmc(kind: str, problem: Problem, n: int, seed: int = 1) -> Answer:
    """Eight scrambled replicates."""
    from scipy.integrate import qmc_quad
    from scipy.stats import qmc

    engine = {"sobol": qmc.Sobol, "halton": qmc.Halton}[kind](problem.dim, rng=seed)
    box = np.zeros(problem.dim), np.ones(problem.dim)
    found = qmc_quad(lambda x: problem.f(x) * 1.0, *box, n_points=n // 8, qrng=engine)
    return Answer(found.integral, found.standard_error, n // 8 * 8)


def vegas_package(problem: Problem, n: int, seed: int = 1) -> Answer:
    """With its defaults: ten iterations train on a quarter of the evaluations, and five count."""
    import vegas

    count = 0

    @vegas.rbatchintegrand
    def f(x: np.ndarray) -> np.ndarray:
        nonlocal count
        count += x.shape[-1]
        return problem.f(x) * 1.0

    random = np.random.default_rng(seed).random
    integrator = vegas.Integrator([(0, 1)] * problem.dim, ran_array_generator=random)
    integrator(f, nitn=10, neval=n // 40)
    found = integrator(f, nitn=5, neval=3 * n // 20)
    return Answer(found.mean, found.sdev, count)


def cuhre(problem: Problem, n: int, seed: int = 1) -> Answer:
    """Cuba's, with its default rule. It is deterministic."""
    from ctypes import POINTER, byref, c_double, c_int, c_void_p

    try:
        library = ctypes.CDLL("libcuba.so")
    except OSError:
        raise SystemExit("Cuhre needs libcuba.so, which conda-forge has, on the path") from None
    whole, real = POINTER(c_int), POINTER(c_double)

    @ctypes.CFUNCTYPE(c_int, whole, real, whole, real, c_void_p, whole)
    def f(dim, x, _outputs, y, _data, count):
        points = np.ctypeslib.as_array(x, (count[0], dim[0])).T
        np.ctypeslib.as_array(y, (count[0],))[:] = problem.f(points.copy())
        return 0

    regions, calls, failed, value, error, chance = *map(c_int, [0] * 3), *map(c_double, [0] * 3)
    library.cubacores(byref(c_int(0)), byref(c_int(0)))
    options = 2**16, c_double(1e-15), c_double(0), 0, 0, n, 0, None, None
    found = map(byref, (regions, calls, failed, value, error, chance))
    library.Cuhre(problem.dim, 1, f, None, *options, *found)
    return Answer(value.value, error.value, calls.value)


def numpy_loop(problem: Problem, n: int, seed: int = 1) -> Answer:
    """What one writes by hand: plain Monte Carlo over tiles that fit the cache."""
    random, tile = np.random.default_rng(seed), 2 ** min(14, 17 - problem.dim.bit_length())
    total = squares = 0.0
    for done in range(0, n, tile):
        y = problem.f(random.random((problem.dim, min(tile, n - done))))
        total, squares = total + y.sum(), squares + (y * y).sum()
    return Answer(total / n, np.sqrt((squares / n - (total / n) ** 2) / n), n)


def on_gpu(problem: Problem, n: int) -> dict[str, Callable[[], Answer]]:
    """A plain CuPy loop, and torchquad's Monte Carlo if it is installed."""
    import cupy

    from gpumc._backends.cuda_arrays import Uploading

    def cupy_loop() -> Answer:
        random, tile = cupy.random.default_rng(1), 2**24 // problem.dim
        tiles = (f(random.random((problem.dim, tile))) for _ in range(n // tile))
        total, squares = sum(cupy.stack([y.sum(), (y * y).sum()]) for y in tiles).get()
        return Answer(total, squares, n // tile * tile)

    def torchquad_plain() -> Answer:
        import torch
        import torchquad

        torchquad.set_up_backend("torch", data_type="float64")
        value = torchquad.MonteCarlo().integrate(
            lambda x: torch.from_dlpack(f(cupy.from_dlpack(x).T)),
            problem.dim,
            N=n // 8,
            integration_domain=[[0, 1]] * problem.dim,
        )
        return Answer(float(value), np.nan, n // 8)

    def f(x: cupy.ndarray) -> cupy.ndarray:
        return problem.f(Uploading(x)).array * 1.0  # some problems close over NumPy arrays

    return {"CuPy loop": cupy_loop} | (
        {"torchquad": torchquad_plain} if find_spec("torchquad") else {}
    )
