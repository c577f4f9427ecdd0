"""Choosing a backend, and whether to fuse. The choice never depends on a clock or on a cache."""

import logging
import os

import numpy as np

from .._core.batch import Batch
from .._problem.problem import Problem
from .._tracing.budget import Budget
from .._tracing.expression import Expression
from .._tracing.graph import NotWorthIt, Untraceable
from .._tracing.program import Program
from .._tracing.trace import CHECKED_POINTS, trace
from . import compiler, cpu, cuda, cuda_launch, numpy_backend, reference
from .base import BackendError, Runner

NAMES = "auto", "cuda", "cpu", "numpy"
DRAW = {"cuda": cuda.CudaRunner.draw, "cpu": cpu.CpuFused.draw, "numpy": reference.draw}
_WORTH_COMPILING = 2**21  # coordinates: NumPy's time for them is a fair share of a first compile

_LOGGER = logging.getLogger("gpumc")


def resolve(name: str | None, coordinates: float, fuse: bool | None = None) -> list[str]:
    """The backends to try, best first. A named one is the only one, and must be able to run."""
    origin = "backend"
    if name is None:
        name, origin = (
            os.environ.get("GPUMC_BACKEND", "").strip().lower() or "auto",
            "GPUMC_BACKEND",
        )
    if name not in NAMES:
        raise ValueError(f"{origin} must be one of {', '.join(NAMES)}, not {name!r}")
    if name == "numpy" and fuse:
        raise ValueError("the numpy backend cannot fuse; use backend='cpu' or 'cuda', or fuse=None")
    if name != "auto":
        _require(name)
        return [name]
    if cuda_launch.driver_present() and _available("cuda"):
        return ["cuda"]
    if fuse:
        _require("cpu")
        return ["cpu"]
    return ["cpu", "numpy"] if coordinates >= _WORTH_COMPILING and _available("cpu") else ["numpy"]


def _require(name: str) -> None:
    if name == "cuda":
        cuda_launch.require()
    elif name == "cpu":
        compiler.find()


def _available(name: str) -> bool:
    try:
        _require(name)
    except BackendError as error:
        _LOGGER.info("%s", error)
        return False
    return True


def report() -> dict[str, str]:
    """What each backend can do here, or why it cannot run."""
    lines = {}
    for name, describe in (("cuda", cuda_launch.describe), ("cpu", cpu.describe)):
        try:
            lines[name] = f"available, fused and batched: {describe()}"
        except BackendError as error:
            lines[name] = f"not available: {error}"
    return lines | {"numpy": f"available, batched: NumPy {np.__version__}"}


def points(names: list[str], batch: Batch, limits: np.ndarray) -> np.ndarray:
    try:
        return DRAW[names[0]](batch, limits).x
    except BackendError:
        if len(names) == 1:
            raise
        return points(names[1:], batch, limits)


def runner(
    names: list[str], problem: Problem, n: int, fuse: bool | None, workers: int | None
) -> Runner:
    try:
        return _runner(names[0], problem, n, fuse, workers)
    except BackendError as error:
        if len(names) == 1:
            raise
        _LOGGER.warning("%s", error)
        return runner(names[1:], problem, n, fuse, workers)


def _runner(name: str, problem: Problem, n: int, fuse: bool | None, workers: int | None) -> Runner:
    if name == "numpy":
        return numpy_backend.NumpyRunner(problem, workers)
    note = None
    if fuse is not False:
        try:
            return _fused(name, problem, workers, Budget(n) if name == "cpu" and not fuse else None)
        except Untraceable as obstacle:
            if fuse:
                raise ValueError(
                    f"f cannot be fused, because of {obstacle}. Rewrite that part, or pass "
                    "fuse=None to let f run on arrays"
                ) from obstacle.__cause__
            note = f"not fused, because of {obstacle}"
            _LOGGER.info(note)
    batched = cuda.CudaBatched(problem) if name == "cuda" else cpu.CpuBatched(problem, workers)
    batched.notes += [note] if note else []
    return batched


def _fused(name: str, problem: Problem, workers: int | None, budget: Budget | None) -> Runner:
    if problem.device_only:
        raise Untraceable("calls to CuPy itself; NumPy's functions fuse")
    x = problem.interior_points(CHECKED_POINTS)
    expected = problem.evaluate(x.copy())
    # Values that have underflowed, or are not finite, could agree with any program.
    twice, expression = not (abs(expected) > 0).all(), problem.traced
    if isinstance(expression, Untraceable) and (budget or not isinstance(expression, NotWorthIt)):
        raise expression
    if twice or not isinstance(expression, Expression):
        expression = trace(problem.flat, x, twice, budget)
    program = Program.of(expression, x.dtype)
    if budget:
        budget.require_worth_compiling(program.code)
    fused = (
        cuda.CudaFused(problem, program)
        if name == "cuda"
        else cpu.CpuFused(problem, workers, program)
    )
    if not problem.agree(fused.values(x), expected):
        raise Untraceable(
            "a compiled result that differs from f's own (f is random, keeps state, or is so "
            "ill-conditioned that rounding decides it)"
        )
    fused.expression = expression
    return fused
