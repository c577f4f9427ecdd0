"""Tracing a function, and comparing what comes of it with the function itself."""

import os

import numpy as np

from gpumc._api.options import prepare, weighted_axes
from gpumc._backends import cpu, cuda
from gpumc._tracing.program import Program
from gpumc._tracing.trace import trace


def traced(f, dim, dtype=np.float64, **options):
    problem, _ = prepare(f, *weighted_axes([(-2, 2)] * dim, None), dtype=dtype, **options)
    x = problem.interior_points(200)
    problem.evaluate(x.copy())
    return problem, trace(problem.flat, x)


def code_of(f, dim):
    return Program.of(traced(f, dim)[1], np.dtype(float)).code


def evaluator(problem, expression, backend):
    """On numpy, where nothing is compiled, the graph itself is evaluated."""
    if backend == "numpy":
        return expression.evaluate
    program = Program.of(expression, problem.limits.dtype)
    if backend == "cuda":
        return cuda.CudaFused(problem, program).values
    return cpu.CpuFused(problem, 1, program).values


def affordable(functions, backend):
    """A compiler takes long over many functions, which all come down to the same operations. So
    `numpy` checks each one's graph, and the others get a sample unless GPUMC_TEST_ALL is set."""
    if backend == "numpy" or os.environ.get("GPUMC_TEST_ALL"):
        return functions
    kept = 2 if backend == "cuda" else 6
    return dict(list(functions.items())[:: -(-len(functions) // kept)])


def assert_fuses(functions, backend, dim=4, x=None, rtol=1e-11, atol=1e-13, **options):
    """All in one kernel, which is quicker than one each."""
    problem, expression = traced(
        lambda x: {k: f(x.copy()) for k, f in functions.items()}, dim, **options
    )
    x = problem.interior_points(200) if x is None else x.astype(problem.limits.dtype)
    ours, numpys = evaluator(problem, expression, backend)(x), problem.evaluate(x.copy())
    for line, (found, expected) in enumerate(zip(ours, numpys, strict=True)):
        name = problem.layout.name(line)
        np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol, err_msg=name)


def assert_follows(functions, backend, x, rtol, dtype=np.float64, wavy=False):
    """Compares with double precision, relative to each value; or, if `wavy`, to those nearby."""
    problem, expression = traced(lambda x: {k: f(x) for k, f in functions.items()}, len(x), dtype)
    with np.errstate(all="ignore"):
        x = x.astype(dtype)
        found = evaluator(problem, expression, backend)(x)
        for (name, f), ours in zip(functions.items(), found, strict=True):
            exact = f(x.astype(float))
            size = abs(exact)
            for shift in (-0.4, 0.4) if wavy else ():
                beside = abs(f(x + shift * np.minimum(abs(x), 1)))
                size = np.where(np.isfinite(beside) & (beside < 10), np.fmax(size, beside), size)
            near = abs(ours - exact) <= rtol * size + (1e-290 if dtype is np.float64 else 1e-36)
            right = near | (ours == exact.astype(dtype)) | (np.isnan(ours) & np.isnan(exact))
            assert right.all(), (name, x[:, ~right][:, :4], ours[~right][:4], exact[~right][:4])
