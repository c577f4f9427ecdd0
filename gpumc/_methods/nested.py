"""`method="nested"`: adaptive Gauss-Kronrod quadrature on every axis, by scipy.integrate.cubature.

It runs on the host, on the same change of variables as the sampling methods, so dependent and
infinite limits become a smooth integrand on a box.
"""

import time
from typing import Any

import numpy as np

from .._backends.select import resolve
from .._core.tally import product_count
from .._engine.session import units_of
from .._engine.settings import Settings
from .._problem.problem import Problem
from .._results import diagnostics
from .._results.estimate import Estimate
from .._results.result import Result, result_of
from .._sampling.maps import into_limits, off_the_ends
from .._util.options import seed_number

_MAX_DIM = 5
_SLAB = 2**14


def _require_affordable(problem: Problem, settings: Settings) -> int:
    """The evaluations for one region: the rule twice, and the lower rule within it."""
    for name in ("resume", "checkpoint", "executor", "callback", "fuse"):
        if getattr(settings, name):
            raise ValueError(
                f'"nested" runs in one piece on the host and takes no {name}; leave it out'
            )
    cost = 2 * 21**problem.dim + 10**problem.dim
    if problem.dim > _MAX_DIM or cost + 3 > settings.goal.n or cost * problem.outputs > 2**28:
        limit = (
            f"n is {settings.goal.n:,}" if problem.dim <= _MAX_DIM else f"it stops at {_MAX_DIM}"
        )
        raise ValueError(
            f'"nested" needs over 21**{problem.dim} evaluations in {problem.dim} dimensions, and '
            f'{limit}; use a sampling method such as "auto"'
        )
    return cost


def run(problem: Problem, settings: Settings) -> Result:
    from scipy.integrate import cubature

    started, goal, seed = time.perf_counter(), settings.goal, seed_number(settings.seed)
    resolve(settings.backend, 0)  # a named backend must exist, though the host does the work
    x = problem.interior_points(2 + (problem.dim == 2))
    first = problem.evaluate(x.copy())
    cost, spent = _require_affordable(problem, settings), first.shape[1]
    units, size, nonzero = (
        units_of(problem, settings),
        np.zeros(problem.outputs),
        np.zeros(problem.outputs),
    )
    exponent = np.zeros(problem.outputs)
    if problem.log:
        top = first.max(axis=1).astype(float)
        exponent = np.where(np.isfinite(top), np.rint(top / np.log(2)), 0)

    def integrand(nodes: np.ndarray) -> np.ndarray:
        nonlocal spent, size, nonzero
        parts = []
        for at in range(0, len(nodes), _SLAB):
            u = np.array(nodes[at : at + _SLAB].T, problem.limits.dtype, order="C")
            x = into_limits(off_the_ends(u), problem.limits)
            parts.append(problem.evaluate(x.copy()))
            problem.require_finite(x, parts[-1])
        y = np.concatenate(parts, axis=1).astype(float)
        if problem.log:
            if (y.max(axis=1) > exponent * np.log(2) + 700).any():
                raise ValueError(
                    'f ranges too widely for "nested" with log=True; use method="auto"'
                )
            y = np.exp(y - exponent[:, None] * np.log(2))
        size = size if size.any() else abs(y).mean(axis=1)
        spent, nonzero = spent + len(nodes), nonzero + np.count_nonzero(y, axis=1)
        return y.T

    def attempt(rtol: float, atol: Any, subdivisions: int) -> Any:
        box = np.zeros(problem.dim), np.ones(problem.dim)
        return cubature(integrand, *box, rtol=rtol, atol=atol, max_subdivisions=subdivisions)

    def read(found: Any) -> Any:
        # Counted in a unit near its size, so that the error can be squared.
        bound = np.maximum(size, abs(found.estimate))
        shift = np.frexp(bound)[1]
        value, error, bound = (np.ldexp(a, -shift) for a in (found.estimate, found.error, bound))
        covariance = np.zeros(product_count(problem.outputs, covariance=True))
        covariance[: problem.outputs] = error**2
        estimate = Estimate(
            exponent + shift, value, covariance, bound, nonzero, spent, np.inf, np.empty((0, 1))
        )
        return units.read(estimate)

    # One region shows the integrand's size and its cost, from which the real attempt is set.
    began = time.perf_counter()
    reading = read(attempt(0, np.inf, 1))
    pace = (time.perf_counter() - began) / cost
    default = 1e-5 if problem.single else 1e-12
    rtol, atol = (goal.rtol or 0, goal.atol or 0) if goal.has_tolerance else (default, 0)
    affordable = goal.n - spent
    if goal.max_time is not None:
        affordable = min(affordable, int((goal.max_time - (time.perf_counter() - started)) / pace))
    subdivisions = (affordable - cost) // (cost * 2**problem.dim)
    if reading.shrink(rtol, atol) < 1 and not reading.at_round_off and subdivisions > 0:
        unit = np.exp2(reading.estimate.exponent - exponent)
        floor = 8 * units.floor(reading.estimate) * unit
        own = 0 if problem.log else atol / abs(reading.convert(1 / unit))
        reading = read(attempt(rtol + atol * problem.log, np.maximum(floor, own), subdivisions))

    shrink = reading.shrink(rtol, atol)
    at_floor = (reading.spread <= 8 * units.floor(reading.estimate)).all()
    met = bool(shrink >= 1 or (at_floor and not goal.has_tolerance))
    doubts = [] if met else [diagnostics.missed(reading, shrink, spent)]
    doubts += [] if nonzero.any() else diagnostics.doubts(reading)
    return result_of(
        reading,
        n_evals=spent,
        converged=met,
        warnings=(*doubts, *diagnostics.out_of_range(reading)),
        method="nested",
        backend="numpy",
        fused=False,
        seed=seed,
        seconds=time.perf_counter() - started,
    )
