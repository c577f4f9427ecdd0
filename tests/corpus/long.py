"""Integrands whose traces are long, or mostly a dense matrix."""

import numpy as np

import gpumc

from .case import Case

ROWS = np.random.default_rng(0).normal(size=(1000, 3))


def heston(x, steps=100):
    log_price, variance = 0.0, 0.04
    for k in range(steps):
        spread = np.sqrt(np.maximum(variance, 0) / steps)
        log_price = log_price - variance / (2 * steps) + spread * x[2 * k]
        shock = 0.7 * x[2 * k + 1] - 0.7 * x[2 * k]
        variance = variance + 2 * (0.04 - variance) / steps + 0.3 * spread * shock
    return np.exp(log_price)


def row_by_row(x):
    total = 0
    for a, b, y in ROWS:
        total += np.log1p((y - a * x[0] - b * x[1]) ** 2)
    return total


def many_steps(x):
    y = x[0]
    for k in range(4900):
        y = y * 0.999 + x[k % 2] * 1e-3
    return y


def with_memory(x):
    """Steps that reach two back, and whose values are all needed afterwards, in reverse."""
    path = [x[0], x[1]]
    for k in range(300):
        path.append(np.sin(path[-1]) * 0.5 - 0.3 * path[-2] + x[k % 4])
    total = 0
    for value in reversed(path):
        total = np.cos(total) * 0.1 + value
    return [total, path[100], path[-1]]


def quadratic_form(dim):
    matrix = np.random.default_rng(0).normal(size=(dim, dim)) / dim
    return lambda x: ((matrix @ x) ** 2).sum(axis=0)


LONG = [
    Case(name, f, [(0, 1)] * dim, gpumc.integrate)
    for name, f, dim in [
        ("100 Heston steps", heston, 200),
        ("1,000 rows, one by one", row_by_row, 2),
        ("4,900 steps", many_steps, 2),
        *[(f"matrix of {dim} rows", quadratic_form(dim), dim) for dim in (30, 100, 300, 600, 1000)],
    ]
]
