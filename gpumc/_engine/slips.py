"""Catching an f, a region or a limit whose value at a point depends on the other points."""

import numpy as np

from .._problem.problem import Problem

_DIFFERENT = 1e-4  # relative: less is a solver's tolerance, which may well depend on the batch


def require_pointwise(problem: Problem, x: np.ndarray, y: np.ndarray) -> None:
    """Evaluates a few of the points again in other company. `y` has their values so far."""
    count = 2 + (problem.dim == 2)
    if not problem.integrand.vectorized or x.shape[1] <= count:
        return
    for part in slice(count), slice(-count, None):
        try:
            alone = problem.evaluate(x[:, part].copy())
        except (ArithmeticError, ValueError, IndexError):
            return
        if not _differ(problem, alone, y[:, part], y).any():
            continue
        # Noise differs from call to call; or, if it is seeded, with a point's place in the batch.
        steady = ~_differ(problem, problem.evaluate(x.copy()), y, y)
        swapped = problem.evaluate(x[:, ::-1].copy())[:, ::-1]
        depends = np.zeros(len(y), bool)
        for k in 0, -1:
            copies = problem.evaluate(x[:, [k]].repeat(x.shape[1], axis=1))
            depends |= _differ(problem, copies[:, [k]], y[:, [k]], y)
        depends |= ~_differ(problem, swapped, y, y) & _differ(problem, alone, y[:, part], y)
        if (steady & depends).any():
            raise ValueError(_message(problem))
        return


def _differ(problem: Problem, a: np.ndarray, b: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Tells for each output."""
    with np.errstate(all="ignore"):
        size = np.where(np.isfinite(typical), abs(typical), 0).max(axis=1, keepdims=True)
        allowed = (1e-2 if problem.single else _DIFFERENT) * (
            1 + size / 1e6 if problem.log else size
        )
        return (abs(a - b) > allowed).any(axis=1)


def _message(problem: Problem) -> str:
    domain = problem.domain
    culprits = [
        "f",
        *["where"] * bool(domain.where),
        *["a limit"] * any(a.dependent for a in domain.axes),
    ]
    return (
        f"{' or '.join(culprits)} gives a point a value that depends on the other points of the "
        "batch. x has shape (dim, n), so a sum, norm, mean or maximum over the coordinates needs "
        "axis=0 (or axis=1 with layout='n,dim'); or pass vectorized=False if f takes one point"
    )
