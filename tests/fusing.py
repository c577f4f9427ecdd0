"""Tracing a function, and comparing what comes of it with the function itself."""

import numpy as np

from gpumc._api.options import prepare, weighted_axes
from gpumc._backends import cpu, cuda
from gpumc._tracing.program import Program
from gpumc._tracing.trace import trace


def traced(f, dim, dtype=np.float64):
    problem, _ = prepare(f, *weighted_axes([(-2, 2)] * dim, None), dtype=dtype)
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


def assert_fuses(functions, backend, dim=4, x=None, rtol=1e-11, atol=1e-13, dtype=np.float64):
    """All in one kernel, which is quicker than one each."""
    problem, expression = traced(
        lambda x: {k: f(x.copy()) for k, f in functions.items()}, dim, dtype
    )
    x = problem.interior_points(200) if x is None else x.astype(dtype)
    ours, numpys = evaluator(problem, expression, backend)(x), problem.evaluate(x.copy())
    for line, (found, expected) in enumerate(zip(ours, numpys, strict=True)):
        name = problem.layout.name(line)
        np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol, err_msg=name)
